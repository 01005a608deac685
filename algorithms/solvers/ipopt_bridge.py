"""Ipopt in this process, through cyipopt's callbacks."""

import time
from contextlib import suppress
from typing import Any

import cyipopt
import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions, unbounded
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.program import Outcome
from voltway.instances.base import Floats

# Ipopt's return codes. The stops are limits on time or iterations, and stalls.
_SOLVED, _INFEASIBLE, _DIVERGING = 0, 2, 4
_STOPS = {1, 3, 5, 6, -1, -2, -3, -4, -5}


def solve_in_process(program: NonlinearProgram, options: SolverOptions, start: Floats) -> Outcome:
    """Solve with `options.raw` as Ipopt's options."""
    linear = program.linear
    problem = cyipopt.Problem(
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
    if code == _INFEASIBLE:
        return Outcome(status="infeasible")
    if code == _DIVERGING:
        raise unbounded("ipopt")
    if code != _SOLVED and code not in _STOPS:
        raise SolverError(f"Ipopt failed: {info['status_msg'].decode()}")
    return Outcome(status="solved" if code == _SOLVED else "limit", x=x, duals=-info["mult_g"])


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
        self.program, self.interrupted = program, options.interrupted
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
        stop = self.interrupted is not None and self.interrupted.is_set()
        return not stop and time.perf_counter() < self.deadline


def _defined(derivatives: Floats) -> Floats:
    """Ipopt checks values for NaN, but hands derivatives to its linear solver, which may crash."""
    if not np.isfinite(derivatives).all():
        raise cyipopt.CyIpoptEvaluationError
    return derivatives
