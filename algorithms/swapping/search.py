"""Solve a sequence of swapping models, and keep the incumbent and the best bound."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.environ import ConcreteModel, Objective

from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution, Solver, SolverOptions
from voltway.algorithms.swapping.plan import Plan, Values, keyed_variables, values_of
from voltway.instances.base import Flags

_ROUNDING = 1e-6
_GRACE_SECONDS = 1.0


@dataclass(kw_only=True)
class Search:
    """What is known so far. `objective` and `bound` are NaN until something is."""

    choice: object
    """The solver as the caller gave it."""
    solver: Solver
    solver_options: Mapping[str, Any]
    tol: float
    run: Run
    incumbent: Values = field(default_factory=dict)
    """The best plan so far."""
    fallback: Plan | None = None
    """A plan that was made without the solver, in case that finds no better one in time."""
    objective: float = math.nan
    bound: float = math.nan
    shortfall: str = "the solver reached one of its own limits"
    """Why the search ended early, if the run did not stop it."""
    history: list[dict[str, Any]] = field(default_factory=list)
    work: str = ""
    of_solver: tuple[float, float] = math.nan, math.nan
    """The objective and the bound that a solver has reported while it runs. They are only shown."""

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the objective."""
        return _gap(self.objective, self.bound)

    @property
    def _now(self) -> tuple[float, float]:
        return np.fmin(self.objective, self.of_solver[0]), np.fmax(self.bound, self.of_solver[1])

    @property
    def gap_now(self) -> float:
        return _gap(*self._now)

    @property
    def is_searching(self) -> bool:
        """Whether a plan is known, or the last step has begun."""
        return self.work.startswith("searching") or not math.isnan(self._now[0])

    @property
    def is_over(self) -> bool:
        """Whether the incumbent is good enough, or the run must stop."""
        return self.gap <= self.tol or bool(self.run.stop_reason)

    @property
    def ending(self) -> Solution:
        """Of a search that is over. The replay's rounding must not reopen a gap that has closed."""
        return Solution(status="solved" if self.gap <= self.tol else "limit", bound=self.bound)

    @property
    def why_stopped(self) -> str:
        return self.run.stop_reason or self.shortfall

    def solve(
        self,
        m: ConcreteModel,
        gap: float,
        *,
        time_share: float = 1.0,
        warm: bool = False,
        shown: bool = False,
        duals: bool = False,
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
                duals=duals,
                interrupted=run.interrupted,
                progress=self._hear if shown else None,
            ),
        )

    def improve(
        self,
        m: ConcreteModel,
        gap: float,
        *,
        time_share: float = 1.0,
        is_plan: Callable[[], bool] = lambda: True,
    ) -> Solution:
        """Solve a model from the incumbent, and keep its own if that is a plan and no worse."""
        if self.incumbent:
            self.load_incumbent(m)
        sense = int(next(m.component_data_objects(Objective, active=True)).sense)
        found = self.solve(
            m, gap, time_share=time_share, warm=bool(self.incumbent), shown=sense > 0
        )
        is_good = (
            found.objective is not None and not sense * found.objective > sense * self.objective
        )
        if found.objective is not None and is_good and is_plan():
            self.keep(m, found.objective)
        self.of_solver = math.nan, math.nan
        self.announce(self.work)
        return found

    def _hear(self, objective: float, bound: float) -> None:
        """A bound holds for all plans only in the last step."""
        bound = bound if self.work.startswith("searching") else math.nan
        heard = tuple(each if math.isfinite(each) else math.nan for each in (objective, bound))
        self.of_solver = heard[0], heard[1]
        self.announce(self.work)

    def keep(self, m: ConcreteModel, objective: float) -> None:
        """Make the solution that a model holds the incumbent."""
        self.objective = objective
        self.incumbent = values_of(m)

    def offer(self, values: Values, objective: float) -> None:
        """Take a plan of the model as it stands, if it is the best so far."""
        if not objective >= self.objective:
            self.incumbent, self.objective = values, objective

    def apart(self, run: Run | None = None) -> "Search":
        """A search for another case, with the same solver and tolerance."""
        options, run = self.solver_options, run or self.run
        return Search(
            choice=self.choice, solver=self.solver, solver_options=options, tol=self.tol, run=run
        )

    def with_grace(self) -> "Search":
        """A copy that has a moment in which to finish a plan, even if the time is up."""
        if self.run.remaining >= _GRACE_SECONDS:
            return self
        return replace(self, run=replace(self.run, time_limit=self.run.seconds + _GRACE_SECONDS))

    def is_as_good(self, relaxation: Solution, sense: int) -> bool:
        """Whether a relaxation shows that none of its plans beats the incumbent by over `tol`."""
        best = relaxation.bound
        if best is None and relaxation.status == "solved":
            best = relaxation.objective
        margin = max(self.tol * abs(self.objective), 1e-9)
        return best is not None and sense * (self.objective - best) <= margin

    def may_improve(self, bound_if_open: ArrayLike) -> Flags:
        """A plan with a station at any other site costs more than the incumbent."""
        return ~(np.asarray(bound_if_open) > self.objective + 1e-7 * abs(self.objective))

    def finish(self, last: Solution, sites: int) -> None:
        """Take the bound of the branch and bound."""
        if last.bound is not None:
            self.raise_bound(last.bound)
        self.record("search", sites)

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
        self.work, gap = work, self.gap_now
        figures = "" if math.isnan(best := self._now[0]) else f", best {best:.8g}"
        self.run.report(work + figures + (f", gap {gap:.3%}" if gap < math.inf else ""))

    def record(self, step: str, sites: int) -> None:
        """Add a row to the history."""
        figures = {"objective": self.objective, "bound": self.bound, "gap": self.gap}
        self.history.append({"step": step, "sites": sites, **figures, "seconds": self.run.seconds})

    def load_incumbent(self, m: ConcreteModel) -> None:
        """The sites that the incumbent's model lacked are closed."""
        for key, variables in keyed_variables(m):
            known = self.incumbent.get(key, {})
            for index, variable in variables.items():
                if not variable.fixed:
                    variable.set_value(known.get(index) or 0, skip_validation=True)


def _gap(objective: float, bound: float) -> float:
    distance = abs(objective - bound)
    return 0.0 if distance <= 1e-9 else float(distance / max(abs(objective), 1e-9))
