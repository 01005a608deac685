"""Ipopt: the executable if there is one, otherwise cyipopt.

Pyomo's interface to cyipopt needs a compiled library that pip does not install.
"""

import importlib
import io
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.repn.plugins.nl_writer import NLWriter

from voltway.algorithms.errors import SolverError
from voltway.algorithms.results import Status
from voltway.algorithms.solvers.base import (
    NoOptimumError,
    Solution,
    Solver,
    SolverOptions,
    load_solution,
    unbounded,
)
from voltway.algorithms.solvers.nonlinear import NO_TERMS, NonlinearProgram, Start
from voltway.algorithms.solvers.process import find_executable, last_lines, run_executable
from voltway.algorithms.solvers.program import CompiledModel, Outcome, compile_model
from voltway.algorithms.solvers.pyomo_interface import numbered_model, row_duals
from voltway.instances.base import Floats

# A convex program that takes more iterations than this has stalled.
_MOST_ITERATIONS = 400
# Each attempt's share of the gap, and how many nearly converged iterations end it. These are the
# slowest on a degenerate model, and seldom needed.
_ATTEMPTS = ((1e-3, 3), (1e-6, 15))
# Iterates that grow by this factor may be following a ray.
_RUNAWAY = 1e8
# Bounds are kept exactly, because a logarithm is not defined just beyond zero.
_DEFAULTS = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}

# How the library and the executable report an ending. A stall is a limit. Other codes are failures.
_Ending = Status | Literal["unbounded"]
_RETURN_CODES: dict[int, _Ending] = {0: "solved", 2: "infeasible", 4: "unbounded"}
_RETURN_CODES |= dict.fromkeys([1, 3, 5, 6, -1, -2, -3, -4, -5], "limit")
_AMPL_CODES: dict[int, _Ending] = dict.fromkeys(range(502), "limit")
_AMPL_CODES |= {0: "solved", 200: "infeasible", 300: "unbounded"}


def ipopt_is_installed() -> bool:
    """Whether the executable is there, or cyipopt can be imported."""
    if find_executable("ipopt"):
        return True
    try:
        importlib.import_module("cyipopt")
    except (ImportError, OSError):
        return False
    return True


