"""Any other solver that Pyomo knows, by its name there."""

import difflib
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import Solution, SolverOptions, require_one_thread, unbounded
from voltway.algorithms.solvers.compiled import active_objective, compile_model
from voltway.algorithms.solvers.numbered import numbered_model, row_duals
from voltway.algorithms.solvers.process import find_executable
from voltway.algorithms.solvers.program import FEASIBILITY, LinearSolver, Outcome, Program
from voltway.instances.base import Floats


class Dialect(NamedTuple):
    """What a solver calls each of the common options. None if it has no such option."""

    time_limit: str | None = None
    gap: str | None = None
    threads: str | None = None


DIALECTS = {
    "cbc": Dialect("seconds", "ratioGap", "threads"),
    "cplex": Dialect("timelimit", "mip_tolerances_mipgap", "threads"),
    "gurobi": Dialect("TimeLimit", "MIPGap", "Threads"),
    "highs": Dialect("time_limit", "mip_rel_gap", "threads"),
    "mosek": Dialect("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "iparam.num_threads"),
    "scip": Dialect("limits/time", "limits/gap"),
    "xpress": Dialect("timelimit", "miprelstop", "threads"),
}
_OURS = ("auto", "native", "highs", "glpk", "ipopt")
_SOLVED = {"optimal", "globallyOptimal"}
_STOPPED = {
    *("maxTimeLimit", "maxIterations", "maxEvaluations", "minFunctionValue", "minStepLength"),
    *("userInterrupt", "resourceInterrupt", "intermediateNonInteger", "noSolution"),
    *("feasible", "locallyOptimal"),
}


class PassThrough(LinearSolver):
    """A solver behind Pyomo's `SolverFactory`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.dialect = next((DIALECTS[w] for w in name.split("_") if w in DIALECTS), Dialect())
        self.threaded = self.dialect.threads is not None
        self.takes_time_limit = self.dialect.time_limit is not None
        self.interface = _choose_interface(name)

    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        try:
            compile_model(model).require_linear(self.name)
        except SolverError:
            # Some solvers take more than linear models: quadratic terms or SOS sets, say.
            return self._solve_as_it_is(model, options)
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
        if condition in ("infeasible", "infeasibleOrUnbounded"):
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
        words = self._translate(options)
        try:
            with _quiet():
                solver = _open(self.interface)
                solver.options.update(words)
                warm = is_mip and options.start_from_values and _takes_a_start(solver)
                extra = {"warmstart": True} if warm else {}
                return solver.solve(model, load_solutions=False, **extra)
        except Exception as error:  # each interface raises its own kinds
            raise SolverError(f"{self.name} failed: {error}") from error

    def _translate(self, options: SolverOptions) -> dict[str, Any]:
        words: dict[str, Any] = {}
        if options.time_limit is not None and options.time_limit < math.inf:
            words[self._word("time_limit")] = max(options.time_limit, 0.01)
        if options.gap is not None and self.dialect.gap is not None:
            words[self.dialect.gap] = options.gap
        if self.dialect.time_limit is not None and not self.threaded:
            require_one_thread(self.name, options)
        elif options.threads is not None:
            words[self._word("threads")] = options.threads
        return words | dict(options.raw)

    def _word(self, option: str) -> str:
        word: str | None = getattr(self.dialect, option)
        if word is None:
            raise SolverError(
                f"voltway does not know what {self.name} calls its {option.replace('_', ' ')}. "
                "Leave that out, and give it as a solver option in the solver's own words."
            )
        return word


def _choose_interface(name: str) -> str:
    """The name itself if that works, or else the Python interface of the same solver."""
    for interface in (name, f"{name}_direct"):
        if _is_available(interface):
            return interface
    if name in pyo.SolverFactory:
        raise SolverError(
            f"Pyomo knows the solver {name}, but it is not installed here, or has no licence. "
            "`voltway solvers` lists the ones that work."
        )
    known = [*_OURS, *(other for other in pyo.SolverFactory if not other.startswith("_"))]
    nearest = difflib.get_close_matches(name, _OURS, 1) or difflib.get_close_matches(name, known, 1)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    raise SolverError(
        f"There is no solver called {name!r}.{hint} `voltway solvers` lists the ones that work."
    )


def _is_available(interface: str) -> bool:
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


def _takes_a_start(solver: Any) -> bool:
    return bool(getattr(solver, "warm_start_capable", bool)())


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
