"""A program as a Pyomo model again, for the solvers that are reached through Pyomo."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from voltway.algorithms.solvers.program import Program
from voltway.instances.base import Floats


def numbered_model(
    program: Program,
    start: Floats | None,
    nonlinear_terms: Callable[[Any], tuple[Any, Mapping[int, Any]]] = lambda m: (0.0, {}),
) -> pyo.ConcreteModel:
    """A model in `x[column]`. `nonlinear_terms` gives what to add to the objective and the rows."""
    m = pyo.ConcreteModel()
    lower, upper = program.lower.tolist(), program.upper.tolist()
    m.x = pyo.Var(
        range(len(lower)),
        domain=lambda m, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda m, j: (lower[j], upper[j]),
    )
    x = list(m.x.values())
    if start is not None:
        for column in np.flatnonzero(~np.isnan(start)):
            x[column].set_value(float(start[column]), skip_validation=True)
    in_objective, in_rows = nonlinear_terms(m)
    costs = LinearExpression(linear_coefs=program.cost.tolist(), linear_vars=x)
    m.objective = pyo.Objective(expr=costs + program.offset + in_objective)

    # Interfaces disagree on the dual of a row with two bounds, and on empty rows: neither is sent.
    m.zero = pyo.Var(bounds=(0, 0))
    m.rows = pyo.Constraint(pyo.Any)
    matrix = program.matrix.tocsr()
    bounds = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    for row, (low, high) in enumerate(bounds):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = LinearExpression(
            linear_coefs=matrix.data[span].tolist() or [1.0],
            linear_vars=[x[column] for column in matrix.indices[span]] or [m.zero],
        )
        body += in_rows.get(row, 0)
        if low == high:
            m.rows[row, "="] = body == low
            continue
        if low > -math.inf:
            m.rows[row, ">"] = body >= low
        if high < math.inf:
            m.rows[row, "<"] = body <= high
    return m


def row_duals(model: pyo.ConcreteModel, duals: Mapping[Any, float], program: Program) -> Floats:
    """The duals of the program's rows, from those of its numbered model's constraints."""
    by_row = np.zeros_like(program.row_lower)
    for (row, _), constraint in model.rows.items():
        by_row[row] += duals.get(constraint, 0.0)
    return by_row