class Ipopt(Solver):
    """The interior-point solver for smooth continuous models. Its optimum is a local one."""

    accuracy = 1e-6
    """The relative error that it reaches in good time."""

    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        """Solve a model from the values that its variables hold, and load the solution."""
        started = time.perf_counter()
        compiled = compile_model(model)
        program, start = NonlinearProgram.of(compiled), np.nan_to_num(compiled.values())
        self.check(compiled, program)
        # Its tolerance bounds the residuals, which have to lie well below a gap in the objective.
        accuracy = options.gap and max(min(options.gap, self.accuracy) * 1e-3, 1e-12)
        asked = replace(options.less_time_since(started), gap=accuracy or None)
        outcome = self.solve_program(program, asked, start)
        if outcome.status == "limit" and outcome.x is not None:
            rows = program.rows(outcome.x)
            if not program.linear.admits(outcome.x, rows):
                outcome = Outcome(status="limit")
        return load_solution(compiled, outcome, with_duals=options.duals)

    def check(self, compiled: CompiledModel, program: NonlinearProgram) -> None:
        """Refuse integer variables."""
        compiled.require_continuous("Ipopt would treat it as continuous")

    def solutions(
        self, program: NonlinearProgram, start: Start, options: Callable[[], SolverOptions]
    ) -> Iterator[Outcome]:
        """Solve well within the gap, and again more finely if asked."""
        for margin, patience in _ATTEMPTS:
            asked = options()
            accuracy = max(min(asked.gap or self.accuracy, self.accuracy) * margin, 1e-13)
            raw = {"max_iter": _MOST_ITERATIONS, "acceptable_iter": patience}
            raw |= {**self.choice.options, **asked.raw}
            asked = replace(asked, gap=accuracy, raw=raw)
            yield self.solve_program(program, asked, start.x)

    def solve_program(
        self, program: NonlinearProgram, options: SolverOptions, start: Floats
    ) -> Outcome:
        """Solve from `start`. At a limit the outcome holds the last iterate, feasible or not."""
        words = _DEFAULTS | self.translate(options)
        if program.linear.has_crossed_bounds:
            return Outcome(status="infeasible")
        for name, value in words.items():
            if any(len(str(word).split()) != 1 for word in (name, value)):
                raise SolverError(f"Ipopt does not accept {value!r} for an option {name!r}.")
            if isinstance(value, bool):
                words[name] = "yes" if value else "no"
        options, started = replace(options, raw=words), time.perf_counter()
        far = {"diverging_iterates_tol": _RUNAWAY * (1 + float(np.abs(start).max(initial=0)))}
        try:
            return self._run(program, replace(options, raw=far | words), start)
        except NoOptimumError:
            return self._after_runaway(program, options.less_time_since(started), start)

    def _run(self, program: NonlinearProgram, options: SolverOptions, start: Floats) -> Outcome:
        if executable := self.choice.executable or find_executable("ipopt"):
            return _run_executable(executable, program, options, start)
        return _run_cyipopt(program, options, start)

    def _after_runaway(
        self, program: NonlinearProgram, options: SolverOptions, start: Floats
    ) -> Outcome:
        """Ipopt follows a ray before it looks for a feasible point, at times for ever."""
        rays = program.straight_part().rays()
        directions = replace(program, linear=rays, objective_terms=NO_TERMS, row_terms=NO_TERMS)
        with suppress(NoOptimumError):
            rules = self._run(program.with_linear_cost(0 * rays.cost), options, start)
            if rules.status != "solved":
                return Outcome(status=rules.status)
            best = self._run(directions, options, 0 * start)
            if best.status != "solved" or best.x is None or rays.value(best.x) > -1e-6:
                return self._run(program, options, start)  # the optimum may just be far away
        raise unbounded(self.name)


def _outcome(ending: _Ending, x: Floats, duals: Floats) -> Outcome:
    if ending == "unbounded":
        raise NoOptimumError
    if ending == "infeasible":
        return Outcome(status=ending)
    return Outcome(status=ending, x=x, duals=duals)


def _failure(cause: str, options: SolverOptions) -> SolverError:
    message = f"Ipopt failed: {cause.strip().rstrip('.')}."
    if (library := options.raw.get("linear_solver", "mumps")) != "mumps":
        message += (
            f" The linear solver {library} needs a library, such as HSL, that most builds of Ipopt "
            "lack. Install it, or leave out the option linear_solver."
        )
    return SolverError(message)


@cache
def _knows_wall_time(executable: str) -> bool:
    """Before 3.14 it counted CPU time only."""
    listing = run_executable([executable, "--print-options"], {}, SolverOptions(time_limit=20))
    return "max_wall_time" in listing.log


def _run_executable(
    executable: str, program: NonlinearProgram, options: SolverOptions, start: Floats
) -> Outcome:
    model, text = numbered_model(program.linear, start, program), io.StringIO()
    written = NLWriter().write(model, text, linear_presolve=False, scale_model=False)
    words = {**options.raw, "print_level": max(int(options.raw["print_level"]), 1)}  # its errors
    if "max_cpu_time" in words and _knows_wall_time(executable):
        words.setdefault("max_wall_time", words["max_cpu_time"])
    settings = [f"{name} {value}\n" for name, value in words.items()]
    files = {"model.nl": [text.getvalue()], "ipopt.opt": settings}
    log, solution, cut_short = run_executable([executable, "model.nl", "-AMPL"], files, options)
    if cut_short:
        return Outcome(status="limit")
    found: Any = (
        solution and "OPTION_INVALID" not in log and parse_asl_sol_file(io.StringIO(solution))
    )
    if not found or found.solve_code not in _AMPL_CODES:
        cause = re.search(r"^Setting: .*|(?<=Exception message: ).*", log, re.MULTILINE)
        raise _failure(cause[0] if cause else last_lines(log), options)
    x = np.clip(start, program.linear.lower, program.linear.upper)
    for variable, value in zip(written.variables, found.primals, strict=True):
        if variable is not model.zero:
            x[variable.index()] = value
    duals = dict(zip(written.constraints, found.duals, strict=True))
    return _outcome(_AMPL_CODES[found.solve_code], x, row_duals(model, duals, program.linear))


