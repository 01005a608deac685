"""What can be said of a layout without an equilibrium, from which sites are in range of which.

A trip can be made only by hopping from charger to charger within its range. Congestion can only
shorten a hop, so these are true bounds for every choice model.
"""

from functools import cache

import numpy as np

from voltway.algorithms.location.sites import Layout, candidate_sites, has_charger
from voltway.algorithms.routes.reach import Legs
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.models.route import Charge, empty_road_consumption

# Trips and objectives that differ by less than this share differ by rounding alone.
ROUNDING = 1e-9


class Bounds:
    """The fewest trips that a layout leaves unserved, and the most that can pass its chargers."""

    def __init__(self, case: NetworkInstance) -> None:
        self._classes = [_Hops(case, *of) for of in zip(case.classes, case.demand, strict=True)]
        self.slack = ROUNDING * float(case.demand.sum())
        """The error that rounding may leave in a number of trips."""

    def unserved(self, layout: Layout) -> float:
        return sum(float(hops.stranded(layout)[0].sum()) for hops in self._classes)

    def unserved_with_one_more(self, layout: Layout) -> Floats:
        """By site, the bound for the layout with a charger added there."""
        return np.asarray(sum(hops.unserved_with_one_more(layout) for hops in self._classes))

    def passing(self, layout: Layout, *, once: bool) -> float:
        """The electric trips that can pass any charger, or their sum over the new chargers."""
        return sum(hops.passing(layout, once=once) for hops in self._classes if hops.is_electric)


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

    def stranded(self, layout: Layout) -> tuple[Floats, Flags, Flags, Flags]:
        """The trips that cannot be made, by origin and destination. Then by stop: whether it has
        a charger, and whether a charger there would be reached from each origin and would reach
        each destination."""
        built = self._exists.copy()
        built[list(layout)] = True
        is_built = built[self._site]
        hops = np.array([self._hops_at(stop) for stop in np.flatnonzero(is_built).tolist()])
        hops = hops.reshape(int(is_built.sum()), 2, len(is_built))
        reached = _spread(self._first_hop, hops[:, 0], is_built)
        reaches = _spread(self._last_hop, hops[:, 1], is_built)
        served = _linked(reached[:, is_built], reaches[:, is_built].T)
        return np.where(served, 0.0, self._need_charger), is_built, reached, reaches

    def unserved_with_one_more(self, layout: Layout) -> Floats:
        if not (len(self._site) and self._need_charger.any()):
            return np.full(len(self._exists), self._need_charger.sum())
        stranded, _, reached, reaches = self.stranded(layout)
        rescued = ((stranded.T @ reached) * reaches).sum(axis=0)
        return np.asarray(stranded.sum() - np.bincount(self._site, rescued, len(self._exists)))

    def passing(self, layout: Layout, *, once: bool) -> float:
        """The trips that can pass any charger, or their sum over the new chargers."""
        _, counted, reached, reaches = self.stranded(layout)
        if not once:
            counted &= ~self._exists[self._site]
        passed = reached[:, counted].astype(float) @ reaches[:, counted].T
        return float((self._trips * (passed > 0 if once else passed)).sum())

    def _find_hops(self, stop: int) -> Flags:
        """The stops in range after this one, and those in range before it."""
        return np.stack([self._legs.after(stop), self._legs.before(stop)]) <= self._full


def _linked(one: Flags, other: Flags) -> Flags:
    """The product of two matrices of flags, which is much quicker in floats."""
    return np.asarray(one.astype(np.float32) @ other.astype(np.float32) > 0)


def _spread(first: Flags, hops: Flags, is_built: Flags) -> Flags:
    """The stops that are in range at first, or after any number of hops from built ones."""
    built, among = first[:, is_built], hops[:, is_built]
    while (further := _linked(built, among) & ~built).any():
        built |= further
    return first | _linked(built, hops)
