"""Find where along a shape a trip's stops lie. The shape may loop, or run on past the trip."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.geography import EARTH_RADIUS_KM, in_space
from voltway.instances.shapes import Lines

_KERB_KM = 0.05
"""A stop this near to two passes of a shape could belong to either."""
_LENGTH_WEIGHT = 0.005
"""Of two stretches that fit about as well, the shorter is taken."""


@dataclass(frozen=True)
class Track:
    """Places in order: a shape's points, or a trip's stops."""

    degrees: Floats
    """Longitudes and latitudes."""
    marks: Floats
    """shape_dist_traveled, in the feed's own unit. NaN if it is not given."""

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, which: Flags | Offsets | slice) -> "Track":
        return Track(self.degrees[which], self.marks[which])

    @cached_property
    def points(self) -> Floats:
        """In km along three axes, so that no meridian or pole is special."""
        return in_space(self.degrees) / 1000

    @cached_property
    def steps(self) -> Floats:
        """The km to each place from the one before."""
        return Lines.of(self.degrees, [len(self)]).steps_km

    @cached_property
    def along(self) -> Floats:
        """The km from the first place to each."""
        return self.steps.cumsum()

    def offsets(self, stops: "Track", at: Floats) -> Floats:
        """The km from each stop to the place that is `at` km along."""
        places = np.column_stack([np.interp(at, self.along, axis) for axis in self.points.T])
        places *= EARTH_RADIUS_KM / np.linalg.norm(places, axis=1, keepdims=True).clip(1)
        return np.asarray(np.linalg.norm(places - stops.points, axis=1))


@dataclass(frozen=True)
class Match:
    """By stop, the km along the shape and whether the stop is near that place."""

    at: Floats
    is_on: Flags
    is_ambiguous: bool = False


def match(shape: Track, stops: Track, near_km: float) -> Match:
    """Go by the feed's marks where they fit, and else by the places."""
    at = _by_marks(shape, stops)
    if at is not None and (is_on := shape.offsets(stops, at) <= near_km).all():
        return Match(at, is_on)
    best = _onward(shape, stops, near_km)
    others = [shape[::-1]]
    if np.linalg.norm(shape.points[0] - shape.points[-1]) <= near_km:
        others.insert(0, shape[np.tile(np.arange(len(shape)), 2)])  # past the start of a ring
    for other in others:
        if not best.is_on.all():
            best = max(best, _onward(other, stops, near_km), key=lambda each: each.is_on.sum())
    return best


def _by_marks(shape: Track, stops: Track) -> Floats | None:
    """Marks only say where on the shape a stop is, so their unit does not matter."""
    known = np.isfinite(shape.marks)
    marks = shape.marks[known]
    in_order = (np.diff(marks) >= 0).all() and (np.diff(stops.marks) >= 0).all()
    if not (in_order and len(marks) and stops.marks[-1] <= 1.01 * marks[-1]):
        return None
    at = np.asarray(np.interp(stops.marks, marks, shape.along[known]))
    # Marks in two different units put all the stops at the start.
    return at if at[-1] - at[0] > max(0.8 * stops.along[-1], 0.01 * shape.along[-1]) else None


def _onward(shape: Track, stops: Track, near_km: float) -> Match:
    """A shape that begins and ends with the trip is driven whole, unless far less of it fits.

    It may be half as long again as the part that fits, or any length if the trip is a circuit.
    """
    at = _nearest_in_order(shape, stops, near_km)
    offsets = shape.offsets(stops, at)
    whole = np.array([0, *at[1:-1], shape.along[-1]])
    fits_whole = bool((shape.offsets(stops, whole) <= offsets + 2 * _KERB_KM).all())
    part = at[-1] - at[0]
    is_circuit = part <= near_km and (shape.offsets(stops, whole) <= near_km).all()
    if is_circuit or (fits_whole and whole[-1] <= 1.5 * part):
        return Match(whole, shape.offsets(stops, whole) <= near_km)
    return Match(at, offsets <= near_km, is_ambiguous=fits_whole)


def _nearest_in_order(shape: Track, stops: Track, near_km: float) -> Floats:
    """Dynamic programming: `cost[k]` is the least for the stops so far, the last on segment k."""
    origin = stops.points[0]
    tails, spans = shape.points[:-1] - origin, np.diff(shape.points, axis=0)
    squares, lengths = (spans**2).sum(axis=1).clip(1e-18), np.diff(shape.along)
    tail_squares, tail_dots = (tails**2).sum(axis=1), (tails * spans).sum(axis=1)
    segments = np.arange(len(spans))

    def projected(stop: Floats) -> tuple[Floats, Floats]:
        dots = spans @ stop - tail_dots
        share = (dots / squares).clip(0, 1)
        square = stop @ stop - 2 * (tails @ stop) + tail_squares
        square += share * (share * squares - 2 * dots)
        sag = share * (1 - share) * squares / (2 * EARTH_RADIUS_KM)  # a chord runs underground
        offset = np.sqrt(np.maximum(square - sag**2, 0))
        # The cost flattens, so that a stop far from the shape does not drag the others along.
        return shape.along[:-1] + share * lengths, offset.clip(_KERB_KM, near_km) + 0.1 * offset

    at, cost = projected(stops.points[0] - origin)
    cost = cost - _LENGTH_WEIGHT * at
    trail = []
    for stop in stops.points[1:] - origin:
        before, (at, own) = at, projected(stop)
        least = np.minimum.accumulate(cost)
        where = np.maximum.accumulate(np.where(cost == least, segments, 0))
        moved, stayed = np.append(np.inf, least[:-1]), cost + np.maximum(before - at, 0)
        trail.append((before, np.where(stayed <= moved, segments, np.append(0, where[:-1]))))
        cost = np.minimum(moved, stayed) + own

    segment = (cost + _LENGTH_WEIGHT * at).argmin()
    found = [at[segment]]
    for before, came_from in reversed(trail):
        segment = came_from[segment]
        found.append(before[segment])
    return np.asarray(np.maximum.accumulate(found[::-1]))
