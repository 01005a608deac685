"""What is left of a model once its sites are fixed at a layout."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.results import Status
from voltway.algorithms.solvers.base import LinearSolver, SolverOptions
from voltway.algorithms.solvers.program import FEASIBILITY, CompiledModel
from voltway.instances.base import Floats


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
        self, compiled: CompiledModel, decisions: Sequence[Any], solver: LinearSolver
    ) -> None:
        """`decisions` are the variables that a layout settles."""
        self.compiled, self._decisions, self._solver = compiled, decisions, solver
        position, program = compiled.columns.position, compiled.program
        self._is_free = np.array([not var.fixed for var in decisions])
        self._columns = [position[id(var)] for var in decisions if not var.fixed]
        self._is_site = np.isin(np.arange(len(program.cost)), self._columns)
        self.on_sites_alone = abs(program.matrix) @ ~self._is_site == 0
        self._fixed = {at: var.value for at, var in enumerate(decisions) if var.fixed}

    def complete(self, values: Floats, limits: SolverOptions, *, optimise: bool) -> Completion:
        """Without `optimise`, any feasible values will do."""
        program, sign = self.compiled.program, self.compiled.sign
        x = np.where(self._is_site, 0.0, np.clip(0, program.lower, program.upper))
        x[self._columns] = values[self._is_free]
        rows = program.matrix @ x
        is_broken = np.maximum(program.row_lower - rows, rows - program.row_upper) > FEASIBILITY
        is_outside = np.maximum(program.lower - x, x - program.upper) > FEASIBILITY
        broken = [
            *(self._decisions[at] for at, value in self._fixed.items() if value != values[at]),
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
