"""A convex separable program on an LP solver, by ever finer piecewise-linear approximations.

Each curved variable is cut into segments of constant slope. The breakpoints lie where its
derivative is a few steps from the price that the last LP put on it, and the step shrinks as those
prices settle. Each LP is stated in changes from the last solution, with costs net of the last
duals, both scaled to about 1. The solver's own tolerances thus put no floor under the accuracy.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import ModelKindError, Outcome, Program
from voltway.instances.base import Floats

# Where the breakpoints lie on each side of a price, in steps. A small program can afford many.
_FEW_BREAKPOINTS = np.array([0.6, 2.5])
_MANY_BREAKPOINTS = np.concatenate([np.arange(0.125, 2, 0.25), 2 * 1.5 ** np.arange(1, 8)])
_SMALL_PROGRAM = 300
# The shares of the way to each end at which derivatives are tabulated: dense at both ends.
_TABLE = np.concatenate([np.geomspace(1e-14, 0.5, 44), 1 - np.geomspace(0.35, 1e-13, 26)])[:, None]
_RANGE = 1e6
"""No scaled cost or bound in an LP is larger."""


class _Segments(NamedTuple):
    """The columns of one LP. Each moves a variable up or down, at a constant slope."""

    column: Any
    direction: Floats
    width: Floats
    slope: Floats


class Piecewise:
    """The last solution with its duals, and the step at which the next LP is cut."""

    def __init__(self, program: NonlinearProgram, start: Start) -> None:
        self.program, self.step = program, start.slope_error
        self.linear, self.row_scale = _with_unit_rows(program.linear)
        self.matrix = self.linear.matrix.tocsc()
        self.x = np.clip(start.x, self.linear.lower, self.linear.upper)
        self.duals = start.duals / self.row_scale
        self.curved = np.unique(program.objective_terms.columns)
        self.fine = np.full(len(self.x), start.influential)[self.curved]
        self.fine |= len(self.curved) <= _SMALL_PROGRAM
        self.lower = np.maximum(self.linear.lower, start.floor)
        self.price = np.nan_to_num(self._derivative(self.x[self.curved]), posinf=0, neginf=0)
        self.reach = 10 * max(np.abs(self.x).max(), self._violation(), 1e-6)

    def improve(self, solve: Callable[[Program], Outcome]) -> Outcome:
        """Solve one LP, and move to its solution."""
        breaks, freedom = self._breakpoints()
        unit = max(self._typical_move(freedom), self._violation() / 1e3, 1e-14 * self.reach)
        both = zip(self._curved_segments(breaks, unit), self._straight_segments(), strict=True)
        segments = _Segments(*map(np.concatenate, both))
        outcome = solve(self._lp(segments, unit))
        if outcome.x is None or outcome.duals is None:
            return Outcome(status="infeasible" if outcome.status == "infeasible" else "limit")
        moves = unit * segments.direction * outcome.x[: len(segments.column)]
        self.x = self.x + np.bincount(segments.column, moves, len(self.x))
        self.x = np.clip(self.x, self.linear.lower, self.linear.upper)
        self.duals = self.duals + self.step * outcome.duals
        if self.curved.size:
            self._adapt_step(freedom)
        return Outcome(status="solved", x=self.x, duals=self.duals * self.row_scale)

    def _typical_move(self, freedom: Floats) -> float:
        """The LP's unit. The flat terms must not make it too coarse for the steep ones."""
        free = freedom > 0
        if not free.any():
            return float(self.reach / 1e3)
        weights = np.abs(self.x[self.curved][free])
        geometric = np.exp(np.average(np.log(freedom[free]), weights=weights))
        return float(min(freedom.mean() / 10, 10 * geometric))

    def _adapt_step(self, freedom: Floats) -> None:
        """Keep the step above the prices' movement, and above their distance from the slopes."""
        x, price = self.x[self.curved], (self.matrix.T @ self.duals)[self.curved]
        moved = np.abs(price - self.price)
        typical = np.average(np.minimum(moved, 30 * self.step), weights=freedom + 1e-300)
        room = np.minimum(x - self.lower[self.curved], self.linear.upper[self.curved] - x)
        weight = np.where(room > 1e-9 * np.abs(x), np.abs(x), 0.0)
        missed = np.where(weight > 0, np.abs(self._derivative(x) - price), 0.0)
        errors = [
            weight[kind] @ missed[kind] / (weight[kind].sum() or 1.0)
            for kind in (self.fine, ~self.fine)
        ]
        step = np.clip(max(typical / 2, 0.8 * max(errors)), self.step / 10, 10 * self.step)
        self.step, self.price = float(max(step, moved.max() / 1e3)), price

    def _derivative(self, values: Floats) -> Floats:
        """Of the objective by each curved variable, at one or several lines of their values."""
        x = np.zeros((*values.shape[:-1], len(self.x)))
        x[..., self.curved] = values
        slopes = self.linear.cost + self.program.objective_terms.slopes(x)
        return slopes[..., self.curved]

    def _violation(self) -> float:
        rows = self.matrix @ self.x
        level = np.clip(rows, self.linear.row_lower, self.linear.row_upper)
        return float(np.abs(level - rows).max(initial=0))

    def _breakpoints(self) -> tuple[Floats, Floats]:
        """A line for each breakpoint, rising, and how far a few steps move each variable."""
        centre = self.x[self.curved]
        low = np.clip(self.lower[self.curved], centre - self.reach, centre)
        high = np.minimum(self.linear.upper[self.curved], centre + self.reach)
        points = np.vstack(
            [(centre - (centre - low) * _TABLE)[::-1], centre + (high - centre) * _TABLE]
        )
        table = self._derivative(points)
        self._require_convex(table)

        few = np.pad(
            _FEW_BREAKPOINTS, (0, len(_MANY_BREAKPOINTS) - len(_FEW_BREAKPOINTS)), mode="edge"
        )
        steps = self.step * np.where(self.fine, _MANY_BREAKPOINTS[:, None], few[:, None])
        breaks = _interpolate(self.price + np.vstack([-steps, steps]), table, points)
        freedom = np.minimum(breaks[-1] - breaks[len(steps) - 1], np.abs(centre))
        # A variable far from its price needs breakpoints, or its next price could be anything.
        slope = table[len(_TABLE)]
        beside = _interpolate(slope + np.array([[-0.5], [0.5]]) * self.step, table, points)
        beside = np.where(np.abs(slope - self.price) > steps[-1] / 2, beside, centre)
        return np.sort(np.vstack([low, breaks, beside, centre, high]), axis=0), freedom

    def _require_convex(self, table: Floats) -> None:
        with np.errstate(invalid="ignore"):
            falls = np.diff(table, axis=0) < -1e-9 * (
                np.abs(table[1:]) + np.abs(self.linear.cost[self.curved]) + self.step
            )
        for column in self.curved[falls.any(axis=0) | np.isnan(table).any(axis=0)][:1]:
            raise ModelKindError(
                f"The objective is not convex in {self.program.variables[column].name}, or not "
                "defined between its bounds, so an LP solver cannot approximate it. "
                "Bound the variable, or choose the solver ipopt."
            )

    def _curved_segments(self, breaks: Floats, unit: float) -> _Segments:
        centre = self.x[self.curved]
        # Segments that are too short for the LP solver to see join their neighbours.
        grain = 1e-6 * unit
        breaks[1:-1] = np.clip(
            centre + np.round((breaks[1:-1] - centre) / grain) * grain, *breaks[[0, -1]]
        )
        widths, middles = np.diff(breaks, axis=0), (breaks[1:] + breaks[:-1]) / 2
        kept = widths > 1e-4 * grain
        return _Segments(
            column=np.broadcast_to(self.curved, kept.shape)[kept],
            direction=np.where(middles > centre, 1.0, -1.0)[kept],
            width=widths[kept],
            slope=self._derivative(middles)[kept],
        )

    def _straight_segments(self) -> _Segments:
        straight = np.setdiff1d(np.arange(len(self.x)), self.curved)
        room = np.append(
            (self.linear.upper - self.x)[straight], (self.x - self.linear.lower)[straight]
        )
        column, kept = np.tile(straight, 2), room > 0
        direction = np.repeat([1.0, -1.0], len(straight))
        return _Segments(column[kept], direction[kept], room[kept], self.linear.cost[column[kept]])

    def _lp(self, segments: _Segments, unit: float) -> Program:
        """Rows become equations, each inequality with a slack that pays the row's last dual."""
        linear, rows = self.linear, self.matrix @ self.x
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


