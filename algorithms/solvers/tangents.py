"""A convex program on an LP solver, by tangent planes (Kelley's cutting-plane method).

Each convex piece becomes a variable that lies above its tangents, so each LP bounds the optimum.
New tangents touch at the LP's solution, and on both sides of the point that its duals ask for.
Each LP is stated in changes from the last solution, in a unit that shrinks with the error, which
puts the accuracy below the solver's own tolerances.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from voltway.algorithms.solvers.base import UnboundedError
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.pieces import OBJECTIVE, Tangent, convex_pieces, spread
from voltway.algorithms.solvers.program import FEASIBILITY, Outcome, Program
from voltway.instances.base import Flags, Floats

_FLANK = 0.15
"""How far new tangents lie from the point that the duals ask for, as a share of the last gap."""
_STEEPEST = 1e3
"""No tangent is more than this many times as steep as the last."""
_RETREATS = (1, 0.999, 0.9, 0.5, 0.2, *0.1 ** np.arange(1, 13))
_FARTHEST = 1e9
"""A solution that still improves at this many times the size of the start has no end."""


class Tangents:
    """The tangents so far, and the last solution."""

    def __init__(self, program: NonlinearProgram, start: Start) -> None:
        self.program, linear = program, program.linear
        self.lower = np.minimum(np.maximum(linear.lower, start.floor), linear.upper)
        self.x = np.clip(start.x, self.lower, linear.upper)
        self.size = self.reach = max(float(np.abs(self.x).max(initial=0)), 1.0)
        margin = np.minimum(1e-3 * self.size, (linear.upper - self.lower) / 10)
        inside = np.clip(self.x, self.lower + margin, linear.upper - margin)
        samples = spread(inside, self.lower, linear.upper)
        self.pieces = pieces = convex_pieces(program, samples)

        self.anchor = pieces.tangent(inside[pieces.column])
        """The latest tangent of each piece. The LP's variable is the piece's excess over it."""
        for x in samples:
            other = pieces.tangent(x[pieces.column])
            self.anchor = self._either(pieces.is_defined(self.anchor), self.anchor, other)
        pieces.refuse(~pieces.is_defined(self.anchor), program, "defined")
        self.inside = inside
        self.inside[pieces.column] = self.anchor.point

        self.price = self._typical_slopes()
        """For each piece, the slope that is 1 in the LP."""
        self.unit = 1.0
        self.cuts: list[tuple[Tangent, Flags]] = []
        """Tangents, each with the pieces that keep it."""
        everywhere = np.ones(pieces.count, dtype=bool)
        for share in (1, 0.5, 2):
            self.cuts.append((self._tangent_near(share * self.anchor.point), everywhere))

    def improve(self, solve: Callable[[Program], Outcome]) -> Outcome:
        """Solve one LP, move to its solution, and add the tangents that it calls for."""
        pieces, linear = self.pieces, self.program.linear
        lp, rows, columns = self._lp(), len(linear.row_lower), len(self.x)
        outcome, is_bound = self._solve(lp, solve)
        if outcome.x is None or outcome.duals is None:
            return Outcome(status="infeasible" if outcome.status == "infeasible" else "limit")
        price = self._objective_price
        x = np.clip(self.x + self.unit * outcome.x[:columns], linear.lower, linear.upper)
        below = pieces.height(self.anchor, x[pieces.column])
        below += self.unit * self.price * outcome.x[columns:]
        duals = price * outcome.duals[:rows]
        bound = linear.value(x) + below[pieces.row == OBJECTIVE].sum()

        if not pieces.is_defined(pieces.tangent(x[pieces.column])).all():
            x += 1e-13 * (self.inside - x)  # as x log x is not at zero
        weight = np.abs(np.append(duals, 1.0))[pieces.row]
        self._add_tangents(x, below, -price * outcome.duals[rows:], weight)
        self.x = x
        return Outcome(status="solved", x=x, duals=duals, bound=bound if is_bound else None)

    @property
    def _objective_price(self) -> float:
        prices = self.price[self.pieces.row == OBJECTIVE]
        return float(
            prices[0] if prices.size else np.abs(self.program.linear.cost).max() / 100 or 1
        )

    def _typical_slopes(self) -> Floats:
        """A hundredth of the mean slope in each piece's row, near the start."""
        pieces = self.pieces
        points = (self.anchor.point + step * self.size for step in (0, 0.01))
        slopes = np.fmax(*(np.abs(pieces.tangent(point).slope) for point in points))
        row = pieces.row[pieces.piece] + 1
        total = np.bincount(row, np.nan_to_num(slopes, posinf=0))
        mean = (total / np.maximum(np.bincount(row), 1))[pieces.row + 1]
        return np.where(mean > 0, np.clip(mean, 1e-9, 1e9), 1.0) / 100

    def _solve(self, lp: Program, solve: Callable[[Program], Outcome]) -> tuple[Outcome, bool]:
        """The LP's outcome, and whether it bounds the optimum: too few tangents may need a box."""
        try:
            return solve(lp), True
        except UnboundedError:
            if self.reach > _FARTHEST * self.size and self._is_feasible():
                raise
        while True:
            self.reach *= 10
            room = np.full(len(lp.cost), np.inf)
            room[: len(self.x)] = self.reach / self.unit
            boxed = replace(lp, lower=np.maximum(lp.lower, -room), upper=np.minimum(lp.upper, room))
            if (outcome := solve(boxed)).status != "infeasible":
                return outcome, False

    def _is_feasible(self) -> bool:
        linear, rows = self.program.linear, self.program.rows(self.x)
        excess = np.maximum(linear.row_lower - rows, rows - linear.row_upper)
        return bool(np.all(excess[list(self.program.row_terms.expressions)] <= FEASIBILITY))

    def _lp(self) -> Program:
        """In the moves of the variables, and then the pieces' excesses."""
        pieces, linear, anchor, unit = self.pieces, self.program.linear, self.anchor, self.unit
        at, each = self.x[pieces.column], np.arange(pieces.count)

        def planes(slopes: Floats, excess: Floats) -> sparse.csr_array:
            """A row for each piece, and that for each row of `slopes`."""
            first_row = pieces.count * np.arange(len(slopes))[:, None]
            row = first_row + np.append(pieces.piece, each)
            column = np.tile(np.append(pieces.column, len(self.x) + each), len(slopes))
            entries = np.hstack([slopes, np.tile(excess, (len(slopes), 1))])
            shape = (len(slopes) * pieces.count, len(self.x) + pieces.count)
            return sparse.csr_array((entries.ravel(), (row.ravel(), column)), shape)

        rows = len(linear.row_lower)
        into = sparse.csr_array(
            (pieces.sign, (pieces.row % (rows + 1), each)), (rows + 1, pieces.count)
        )
        added, height = into @ planes(anchor.slope[None], self.price), pieces.height(anchor, at)
        straight = sparse.hstack([linear.matrix, sparse.csr_array((rows, pieces.count))])
        level = linear.matrix @ self.x + (into @ height)[:rows]
        slopes = np.array([tangent.slope for tangent, _ in self.cuts]) - anchor.slope
        cuts = planes(slopes / self.price[pieces.piece], -np.ones(pieces.count))
        matrices = [straight + added[:rows], cuts[np.concatenate([kept for _, kept in self.cuts])]]
        rooms = [linear.row_upper - level]
        for tangent, kept in self.cuts:
            rooms.append(((height - pieces.height(tangent, at)) / self.price)[kept])
        row_upper = np.concatenate(rooms)
        row_lower = np.full(len(row_upper), -np.inf)
        row_lower[:rows] = linear.row_lower - level
        cost = np.append(linear.cost, np.zeros(pieces.count)) + added[[rows]].toarray().ravel()
        matrix = sparse.vstack(matrices, format="csr")
        matrix.data[np.abs(matrix.data) < 1e-12] = 0  # rounding, by which a solver would scale
        matrix.eliminate_zeros()
        return Program(
            cost=cost / self._objective_price,
            lower=np.append((self.lower - self.x) / unit, np.zeros(pieces.count)),
            upper=np.append((linear.upper - self.x) / unit, np.full(pieces.count, np.inf)),
            integer=np.zeros(len(cost), dtype=bool),
            matrix=matrix,
            row_lower=row_lower / unit,
            row_upper=row_upper / unit,
        )

    def _add_tangents(self, x: Floats, below: Floats, cut_duals: Floats, weight: Floats) -> None:
        """`below` is where the LP put each piece, and `weight` what the piece's row is worth."""
        pieces, at = self.pieces, x[self.pieces.column]
        shares = np.zeros((len(self.cuts) + 1, pieces.count))
        shares[:-1][np.array([kept for _, kept in self.cuts])] = np.maximum(cut_duals, 0)
        shares = shares / self.price
        shares[-1] = np.maximum(weight - shares.sum(axis=0), 0) + 1e-300
        shares /= shares.sum(axis=0)
        points = np.array([*(tangent.point for tangent, _ in self.cuts), self.anchor.point])
        wanted = (shares[:, pieces.piece] * points).sum(axis=0)
        flank = _FLANK * (points[shares.argmax(axis=0)[pieces.piece], np.arange(len(at))] - at)

        error = np.nan_to_num(pieces.tangent(at).value - below, nan=np.inf) / self.price
        touching = self._tangent_near(at)
        for tangent, kept in self.cuts:
            pieces.refuse(kept & pieces.lies_above(tangent, touching), self.program)
        needed = error > 1e-3 * np.median(error)
        flanks = [self._tangent_near(wanted + side * flank) for side in (1, -1)]
        self.cuts += [(tangent, needed) for tangent in (*flanks, touching)]
        self.anchor = self._either(needed, touching, self.anchor)
        size = max(float(np.abs(x).max()), 1e-3)
        self.unit = float(np.clip(100 * np.mean(np.minimum(error, size)), size * 1e-8, 1.0))

    def _tangent_near(self, point: Floats) -> Tangent:
        """At a point, or on the way back from it where the piece is undefined or too steep."""
        pieces, anchor, linear = self.pieces, self.anchor, self.program.linear
        way = np.clip(point, self.lower[pieces.column], linear.upper[pieces.column]) - anchor.point
        steepest = _STEEPEST * (pieces.total(np.abs(anchor.slope)) + 100 * self.price)
        found, is_found = anchor, np.zeros(pieces.count, dtype=bool)
        for share in _RETREATS:
            tried = pieces.tangent(anchor.point + share * way)
            fits = pieces.is_defined(tried) & (pieces.total(np.abs(tried.slope)) <= steepest)
            found, is_found = self._either(fits & ~is_found, tried, found), is_found | fits
            if is_found.all():
                break
        return found

    def _either(self, chosen: Flags, one: Tangent, other: Tangent) -> Tangent:
        by_slot = chosen[self.pieces.piece]
        return Tangent(*map(np.where, (by_slot, chosen, by_slot), one, other))
