"""A model of any kind on any solver, and the duals of a model that has been solved."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import Solution, SolverOptions
from voltway.algorithms.solvers.ipopt import Ipopt
from voltway.algorithms.solvers.linearised import Linearised
from voltway.algorithms.solvers.objects import solver_name
from voltway.algorithms.solvers.program import ModelKindError, compile_model
from voltway.algorithms.solvers.registry import convex_solver
from voltway.models.answers import store_duals


class Duals(NamedTuple):
    """The change in the objective per unit rise of each constraint's bound."""

    by_constraint: Mapping[Any, float]
    integers_fixed: bool
    """Whether these are the duals of the model with its integer variables fixed."""


def solver_for(model: pyo.ConcreteModel, solver: object = "auto") -> Ipopt | Linearised:
    """The chosen solver. `auto` is Ipopt for a continuous nonlinear model, if it is installed."""
    if solver_name(solver) == "auto":
        try:
            compiled = compile_model(model)
        except ModelKindError:
            return convex_solver("highs")
        if compiled.is_linear or compiled.program.integer.any():
            return convex_solver("highs")
    return convex_solver(solver)


def solve_model(
    model: pyo.ConcreteModel, solver: object = "auto", options: SolverOptions | None = None
) -> Solution:
    """Solve a linear, mixed-integer or nonlinear model, and load the solution."""
    return solver_for(model, solver).solve(model, options or SolverOptions())


def duals_of(
    model: pyo.ConcreteModel, solver: object = "auto", options: SolverOptions | None = None
) -> Duals:
    """Solve again, with the integers fixed at the values that they hold, for the duals alone.

    They also go into the model's `dual` Suffix. The variables keep their values.

    Raises:
        SolverError: That solve did not end at an optimum with duals. The Suffix is then empty.
    """
    store_duals(model, {})
    with _integers_fixed(model) as integers_fixed:
        found = solve_model(model, solver, replace(options or SolverOptions(), duals=True))
    has_rows = any(True for _ in model.component_data_objects(pyo.Constraint, active=True))
    if found.status != "solved" or (has_rows and not found.duals):
        cause = {
            "infeasible": "with its integers fixed, the model is infeasible",
            "limit": "the solve for them stopped at a limit",
            "solved": "they exist only for a convex model without SOS sets",
        }
        raise SolverError(f"There are no duals: {cause[found.status]}.")
    store_duals(model, found.duals)
    return Duals(found.duals, integers_fixed)


@contextmanager
def _integers_fixed(model: pyo.ConcreteModel) -> Iterator[bool]:
    held = [(v, v.value) for v in model.component_data_objects(pyo.Var) if not v.fixed]
    integers = [variable for variable, _ in held if not variable.is_continuous()]
    try:
        for variable in integers:
            variable.fix(round(variable.value or 0), skip_validation=True)
        yield bool(integers)
    finally:
        for variable, value in held:
            variable.unfix()
            variable.set_value(value, skip_validation=True)
