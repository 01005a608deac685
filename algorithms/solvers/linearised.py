"""An LP solver as a solver of convex programs."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.solvers.base import (
    LinearSolver,
    Solution,
    SolverOptions,
    load_solution,
    unbounded,
)
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.piecewise import Piecewise, lagrangian_bound
from voltway.algorithms.solvers.program import (
    CompiledModel,
    ModelKindError,
    Outcome,
    Program,
    compile_model,
)
from voltway.algorithms.solvers.tangents import Tangents

# Each piecewise LP is bounded, so an unbounded program shows only as one that does not settle.
_LOOK_FOR_RAY = 10
_FEW_TERMS = 500
"""Up to this many, tangents are quick enough, and they are the surer from a poor start."""
_PATIENCE = 30
"""After this many LPs without a gain of a tenth, the tangents have stalled."""


class Linearised:
    """Segments are the quicker, but need terms of one variable. Tangents take any convex terms."""

    accuracy = 1e-4

    def __init__(self, solver: LinearSolver) -> None:
        self.solver, self.name, self.threaded = solver, solver.name, solver.threaded

    def check(self, compiled: CompiledModel, program: NonlinearProgram) -> None:
        """Refuse integer variables."""
        compiled.require_continuous("a convex model is continuous")

    def solve(self, model: pyo.ConcreteModel, options: SolverOptions) -> Solution:
        """Solve a model, and load the solution. One that is not convex is the solver's affair."""
        started = time.perf_counter()
        try:
            compiled = compile_model(model)
            if compiled.is_linear or compiled.program.integer.any():
                return self.solver.solve(model, options)
            outcome = self._solve_convex(compiled, lambda: options.less_time_since(started))
        except ModelKindError as refusal:
            return self.solver.solve_as_it_is(model, options.less_time_since(started), refusal)
        return load_solution(compiled, outcome, with_duals=options.duals)

    def solutions(
        self, program: NonlinearProgram, start: Start, options: Callable[[], SolverOptions]
    ) -> Iterator[Outcome]:
        """The solutions of ever finer approximations, until an LP is not solved."""
        if program.is_separable:
            return self._by_segments(program, start, options)
        return self._by_tangents(program, start, options)

    def _solve_convex(
        self, compiled: CompiledModel, options: Callable[[], SolverOptions]
    ) -> Outcome:
        program, gap = NonlinearProgram.of(compiled), options().gap
        x, duals = np.nan_to_num(compiled.values()), np.zeros(len(compiled.constraints))
        start, best = Start(x=x, duals=duals, slope_error=1.0), Outcome(status="limit")
        if program.is_separable and len(program.objective_terms.columns) > _FEW_TERMS:
            found = self._by_segments(program, start, options)
            best = _settled(program, (_with_bound(program, each) for each in found), gap)
        if best.status == "limit":
            other = _settled(program, self._by_tangents(program, start, options), gap)
            if other.status != "limit" or best.x is None:
                return other
        return best

    def _by_tangents(
        self, program: NonlinearProgram, start: Start, options: Callable[[], SolverOptions]
    ) -> Iterator[Outcome]:
        if program.linear.has_crossed_bounds:
            yield Outcome(status="infeasible")
            return
        with np.errstate(all="ignore"):
            tangents = Tangents(program, start)
        while True:
            with np.errstate(all="ignore"):
                outcome = tangents.improve(lambda lp: self._solve(lp, options()))
            yield outcome
            if outcome.x is None:
                return

    def _by_segments(
        self, program: NonlinearProgram, start: Start, options: Callable[[], SolverOptions]
    ) -> Iterator[Outcome]:
        if program.linear.has_crossed_bounds:
            yield Outcome(status="infeasible")
            return
        segments = Piecewise(program, start)
        for count in itertools.count():
            if count == _LOOK_FOR_RAY and self.solver.has_ray(program.straight_part(), options()):
                raise unbounded(self.name)
            outcome = segments.improve(lambda lp: self._solve(lp, self._boxed(options())))
            if outcome.status == "infeasible":
                # Only the constraints themselves, without the segments, can show that.
                rules = replace(program.linear, cost=0 * program.linear.cost)
                if self._solve(rules, options()).status != "infeasible":
                    outcome = Outcome(status="limit")
            yield outcome
            if outcome.x is None:
                return

    def _boxed(self, options: SolverOptions) -> SolverOptions:
        solver = self.solver
        return replace(
            options, raw={**solver.dialect.boxed, **solver.choice.options, **options.raw}
        )

    def _solve(self, lp: Program, options: SolverOptions) -> Outcome:
        limit = options.time_limit
        if limit == 0 or options.must_stop():
            return Outcome(status="limit")
        if self.solver.takes_time_limit:
            # The simplex method can cycle for ever on an LP that is finer than its tolerances.
            limit = min(np.inf if limit is None else limit, 10 + lp.matrix.nnz / 1000)
        asked = replace(options, time_limit=limit, gap=None, duals=True)
        return self.solver.solve_program(lp, asked)


def _with_bound(program: NonlinearProgram, outcome: Outcome) -> Outcome:
    if outcome.x is None or outcome.duals is None:
        return outcome
    return replace(outcome, bound=lagrangian_bound(program, outcome.x, outcome.duals))


def _settled(program: NonlinearProgram, outcomes: Iterator[Outcome], gap: float | None) -> Outcome:
    """The best outcome. Values and duals err by the root of the gap, so it aims for its square."""
    gap = 1e-6 if gap is None else gap
    best, least, record, waited = Outcome(status="limit"), math.inf, math.inf, 0
    for outcome in outcomes:
        if outcome.x is None:
            return outcome if best.x is None else best
        value, rows, linear = program.objective(outcome.x), program.rows(outcome.x), program.linear
        excess = np.maximum(linear.row_lower - rows, rows - linear.row_upper).clip(0)
        found = Solution(status="limit", objective=value, bound=outcome.bound)
        distance = math.inf if outcome.bound is None else abs(value - outcome.bound)
        distance += 0 if outcome.duals is None else np.abs(outcome.duals) @ excess
        error = max(distance / max(abs(value), 1e-3), excess.max(initial=0) / 1e3)
        if linear.admits(outcome.x, rows) and math.isfinite(value) and error <= least:
            bound = outcome.bound and min(outcome.bound, value)
            best = replace(outcome, status="solved" if found.gap <= gap else "limit", bound=bound)
            least = error
        record, waited = (error, 0) if error < 0.9 * record else (record, waited + 1)
        is_solved = best.status == "solved"
        if (is_solved and least <= max(gap**2, 1e-14)) or waited >= (2 if is_solved else _PATIENCE):
            break
    return best
