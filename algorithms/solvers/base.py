"""The interface that every solver offers."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.errors import SolverError
from voltway.algorithms.results import Status
from voltway.algorithms.solvers.dialects import Dialect, dialect_of
from voltway.algorithms.solvers.objects import SolverChoice
from voltway.algorithms.solvers.program import (
    FEASIBILITY,
    CompiledModel,
    ModelKindError,
    Outcome,
    Program,
    compile_model,
)
from voltway.instances.base import Floats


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
    progress: Callable[[float, float], None] | None = None
    """A hint: a solver may call this with its best value and bound, as of a minimisation."""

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

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the objective, or NaN."""
        if self.objective is None or self.bound is None:
            return math.nan
        distance = abs(self.objective - self.bound)
        return 0.0 if distance <= 1e-9 else distance / max(abs(self.objective), 1e-9)


class NoOptimumError(SolverError):
    """A solver says that there is no optimum. What it gives as the reason is often wrong."""


class UnboundedError(SolverError):
    """The objective improves without end."""


class Solver(ABC):
    """A solver of Pyomo models."""

    def __init__(self, choice: SolverChoice) -> None:
        self.choice, self.name, self.dialect = choice, choice.name, dialect_of(choice.name)
        self.threaded = self.dialect.threads is not None
        self.takes_time_limit = self.dialect.time_limit is not None

    @abstractmethod
    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        """Solve a model, and load the solution into its variables."""

    def translate(self, options: SolverOptions) -> dict[str, Any]:
        """The options in this solver's own words. The user's come last, and so prevail."""
        dialect, words = self.dialect, dict[str, Any](self.dialect.always)
        if options.time_limit is not None and options.time_limit < math.inf:
            word = dialect.time_limit or self._unknown("time limit")
            words[word] = dialect.seconds(float(options.time_limit))
        if options.gap is not None and dialect.gap is not None:
            words[dialect.gap] = dialect.ratio(float(options.gap))
        if options.threads is not None and (self.threaded or dialect == Dialect()):
            words[dialect.threads or self._unknown("threads")] = options.threads
        elif (options.threads or 1) > 1:
            raise SolverError(
                f"{self.name} runs on one thread, and cannot use {options.threads}. "
                "Leave out the number of threads, or choose highs."
            )
        own = {**self.choice.options, **options.raw}
        for name, value in own.items():
            if dialect.time_limit in words and name.lower() == str(dialect.time_limit).lower():
                with suppress(TypeError, ValueError):  # of two time limits, the shorter holds
                    own[name] = min(value, words.pop(str(dialect.time_limit)), key=float)
        return words | own

    def _unknown(self, option: str) -> NoReturn:
        raise SolverError(
            f"voltway does not know what {self.name} calls its {option}. "
            "Leave that out, and give it as a solver option in the solver's own words."
        )


class LinearSolver(Solver):
    """A solver of programs, which thereby solves linear Pyomo models."""

    @abstractmethod
    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        """Hand a program with consistent bounds to the solver."""

    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        started = time.perf_counter()
        try:
            compiled = compile_model(model)
            compiled.require_linear(self.name)
        except ModelKindError as refusal:
            return self.solve_as_it_is(model, options.less_time_since(started), refusal)
        if options.duals:
            compiled.require_continuous("duals exist only for continuous models")
        start = compiled.values() if options.start_from_values else None
        outcome = self.solve_program(compiled.program, options.less_time_since(started), start)
        return load_solution(compiled, outcome, with_duals=options.duals)

    def solve_as_it_is(
        self, model: pyo.ConcreteModel, options: SolverOptions, refusal: ModelKindError
    ) -> Solution:
        """Solve a model that is no linear program, if this solver takes more than those."""
        raise refusal

    def solve_program(
        self, program: Program, options: SolverOptions, start: Floats | None = None
    ) -> Outcome:
        """Solve. `start` is a hint, with NaN for the values that are not known."""
        started = time.perf_counter()
        if program.has_crossed_bounds:
            return Outcome(status="infeasible")
        if not program.cost.size:
            if not program.admits(program.cost):
                return Outcome(status="infeasible")
            duals = np.zeros_like(program.row_lower)
            return Outcome(status="solved", x=program.cost, bound=program.offset, duals=duals)
        try:
            outcome = self.run(program, options, start)
        except NoOptimumError:
            return self._without_optimum(program, options.less_time_since(started))
        if options.duals and outcome.status == "solved" and outcome.duals is None:
            left = options.less_time_since(started)
            return replace(outcome, duals=self._duals_by_duality(program, left))
        if outcome.status == "limit" and start is not None and program.admits(start):
            reached = math.inf if outcome.x is None else program.value(outcome.x)
            if program.value(start) < reached:
                return replace(outcome, x=start, duals=None)
        return outcome

    def has_ray(self, program: Program, options: SolverOptions) -> bool:
        """Whether some direction lowers the objective without end."""
        rays = program.rays()
        best = self.solve_program(rays, replace(options, duals=False)).x
        return best is not None and rays.value(best) < -FEASIBILITY * np.abs(rays.cost * best).sum()

    def _without_optimum(self, program: Program, options: SolverOptions) -> Outcome:
        """Tell infeasible from unbounded: without its objective a program cannot be unbounded."""
        if program.cost_is_bounded:
            return Outcome(status="infeasible")
        rules = replace(program, cost=0 * program.cost)
        found = self.solve_program(rules, replace(options, duals=False))
        if found.status == "solved" and self.has_ray(program, options):
            raise unbounded(self.name)
        return Outcome(status="infeasible" if found.status == "infeasible" else "limit")

    def _duals_by_duality(self, program: Program, options: SolverOptions) -> Floats | None:
        """For a solver that returns no duals: they are the solution of the dual program."""
        if program.integer.any():
            return None
        dual, row = program.dual()
        found = self.solve_program(dual, replace(options, duals=False))
        if found.status != "solved" or found.x is None:
            return None
        rows = len(program.row_lower)
        return np.bincount(row, found.x, rows)[:rows].astype(float)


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


def unbounded(solver: str) -> UnboundedError:
    """The error for a model whose objective improves without end."""
    return UnboundedError(
        f"{solver} found the model unbounded. Give bounds to the variables that were added to it."
    )