def _run_cyipopt(program: NonlinearProgram, options: SolverOptions, start: Floats) -> Outcome:
    linear = program.linear
    problem = importlib.import_module("cyipopt").Problem(
        n=len(linear.cost),
        m=len(linear.row_lower),
        problem_obj=_Callbacks(program, options),
        lb=linear.lower,
        ub=linear.upper,
        cl=linear.row_lower,
        cu=linear.row_upper,
    )
    # Otherwise a file ipopt.opt in the working folder would change the answer.
    problem.add_option("option_file_name", "")
    # Flows near zero make small pivots, and putting those off fills the factors. Ipopt raises this
    # tolerance by itself when a step is inexact. A build without MUMPS lacks the option.
    with suppress(TypeError):
        problem.add_option("mumps_pivtol", 1e-8)
    # Its least-squares guess of the duals can cost more than the rest of the solve.
    problem.add_option("constr_mult_init_max", 0.0)
    for name, value in options.raw.items():
        _set_option(problem, name, value)
    x, info = problem.solve(start)
    code = info["status"]
    if code not in _RETURN_CODES:
        raise _failure(info["status_msg"].decode(), options)
    return _outcome(_RETURN_CODES[code], x, -info["mult_g"])


def _set_option(problem: Any, name: str, value: Any) -> None:
    """cyipopt goes by the type of the value, and 1 may have to be 1.0."""
    for candidate in (value, float(value)) if isinstance(value, int) else (value,):
        try:
            problem.add_option(name, candidate)
        except TypeError:
            continue
        return
    raise SolverError(f"Ipopt has no option {name!r}, or does not accept {value!r} for it.")


class _Callbacks:
    """The methods that cyipopt calls, under the names that it looks for."""

    def __init__(self, program: NonlinearProgram, options: SolverOptions) -> None:
        self.program, self.options = program, options
        limit = np.inf if options.time_limit is None else options.time_limit
        self.deadline = time.perf_counter() + limit
        self.matrix = program.linear.matrix.tocoo()

    def objective(self, x: Floats) -> float:
        return self.program.objective(x)

    def gradient(self, x: Floats) -> Floats:
        return _defined(self.program.gradient(x))

    def constraints(self, x: Floats) -> Floats:
        return self.program.rows(x)

    def jacobianstructure(self) -> tuple[Any, Any]:
        terms = self.program.row_terms
        return np.append(self.matrix.row, terms.rows), np.append(self.matrix.col, terms.columns)

    def jacobian(self, x: Floats) -> Floats:
        return np.append(self.matrix.data, _defined(self.program.row_terms.first(x)))

    def hessianstructure(self) -> tuple[Any, Any]:
        goal = self.program.objective_terms.second_places()
        rows = self.program.row_terms.second_places()
        # cyipopt refuses an empty Hessian, so there is always a zero in the corner.
        return np.concatenate([[0], goal[0], rows[0]]), np.concatenate([[0], goal[1], rows[1]])

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        goal = self.program.objective_terms.second(x, np.array([objective_factor]))
        return _defined(np.concatenate([[0], goal, self.program.row_terms.second(x, multipliers)]))

    def intermediate(self, *progress: Any) -> bool:
        return not self.options.must_stop(self.deadline)


def _defined(derivatives: Floats) -> Floats:
    """Ipopt checks values for NaN, but hands derivatives to its linear solver, which may crash."""
    if not np.isfinite(derivatives).all():
        raise importlib.import_module("cyipopt").CyIpoptEvaluationError
    return derivatives
