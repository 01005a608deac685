"""The battery limit, where congestion drains the battery.

An equilibrium is flows that follow the choice model on cost plus penalty, such that a path with
flow is within its battery, and a path with a penalty has no charge to spare. Under a soft limit
the penalty is the stranding cost of the excess.
"""

import math
from dataclasses import replace

import numpy as np

from voltway.algorithms.equilibrium.battery.conditions import BatteryConditions
from voltway.algorithms.equilibrium.battery.logit_penalties import predict_penalties
from voltway.algorithms.equilibrium.battery.penalty_steps import PenaltySteps
from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.subproblem.solver import NativeSolver
from voltway.algorithms.equilibrium.unserved import needed_by, refuse_unserved
from voltway.algorithms.run import Run
from voltway.instances.base import Flags

STRANDED = "have no path within their battery once the roads are congested"
_MOST_PREDICTIONS = 25
_MOST_STEPS = 400


class BatteryLimit:
    """Finds the penalties, and deals with the groups that no penalty can help."""

    def __init__(
        self, generator: PathGenerator, tol: float, allow_unserved: bool, run: Run
    ) -> None:
        self._generator, self._traffic = generator, generator.traffic
        self._tol, self._allow_unserved, self._run = tol, allow_unserved, run

    def violation(self) -> float:
        """The least tolerance at which the conditions hold."""
        return BatteryConditions(self._traffic).violation()

    def settle(self, choice: Choice, solver: NativeSolver, accuracy: float) -> None:
        """Alternate between new penalties and the subproblem in which they are frozen."""
        traffic, steps = self._traffic, PenaltySteps(self._traffic)
        drained_at, least = traffic.link_flow, math.inf
        for attempt in range(_MOST_PREDICTIONS if choice.has_entropy else _MOST_STEPS):
            if choice.has_entropy:
                drained_at = predict_penalties(traffic, choice, accuracy / 4, self._run)
                solver.solve(accuracy / 3 ** min(attempt, 3), traffic.fixed_cost(drained_at))
            else:
                if attempt:
                    steps.take(accuracy)
                drained_at = (drained_at + traffic.link_flow) / 2
                solver.solve(accuracy * solver.margin**2, traffic.fixed_cost(drained_at))
            error = max(BatteryConditions(traffic).avoidable_violation(), choice.gap(traffic))
            stalled = choice.has_entropy and attempt > 2 and error > 0.9 * least
            if error <= accuracy or stalled or self._run.stop_reason:
                return
            least = min(least, error)

    def add_frugal_paths(self) -> int:
        """Give each stranded group the path that runs over by least. Say how many are new."""
        traffic, before = self._traffic, len(self._traffic.store)
        stranded = BatteryConditions(traffic).overrun() > self._tol
        searches = [
            # Drain as a slight cost breaks the ties between paths that share their worst leg.
            replace(
                s,
                cost=1e-6 * s.drain,
                charge=s.charge._replace(charge_time=0.0, stranding_cost=1.0),
            )
            for s in self._generator.searches(stranded & ~traffic.walks, 1, traffic.link_flow)
        ]
        self._generator.add(searches)
        return len(traffic.store) - before

    def give_up_on_stranded(self) -> bool:
        """Let stranded groups walk, or else take the worst off. Say whether anything changed."""
        traffic, conditions = self._traffic, BatteryConditions(self._traffic)
        overrun = conditions.overrun()
        doubt = conditions.avoidable_violation()
        stranded = overrun > max(self._tol, 3 * doubt)
        if not stranded.any():
            return False
        if self._let_walk(stranded):
            return True
        if self._allow_unserved:
            # Without the worst, the roads may clear enough for the others.
            stranded &= overrun >= overrun.max() / 2
        traffic.leave_unserved(stranded, needed_by(traffic, stranded, traffic.link_flow))
        if not self._allow_unserved:
            raise refuse_unserved(traffic, STRANDED)
        traffic.set_flow(traffic.flow)
        return True

    def _let_walk(self, stranded: Flags) -> bool:
        traffic, before = self._traffic, np.diff(self._traffic.store.group_start)
        self._generator.add(self._generator.searches(stranded, 1, traffic.link_flow, walks=True))
        found = np.diff(traffic.store.group_start) > before
        traffic.walks |= found
        return bool(found.any())
