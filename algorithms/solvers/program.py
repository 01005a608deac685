"""A linear or mixed-integer program as arrays, and the solvers that take one."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from voltway.algorithms.solvers.base import Solution, SolverOptions
from voltway.instances.base import Flags, Floats

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

    from voltway.algorithms.results import Status

FEASIBILITY = 1e-6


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


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """What a solver found for a program."""

    status: Status
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    """For each row, the change in the objective per unit rise of its bounds."""


class LinearSolver(ABC):
    """A solver of programs, which thereby solves linear Pyomo models."""

    name: str
    threaded: bool
    takes_time_limit = True
    boxed_options: Mapping[str, Any] = MappingProxyType({})
    """Raw options that suit an LP with few rows and many columns, all of them bounded."""

    @abstractmethod
    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        """Hand a program with consistent bounds to the solver."""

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
        outcome = self.run(program, options, start)
        if outcome.status == "limit" and start is not None and program.admits(start):
            found = np.inf if outcome.x is None else program.value(outcome.x)
            if program.value(start) < found:
                return replace(outcome, x=start, duals=None)
        return outcome

    def solve(self, model: ConcreteModel, options: SolverOptions) -> Solution:
        """Solve a linear model, and load the solution into its variables."""
        from voltway.algorithms.solvers.compiled import compile_model

        started = time.perf_counter()
        compiled = compile_model(model)
        compiled.require_linear(self.name)
        if options.duals:
            compiled.require_continuous("duals exist only for continuous models")
        start = compiled.values() if options.start_from_values else None
        outcome = self.solve_program(compiled.program, less_time_since(started, options), start)
        return compiled.solution(outcome, with_duals=options.duals)


def less_time_since(started: float, options: SolverOptions) -> SolverOptions:
    """Take the time since `started`, a reading of `perf_counter`, off the time limit."""
    if options.time_limit is None or options.time_limit == np.inf:
        return replace(options, time_limit=None)
    spent = time.perf_counter() - started
    return replace(options, time_limit=max(0.0, options.time_limit - spent))
