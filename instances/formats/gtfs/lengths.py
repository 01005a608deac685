"""The length of each bus trip, checked against its stops and its times."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.gtfs.calls import DAY_SECONDS
from voltway.instances.formats.gtfs.doubts import DETOUR, TOP_SPEED, Doubts, report
from voltway.instances.formats.gtfs.files import Table
from voltway.instances.formats.gtfs.matching import Track, match
from voltway.instances.formats.gtfs.projected import refined

_SLACK_SECONDS = 300
"""Timetables round their times, and give several stops the same one."""
_UNTIMED_LEG_KM = 200
_LONGEST_LEG_KM = 2000
_NEAR_KM = 0.5


@dataclass(frozen=True)
class _Pattern:
    """The trips that have the same shape and the same stops."""

    trips: list[str]
    shape_id: str
    stop_ids: np.ndarray
    lines: Offsets
    stops: Track
    leave: Floats
    """By trip and stop, the last known time up to the stop."""
    arrive: Floats
    """By trip and stop, the first known time from the stop on."""

    def reach(self, tails: Any, heads: Any) -> Floats:
        """The km that the slowest of the trips could drive from some stops to later ones."""
        seconds = np.fmax.reduce(self.arrive[:, heads] - self.leave[:, tails])
        km = np.nan_to_num(_reach(seconds), nan=_UNTIMED_LEG_KM)
        return np.asarray(np.minimum(km, _LONGEST_LEG_KM))


def kilometres(
    trips: pd.DataFrame, calls: Table, stops: pd.DataFrame, tables: Mapping[str, Table]
) -> pd.Series:
    """By trip: along its shape where that fits its stops, and else from stop to stop."""
    doubts: Doubts = defaultdict(list)
    points = _shape_points(tables["shapes"], trips["shape_id"], doubts)
    track = Track(points[["shape_pt_lon", "shape_pt_lat"]].to_numpy(), points["mark"].to_numpy())
    shapes = {name: track[own] for name, own in points.groupby("shape_id").indices.items()}
    along: dict[str, float] = {}
    straight: dict[str, float] = {}
    unfit = []
    for pattern in _patterns(trips, calls, stops):
        kept = _credible_stops(pattern, calls.name, doubts)
        length = None
        if pattern.shape_id in shapes:
            length = _along_shape(pattern, kept, shapes[pattern.shape_id], doubts)
            unfit += [pattern.shape_id] * (length is None)
        if length is None:
            legs = pd.Series(pattern.stops[kept].steps)
            length = legs.groupby(np.zeros(len(legs))).sum().item()  # rounds as fingerprints need
            straight |= dict.fromkeys(pattern.trips, length)
        else:
            along |= dict.fromkeys(pattern.trips, length)
        hurried = length > _reach(pattern.arrive[:, -1] - pattern.leave[:, 0])
        doubts["hurried trip"] += compress(pattern.trips, hurried)

    report(doubts, tables)
    if straight:
        names = listed(list(dict.fromkeys(unfit)))
        warn(
            f"{tables['shapes'].name} gives no usable shape for {len(straight):,} of "
            f"{counted(len(along) + len(straight), 'bus trip')}. They are measured in straight "
            "lines from stop to stop, which understates them: allow for it with a shorter range."
            + (f" These shapes do not fit the places in stops.txt: {names}." if unfit else "")
        )
    km = refined(pd.Series(along, dtype=float), trips, calls.rows, stops, points)
    return pd.Series(km.to_dict() | straight)


def _reach(seconds: Floats) -> Floats:
    return (seconds + _SLACK_SECONDS) * TOP_SPEED / 3600


def _marks(table: Table) -> Floats:
    """They are only a hint that is checked against the places, so a bad one is a blank."""
    marks = pd.to_numeric(table.rows["shape_dist_traveled"], errors="coerce").astype(float)
    return np.asarray(marks.where(marks.between(0, 1e18)))


def _shape_points(table: Table, used: pd.Series, doubts: Doubts) -> pd.DataFrame:
    table = table.where(table.rows["shape_id"].isin(used[used != ""]))
    table = table.where(~table.rows.duplicated())
    order = ["shape_id", "shape_pt_sequence"]
    rows = table.rows.assign(
        shape_pt_lat=table.numbers("shape_pt_lat", -90, 90),
        shape_pt_lon=table.numbers("shape_pt_lon", -180, 180),
        shape_pt_sequence=table.numbers("shape_pt_sequence"),
        mark=_marks(table),
    ).sort_values(order)
    doubts["same sequence"] += rows["shape_id"][rows.duplicated(order)].tolist()
    return rows.drop(columns="shape_dist_traveled")


def _patterns(trips: pd.DataFrame, calls: Table, stops: pd.DataFrame) -> Iterator[_Pattern]:
    rows = calls.rows
    stop = stops.index.get_indexer(rows["stop_id"])
    places = Track(stops[["stop_lon", "stop_lat"]].to_numpy()[stop], _marks(calls))
    trip = pd.factorize(rows["trip_id"])[0]
    # Times never go back, and 00:10 after 23:50 is the next day. All the same, they say nothing.
    step = rows["arrival"].groupby(trip).ffill().groupby(trip).diff()
    time = rows["arrival"] + DAY_SECONDS * (step < -DAY_SECONDS / 2).groupby(trip).cumsum()
    time = time.groupby(trip).cummax()
    time = time.where(time.groupby(trip).transform("nunique") > 1)
    leave, arrive = time.groupby(trip).ffill().to_numpy(), time.groupby(trip).bfill().to_numpy()

    shape_of = trips["shape_id"].to_dict()
    alike: dict[tuple[str, bytes, bytes], dict[str, Any]] = defaultdict(dict)
    for name, own in rows.groupby("trip_id").indices.items():
        alike[shape_of[name], stop[own].tobytes(), places.marks[own].tobytes()][str(name)] = own
    ids, lines = rows["stop_id"].to_numpy(), rows.index.to_numpy()
    for (shape_id, *_), by_trip in alike.items():
        every = np.array(list(by_trip.values()))
        yield _Pattern(
            trips=list(by_trip),
            shape_id=shape_id,
            stop_ids=ids[every[0]],
            lines=lines[every[0]],
            stops=places[every[0]],
            leave=leave[every],
            arrive=arrive[every],
        )


def _credible_stops(pattern: _Pattern, file: str, doubts: Doubts) -> Offsets:
    """Without the stops that the trip would have to leap to and back from."""
    stops, ids = pattern.stops, pattern.stop_ids
    every, legs = np.arange(len(stops)), np.diff(stops.along)
    is_kept = np.ones(len(stops), bool)
    for tail in np.flatnonzero(legs > pattern.reach(every[:-1], every[1:])):
        if not is_kept[tail]:
            continue
        later = every[tail + 2 :]
        bypass = np.linalg.norm(stops.points[later] - stops.points[tail], axis=1)
        is_back = bypass < np.minimum(legs[tail] / 2, pattern.reach([tail], later))
        if is_back.any():
            head = later[is_back.argmax()]
            is_leap = legs[head - 1] > min(legs[tail] / 2, pattern.reach(head - 1, head))
            astray = (every > tail) & (every < head)
            # If most places are on the far side, it is the ends that are wrong.
            if is_leap and _places(stops[astray]) < _places(stops[~astray]):
                is_kept &= ~astray
                doubts["stray stop"] += ids[astray].tolist()
                continue
        # A terminal cannot be left out, as its place is that of a depot.
        if legs[tail] > min(_LONGEST_LEG_KM, max(100, 2 * pattern.reach(0, -1))):
            raise InputError(
                f"{file}, line {pattern.lines[tail + 1]}: stop_id '{shown(ids[tail + 1])}' is over "
                f"{int(min(legs[tail], _LONGEST_LEG_KM)):,} km from the stop before, "
                f"'{shown(ids[tail])}', which is too far for the trip. Correct their places in "
                "stops.txt, or the trip's times."
            )
        doubts["hurried leg"].append(f"{ids[tail]} to {ids[tail + 1]}")
    return every[is_kept]


def _places(stops: Track) -> int:
    return len(np.unique(stops.degrees, axis=0))


def _along_shape(pattern: _Pattern, kept: Offsets, shape: Track, doubts: Doubts) -> float | None:
    """None if the shape is not that of these stops."""
    stops = pattern.stops[kept]
    legs, direct = np.diff(stops.along), stops.along[-1]
    near_km = max(_NEAR_KM, 0.02 * legs.max())  # a long leg may be drawn coarsely
    longest = np.maximum(pattern.reach(kept[:-1], kept[1:]), DETOUR * legs)
    is_stray = _stray_points(shape, stops, near_km, longest.max() / 2)
    if (~is_stray).sum() < 2:
        return None
    cleaned = shape[~is_stray] if is_stray.any() else shape
    found = match(cleaned, stops, near_km)
    on = np.flatnonzero(found.is_on)
    if len(on) < max(2, len(stops) / 2):
        return None

    driven = np.diff(found.at)
    for beyond in (slice(on[0]), slice(on[-1], None)):
        driven[beyond] = np.maximum(driven[beyond], legs[beyond])
    is_too_long = driven > longest
    km = float(np.where(is_too_long, legs, driven).sum())
    # No road is much shorter than the straight lines between its stops.
    if km <= 0.8 * stops[found.is_on].along[-1] or is_too_long.all():
        return None

    gaps = cleaned.along[(np.cumsum(~is_stray)[is_stray] - 1).clip(0)]
    has_gap = ((gaps >= found.at[0]) & (gaps < found.at[-1])).any()
    doubts["stop off shape"] += pattern.stop_ids[kept][~found.is_on].tolist()
    for kind, holds in (
        ("stray point", has_gap or is_too_long.any()),
        ("detour", direct > near_km and km > DETOUR * direct + 5),
        ("ambiguous", found.is_ambiguous),
    ):
        doubts[kind] += [pattern.shape_id] * bool(holds)
    return km


def _stray_points(shape: Track, stops: Track, near_km: float, reach_km: float) -> Flags:
    """Those out of the trip's reach, and the tips of spikes that lead to no stop."""
    to_stop = KDTree(stops.points).query(shape.points)[0]
    is_tip = np.zeros(len(shape), bool)
    if len(shape) > 3:
        steps = np.diff(shape.along)
        side = np.minimum(steps[:-1], steps[1:])
        base = np.linalg.norm(shape.points[2:] - shape.points[:-2], axis=1)
        # A shape that turns back on its own points is drawn that way on purpose.
        long_step = max(1, 10 * np.quantile(steps, 0.25))
        is_tip[1:-1] = (base > 0) & (side > np.maximum(5 * base, long_step))
    return np.asarray((to_stop > reach_km) | (is_tip & (to_stop > near_km)))
