"""What can be said of a layout without an equilibrium, from which sites are in range of which.

A trip can be made only by hopping from charger to charger within its range. Congestion can only
shorten a hop, so these are true bounds for every choice model.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from voltway.algorithms.location.bounding.median import Room, median_bound
from voltway.algorithms.location.sites import Layout, candidate_sites, has_charger
from voltway.algorithms.routes.reach import Legs
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.models.route import Charge, empty_road_consumption

# Trips and objectives that differ by less than this share differ by rounding alone.
ROUNDING = 1e-9
_MOST_NEW_STOPS = 1_500
"""With more, every stop is taken to be in reach of every trip."""
_MOST_OPTIONS = 2_000_000
"""Of stranded pairs times undecided sites. With more, all those sites are taken to be open."""


class Bounds:
    """The fewest trips that a layout leaves unserved, and the most that can pass its chargers."""

    def __init__(self, case: NetworkInstance) -> None:
        classes = [_Hops(case, *of) for of in zip(case.classes, case.demand, strict=True)]
        self._classes = [hops for hops in classes if hops.is_electric]
        self._cut_off = sum(float(h.stranded(()).trips.sum()) for h in classes if not h.is_electric)
        self._no_site = np.zeros(len(case.links) + len(case.nodes))
        self.slack = ROUNDING * float(case.demand.sum())
        """The error that rounding may leave in a number of trips."""

    def unserved(self, layout: Layout | Indices) -> float:
        return self._cut_off + sum(float(h.stranded(layout).trips.sum()) for h in self._classes)

    def serves_alike(self, few: Indices, many: Indices) -> bool:
        """Whether some of the `many` sites serve all the trips that they do together."""
        unserved = self.unserved(few)
        return len(few) == len(many) or unserved <= self._cut_off or unserved <= self.unserved(many)

    def unserved_among(
        self, sites: Indices, is_built: Flags, may_open: Flags, room: Room, enough: float
    ) -> tuple[float, int | None]:
        """The bound for the plans that add some of the other `sites` to those that are built, and
        the site that most needs settling. A bound above `enough` is not improved."""
        if self.serves_alike(sites[is_built], sites[may_open]):
            return self.unserved(sites[is_built]), None
        certain, undecided = self.unserved(sites[may_open]), np.flatnonzero(may_open & ~is_built)
        if certain > enough + self.slack:
            return certain, None
        needs = [h.needs(sites[is_built], sites[may_open], sites[undecided]) for h in self._classes]
        options, trips = (np.concatenate(part) for part in zip(*needs, strict=True))
        if not len(trips):
            return certain, None
        fewest = 2 * trips.min()
        options, trips = _merged(options, trips)
        hardest = options[options.sum(axis=1).argmin()]
        site = int(sites[undecided[(hardest * (trips @ options)).argmax()]])
        via, one, room = np.where(options, 0.0, np.inf), np.ones(len(trips)), room.among(undecided)
        # A set that few trips need rules out a plan that serves all, as surely as any other.
        if not len(room.left) or median_bound(via, one, one, room, 1e-6).bound <= 1e-6:
            return certain, site
        if certain + fewest <= enough + self.slack:
            lost = median_bound(via, one, trips, room, enough + self.slack - certain).bound
            fewest = max(fewest, lost)
        return certain + fewest, site

    def unserved_with_one_more(self, layout: Layout) -> Floats:
        """By site, the bound for the layout with a charger added there."""
        by_class = (hops.unserved_with_one_more(layout) for hops in self._classes)
        return sum(by_class, self._no_site + self._cut_off)

    def passing_each(self, layout: Layout | Indices) -> Floats:
        """By site, the electric trips that can pass a charger there, given those of the layout."""
        return sum((hops.passing_each(layout) for hops in self._classes), self._no_site)

    def passing(self, layout: Layout | Indices, *, once: bool) -> float:
        """The electric trips that can pass any charger, or their sum over the new chargers."""
        return sum(hops.passing(layout, once=once) for hops in self._classes)


class _Reach(NamedTuple):
    """How far one class gets with a layout."""

    trips: Floats
    """Those that cannot be made, by origin and destination."""
    is_built: Flags
    """By stop."""
    reached: Flags
    """By origin and stop, whether a charger there would be reached."""
    reaches: Flags
    """By destination and stop, whether it would be reached from a charger there."""


class _Hops:
    """One class's hops among origins, stops and destinations: the legs that are within its range.

    A stop is a site that has or may get a charger.
    """

    def __init__(self, case: NetworkInstance, vehicles: VehicleClass, demand: Floats) -> None:
        self.is_electric = vehicles.electric
        charge, consumption = Charge.of(vehicles), empty_road_consumption(case, vehicles)
        is_soft = charge.stranding_cost < np.inf
        self._full = min(np.inf if is_soft else charge.full * (1 + ROUNDING), np.finfo(float).max)
        self._exists = has_charger(case)
        legs = Legs(
            case,
            vehicles,
            consumption,
            has_charger(case, candidate_sites(case)) & vehicles.electric,
        )
        self._legs, self._site = legs, legs.site
        self._trips = np.zeros(legs.direct.shape)
        self._trips[legs.row, legs.column] = demand

        direct = legs.direct + charge.missing_at_start + charge.left_at_end <= self._full
        self._need_charger = np.where(direct, 0.0, self._trips)
        self._first_hop = legs.first + charge.missing_at_start <= self._full
        self._last_hop = legs.last + charge.left_at_end <= self._full
        self._hops_at = cache(self._find_hops)
        self._reach_with = lru_cache(8)(self._find_reach)

    def stranded(self, layout: Layout | Indices) -> _Reach:
        built = self._exists.copy()
        built[np.asarray(layout, int)] = True
        return self._reach_with(built[self._site].tobytes())

    def needs(self, built: Indices, possible: Indices, undecided: Indices) -> tuple[Flags, Floats]:
        """Sets of undecided sites, and trips that need a site in each.

        A trip that only the possible sites serve needs a first and a last new one, and half of it
        is counted for each.
        """
        few, many = self.stranded(built), self.stranded(possible)
        row, column = np.nonzero(few.trips > many.trips)
        if not 0 < len(row) * len(undecided) <= _MOST_OPTIONS:
            return np.zeros((0, len(undecided)), bool), np.zeros(0)
        is_at = self._site[:, None] == undecided
        stops, places = np.nonzero(is_at)
        options = np.concatenate(
            [
                start.reached[:, stops][row] & end.reaches[:, stops][column]
                for start, end in ((few, many), (many, few))
            ]
        )
        if not np.array_equal(places, np.arange(len(undecided))):
            options = _linked(options, is_at[stops])
        return options, np.tile(few.trips[row, column] / 2, 2)

    def _find_reach(self, flags: bytes) -> _Reach:
        is_built = np.frombuffer(flags, bool)
        if np.count_nonzero(is_built & ~self._exists[self._site]) > _MOST_NEW_STOPS:
            anywhere = np.ones_like(self._first_hop), np.ones_like(self._last_hop)
            return _Reach(np.zeros_like(self._trips), is_built, *anywhere)
        hops = np.array([self._hops_at(stop) for stop in np.flatnonzero(is_built).tolist()])
        hops = hops.reshape(int(is_built.sum()), 2, len(is_built))
        reached = _spread(self._first_hop, hops[:, 0], is_built)
        reaches = _spread(self._last_hop, hops[:, 1], is_built)
        served = _linked(reached[:, is_built], reaches[:, is_built].T)
        return _Reach(np.where(served, 0.0, self._need_charger), is_built, reached, reaches)

    def unserved_with_one_more(self, layout: Layout) -> Floats:
        if not (len(self._site) and self._need_charger.any()):
            return np.full(len(self._exists), self._need_charger.sum())
        stranded, _, reached, reaches = self.stranded(layout)
        rescued = ((stranded.T @ reached) * reaches).sum(axis=0)
        return np.asarray(stranded.sum() - np.bincount(self._site, rescued, len(self._exists)))

    def passing_each(self, layout: Layout | Indices) -> Floats:
        _, _, reached, reaches = self.stranded(layout)
        passing = ((self._trips.T @ reached) * reaches).sum(axis=0)
        return np.bincount(self._site, passing, len(self._exists)).astype(float)

    def passing(self, layout: Layout | Indices, *, once: bool) -> float:
        """The trips that can pass any charger, or their sum over the new chargers."""
        _, counted, reached, reaches = self.stranded(layout)
        if not once:
            counted = counted & ~self._exists[self._site]
        passed = reached[:, counted].astype(float) @ reaches[:, counted].T
        return float((self._trips * (passed > 0 if once else passed)).sum())

    def _find_hops(self, stop: int) -> Flags:
        """The stops in range after this one, and those in range before it."""
        return np.stack([self._legs.after(stop), self._legs.before(stop)]) <= self._full


def _merged(options: Flags, trips: Floats) -> tuple[Flags, Floats]:
    """Each row once, with the sum of its trips."""
    packed = np.packbits(options, axis=1)
    words = np.zeros((len(packed), -(-packed.shape[1] // 8) * 8), np.uint8)
    words[:, : packed.shape[1]] = packed
    keys = words.view(np.uint64 if words.shape[1] == 8 else f"V{words.shape[1]}").ravel()
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    return options[first], np.bincount(same, trips).astype(float)


def _linked(one: Flags, other: Flags) -> Flags:
    """The product of two matrices of flags, which is much quicker in floats."""
    return np.asarray(one.astype(np.float32) @ other.astype(np.float32) > 0)


def _spread(first: Flags, hops: Flags, is_built: Flags) -> Flags:
    """The stops that are in range at first, or after any number of hops from built ones."""
    built, among = first[:, is_built], hops[:, is_built]
    while (further := _linked(built, among) & ~built).any():
        built |= further
    return first | _linked(built, hops)
