"""Ipopt: the executable if there is one, otherwise cyipopt."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import Solution, SolverOptions, require_one_thread
from voltway.algorithms.solvers.process import find_executable
from voltway.algorithms.solvers.program import Outcome, less_time_since
from voltway.instances.base import Floats

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

    from voltway.algorithms.solvers.compiled import CompiledModel
    from voltway.algorithms.solvers.convex import Start
    from voltway.algorithms.solvers.nonlinear import NonlinearProgram

# A convex program that takes more iterations than this has stalled.
_MOST_ITERATIONS = 400
# Each attempt's share of the gap, and how many nearly converged iterations end it. These are the
# slowest on a degenerate model, and seldom needed.
_ATTEMPTS = ((1e-3, 3), (1e-6, 15))


def ipopt_is_installed() -> bool:
    """Whether the executable is there, or cyipopt can be imported."""
    if find_executable("ipopt"):
        return True
    try:
        importlib.import_module("cyipopt")
    except (ImportError, OSError):
        return False
    return True


class Ipopt:
    """The interior-point solver for smooth continuous models. Its optimum is a local one."""

    name = "ipopt"
    threaded = False
    accuracy = 1e-6

    def __init__(self) -> None:
        self.executable = find_executable("ipopt")

    def solve(self, model: ConcreteModel, options: SolverOptions) -> Solution:
        """Solve a model from the values that its variables hold, and load the solution."""
        from voltway.algorithms.solvers.compiled import compile_model
        from voltway.algorithms.solvers.nonlinear import NonlinearProgram

        started = time.perf_counter()
        compiled = compile_model(model)
        program, start = NonlinearProgram.of(compiled), np.nan_to_num(compiled.values())
        self.check(compiled, program)
        outcome = self.solve_program(program, less_time_since(started, options), start)
        if outcome.status == "limit" and outcome.x is not None:
            rows = program.rows(outcome.x)
            if not program.linear.admits(outcome.x, rows):
                outcome = Outcome(status="limit")
        return compiled.solution(outcome, with_duals=options.duals)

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
            raw = {"max_iter": _MOST_ITERATIONS, "acceptable_iter": patience, **asked.raw}
            asked = replace(asked, gap=accuracy, raw=raw)
            yield self.solve_program(program, asked, start.x)

    def solve_program(
        self, program: NonlinearProgram, options: SolverOptions, start: Floats
    ) -> Outcome:
        """Solve from `start`. At a limit the outcome holds the last iterate, feasible or not."""
        require_one_thread(self.name, options)
        if program.linear.has_crossed_bounds:
            return Outcome(status="infeasible")
        options = replace(options, raw=_own_options(options) | _typed(options.raw))
        if self.executable is None:
            from voltway.algorithms.solvers.ipopt_bridge import solve_in_process

            return solve_in_process(program, options, start)
        from voltway.algorithms.solvers.ipopt_executable import solve_by_executable

        return solve_by_executable(self.executable, program, options, start)


def _own_options(options: SolverOptions) -> dict[str, Any]:
    # Bounds are kept exactly, because a logarithm is not defined just beyond zero.
    own: dict[str, Any] = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}
    if options.gap is not None:
        own["tol"] = float(options.gap)
    if options.time_limit is not None and options.time_limit < np.inf:
        own["max_cpu_time"] = max(float(options.time_limit), 1e-3)
    return own


def _typed(raw: Mapping[str, Any]) -> dict[str, Any]:
    for name, value in raw.items():
        if any(len(str(word).split()) != 1 for word in (name, value)):
            raise SolverError(f"Ipopt does not accept {value!r} for an option {name!r}.")
    return {k: ("yes" if v else "no") if isinstance(v, bool) else v for k, v in raw.items()}