def lagrangian_bound(program: NonlinearProgram, x: Floats, duals: Floats) -> float | None:
    """A bound on the optimum: the objective, less what each variable and row gains at its price.

    A variable gains at most its present net slope, all the way to where that slope turns.
    """
    linear, price = program.linear, program.linear.matrix.T @ duals
    slope = program.gradient(x) - price
    rounding = 1e-9 * (np.abs(linear.cost) + abs(linear.matrix).T @ np.abs(duals))
    slope[np.abs(slope) <= rounding] = 0
    room = np.where(slope > 0, x - linear.lower, linear.upper - x)
    steps = np.minimum(np.geomspace(1e-12, 10, 44)[:, None] * (1 + np.abs(x)), room)
    there = linear.cost + program.objective_terms.slopes(x - np.sign(slope) * steps) - price
    way = np.where(there * slope <= 0, steps, room).min(axis=0)
    rows = linear.matrix @ x
    slack = np.where(duals > 0, rows - linear.row_lower, linear.row_upper - rows)
    priced = np.abs(duals) > 1e-12 * np.abs(duals).max(initial=0)
    gain = np.abs(slope[slope != 0]) @ way[slope != 0] + np.abs(duals[priced]) @ slack[priced]
    return float(program.objective(x) - gain) if np.isfinite(gain) else None


def _with_unit_rows(linear: Program) -> tuple[Program, Floats]:
    """The program with 1 as each row's largest entry, and the factors that make it so."""
    largest = abs(linear.matrix).max(axis=1).toarray().ravel()
    scale = 1 / np.where(largest > 0, largest, 1.0)
    matrix = sparse.diags_array(scale) @ linear.matrix
    lower, upper = scale * linear.row_lower, scale * linear.row_upper
    return replace(linear, matrix=matrix, row_lower=lower, row_upper=upper), scale


def _interpolate(targets: Floats, table: Floats, points: Floats) -> Floats:
    """Where each column of the rising `table` takes the values in that column of `targets`."""
    right = np.clip([(table < line).sum(axis=0) for line in targets], 1, len(points) - 1)
    across = np.arange(points.shape[1])
    before, after = table[right - 1, across], table[right, across]
    with np.errstate(all="ignore"):
        share = np.clip(np.nan_to_num((targets - before) / (after - before)), 0, 1)
    left = points[right - 1, across]
    found: Floats = left + share * (points[right, across] - left)
    return found
