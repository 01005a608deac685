"""A program with smooth nonlinear terms in its objective and its rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltway.algorithms.solvers.compiled import CompiledModel
from voltway.algorithms.solvers.program import Program
from voltway.algorithms.solvers.smooth import Smooth
from voltway.instances.base import Floats

_ONE = np.ones(1)


@dataclass(frozen=True, kw_only=True, eq=False)
class NonlinearProgram:
    """A linear program, and the terms that are added to its objective and to its rows."""

    linear: Program
    objective_terms: Smooth
    row_terms: Smooth
    variables: list[Any]
    """The Pyomo variable of each column, in which the terms are written."""

    @classmethod
    def of(cls, compiled: CompiledModel) -> "NonlinearProgram":
        """The whole of a compiled model."""
        goal, position = compiled.nonlinear_objective, compiled.columns.position
        return cls(
            linear=compiled.program,
            objective_terms=Smooth({} if goal is None else {0: compiled.sign * goal}, position),
            row_terms=Smooth(compiled.nonlinear_rows, position),
            variables=compiled.columns.variables,
        )

    def with_linear_cost(self, cost: Floats) -> "NonlinearProgram":
        """The same constraints under another objective."""
        linear = replace(self.linear, cost=cost, offset=0.0)
        return replace(self, linear=linear, objective_terms=Smooth({}, {}))

    def objective(self, x: Floats) -> float:
        """The objective at `x`."""
        return self.linear.value(x) + float(self.objective_terms.values(x, 1)[0])

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the objective."""
        return self.linear.cost + self.objective_terms.gradient(x, _ONE)

    def rows(self, x: Floats) -> Floats:
        """The value of each row."""
        values: Floats = self.linear.matrix @ x
        return values + self.row_terms.values(x, len(values))

    def pull(self, x: Floats, duals: Floats) -> Floats:
        """The gradient of the rows, weighted by their duals. At an optimum it meets `gradient`."""
        linear: Floats = self.linear.matrix.T @ duals
        return linear + self.row_terms.gradient(x, duals)
