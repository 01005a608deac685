"""What is left of a model once its sites are fixed at a layout."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.location.sites import Layout
from voltway.algorithms.results import Status
from voltway.algorithms.solvers.base import LinearSolver, SolverOptions
from voltway.algorithms.solvers.program import FEASIBILITY, CompiledModel


class Completion(NamedTuple):
    """The best that the other variables can do with a layout."""

    status: Status
    value: float | None = None
    """The objective. None if no feasible values were found."""
    broken: tuple[str, ...] = ()
    """The parts of the model that the layout breaks, whatever the other variables do."""


class Completer:
    """Completes many layouts on one linear program, and calls the solver only where it must."""

    def __init__(
        self, compiled: CompiledModel, sites: dict[int, Any], solver: LinearSolver
    ) -> None:
        self.compiled, self._sites, self._solver = compiled, sites, solver
        position, program = compiled.columns.position, compiled.program
        self.column = {site: position[id(var)] for site, var in sites.items() if not var.fixed}
        self._is_site = np.isin(np.arange(len(program.cost)), list(self.column.values()))
        self.on_sites_alone = abs(program.matrix) @ ~self._is_site == 0
        self._fixed = {site: var.value for site, var in sites.items() if var.fixed}

    def complete(self, layout: Layout, limits: SolverOptions, *, optimise: bool) -> Completion:
        """Without `optimise`, any feasible values will do."""
        program, sign = self.compiled.program, self.compiled.sign
        x = np.where(self._is_site, 0.0, np.clip(0, program.lower, program.upper))
        x[[self.column[site] for site in layout if site in self.column]] = 1
        rows = program.matrix @ x
        is_broken = np.maximum(program.row_lower - rows, rows - program.row_upper) > FEASIBILITY
        is_outside = np.maximum(program.lower - x, x - program.upper) > FEASIBILITY
        broken = [
            *(self._sites[site] for site, at in self._fixed.items() if at != (site in layout)),
            *(self.compiled.columns.variables[at] for at in np.flatnonzero(is_outside)),
            *(
                self.compiled.constraints[at]
                for at in np.flatnonzero(is_broken & self.on_sites_alone)
            ),
        ]
        if broken:
            return Completion("infeasible", broken=tuple(part.name for part in broken))
        if self._is_site.all() or (not optimise and program.admits(x, rows)):
            return Completion("solved", sign * program.value(x))

        fixed = replace(
            program,
            cost=program.cost * optimise,
            lower=np.where(self._is_site, x, program.lower),
            upper=np.where(self._is_site, x, program.upper),
        )
        outcome = self._solver.solve_program(fixed, limits)
        value = None if outcome.x is None else sign * program.value(outcome.x)
        return Completion(outcome.status, value)
