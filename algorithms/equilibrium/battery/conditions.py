"""How far some flows and penalties are from the conditions of the battery equilibrium."""

import numpy as np

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.instances.base import Floats


class BatteryConditions:
    """The traffic's paths as they stand against their limits. Errors are shares of the battery."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        path_class, fleet = traffic.path_class, traffic.fleet
        full = [c.vehicles.battery or c.vehicles.driving_range or 1.0 for c in fleet]
        self.battery: Floats = np.array(full, float)[path_class]
        self.stranding_cost: Floats = np.array([costs.charge.stranding_cost for costs in fleet])[
            path_class
        ]
        self.hard = np.isinf(self.stranding_cost)
        # A class without a limit has a whole battery to spare, which keeps the arithmetic finite.
        self.excess: Floats = np.maximum(traffic.excess(), -self.battery)

    def overrun(self) -> Floats:
        """By group, how far even its best path is over a hard limit."""
        return np.maximum(0, self._traffic.least(self.hard * self.excess / self.battery))

    def avoidable_excess(self) -> Floats:
        """By path, the excess beyond that of a stranded group's best path."""
        return self.excess - self.overrun()[self._traffic.store.group] * self.battery

    def violation(self) -> float:
        """The least tolerance at which the conditions hold."""
        return self._violation(self.excess)

    def avoidable_violation(self) -> float:
        """The same, if stranded groups need only do as well as they can."""
        return self._violation(self.avoidable_excess())

    def _violation(self, excess: Floats) -> float:
        traffic, soft = self._traffic, ~self.hard & (self.stranding_cost > 0)
        share, over = traffic.flow / traffic.path_demand, excess / self.battery
        priced = traffic.penalty[soft] / (self.stranding_cost * self.battery)[soft]
        errors = (
            np.minimum(share, over)[self.hard],
            -over[self.hard & (traffic.penalty != 0)],
            np.abs(priced - np.maximum(0, over[soft])),
        )
        return float(max(error.max(initial=0.0) for error in errors))
