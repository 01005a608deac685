"""Any solver behind Pyomo's `SolverFactory`, with its answers checked."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, replace_expressions

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import (
    InfeasibleOrUnboundedError,
    LinearSolver,
    Solution,
    SolverOptions,
    unbounded,
)
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.process import find_executable
from voltway.algorithms.solvers.program import (
    FEASIBILITY,
    Outcome,
    Program,
    active_objective,
    compile_model,
)
from voltway.instances.base import Floats

_SOLVED = {"optimal", "globallyOptimal"}
_STOPPED = {
    *("maxTimeLimit", "maxIterations", "maxEvaluations", "minFunctionValue", "minStepLength"),
    *("userInterrupt", "resourceInterrupt", "intermediateNonInteger", "noSolution"),
    *("feasible", "locallyOptimal"),
}


class PyomoSolver(LinearSolver):
    """A solver, and the name of the Pyomo interface that reaches it."""

    def __init__(self, name: str, interface: str) -> None:
        super().__init__(name)
        self.interface = interface

    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        try:
            compile_model(model).require_linear(self.name)
        except SolverError:
            # Some solvers take more than linear models: quadratic terms or SOS sets, say.
            try:
                return self._solve_as_it_is(model, options)
            except InfeasibleOrUnboundedError:
                return Solution(status="infeasible")
        return super().solve(model, options)

    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        model = numbered_model(program, start)
        found = self._solve_as_it_is(model, options)
        if found.objective is None:
            return Outcome(status=found.status, bound=found.bound)
        x = np.array([variable.value or 0.0 for variable in model.x.values()], dtype=float)
        x = np.clip(x, program.lower, program.upper)  # solvers omit the variables that nothing uses
        if found.status == "limit" and not program.admits(x):
            return Outcome(status="limit", bound=found.bound)
        duals = row_duals(model, found.duals, program)
        return Outcome(
            status=found.status, x=x, bound=found.bound, duals=duals if found.duals else None
        )

    def _solve_as_it_is(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        objective = active_objective(model)
        integers = [v for v in model.component_data_objects(pyo.Var) if not v.is_continuous()]
        if options.duals and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        results = self._call(model, options, is_mip=bool(integers))
        condition = str(results.solver.termination_condition)
        if condition == "infeasibleOrUnbounded":
            raise InfeasibleOrUnboundedError
        if condition == "infeasible":
            return Solution(status="infeasible")
        if condition == "unbounded":
            raise unbounded(self.name)
        if condition not in _SOLVED | _STOPPED:
            raise SolverError(f"{self.name} failed ({condition}): {results.solver.message}")
        bound = _bound(results, objective)
        if condition == "intermediateNonInteger" or not _load(model, results):
            return Solution(status="limit", bound=bound)
        for variable in integers:
            if abs((variable.value or 0) - round(variable.value or 0)) > 100 * FEASIBILITY:
                if condition not in _SOLVED:
                    return Solution(status="limit", bound=bound)
                raise SolverError(f"{self.name} ignores integrality. Choose a MILP solver.")
        value = pyo.value(objective)
        solved = condition in _SOLVED
        if solved and integers and self.dialect.gap is None and options.gap is not None:
            # It could not be told the gap, so only its own bound can show that it was met.
            solved = bound is not None and abs(value - bound) <= options.gap * abs(value) + 1e-9
        return Solution(
            status="solved" if solved else "limit",
            objective=value,
            bound=bound,
            duals=dict(model.dual.items()) if options.duals else {},
        )

    def _call(self, model: pyo.ConcreteModel, options: SolverOptions, *, is_mip: bool) -> Any:
        words = self.translate(options)
        try:
            with _quiet():
                solver = _open(self.interface)
                solver.options.update(words)
                takes_start = is_mip and getattr(solver, "warm_start_capable", bool)()
                extra = {"warmstart": True} if takes_start and options.start_from_values else {}
                return solver.solve(model, load_solutions=False, **extra)
        except Exception as error:  # each interface raises its own kinds
            raise SolverError(f"{self.name} failed: {error}") from error


def numbered_model(
    program: Program, start: Floats | None, nonlinear: NonlinearProgram | None = None
) -> pyo.ConcreteModel:
    """A program as a Pyomo model in `x[column]`, with the terms of `nonlinear` if it is given."""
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
    in_objective, in_rows = 0.0, {}
    if nonlinear is not None:
        renamed = dict(zip(map(id, nonlinear.variables), x, strict=True))
        goal, rows = nonlinear.objective_terms.expressions, nonlinear.row_terms.expressions
        in_objective = replace_expressions(goal.get(0, 0.0), renamed)
        in_rows = {row: replace_expressions(terms, renamed) for row, terms in rows.items()}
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


def is_available(interface: str) -> bool:
    """Whether Pyomo can run a solver under that name."""
    if interface not in pyo.SolverFactory and not find_executable(interface):
        return False
    try:
        with _quiet():
            return bool(_open(interface).available(exception_flag=False))
    except Exception:  # a broken installation can raise anything
        return False


def _open(interface: str) -> Any:
    if interface in pyo.SolverFactory:
        return pyo.SolverFactory(interface)
    # Pyomo takes any other executable for one that reads AMPL's .nl files, as Bonmin does.
    return pyo.SolverFactory(interface, executable=find_executable(interface))


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs what we raise or report as a status, at times with a traceback."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _load(model: pyo.ConcreteModel, results: Any) -> bool:
    if not len(results.solution) or not results.solution(0).variable:
        return str(results.solver.termination_condition) in _SOLVED
    with _quiet():
        model.solutions.load_from(results)
    return True


def _bound(results: Any, objective: Any) -> float | None:
    problem = results.problem
    bound = problem.lower_bound if objective.is_minimizing() else problem.upper_bound
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e20 else None
