"""How far some flows and penalties are from the conditions of the battery equilibrium.

Flows follow the choice model on cost plus penalty, such that a path with flow is within its
battery, and a path with a penalty has no charge to spare. Under a soft limit the penalty is the
stranding cost of the excess.
"""

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.instances.base import Floats


class BatteryConditions:
    """The paths as they stand against their limits. Errors are shares of the battery."""

    def __init__(self, flows: Flows) -> None:
        self._flows = flows
        network, path_class = flows.network, flows.paths.vehicle_class
        full = [c.battery or c.driving_range or 1.0 for c in network.case.classes]
        self.battery: Floats = np.array(full, float)[path_class]
        self.stranding_cost: Floats = network.stranding_cost[path_class]
        self.hard = np.isinf(self.stranding_cost)
        # A class without a limit has a whole battery to spare, which keeps the arithmetic finite.
        self.excess: Floats = np.maximum(flows.costs.excess, -self.battery)

    def overrun(self) -> Floats:
        """By group, how far even its best path is over a hard limit."""
        over = self.hard * self.excess / self.battery
        return np.maximum(0, self._flows.paths.by_group.least(over))

    def avoidable_excess(self) -> Floats:
        """By path, the excess beyond that of a stranded group's best path."""
        return self.excess - self.overrun()[self._flows.paths.group] * self.battery

    def violation(self) -> float:
        """The least tolerance at which the conditions hold."""
        return self._violation(self.excess)

    def avoidable_violation(self) -> float:
        """The same, if stranded groups need only do as well as they can."""
        return self._violation(self.avoidable_excess())

    def relative(self, penalty: Floats) -> Floats:
        """Only the differences within a group matter, unless the penalty is a real cost."""
        paths = self._flows.paths
        return np.asarray(penalty - self.hard * paths.by_group.least(penalty)[paths.group])

    def _violation(self, excess: Floats) -> float:
        flows, soft = self._flows, ~self.hard & (self.stranding_cost > 0)
        share, over = flows.flow / flows.trips[flows.paths.group], excess / self.battery
        priced = flows.penalty[soft] / (self.stranding_cost * self.battery)[soft]
        errors = (
            np.minimum(share, over)[self.hard],
            -over[self.hard & (flows.penalty != 0)],
            np.abs(priced - np.maximum(0, over[soft])),
        )
        return float(max(error.max(initial=0.0) for error in errors))


def stranded_trips(flows: Flows, tol: float, *, solved: bool) -> float:
    """The trips on paths over their limit. A hard limit that is met to `tol` strands none."""
    if not flows.network.may_exceed_limit:
        return 0.0
    conditions = BatteryConditions(flows)
    over = conditions.excess > tol * conditions.battery
    return float(flows.flow[over & ~(conditions.hard & solved)].sum())
