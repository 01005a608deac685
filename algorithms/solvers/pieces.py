"""A program's nonlinear terms, gathered into convex pieces of as few variables as possible.

Convexity is tested at a spread of points between the variables' bounds, which is no proof.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from pyomo.core.expr import identify_variables

from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Terms, summands
from voltway.algorithms.solvers.program import ModelKindError
from voltway.instances.base import Flags, Floats

OBJECTIVE = -1
_SAMPLES = 24


class _Part(NamedTuple):
    row: int
    columns: frozenset[int]
    expression: Any


class Tangent(NamedTuple):
    """A tangent plane of each piece: `point` and `slope` are by slot, and `value` by piece."""

    point: Floats
    value: Floats
    slope: Floats


class Pieces:
    """Each piece has a slot for each of its variables, and so can be at a point of its own."""

    def __init__(self, program: NonlinearProgram, parts: list[_Part]) -> None:
        self.parts, self.count = parts, len(parts)
        self.row = np.array([part.row for part in parts], dtype=int)
        """The row that each piece is added to, or OBJECTIVE."""
        is_floor = np.append(np.isinf(program.linear.row_upper), False)[self.row]
        self.sign = np.where(is_floor, -1.0, 1.0)
        """-1 where a row has only a lower bound: the piece is then the negative of its terms."""
        slots = [(k, column) for k, part in enumerate(parts) for column in sorted(part.columns)]
        self.piece, self.column = np.array(slots, dtype=int).reshape(-1, 2).T
        slot = {(k, id(program.variables[column])): at for at, (k, column) in enumerate(slots)}
        self._terms = Terms(
            {k: part.expression for k, part in enumerate(parts)},
            lambda k, variable: slot[k, variable],
        )

    def total(self, by_slot: Floats) -> Floats:
        """The sum over each piece's slots."""
        return np.bincount(self.piece, by_slot, self.count).astype(float)

    def tangent(self, point: Floats) -> Tangent:
        """The pieces' values and slopes at a point, given by slot."""
        value = self.sign * self._terms.values(point, self.count)
        return Tangent(point, value, self._terms.gradient(point, self.sign))

    def height(self, tangent: Tangent, point: Floats) -> Floats:
        """The value of each tangent plane at a point."""
        return tangent.value + self.total(tangent.slope * (point - tangent.point))

    def is_defined(self, tangent: Tangent) -> Flags:
        """Which pieces have a finite value and slope."""
        return np.isfinite(tangent.value + self.total(np.abs(tangent.slope)))

    def lies_above(self, tangent: Tangent, other: Tangent) -> Flags:
        """Where a tangent passes above the piece at another point, as none of a convex one does."""
        rise = np.abs(tangent.slope) * (np.abs(other.point) + np.abs(tangent.point))
        size = np.abs(tangent.value) + np.abs(other.value) + self.total(rise)
        above: Flags = self.height(tangent, other.point) > other.value + 1e-9 * (size + 1)
        return above

    def bends_down(self, point: Floats) -> Flags:
        """Where the Hessian at a point has a negative eigenvalue."""
        one, other = self._terms.second_places()
        entries, piece = self._terms.second(point, self.sign), self.piece[one]
        sizes, found = np.bincount(self.piece), np.zeros(self.count, dtype=bool)
        first = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            alike, own = np.flatnonzero(sizes == size), sizes[piece] == size
            blocks, start = np.zeros((len(alike), size, size)), first[piece[own]]
            places = np.searchsorted(alike, piece[own]), one[own] - start, other[own] - start
            np.add.at(blocks, places, entries[own])
            blocks[~np.isfinite(blocks).all(axis=(1, 2))] = 0
            roots = np.linalg.eigvalsh(blocks)
            found[alike] = roots[:, 0] < -1e-6 * roots[:, -1] - 1e-7
        return found

    def not_convex(self, samples: Floats) -> Flags:
        """The pieces that some of these lines of values show not to be convex."""
        found = np.zeros(self.count, dtype=bool)
        tangents = [self.tangent(x[self.column]) for x in samples]
        for at, tangent in enumerate(tangents):
            faults = self.bends_down(tangent.point)
            for other in tangents[max(0, at - 3) : at + 4]:
                faults |= self.lies_above(tangent, other)
            found |= faults & self.is_defined(tangent)
        return found

    def refuse(self, faulty: Flags, program: NonlinearProgram, fault: str = "convex") -> None:
        """Raise for the first of the faulty pieces, if there is one."""
        for k in np.flatnonzero(faulty)[:1]:
            part = self.parts[k]
            names = ", ".join(program.variables[column].name for column in sorted(part.columns)[:4])
            where = "The objective" if part.row == OBJECTIVE else program.constraints[part.row].name
            raise ModelKindError(
                f"{where} is not {fault} in {names}, so an LP solver cannot approximate it. "
                "Bound the variables to where it is, or choose the solver ipopt."
            )


def spread(centre: Floats, lower: Floats, upper: Floats) -> Floats:
    """Lines of values between the bounds, near to the centre and far from it."""
    rng, shape = np.random.default_rng(0), (_SAMPLES, len(centre))
    reach = 100 * max(np.abs(centre).max(initial=0), 1.0)
    ends = np.where(rng.random(shape) < 0.5, lower, upper)
    ends = np.where(np.isfinite(ends), ends, centre + np.sign(ends) * reach)
    points: Floats = centre + (ends - centre) * rng.random(shape) ** rng.choice([1, 8], shape)
    return points


def convex_pieces(program: NonlinearProgram, samples: Floats) -> Pieces:
    """Terms in the same variables are one piece, as are those that are convex only together."""
    linear = program.linear
    position = {id(variable): column for column, variable in enumerate(program.variables)}
    goal = program.objective_terms.expressions
    expressions = {OBJECTIVE: goal[0]} if goal else {}
    for row, expression in program.row_terms.expressions.items():
        bounds = np.isfinite([linear.row_lower[row], linear.row_upper[row]])
        if bounds.all():
            raise ModelKindError(
                f"{program.constraints[row].name} is not linear, and is bounded on both sides, so "
                "it is not convex. Make it one inequality, or choose the solver ipopt."
            )
        if bounds.any():
            expressions[row] = expression
    parts = []
    for row, expression in expressions.items():
        for weight, term in summands(expression, 1.0):
            columns = [position[id(v)] for v in identify_variables(term, include_fixed=False)]
            parts.append(_Part(row, frozenset(columns), weight * term))

    pieces = Pieces(program, _joined(parts))
    if (faulty := pieces.not_convex(samples)).any():
        pieces = Pieces(program, _joined(_widened(pieces.parts, faulty)))
        pieces.refuse(pieces.not_convex(samples), program)
    return pieces


def _joined(parts: list[_Part]) -> list[_Part]:
    alike = defaultdict(list)
    for part in parts:
        alike[part.row, part.columns].append(part.expression)
    return [_Part(*key, sum(terms)) for key, terms in alike.items()]


def _widened(parts: list[_Part], faulty: Flags) -> list[_Part]:
    """Faulty parts that share variables get the same columns, as do the parts within those."""
    linked = nx.utils.UnionFind()
    for k in np.flatnonzero(faulty):
        linked.union(*((parts[k].row, column) for column in parts[k].columns))
    wide: dict[tuple[int, int], frozenset[int]] = {}
    for group in linked.to_sets():
        wide |= dict.fromkeys(group, frozenset(column for _, column in group))

    def widen(part: _Part) -> _Part:
        columns = wide.get((part.row, min(part.columns, default=-1)), part.columns)
        return part._replace(columns=columns) if part.columns <= columns else part

    return [widen(part) for part in parts]
