"""A convex separable program on an LP solver, by ever finer piecewise-linear approximations.

Each curved variable is cut into segments of constant slope. The cuts lie where its derivative is
a few steps away from the price that the last LP put on it, and the step shrinks as those prices
settle. Each LP is stated in changes from the last solution, with costs net of the last duals, both
scaled to about 1. The solver's own tolerances therefore put no floor under the accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.compiled import CompiledModel
from voltway.algorithms.solvers.convex import Start
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.program import LinearSolver, Outcome, Program
from voltway.instances.base import Flags, Floats

# Where the cuts lie on each side of a price, in steps.
_FEW_CUTS = np.array([0.5, 1.5, 4.0])
_MANY_CUTS = np.concatenate([np.arange(0.125, 2, 0.25), 2 * 1.5 ** np.arange(1, 8)])
_FINE_COLUMNS = 300
"""Up to this many curved variables can all have many cuts."""
_SHRINK = 3.0
_RANGE = 1e6
"""No scaled cost or bound in an LP is larger."""


@dataclass(frozen=True, eq=False)
class _Segments:
    """The columns of one LP. Each moves a variable up or down, at a constant slope."""

    column: Floats
    direction: Floats
    width: Floats
    slope: Floats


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
        approximation = _Approximation(program, start.x, start.slope_error, start.influential)
        while True:
            outcome = approximation.improve(lambda lp: self._solve(lp, options()))
            yield outcome
            if outcome.x is None:
                return

    def _solve(self, lp: Program, options: SolverOptions) -> Outcome:
        limit = options.time_limit
        if self.solver.takes_time_limit:
            # The simplex method can cycle for ever on an LP that is finer than its tolerances.
            limit = min(np.inf if limit is None else limit, 10 + lp.matrix.nnz / 1000)
        raw = {**self.solver.boxed_options, **options.raw}
        return self.solver.solve_program(lp, replace(options, time_limit=limit, gap=None, raw=raw))


class _Approximation:
    def __init__(self, program: NonlinearProgram, start: Floats, step: float, fine: Flags) -> None:
        self.program, self.step = program, step
        linear = program.linear
        self.x = np.clip(start, linear.lower, linear.upper)
        self.duals = np.zeros_like(linear.row_lower)
        self.curved = np.unique(program.objective_terms.columns)
        self.fine = fine[self.curved] | (len(self.curved) <= _FINE_COLUMNS)
        self.price = self._derivative(self.x[self.curved])
        self.price = np.where(np.isfinite(self.price), self.price, 0.0)
        self.reach = 10 * max(np.abs(self.x).max(), np.abs(self._shortfall()).max(initial=0), 1e-6)
        self.matrix = linear.matrix.tocsc()

    def improve(self, solve: Callable[[Program], Outcome]) -> Outcome:
        """Solve one LP, and move to its solution."""
        segments, unit = self._segments()
        outcome = solve(self._lp(segments, unit))
        if outcome.status != "solved" or outcome.x is None:
            return Outcome(status=outcome.status)
        if outcome.duals is None:
            raise SolverError("The solver gave no duals, and the equilibrium needs them.")
        moves = unit * segments.direction * outcome.x[: len(segments.column)]
        linear = self.program.linear
        self.x = self.x + np.bincount(segments.column, moves, len(self.x))
        self.x = np.clip(self.x, linear.lower, linear.upper)
        self.duals = self.duals + self.step * outcome.duals
        self._adapt_step((self.matrix.T @ self.duals)[self.curved])
        return Outcome(status="solved", x=self.x, duals=self.duals)

    def _adapt_step(self, price: Floats) -> None:
        """Follow the movement of the prices, counting most where it moves the variables most."""
        moved = np.abs(price - self.price)
        typical = np.average(np.minimum(moved, 30 * self.step), weights=self.sensitivity)
        shrink = 10.0 if self.fine.all() else _SHRINK
        self.step = float(np.clip(typical * 0.5, self.step / shrink, 10 * self.step))
        self.price = price

    def _derivative(self, values: Floats) -> Floats:
        """Of the objective, by each curved variable, at these values of them."""
        x = self.x.copy()
        x[self.curved] = values
        return self.program.gradient(x)[self.curved]

    def _shortfall(self) -> Floats:
        linear = self.program.linear
        rows: Floats = linear.matrix @ self.x
        return np.clip(rows, linear.row_lower, linear.row_upper) - rows

    def _cuts(self) -> Floats:
        """One line for each cut, in rising order from each curved variable's lower end."""
        linear, centre = self.program.linear, self.x[self.curved]
        low = np.maximum(linear.lower[self.curved], centre - self.reach)
        high = np.minimum(linear.upper[self.curved], centre + self.reach)
        few = np.pad(_FEW_CUTS, (0, len(_MANY_CUTS) - len(_FEW_CUTS)), mode="edge")
        levels = np.where(self.fine, _MANY_CUTS[:, None], few[:, None])
        targets = self.price + self.step * np.concatenate([-levels, levels])
        cuts = self._where_derivative_is(targets, low, high)
        self.sensitivity = cuts[len(levels) :].max(axis=0) - cuts[: len(levels)].min(axis=0)
        self.sensitivity = np.minimum(self.sensitivity, np.abs(centre)) + 1e-300
        return np.sort(np.vstack([low, cuts, centre, high]), axis=0)

    def _where_derivative_is(self, targets: Floats, low: Floats, high: Floats) -> Floats:
        """Interpolate in a table of derivatives that is densest around the present values."""
        centre = self.x[self.curved]
        near = np.geomspace(1e-15, 1, 100)[:, None]
        below = (
            centre
            - (centre - low)
            * np.vstack([near[:-2], 1 - np.geomspace(0.5, 1e-9, 24)[:, None]])[::-1]
        )
        points = np.sort(np.vstack([below, centre + (high - centre) * near]), axis=0)
        table = np.array([self._derivative(line) for line in points])
        self._require_convex(table)
        across = np.arange(len(centre))
        cuts = []
        for target in targets:
            right = np.clip((table < target).sum(axis=0), 1, len(points) - 1)
            start, end = table[right - 1, across], table[right, across]
            with np.errstate(all="ignore"):
                share = np.clip(np.nan_to_num((target - start) / (end - start)), 0, 1)
            left = points[right - 1, across]
            cut = left + share * (points[right, across] - left)
            cuts.append(np.where(target <= table[0], low, cut))
        return np.array(cuts)

    def _require_convex(self, table: Floats) -> None:
        with np.errstate(invalid="ignore"):
            falls = np.diff(table, axis=0) < -1e-9 * (np.abs(table[1:]) + self.step)
        for column in self.curved[falls.any(axis=0) | np.isnan(table).any(axis=0)][:1]:
            raise SolverError(
                f"The objective is not convex in {self.program.variables[column].name}, or not "
                "defined between its bounds, so an LP solver cannot approximate it. Choose ipopt."
            )

    def _segments(self) -> tuple[_Segments, float]:
        """The LP's columns, and the size of a typical move."""
        cuts = self._cuts()
        widths, middles = np.diff(cuts, axis=0), (cuts[1:] + cuts[:-1]) / 2
        unit = self.sensitivity.mean() / 10 if self.curved.size else 0.0
        unit = max(unit, np.abs(self._shortfall()).max(initial=0) / 1e3, 1e-14 * self.reach)
        if not self.curved.size:
            unit = self.reach / 1e3
        kept = widths > 1e-6 * unit
        slopes = np.array([self._derivative(line) for line in middles])

        linear = self.program.linear
        straight = np.setdiff1d(np.arange(len(self.x)), self.curved)
        room = np.concatenate(
            [(linear.upper - self.x)[straight], (self.x - linear.lower)[straight]]
        )
        free = room > 0
        segments = _Segments(
            column=np.append(
                np.broadcast_to(self.curved, kept.shape)[kept], np.tile(straight, 2)[free]
            ),
            direction=np.append(
                np.where(middles > self.x[self.curved], 1.0, -1.0)[kept],
                np.repeat([1.0, -1.0], len(straight))[free],
            ),
            width=np.append(widths[kept], room[free]),
            slope=np.append(slopes[kept], np.tile(linear.cost[straight], 2)[free]),
        )
        return segments, float(unit)

    def _lp(self, segments: _Segments, unit: float) -> Program:
        """Rows become equations, each inequality with a slack that pays the row's last dual."""
        linear = self.program.linear
        rows = linear.matrix @ self.x
        level = np.clip(rows, linear.row_lower, linear.row_upper)
        loose = np.flatnonzero(linear.row_lower < linear.row_upper)
        slacks = -sparse.eye_array(len(rows), format="csc")[:, loose]
        net_slope = segments.slope - (self.matrix.T @ self.duals)[segments.column]
        cost = np.append(segments.direction * net_slope, self.duals[loose])
        lower = np.append(np.zeros_like(segments.width), (linear.row_lower - level)[loose]) / unit
        upper = np.append(segments.width, (linear.row_upper - level)[loose]) / unit
        moves = self.matrix[:, segments.column] @ sparse.diags_array(segments.direction)
        return Program(
            cost=np.clip(cost / self.step, -_RANGE, _RANGE),
            lower=np.maximum(lower, -_RANGE),
            upper=np.minimum(upper, _RANGE),
            integer=np.zeros(len(cost), dtype=bool),
            matrix=sparse.hstack([moves, slacks], format="csc"),
            row_lower=(level - rows) / unit,
            row_upper=(level - rows) / unit,
        )
