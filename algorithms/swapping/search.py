"""Solve a sequence of swapping models, and keep the incumbent and the best bound."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.environ import ConcreteModel, Objective, Var

from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution, Solver, SolverOptions
from voltway.algorithms.swapping.replay import Values

_ROUNDING = 1e-6


@dataclass(kw_only=True)
class Search:
    """What is known so far. `objective` and `bound` are NaN until something is."""

    solver: Solver
    solver_options: Mapping[str, Any]
    tol: float
    run: Run
    incumbent: Values = field(default_factory=dict)
    """The best plan so far."""
    objective: float = math.nan
    bound: float = math.nan
    shortfall: str = "the solver reached one of its own limits"
    """Why the search ended early, if the run did not stop it."""
    history: list[dict[str, Any]] = field(default_factory=list)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the objective."""
        distance = abs(self.objective - self.bound)
        return 0.0 if distance <= 1e-9 else distance / max(abs(self.objective), 1e-9)

    @property
    def is_over(self) -> bool:
        """Whether the incumbent is good enough, or the run must stop."""
        return self.gap <= self.tol or bool(self.run.stop_reason)

    @property
    def why_stopped(self) -> str:
        return self.run.stop_reason or self.shortfall

    def solve(
        self, m: ConcreteModel, gap: float, *, time_share: float = 1.0, warm: bool = False
    ) -> Solution:
        """Solve a model within that share of the time that is left."""
        run = self.run
        if run.stop_reason:
            return Solution(status="limit")
        return self.solver.solve(
            m,
            SolverOptions(
                time_limit=None if run.time_limit is None else time_share * run.remaining,
                gap=gap,
                threads=run.threads,
                raw=self.solver_options,
                start_from_values=warm,
                interrupted=run.interrupted,
            ),
        )

    def improve(self, m: ConcreteModel, gap: float, *, time_share: float = 1.0) -> Solution:
        """Solve a model from the incumbent, and keep its own if that is no worse."""
        if self.incumbent:
            self._load_incumbent(m)
        found = self.solve(m, gap, time_share=time_share, warm=bool(self.incumbent))
        if found.objective is not None:
            sense = int(next(m.component_data_objects(Objective, active=True)).sense)
            if not sense * found.objective > sense * self.objective:
                self.objective = found.objective
                self.incumbent = {v.name: v.extract_values() for v in m.component_objects(Var)}
        return found

    def raise_bound(self, bound: float) -> None:
        """Take a bound, if it is the first or is higher than the last."""
        self.bound = bound if math.isnan(self.bound) else max(self.bound, bound)

    def reprice(self, cost: float) -> None:
        """Take the incumbent's cost from its replay, which has none of the solver's rounding."""
        self.objective, self.bound = cost, min(self.bound, cost)

    def is_solved(self, last: Solution) -> bool:
        """The solver's word counts, unless its own bound leaves more than rounding can explain."""
        allowed = self.tol * abs(self.objective) + _ROUNDING * max(1, abs(self.objective))
        is_near = last.bound is None or abs(self.objective - self.bound) <= allowed
        return self.gap <= self.tol or (last.status == "solved" and is_near)

    def announce(self, work: str) -> None:
        """Show what is being done, beside the figures so far."""
        figures = f", best {self.objective:.8g}" if self.incumbent else ""
        self.run.report(work + figures + (f", gap {self.gap:.3%}" if self.gap < math.inf else ""))

    def record(self, step: str, sites: int) -> None:
        """Add a row to the history."""
        figures = {"objective": self.objective, "bound": self.bound, "gap": self.gap}
        self.history.append({"step": step, "sites": sites, **figures, "seconds": self.run.seconds})

    def _load_incumbent(self, m: ConcreteModel) -> None:
        """The sites that the incumbent's model lacked are closed."""
        for variables in m.component_objects(Var):
            known = self.incumbent[variables.name]
            for index, variable in variables.items():
                if not variable.fixed:
                    variable.set_value(known.get(index) or 0, skip_validation=True)
