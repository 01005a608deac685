"""Any solver behind Pyomo's `SolverFactory`, with its answers checked."""

import logging
import math
import re
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, identify_variables, replace_expressions
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import (
    LinearSolver,
    NoOptimumError,
    Solution,
    SolverOptions,
    unbounded,
)
from voltway.algorithms.solvers.dialects import family_of
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.objects import SolverChoice
from voltway.algorithms.solvers.process import find_executable
from voltway.algorithms.solvers.program import (
    FEASIBILITY,
    ModelKindError,
    Outcome,
    Program,
    active_objective,
)
from voltway.instances.base import Floats

_NO_OPTIMUM = {"infeasible", "unbounded", "infeasibleOrUnbounded"}
_FAILED = {
    *("error", "solverFailure", "internalSolverError"),
    *("licensingProblems", "invalidProblem"),
}
# CBC and SCIP only remark on an option that they do not take, and carry on.
_REFUSED_OPTION = re.compile(
    r"^No match for .*|^.* was provided for .* - valid range .*|^.*(unknown parameter|"
    r"[Ii]nvalid (parameter )?value|is illegal for \w+ parameter).*|^<Possible options for.*",
    re.MULTILINE,
)


class _Ending(NamedTuple):
    """How a solve ended, by Pyomo's account and by the solver's own."""

    results: Any
    condition: str
    message: str
    log: str


class PyomoSolver(LinearSolver):
    """A solver, and the name of the Pyomo interface that reaches it."""

    def __init__(self, choice: SolverChoice, interface: str) -> None:
        super().__init__(choice)
        self.interface = interface

    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        model = numbered_model(program, start)
        found = self._solve(model, options)
        if found.objective is None:
            return Outcome(status=found.status, bound=found.bound)
        x = np.array([variable.value or 0.0 for variable in model.x.values()], dtype=float)
        x = np.clip(x, program.lower, program.upper)  # solvers omit the variables that nothing uses
        duals = row_duals(model, found.duals, program) if found.duals else None
        return Outcome(status=found.status, x=x, bound=found.bound, duals=duals)

    def solve_as_it_is(
        self, model: pyo.ConcreteModel, options: SolverOptions, refusal: ModelKindError
    ) -> Solution:
        """Some solvers take more than linear models: quadratic terms or SOS sets, say."""
        copy, options = model.clone(), replace(options, duals=False)
        for suffix in list(copy.component_objects(pyo.Suffix)):
            suffix.direction &= ~pyo.Suffix.IMPORT
        try:
            found = self._solve(copy, options)
        except NoOptimumError:
            active_objective(copy).expr = 0
            with suppress(NoOptimumError):
                if self._solve(copy, options).status == "solved":
                    raise unbounded(self.name) from None
                return Solution(status="limit")
            return Solution(status="infeasible")
        except SolverError as error:
            raise SolverError(f"{refusal} Given the model as it is, {error}") from error
        if found.objective is not None:
            variables = (m.component_data_objects(pyo.Var) for m in (model, copy))
            for variable, solved in zip(*variables, strict=True):
                variable.set_value(solved.value, skip_validation=True)
        return found

    def _solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        """Pyomo reports many a limit as an error, so the plan counts for more than its word."""
        started, objective = time.perf_counter(), active_objective(model)
        variables = model.component_data_objects(pyo.Var)
        integers = [v for v in variables if not v.is_continuous() and not v.fixed]
        wants_duals = options.duals and self.dialect.has_duals
        if wants_duals:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        ending = self._call(model, options, is_mip=bool(integers))
        is_late = options.less_time_since(started).time_limit == 0 or options.must_stop()
        if ending.condition in _NO_OPTIMUM:
            if is_late:  # CBC calls a model infeasible if the time runs out in its presolve
                return Solution(status="limit")
            raise NoOptimumError
        solved = ending.condition in ("optimal", "globallyOptimal") or "gap limit" in ending.message
        has_plan = _load(model, ending.results)
        if not solved and not (has_plan and _is_feasible(model)):
            is_stop = is_late or ending.results.solver.status == "aborted"
            if ending.condition in _FAILED and not is_stop and "limit" not in ending.message:
                raise SolverError(f"{self.name} failed ({ending.condition}): {ending.message}")
            return Solution(status="limit", bound=_bound(ending, objective) if integers else None)
        if not all(map(_is_whole, integers)):
            raise SolverError(f"{self.name} ignores integrality. Choose a MILP solver.")

        value = pyo.value(objective, exception=False) or 0.0
        # At a limit, what Pyomo gives as the bound of an LP is only the last iterate's value.
        bound = _bound(ending, objective, value) if integers else value if solved else None
        found = Solution(status="solved" if solved else "limit", objective=value, bound=bound)
        if solved and self.dialect.gap is None and options.gap is not None:
            # It could not be told the gap, so only its own bound can show that it was met.
            return replace(found, status="solved" if found.gap <= options.gap else "limit")
        return replace(found, duals=dict(model.dual.items())) if solved and wants_duals else found

    def _call(self, model: pyo.ConcreteModel, options: SolverOptions, *, is_mip: bool) -> _Ending:
        words, extra = self.translate(options), dict[str, Any]()
        with _quiet(), tempfile.TemporaryDirectory(prefix="voltway-") as folder:
            log = Path(folder, "log.txt")
            log.touch()
            try:
                solver = self.choice.instance or _open(self.interface, self.choice.executable)
                if self.interface in ("cbc", "scip"):
                    extra["logfile"] = str(log)
                if is_mip and options.start_from_values and _takes_start(solver):
                    extra["warmstart"] = True
                with _options_set(solver, words):
                    if isinstance(solver, PersistentSolver):
                        solver.set_instance(model)
                    results = solver.solve(model, load_solutions=False, **extra)
            except Exception as error:  # each interface raises its own kinds
                own = ", ".join(map(str, {**self.choice.options, **options.raw}))
                given = f" (it was given the options {own})" if own else ""
                logged = re.search(r"ERROR: (.*)", log.read_text(errors="replace"))
                cause = logged[1] if logged else error
                raise SolverError(f"{self.name} failed: {cause}{given}") from error
            text = log.read_text(errors="replace")
        if refused := _REFUSED_OPTION.search(text):
            raise SolverError(f"{self.name} refused an option: {refused[0].strip()}")
        said = [results.solver.get(key, None) for key in ("Message", "Termination message")]
        message = " ".join(str(each.value) for each in said if each and isinstance(each.value, str))
        if family_of(self.name) == "cplex":
            with suppress(AttributeError):  # Pyomo knows few of its endings
                message = solver._solver_model.solution.get_status_string()
        return _Ending(results, str(results.solver.termination_condition), message, text)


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


