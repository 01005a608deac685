"""What can be said of a layout without an equilibrium, from which sites are in range of which.

A trip can be made only by hopping from charger to charger within its range. Congestion can only
shorten a hop, so these are true bounds for every choice model.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from voltway.algorithms.location.measures import ROUNDING, Rank
from voltway.algorithms.location.sites import Layout, candidate_sites, has_charger
from voltway.algorithms.routes.graph import Charge
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass, empty_road_drain


class Bounds:
    """The fewest trips that a layout leaves unserved, and the most that can pass its chargers."""

    def __init__(self, case: NetworkInstance, objective: str) -> None:
        self._objective = objective
        self._classes = [_Hops(case, *of) for of in zip(case.classes, case.demand, strict=True)]
        self.slack = ROUNDING * float(case.demand.sum())
        """The error that rounding may leave in a number of trips."""

    def unserved(self, layout: Layout) -> float:
        return sum(float(hops.stranded(layout)[0].sum()) for hops in self._classes)

    def unserved_with_one_more(self, layout: Layout) -> Floats:
        """By site, the bound for the layout with a charger added there."""
        return np.asarray(sum(hops.unserved_with_one_more(layout) for hops in self._classes))

    def may_beat(self, layout: Layout, unserved: float, rival: Rank) -> bool:
        """False only if the layout, whose bound is `unserved`, cannot be better than the rival."""
        if abs(unserved - rival[0]) > self.slack:
            return unserved < rival[0]
        if self._objective == "travel-time":
            return True
        electric = (hops for hops in self._classes if hops.is_electric)
        most = sum(hops.passing(layout, once=self._objective == "captured") for hops in electric)
        return most > -rival[1] * (1 + ROUNDING)


class _Hops:
    """One class's hops among origins, stops and destinations.

    A centroid is split into a node to leave and one to enter, so nothing passes through it. A stop
    is a site that has or may get a charger, and a centroid has one at each of its two nodes.
    """

    def __init__(self, case: NetworkInstance, vehicles: VehicleClass, demand: Floats) -> None:
        self.is_electric = vehicles.electric
        charge, drain = Charge.of(vehicles), empty_road_drain(case, vehicles)
        is_soft = charge.stranding_cost < np.inf
        self._full = min(np.inf if is_soft else charge.full * (1 + ROUNDING), np.finfo(float).max)

        nodes, links = np.arange(len(case.nodes)), np.arange(len(case.links))
        entered = np.where(case.is_centroid, nodes + len(nodes), nodes)
        centroids = nodes[case.is_centroid]
        site = np.concatenate([links, len(links) + nodes, len(links) + centroids])
        self._exists = has_charger(case)
        keep = has_charger(case, candidate_sites(case))[site] & vehicles.electric
        self._site = site[keep]
        self._entry = np.concatenate([case.tail, nodes, entered[centroids]])[keep]
        self._exit = np.concatenate([entered[case.head], nodes, entered[centroids]])[keep]
        self._half = np.concatenate([drain / 2, np.zeros(len(site) - len(links))])[keep]

        is_open, size = case.is_open, 2 * len(nodes)
        self._forward = _roads(
            case.tail[is_open], entered[case.head][is_open], drain[is_open], size
        )
        self._backward = self._forward.T.tocsr()
        origins, row = np.unique(case.origin, return_inverse=True)
        destinations, column = np.unique(entered[case.destination], return_inverse=True)
        self._trips = np.zeros((len(origins), len(destinations)))
        self._trips[row, column] = demand

        after_start = dijkstra(self._forward, indices=origins) + charge.missing_at_start
        before_end = dijkstra(self._backward, indices=destinations) + charge.left_at_end
        direct = after_start[:, destinations] + charge.left_at_end <= self._full
        self._need_charger = np.where(direct, 0.0, self._trips)
        self._first_hop = after_start[:, self._entry] + self._half <= self._full
        self._last_hop = before_end[:, self._exit] + self._half <= self._full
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
        after = dijkstra(self._forward, indices=self._exit[stop])[self._entry]
        before = dijkstra(self._backward, indices=self._entry[stop])[self._exit]
        return np.asarray(np.stack([after, before]) + self._half + self._half[stop] <= self._full)


def _roads(tail: Indices, head: NDArray[np.integer], drain: Floats, size: int) -> sparse.csr_array:
    """A sparse graph with the shortest of any parallel links."""
    order = np.argsort(drain, kind="stable")
    _, first = np.unique(tail[order].astype(np.int64) * size + head[order], return_index=True)
    ends = tail[order[first]].astype(np.int32), head[order[first]].astype(np.int32)
    return sparse.csr_array((drain[order[first]], ends), shape=(size, size))


def _linked(one: Flags, other: Flags) -> Flags:
    """The product of two matrices of flags, which is much quicker in floats."""
    return np.asarray(one.astype(np.float32) @ other.astype(np.float32) > 0)


def _spread(first: Flags, hops: Flags, is_built: Flags) -> Flags:
    """The stops that are in range at first, or after any number of hops from built ones."""
    built, among = first[:, is_built], hops[:, is_built]
    while (further := _linked(built, among) & ~built).any():
        built |= further
    return first | _linked(built, hops)
