"""A Pyomo model as a program in arrays, with whatever is not linear left as expressions.

Pyomo's own standard form takes linear models only.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy import sparse

from voltway.algorithms.errors import SolverError
from voltway.algorithms.results import Status
from voltway.instances.base import Flags, Floats

FEASIBILITY = 1e-6
_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Expression),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
}


class ModelKindError(SolverError):
    """The model is sound, but not of a kind that this way of solving takes."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """Minimise `cost @ x + offset`, with bounds on `x` and on `matrix @ x`.

    It holds numbers only, so no id or text of a user's can reach a solver's files.
    """

    cost: Floats
    offset: float = 0.0
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: Any
    """A scipy sparse array."""
    row_lower: Floats
    row_upper: Floats

    def value(self, x: Floats) -> float:
        """The objective at `x`."""
        return float(self.cost @ x + self.offset)

    def admits(self, x: Floats, rows: Floats | None = None) -> bool:
        """Whether `x` is feasible. `rows` are the rows' values, if not `matrix @ x`."""
        rows = self.matrix @ x if rows is None else rows
        whole = x[self.integer]
        slacks = [x - self.lower, self.upper - x, rows - self.row_lower, self.row_upper - rows]
        slacks.append(-np.abs(whole - np.round(whole)))
        return all(np.all(slack >= -FEASIBILITY) for slack in slacks)

    @property
    def has_crossed_bounds(self) -> bool:
        """Whether some lower bound is above its upper bound."""
        return bool(np.any(self.lower > self.upper) or np.any(self.row_lower > self.row_upper))

    @property
    def cost_is_bounded(self) -> bool:
        """Whether the variables' own bounds keep the objective from falling without end."""
        cheapest = np.where(self.cost > 0, self.lower, self.upper)
        return bool(np.isfinite(cheapest[self.cost != 0]).all())

    def rays(self) -> "Program":
        """The directions, within a unit box, in which a feasible point can move without end."""
        return replace(
            self,
            offset=0.0,
            lower=np.where(np.isinf(self.lower), -1.0, 0.0),
            upper=np.where(np.isinf(self.upper), 1.0, 0.0),
            integer=np.zeros_like(self.integer),
            row_lower=np.where(np.isinf(self.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(self.row_upper), np.inf, 0.0),
        )

    def dual(self) -> tuple["Program", Any]:
        """The dual LP, and whose bound each of its variables prices: rows first, then columns."""
        low, high = np.append(self.row_lower, self.lower), np.append(self.row_upper, self.upper)
        below = np.flatnonzero(np.isfinite(low))
        above = np.flatnonzero(np.isfinite(high) & (high > low))
        priced = np.append(below, above)
        stacked = sparse.vstack([self.matrix, sparse.eye_array(len(self.cost))], format="csr")
        dual = Program(
            cost=-np.append(low[below], high[above]),
            lower=np.append(np.where(high > low, 0, -np.inf)[below], np.full(len(above), -np.inf)),
            upper=np.append(np.full(len(below), np.inf), np.zeros(len(above))),
            integer=np.zeros(len(priced), dtype=bool),
            matrix=stacked[priced].T,
            row_lower=self.cost,
            row_upper=self.cost,
        )
        return dual, priced


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """What a solver found for a program."""

    status: Status
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    """For each row, the change in the objective per unit rise of its bounds."""


class Columns:
    """Numbers the free variables in the order in which they are met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.position: dict[int, int] = {}

    def of(self, variables: Any) -> list[int]:
        """The column of each variable."""
        position = self.position
        try:
            return [position[id(variable)] for variable in variables]
        except KeyError:
            for variable in variables:
                if id(variable) not in position:
                    position[id(variable)] = len(self.variables)
                    self.variables.append(variable)
            return self.of(variables)


@dataclass(frozen=True, kw_only=True, eq=False)
class CompiledModel:
    """The linear part of a model as a program to minimise, with the rest as expressions."""

    program: Program
    columns: Columns
    constraints: list[Any]
    """The constraint of each row."""
    objective: Any
    sign: float
    """-1 if the model maximises, otherwise 1."""
    nonlinear_objective: Any
    """What the model's objective has beside its linear part, or None."""
    nonlinear_rows: dict[int, Any]

    @property
    def is_linear(self) -> bool:
        """Whether the program is the whole of the model."""
        return self.nonlinear_objective is None and not self.nonlinear_rows

    def require_linear(self, solver: str) -> None:
        """Refuse a model that is not linear, naming the part."""
        parts = [self.constraints[row] for row in self.nonlinear_rows]
        if self.nonlinear_objective is not None:
            parts.append(self.objective)
        if parts:
            raise ModelKindError(
                f"{parts[0].name} is not linear, and {solver} is given linear models only. "
                "Write it in a linear form, or choose a solver that takes it."
            )

    def require_continuous(self, reason: str) -> None:
        """Refuse a model with an integer variable, naming it."""
        for column in np.flatnonzero(self.program.integer)[:1]:
            name = self.columns.variables[column].name
            raise SolverError(f"{name} is an integer variable, and {reason}.")

    def values(self) -> Floats:
        """What the variables hold, with NaN where one holds nothing."""
        return np.array([variable.value for variable in self.columns.variables], dtype=float)

    def load(self, x: Floats) -> None:
        """Put `x` into the variables."""
        for variable, value in zip(self.columns.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def active_objective(model: pyo.ConcreteModel) -> Any:
    """The model's one active objective."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(objective.name for objective in objectives) or "none"
        raise SolverError(
            f"A model needs exactly one active objective, and this one has: {names}. "
            "To replace the objective, call m.objective.deactivate() and add your own."
        )
    return objectives[0]


def compile_model(model: pyo.ConcreteModel) -> CompiledModel:
    """Read the active parts of a model, at the present values of its parameters."""
    require_known_parts(model)
    with PauseGC():
        return _compile(model, active_objective(model))


def require_known_parts(model: pyo.ConcreteModel) -> None:
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        for component in model.component_objects(kind, active=True):
            raise ModelKindError(
                f"{component.name} is a {kind.__name__}, which this solver cannot take. Write it "
                "with variables and constraints, or apply a Pyomo transformation that does."
            )


def _compile(model: pyo.ConcreteModel, objective: Any) -> CompiledModel:
    variables = list(model.component_data_objects(pyo.Var))
    columns = Columns()
    columns.of([variable for variable in variables if not variable.fixed])
    # One that is fixed outside its bounds keeps a column, whose bounds then cross.
    columns.of(
        [variable for variable in variables if variable.fixed and _is_out_of_bounds(variable)]
    )

    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    starts, indices, entries, row_bounds, nonlinear_rows = [0], [], [], [], {}
    for row, constraint in enumerate(constraints):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        parts = generate_standard_repn(body, quadratic=False)
        indices += columns.of(parts.linear_vars)
        entries += parts.linear_coefs
        starts.append(len(indices))
        row_bounds.append((low, high, parts.constant))
        if parts.nonlinear_expr is not None:
            columns.of(parts.nonlinear_vars)
            nonlinear_rows[row] = parts.nonlinear_expr

    goal = generate_standard_repn(objective.expr, quadratic=False)
    columns.of(goal.nonlinear_vars)
    priced = columns.of(goal.linear_vars)
    sign = 1.0 if objective.is_minimizing() else -1.0
    cost = np.zeros(len(columns.variables))
    cost[priced] = goal.linear_coefs

    lower, upper, integer = _column_bounds(columns.variables)
    low, high, constant = np.array(row_bounds, dtype=float).reshape(-1, 3).T
    shape = (len(constraints), len(cost))
    program = Program(
        cost=sign * cost,
        offset=sign * goal.constant,
        lower=lower,
        upper=upper,
        integer=integer,
        matrix=sparse.csr_array((np.array(entries, dtype=float), indices, starts), shape=shape),
        row_lower=np.where(np.isnan(low), -np.inf, low) - constant,
        row_upper=np.where(np.isnan(high), np.inf, high) - constant,
    )
    _refuse_bad_numbers(program, constant, constraints, objective)
    return CompiledModel(
        program=program,
        columns=columns,
        constraints=constraints,
        objective=objective,
        sign=sign,
        nonlinear_objective=goal.nonlinear_expr,
        nonlinear_rows=nonlinear_rows,
    )


def _is_out_of_bounds(variable: Any) -> bool:
    if variable.value is None:
        raise SolverError(f"{variable.name} is fixed, but has no value. Give fix() one.")
    low, high = variable.bounds
    return bool(
        (low is not None and variable.value < low - FEASIBILITY)
        or (high is not None and variable.value > high + FEASIBILITY)
        or (variable.is_integer() and abs(variable.value - round(variable.value)) > FEASIBILITY)
    )


def _column_bounds(variables: list[Any]) -> tuple[Floats, Floats, Any]:
    low, high = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2).T
    lower = np.where(np.isnan(low), -np.inf, low)
    upper = np.where(np.isnan(high), np.inf, high)
    integer = np.array([not variable.is_continuous() for variable in variables], dtype=bool)
    for column, variable in enumerate(variables):
        if variable.fixed:
            lower[column], upper[column] = 1.0, 0.0
        elif integer[column] and not variable.is_integer():
            raise SolverError(f"The domain of {variable.name} is neither real nor integer.")
    lower[integer] = np.ceil(lower[integer] - FEASIBILITY)
    upper[integer] = np.floor(upper[integer] + FEASIBILITY)
    return lower, upper, integer


def _refuse_bad_numbers(
    program: Program, constants: Floats, constraints: list[Any], objective: Any
) -> None:
    bad_entries = np.flatnonzero(~np.isfinite(program.matrix.data))
    bad_rows = np.searchsorted(program.matrix.indptr, bad_entries, side="right") - 1
    parts = [constraints[row] for row in (*bad_rows[:1], *np.flatnonzero(np.isnan(constants)))]
    if not np.isfinite(program.cost.sum() + program.offset):
        parts.append(objective)
    if parts:
        raise SolverError(f"{parts[0].name} has a coefficient that is infinite or not a number.")
