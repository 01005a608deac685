"""The interface that every solver offers, and the table of what each calls its options."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.errors import SolverError
from voltway.algorithms.results import Status
from voltway.algorithms.solvers.program import CompiledModel, Outcome, Program, compile_model
from voltway.instances.base import Floats


class Dialect(NamedTuple):
    """What a solver calls the common options, if it has them, and where it reports its version."""

    time_limit: str | None = None
    gap: str | None = None
    threads: str | None = None
    version_command: str = ""
    packages: tuple[str, ...] = ()
    seconds: Callable[[float], float] = lambda limit: max(limit, 0.01)
    """A time limit as the solver takes it. Some refuse 0, or read it as no limit."""


def _whole_seconds(limit: float) -> int:
    return min(math.ceil(limit), 2_000_000)  # glpsol counts milliseconds in 32 bits


DIALECTS = {
    "highs": Dialect("time_limit", "mip_rel_gap", "threads", packages=("highspy",), seconds=float),
    "glpk": Dialect("tmlim", "mipgap", None, "glpsol -v", seconds=_whole_seconds),
    "ipopt": Dialect("max_cpu_time", "tol", None, "ipopt -v", ("cyipopt", "cyipopt-wheels")),
    "cbc": Dialect("seconds", "ratioGap", "threads", "cbc -quit"),
    "scip": Dialect("limits/time", "limits/gap", None, "scip -v"),
    "gurobi": Dialect("TimeLimit", "MIPGap", "Threads", packages=("gurobipy",)),
    "cplex": Dialect("timelimit", "mip_tolerances_mipgap", "threads"),
    "xpress": Dialect("timelimit", "miprelstop", "threads"),
    "mosek": Dialect("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "iparam.num_threads"),
}


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """What a caller asks of one solve. An option that the solver cannot honour is an error."""

    time_limit: float | None = None
    gap: float | None = None
    """The relative gap of a MILP, or the accuracy of a nonlinear model."""
    threads: int | None = None
    raw: Mapping[str, Any] = field(default_factory=dict)
    """Options in the solver's own words."""
    duals: bool = False
    start_from_values: bool = False
    """A hint: the variables hold a solution that a solver may start from, if it is able to."""
    interrupted: threading.Event | None = None
    """When this is set, the solver stops as soon as it can, with status `limit`."""

    def less_time_since(self, started: float) -> "SolverOptions":
        """Take the time since `started`, a reading of `perf_counter`, off the time limit."""
        if self.time_limit is None:
            return self
        return replace(self, time_limit=max(0.0, self.time_limit - time.perf_counter() + started))

    def must_stop(self, deadline: float = math.inf) -> bool:
        """Whether Ctrl-C has come, or `perf_counter` has passed the deadline."""
        return time.perf_counter() >= deadline or bool(
            self.interrupted and self.interrupted.is_set()
        )


@dataclass(frozen=True, kw_only=True)
class Solution:
    """What a solve found. If `objective` is not None, the model's variables hold the solution."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    """A proven bound on the optimum, if the solver gives one."""
    duals: Mapping[Any, float] = field(default_factory=dict)
    """By constraint: the change in the objective per unit rise of the bound on its `body`."""


class InfeasibleOrUnboundedError(SolverError):
    """A solver has shown that there is no optimum, but not why."""


class Solver(ABC):
    """A solver of Pyomo models."""

    def __init__(self, name: str) -> None:
        self.name = name
        # Pyomo names its interfaces after the solver, as in appsi_highs and gurobi_direct.
        self.dialect = next((DIALECTS[w] for w in name.split("_") if w in DIALECTS), Dialect())
        self.threaded = self.dialect.threads is not None
        self.takes_time_limit = self.dialect.time_limit is not None

    @abstractmethod
    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        """Solve a model, and load the solution into its variables."""

    def translate(self, options: SolverOptions) -> dict[str, Any]:
        """The options in this solver's own words."""
        dialect, words = self.dialect, dict[str, Any]()
        if options.time_limit is not None and options.time_limit < math.inf:
            word = dialect.time_limit or self._unknown("time limit")
            words[word] = dialect.seconds(float(options.time_limit))
        if options.gap is not None and dialect.gap is not None:
            words[dialect.gap] = float(options.gap)
        if options.threads is not None and (self.threaded or dialect == Dialect()):
            words[dialect.threads or self._unknown("threads")] = options.threads
        elif (options.threads or 1) > 1:
            raise SolverError(
                f"{self.name} runs on one thread, and cannot use {options.threads}. "
                "Leave out the number of threads, or choose highs."
            )
        return words | dict(options.raw)

    def _unknown(self, option: str) -> NoReturn:
        raise SolverError(
            f"voltway does not know what {self.name} calls its {option}. "
            "Leave that out, and give it as a solver option in the solver's own words."
        )


class LinearSolver(Solver):
    """A solver of programs, which thereby solves linear Pyomo models."""

    boxed_options: ClassVar[Mapping[str, Any]] = {}
    """Raw options that suit an LP with few rows and many columns, all of them bounded."""

    @abstractmethod
    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        """Hand a program with consistent bounds to the solver."""

    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        started = time.perf_counter()
        compiled = compile_model(model)
        compiled.require_linear(self.name)
        if options.duals:
            compiled.require_continuous("duals exist only for continuous models")
        start = compiled.values() if options.start_from_values else None
        outcome = self.solve_program(compiled.program, options.less_time_since(started), start)
        return load_solution(compiled, outcome, with_duals=options.duals)

    def solve_program(
        self, program: Program, options: SolverOptions, start: Floats | None = None
    ) -> Outcome:
        """Solve. `start` is a hint, with NaN for the values that are not known."""
        if program.has_crossed_bounds:
            return Outcome(status="infeasible")
        if not program.cost.size:
            if not program.admits(program.cost):
                return Outcome(status="infeasible")
            duals = np.zeros_like(program.row_lower)
            return Outcome(status="solved", x=program.cost, bound=program.offset, duals=duals)
        try:
            outcome = self.run(program, options, start)
        except InfeasibleOrUnboundedError:
            if not program.cost.any():
                return Outcome(status="infeasible")
            # Without its objective a program cannot be unbounded, which settles the question.
            found = self.solve_program(replace(program, cost=0 * program.cost), options)
            if found.status == "solved":
                raise unbounded(self.name) from None
            return Outcome(status=found.status)
        if outcome.status == "limit" and start is not None and program.admits(start):
            reached = math.inf if outcome.x is None else program.value(outcome.x)
            if program.value(start) < reached:
                return replace(outcome, x=start, duals=None)
        return outcome


def load_solution(compiled: CompiledModel, outcome: Outcome, *, with_duals: bool) -> Solution:
    """Put an outcome into the model's variables, and state it in the model's own terms."""
    sign, program = compiled.sign, compiled.program
    bound = None if outcome.bound is None else sign * outcome.bound
    if outcome.x is None:
        return Solution(status=outcome.status, bound=bound)
    objective = sign * program.value(outcome.x)
    compiled.load(np.where(program.integer, np.round(outcome.x), outcome.x) + 0.0)
    if compiled.nonlinear_objective is not None:
        objective += pyo.value(compiled.nonlinear_objective)
    duals = {}
    if with_duals and outcome.duals is not None:
        duals = dict(zip(compiled.constraints, (sign * outcome.duals).tolist(), strict=True))
    return Solution(status=outcome.status, objective=objective, bound=bound, duals=duals)


def unbounded(solver: str) -> SolverError:
    """The error for a model whose objective improves without end."""
    return SolverError(
        f"{solver} found the model unbounded. Give bounds to the variables that were added to it."
    )
