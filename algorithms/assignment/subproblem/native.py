"""The solver of the unextended subproblem, and what every solver of the subproblem offers."""

import math
from dataclasses import replace
from typing import Any

from voltway.algorithms.assignment.flows import Costs, Flows
from voltway.algorithms.assignment.subproblem.coupling import Coupling
from voltway.algorithms.assignment.subproblem.newton import solve_smooth
from voltway.algorithms.assignment.subproblem.projection import solve_deterministic
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.models.route_choice.base import FixedPointChoice, SmoothChoice

_MOST_IDLE_SOLVES = 6


class NativeSolver:
    """Solves the subproblem on arrays."""

    name = "native"
    default_tol = 1e-6
    margin = 0.01
    """The last round is solved to this share of the tolerance."""
    sets_prices = False
    starts_unextended = False
    obeys_extensions = True
    """Whether the last answer keeps to all that was added to the model."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def solve(self, flows: Flows, fixed_cost: Floats, accuracy: float) -> Flows:
        """The optimum at these fixed costs and the flows' penalties."""
        own_cost = fixed_cost + flows.sets.correction + flows.penalty
        if not isinstance(flows.sets.choice, FixedPointChoice):
            return self.solve_convex(flows, own_cost, accuracy)
        sets, least, idle = flows.sets, math.inf, 0
        while idle < _MOST_IDLE_SOLVES:
            standing_in, penalty = flows.stand_in(own_cost)
            found = self.solve_convex(
                standing_in, own_cost + penalty, max(accuracy / 3, min(least, 1) / 100)
            )
            flows = replace(found, costs=Costs(sets, found.load))
            gap = sets.gap(flows.flow, flows.cost_with(own_cost))
            if (gap <= accuracy and self.obeys_extensions) or self._run.stop_reason:
                break
            least, idle = (gap, 0) if gap < 0.995 * least else (least, idle + 1)
        return flows

    def solve_convex(
        self, flows: Flows, own_cost: Floats, accuracy: float, coupling: Coupling | None = None
    ) -> Flows:
        """The optimum where each path costs its time and its `own_cost`."""
        is_smooth = isinstance(flows.sets.choice, SmoothChoice)
        method = solve_smooth if is_smooth else solve_deterministic
        return method(flows, own_cost, accuracy, self._run, coupling)

    def objective(self, flows: Flows) -> float:
        return flows.objective

    def model(self, flows: Flows) -> Any:
        """The Pyomo model that holds the last answer, if there is one."""

    def shortfall(self) -> str:
        """In words, what the last answer leaves undone of the added constraints."""
        return ""

    def refuse_shortfall(self, flows: Flows) -> None:
        """Raise if it is shown that the stored paths cannot meet those constraints."""
