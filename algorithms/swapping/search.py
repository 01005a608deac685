"""Solve a sequence of swapping models, and keep the best plan and the best bound."""

import math
from dataclasses import dataclass, field
from typing import Any

from pyomo.environ import ConcreteModel

from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution, Solver, SolverOptions
from voltway.algorithms.swapping.options import SwapOptions


@dataclass(kw_only=True)
class Search:
    """What is known so far. `objective` and `bound` are NaN until something is."""

    solver: Solver
    options: SwapOptions
    tol: float
    run: Run
    model: ConcreteModel | None = None
    """Its variables hold the best plan."""
    objective: float = math.nan
    bound: float = math.nan
    history: list[dict[str, Any]] = field(default_factory=list)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the objective."""
        distance = abs(self.objective - self.bound)
        return 0.0 if distance <= 1e-9 else distance / max(abs(self.objective), 1e-9)

    def solve(
        self, m: ConcreteModel, gap: float, *, time_share: float = 1.0, warm: bool = False
    ) -> Solution:
        """Solve a model within that share of the time that is left."""
        run = self.run
        return self.solver.solve(
            m,
            SolverOptions(
                time_limit=None if run.time_limit is None else time_share * run.remaining,
                gap=gap,
                threads=run.threads,
                raw=self.options.solver_options,
                start_from_values=warm,
                interrupted=run.interrupted,
            ),
        )

    def announce(self, work: str) -> None:
        """Show what is being done, beside the figures so far."""
        known = {"best": f"{self.objective:.8g}", "gap": f"{self.gap:.3%}"}
        figures = [f"{name} {text}" for name, text in known.items() if "nan" not in text]
        self.run.report(", ".join([work, *figures]))

    def record(self, step: str, sites: int) -> None:
        """Add a row to the history."""
        figures = {"objective": self.objective, "bound": self.bound, "gap": self.gap}
        self.history.append({"step": step, "sites": sites, **figures, "seconds": self.run.seconds})
