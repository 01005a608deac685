"""The limit on the charge: its penalties, and the groups that no penalty can help."""

import math
from dataclasses import replace

import numpy as np

from voltway.algorithms.assignment.battery.conditions import BatteryConditions
from voltway.algorithms.assignment.battery.multipliers import Multipliers
from voltway.algorithms.assignment.flows import Costs, Flows
from voltway.algorithms.assignment.generation import PathGenerator
from voltway.algorithms.assignment.network import Network
from voltway.algorithms.assignment.subproblem.native import NativeSolver
from voltway.algorithms.assignment.unserved import refuse_unserved
from voltway.models.route_choice.base import SmoothChoice

_STRANDED = "have no path within their battery once the roads are congested"
_MOST_PREDICTIONS = 25
_MOST_STEPS = 400
_GROWTH, _SHRINKAGE = 1.3, 0.4


class BatteryLimit:
    """Owns the penalties. Unless congestion drains a battery, they are the stranding costs."""

    def __init__(
        self, network: Network, generator: PathGenerator, tol: float, allow_unserved: bool
    ) -> None:
        self.binds = bool(network.feels_congestion.any())
        self._generator, self._run = generator, generator.run
        self._tol, self._allow_unserved = tol, allow_unserved
        self._multipliers = Multipliers(self._run)

    def violation(self, flows: Flows) -> float:
        """The least tolerance at which the conditions hold."""
        return BatteryConditions(flows).violation() if self.binds else 0.0

    def equilibrate(self, flows: Flows, solver: NativeSolver, accuracy: float) -> Flows:
        """Alternate between new penalties and the subproblem in which they are frozen."""
        if not self.binds:
            return solver.solve(flows, flows.costs.fixed, accuracy)
        if isinstance(flows.network.choice, SmoothChoice):
            return self._by_multipliers(flows, solver, accuracy)
        return self._by_steps(flows, solver, accuracy)

    def _by_multipliers(self, flows: Flows, solver: NativeSolver, accuracy: float) -> Flows:
        least = math.inf
        for attempt in range(_MOST_PREDICTIONS):
            flows, load = self._multipliers.predict(flows, accuracy / 4)
            fixed_cost = Costs(flows.sets, load).fixed
            flows = solver.solve(flows, fixed_cost, accuracy / 3 ** min(attempt, 3))
            error = _error(flows)
            if error <= accuracy or (attempt > 2 and error > 0.9 * least) or self._run.stop_reason:
                break
            least = min(least, error)
        return flows

    def _by_steps(self, flows: Flows, solver: NativeSolver, accuracy: float) -> Flows:
        steps, load = _PenaltySteps(flows), flows.load
        for attempt in range(_MOST_STEPS):
            flows = steps.take(flows, accuracy) if attempt else flows
            load = (load + flows.load) / 2
            flows = solver.solve(flows, Costs(flows.sets, load).fixed, accuracy * solver.margin**2)
            if _error(flows) <= accuracy or self._run.stop_reason:
                break
        return flows

    def price_new_paths(self, flows: Flows) -> Flows:
        """Charge for a soft limit, or give each stranded group the path that runs over by least."""
        if not self.binds:
            return flows.with_penalty(flows.costs.stranding)
        stranded = (BatteryConditions(flows).overrun() > self._tol) & ~flows.sets.walks
        searches = [
            # Consumption as a slight cost breaks the ties between paths that share their worst leg.
            replace(
                s,
                cost=1e-6 * s.consumption,
                charge=s.charge._replace(charge_time=0.0, stranding_cost=1.0),
            )
            for s in self._generator.searches(flows, stranded, 1, flows.load)
        ]
        return flows if self._run.stop_reason else self._generator.add(flows, searches)[0]

    def without_stranded(self, flows: Flows) -> Flows | None:
        """Let stranded groups walk, or else take the worst off. None if no group is stranded."""
        if not self.binds:
            return None
        conditions, generator = BatteryConditions(flows), self._generator
        overrun = conditions.overrun()
        stranded = overrun > max(self._tol, 3 * conditions.avoidable_violation())
        if not stranded.any():
            return None
        walks = generator.searches(flows, stranded, 1, flows.load, walks=True)
        walking, _ = generator.add(flows, walks)
        if (found := walking.paths.counts > flows.paths.counts).any():
            return walking.with_sets(walks=flows.sets.walks | found)
        if self._allow_unserved:
            # Without the worst, the roads may clear enough for the others.
            stranded &= overrun >= overrun.max() / 2
        flows = generator.leave_unserved(flows, stranded, flows.load)
        if not self._allow_unserved:
            raise refuse_unserved(flows.sets, _STRANDED)
        return flows.with_flow(flows.flow)


def _error(flows: Flows) -> float:
    return max(BatteryConditions(flows).avoidable_violation(), flows.gap)


class _PenaltySteps:
    """For a choice model without derivatives: penalty += gain * excess.

    Each path's gain grows while its error keeps its sign and shrinks when it turns.
    """

    def __init__(self, flows: Flows) -> None:
        # A penalty of one time unit moves a path's time by about as much, if by anything.
        per_time = np.array([costs.use_per_time or 1.0 for costs in flows.network.fleet])
        self._gain = 0.5 / per_time[flows.paths.vehicle_class]
        self._error = np.zeros(len(flows.paths))

    def take(self, flows: Flows, accuracy: float) -> Flows:
        conditions, by_group, group = (
            BatteryConditions(flows),
            flows.paths.by_group,
            flows.paths.group,
        )
        price, penalty = conditions.stranding_cost, flows.penalty
        paid_for = np.divide(penalty, price, out=np.zeros_like(penalty), where=price > 0)
        error = conditions.excess - paid_for
        # Where all paths are over, only their differences move flow. The rest needs no search.
        all_over = by_group.least(conditions.excess) > 0
        common = (all_over * by_group.total(flows.flow * error) / flows.trips)[group]
        error -= common
        penalty = penalty + np.where(conditions.hard, 0.0, price) * common

        movable = np.where(error > 0, ~conditions.hard | (flows.flow > 0), penalty > 0)
        wrong = movable & (np.abs(error) > accuracy / 4 * conditions.battery)
        self._gain[wrong & (error * self._error > 0)] *= _GROWTH
        self._gain[error * self._error < 0] *= _SHRINKAGE
        self._gain, self._error = np.minimum(self._gain, price), error

        penalty = penalty + self._gain * error * (movable | all_over[group] & (error < 0))
        penalty = np.where(all_over[group] & conditions.hard, penalty, np.maximum(0, penalty))
        return flows.with_penalty(conditions.relative(penalty))