def is_available(interface: str, executable: str | None = None) -> bool:
    """Whether Pyomo can run a solver under that name."""
    if interface not in pyo.SolverFactory and not (executable or find_executable(interface)):
        return False
    try:
        with _quiet():
            return bool(_open(interface, executable).available(exception_flag=False))
    except Exception:  # a broken installation can raise anything
        return False


def is_ready(solver: Any) -> bool:
    """Whether a user's object can run. One that cannot say is taken to."""
    with _quiet():
        return not hasattr(solver, "available") or bool(solver.available(exception_flag=False))


def _open(interface: str, executable: str | None) -> Any:
    # Pyomo takes an unknown executable for one that reads AMPL's .nl files, as Bonmin does.
    if interface in ("cbc", "scip") or interface not in pyo.SolverFactory:
        executable = executable or find_executable(interface)
    return pyo.SolverFactory(interface, **({"executable": executable} if executable else {}))


def _takes_start(solver: Any) -> bool:
    return bool(getattr(solver, "warm_start_capable", bool)())


@contextmanager
def _options_set(solver: Any, words: Mapping[str, Any]) -> Iterator[None]:
    """A user's object gets its own options back afterwards."""
    before = dict(solver.options.items())
    try:
        for name in words.keys() & before.keys():  # so that they come in the order of `words`
            del solver.options[name]
        solver.options.update(words)
        yield
    finally:
        for name in [name for name in solver.options if name not in before]:
            del solver.options[name]
        solver.options.update(before)


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs what we raise or report as a status, and Xpress warns of its free licence."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyomo")
            yield
    finally:
        logger.setLevel(level)


def _load(model: pyo.ConcreteModel, results: Any) -> bool:
    if not len(results.solution) or not results.solution(0).variable:
        return False
    results.solver.status = pyo.SolverStatus.ok
    with _quiet():
        model.solutions.load_from(results)
    return True


def _is_whole(variable: Any) -> bool:
    return bool(abs((variable.value or 0) - round(variable.value or 0)) <= 100 * FEASIBILITY)


def _is_feasible(model: pyo.ConcreteModel) -> bool:
    """To the solvers' own tolerance, and the eight digits that some of them print."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        level = pyo.value(row.body, exception=False)
        if level is None:
            return False
        excess = max(
            0 if row.lb is None else row.lb - level, 0 if row.ub is None else level - row.ub
        )
        if excess > FEASIBILITY:
            size = abs(level) + sum(abs(v.value) for v in identify_variables(row.body))
            if excess > FEASIBILITY * (1 + size):
                return False
    return all(v.is_continuous() or _is_whole(v) for v in model.component_data_objects(pyo.Var))


def _bound(ending: _Ending, objective: Any, value: float | None = None) -> float | None:
    """Pyomo loses SCIP's bound at a limit, and gives CBC's root bound at a gap. The logs do not."""
    problem = ending.results.problem
    bound = problem.lower_bound if objective.is_minimizing() else problem.upper_bound
    if stated := re.findall(r"^Dual Bound +: (\S+)", ending.log, re.MULTILINE):
        bound = float(stated[-1])
    gaps = re.findall(r"Exiting as integer gap of (\S+)", ending.log)
    if gaps and value is not None and ending.condition == "optimal":
        bound = value - int(objective.sense) * max(float(gaps[-1]), 0.0)
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e20 else None
