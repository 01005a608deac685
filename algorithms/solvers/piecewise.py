"""A convex separable program on an LP solver, by ever finer piecewise-linear approximations."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.approximation import Approximation
from voltway.algorithms.solvers.base import SolverOptions, unbounded
from voltway.algorithms.solvers.compiled import CompiledModel
from voltway.algorithms.solvers.convex import Start
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.program import FEASIBILITY, LinearSolver, Outcome, Program

# Each LP is bounded, so an unbounded program shows only as one that does not settle.
_LOOK_FOR_RAY = 10


class Piecewise:
    """An LP solver as a solver of convex programs."""

    accuracy = 1e-4

    def __init__(self, solver: LinearSolver) -> None:
        self.solver, self.name, self.threaded = solver, solver.name, solver.threaded

    def check(self, compiled: CompiledModel, program: NonlinearProgram) -> None:
        """Refuse all but linear constraints and terms of one variable in the objective."""
        compiled.require_continuous("a convex model is continuous")
        faults = [
            f"{compiled.constraints[row].name} is not linear" for row in compiled.nonlinear_rows
        ]
        faults += [
            f"The objective has the term {str(term.expression)[:200]}"
            for term in program.objective_terms.coupled[:1]
        ]
        if faults:
            raise SolverError(
                f"{faults[0]}. {self.name} takes linear constraints, and an objective whose "
                "nonlinear terms are convex in one variable each. Choose the solver ipopt."
            )

    def solutions(
        self, program: NonlinearProgram, start: Start, options: Callable[[], SolverOptions]
    ) -> Iterator[Outcome]:
        """The solutions of ever finer approximations, until an LP is not solved."""
        if program.linear.has_crossed_bounds:
            yield Outcome(status="infeasible")
            return
        approximation = Approximation(program, start)
        for count in itertools.count():
            if count == _LOOK_FOR_RAY and self._has_ray(program, options()):
                raise unbounded(self.name)
            outcome = approximation.improve(lambda lp: self._solve(lp, options()))
            if outcome.status == "infeasible":
                # Only the constraints themselves, without the cuts, can show that.
                rules = replace(program.linear, cost=0 * program.linear.cost)
                if self._solve(rules, options()).status != "infeasible":
                    outcome = Outcome(status="limit")
            yield outcome
            if outcome.x is None:
                return

    def _has_ray(self, program: NonlinearProgram, options: SolverOptions) -> bool:
        """Whether the variables outside the curved terms can lower the objective without end."""
        linear = program.linear
        straight = ~np.isin(np.arange(len(linear.cost)), program.objective_terms.columns)
        directions = replace(
            linear,
            offset=0.0,
            lower=np.where(straight & np.isinf(linear.lower), -1.0, 0.0),
            upper=np.where(straight & np.isinf(linear.upper), 1.0, 0.0),
            row_lower=np.where(np.isinf(linear.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(linear.row_upper), np.inf, 0.0),
        )
        best = self._solve(directions, options).x
        return best is not None and directions.value(best) < -FEASIBILITY

    def _solve(self, lp: Program, options: SolverOptions) -> Outcome:
        limit = options.time_limit
        if self.solver.takes_time_limit:
            # The simplex method can cycle for ever on an LP that is finer than its tolerances.
            limit = min(np.inf if limit is None else limit, 10 + lp.matrix.nnz / 1000)
        raw = {**self.solver.boxed_options, **options.raw}
        return self.solver.solve_program(lp, replace(options, time_limit=limit, gap=None, raw=raw))
