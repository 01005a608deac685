"""Many lines in two arrays, and the WKT in which `link_shape` holds each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.geography import great_circle_km

_NUMBER = r"-?\d{1,3}(?:\.\d{0,20})?(?:e-\d{1,3})?"
_POINT = rf" *{_NUMBER} +{_NUMBER} *"
_WKT = re.compile(rf"LINESTRING *\(({_POINT}(?:,{_POINT})++)\)", re.IGNORECASE | re.ASCII)
_AT_ONCE = 100_000
AT_ONE_SPOT_M = 50.0
"""How far apart two drawings of one node may lie before a warning says so."""


def is_shape(text: str) -> bool:
    return bool(_WKT.fullmatch(text))


def ranges(first: Offsets, count: Offsets, step: Any = 1) -> Offsets:
    """Several ranges, one after the other."""
    within = np.arange(count.sum()) - np.repeat(count.cumsum() - count, count)
    return np.asarray(
        np.repeat(first, count) + within * np.repeat(np.broadcast_to(step, len(count)), count)
    )


def wrapped(steps: Floats) -> Floats:
    """Steps in longitude and latitude, the short way round the Earth."""
    return np.asarray(steps - np.round(steps / 360) * [360, 0])


@dataclass(frozen=True)
class Lines:
    """Line k has the longitudes and latitudes `points[start[k] : start[k + 1]]`."""

    points: Floats
    start: Offsets

    @classmethod
    def of(cls, points: Any, sizes: Any) -> Self:
        return cls(
            np.asarray(points, float).reshape(-1, 2), np.append(0, np.cumsum(sizes, dtype=int))
        )

    @classmethod
    def of_links(cls, shapes: Sequence[str | None], tails: Floats, heads: Floats) -> "Lines":
        """A link with no shape is straight."""
        texts = [shape[shape.index("(") + 1 : -1] for shape in shapes if shape]
        is_shaped = np.array([bool(shape) for shape in shapes], bool)
        sizes = np.full(len(shapes), 2)
        sizes[is_shaped] = [text.count(",") + 1 for text in texts]
        lines = cls.of(np.empty((sizes.sum(), 2)), sizes)
        lines.points[lines.start[:-1]], lines.points[lines.start[1:] - 1] = tails, heads
        numbers = chain.from_iterable(text.replace(",", " ").split() for text in texts)
        shaped = np.fromiter(map(float, numbers), float).reshape(-1, 2)
        lines.points[np.repeat(is_shaped, sizes)] = shaped
        return lines

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def sizes(self) -> Offsets:
        return np.diff(self.start)

    @property
    def ends(self) -> tuple[Floats, Floats]:
        return self.points[self.start[:-1]], self.points[self.start[1:] - 1]

    @cached_property
    def line_of(self) -> Offsets:
        """By point."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def steps_km(self) -> Floats:
        """By point, from the one before it in its line."""
        lon, lat = self.points.T
        steps = np.append(0, great_circle_km(lat[:-1], lon[:-1], lat[1:], lon[1:]))[: len(lon)]
        steps[self.start[:-1]] = 0
        return steps

    @cached_property
    def km(self) -> Floats:
        return np.asarray(np.bincount(self.line_of, self.steps_km, len(self)), float)

    def between(self, first: Offsets, last: Offsets) -> "Lines":
        """Lines from one point to another, which may come before it."""
        sizes = np.abs(last - first) + 1
        return Lines.of(self.points[ranges(first, sizes, np.sign(last - first))], sizes)

    def taken(self, lines: Offsets, backwards: Flags | bool = False) -> "Lines":
        first, last = self.start[lines], self.start[lines + 1] - 1
        return self.between(np.where(backwards, last, first), np.where(backwards, first, last))

    def without_repeats(self) -> "Lines":
        """A line keeps two points, even if they are the same."""
        is_new = np.append(True, (self.points[1:] != self.points[:-1]).any(axis=1))
        is_new[self.start[:-1]] = True
        is_new[self.start[1:][np.add.reduceat(is_new, self.start[:-1], dtype=int) < 2] - 1] = True
        return Lines.of(self.points[is_new], np.add.reduceat(is_new, self.start[:-1], dtype=int))

    def part(self, line: int, begin: float, end: float) -> Floats:
        """The points of a line between two fractions of its length."""
        own = slice(self.start[line], self.start[line + 1])
        along, points = self.steps_km[own].cumsum() / (self.km[line] or 1), self.points[own]
        stops = [begin, *along[(along > begin) & (along < end)], end]
        x, y = points.T
        if crosses_180 := (np.abs(points) <= [180, 90]).all() and np.abs(np.diff(x)).max() > 180:
            x = np.unwrap(x, period=360)
        found = np.column_stack([np.interp(stops, along, axis) for axis in (x, y)])
        return wrapped(found) if crosses_180 else found

    def middles(self) -> Floats:
        """The point half-way along each line."""
        along = np.nan_to_num(self.steps_km).cumsum()
        first, last = self.start[:-1], self.start[1:] - 1
        half = (along[first] + along[last]) / 2
        after = np.clip(along.searchsorted(half), first + 1, last)
        share = (along[after] - half) / np.where(self.steps_km[after] > 0, self.steps_km[after], 1)
        back = wrapped(self.points[after - 1] - self.points[after])
        return wrapped(self.points[after] + share[:, None] * back)

    def wkt(self) -> list[str]:
        """To a tenth of a metre."""
        texts: list[str] = []
        for at in range(0, len(self), _AT_ONCE):
            start = self.start[at : at + _AT_ONCE + 1]
            lon, lat = (np.round(self.points[start[0] : start[-1]], 6) + 0.0).T.tolist()
            points = list(map("{} {}".format, lon, lat))
            spans = pairwise((start - start[0]).tolist())
            texts += [f"LINESTRING ({', '.join(points[a:b])})" for a, b in spans]
        return texts
