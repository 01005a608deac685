"""The graph of legs: how far it is from one new charger to the next, on the charge that one gives.

A vehicle may refill on the way at the chargers and stations that exist, so those are not in the
graph. The shortest way through it is the shortest feasible route, which may be a walk.
"""

import heapq
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltway.algorithms.location.sites import Layout
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.instances.network import NetworkInstance, VehicleClass, can_charge, open_to
from voltway.models.jit import kernel
from voltway.models.route import Charge, drive, empty_road_consumption, extend, overrun


class Roads(NamedTuple):
    """The open links, by the node that they leave."""

    start: Offsets
    links: Offsets
    head: Offsets
    length: Floats
    consumption: Floats
    refills: Flags
    """By place: the links, and then the nodes."""


class LegLengths:
    """The least length of a leg among one class's origins, chargers and destinations, or inf.

    No route passes through a centroid, so one is two nodes here: trips start at the first and end
    at the second. A site on a centroid is therefore two chargers.
    """

    def __init__(
        self,
        case: NetworkInstance,
        vehicles: VehicleClass,
        origins: Indices,
        destinations: Indices,
        sites: Layout = (),
    ) -> None:
        links, centroids = len(case.links), np.flatnonzero(case.is_centroid)
        arrival = np.arange(len(case.nodes))
        arrival[centroids] = len(case.nodes) + np.arange(len(centroids))
        site_at = np.append(np.arange(links + len(case.nodes)), links + centroids)
        refills = np.append(case.link_has_charger, can_charge(case))[site_at]
        is_open = open_to(case, vehicles)
        length, used = np.array(case.length), np.array(empty_road_consumption(case, vehicles))

        def roads(tail: Offsets, head: Offsets) -> Roads:
            ordered = np.flatnonzero(is_open)[np.argsort(tail[is_open], kind="stable")]
            start = np.searchsorted(tail[ordered], np.arange(len(site_at) - links + 1))
            return Roads(start, ordered, head, length.astype(float), used.astype(float), refills)

        tail, head = case.tail.astype(np.int64), arrival[case.head]
        self._roads = roads(tail, head), roads(head, tail)
        self._charge = Charge.of(vehicles)
        self._ends = links + origins.astype(np.int64), links + arrival[destinations]
        is_usable = np.append(is_open, np.ones(len(site_at) - links, bool)) & ~refills
        self._places = np.flatnonzero(np.isin(site_at, sites) & is_usable)
        self.site = site_at[self._places]
        """By charger."""
        self.first, self.direct = self._from(self._ends[0], self._charge.missing_at_start)
        """By origin and charger, and by origin and destination."""
        self._rows: dict[tuple[int, bool], Floats] = {}

    @cached_property
    def last(self) -> Floats:
        """By destination and charger."""
        return self._from(self._ends[1], self._charge.left_at_end, backwards=True)[0]

    @cached_property
    def between(self) -> Floats:
        """From each charger to each."""
        return self._from(self._places, 0.0)[0]

    def next_to(self, chargers: Offsets, *, backwards: bool) -> Floats:
        """From some chargers to each, or to some from each. It needs no table of all the legs."""
        keys = [(charger, backwards) for charger in chargers.tolist()]
        if new := [key for key in keys if key not in self._rows]:
            places = self._places[[charger for charger, _ in new]]
            self._rows.update(zip(new, self._from(places, 0.0, backwards)[0], strict=True))
        return np.reshape([self._rows[key] for key in keys], (len(keys), len(self.site)))

    def _from(self, places: Offsets, leg: float, backwards: bool = False) -> tuple[Floats, Floats]:
        roads, ends = self._roads[backwards], self._ends[not backwards]
        return _lengths(roads, self._charge, places, float(leg), self._places, ends)


@kernel
def _lengths(
    roads: Roads, charge: Charge, sources: Offsets, first_leg: float, places: Offsets, ends: Offsets
) -> tuple[Floats, Floats]:
    """From each source, the least length to each place, and to each end with `left_at_end`.

    Labels leave the heap by length, so one is dominated unless it has used less charge than all
    before it at its node.
    """
    links = len(roads.head)
    to_place, to_end = np.empty((len(sources), len(places))), np.empty((len(sources), len(ends)))
    for row, source in enumerate(sources):
        reached, finished = np.full(len(roads.refills), np.inf), np.full(len(roads.refills), np.inf)
        least_leg = np.full(len(roads.refills), np.inf)
        length, leg, place = 0.0, first_leg, source
        if source < links:
            length, place = roads.length[source] / 2, links + roads.head[source]
            leg = extend(0.0, roads.consumption[source], True)[1]
        heap = [(length, leg, place)]
        while heap:
            length, leg, place = heapq.heappop(heap)
            if overrun(charge, leg) > 0:
                continue
            leg = extend(leg, 0.0, roads.refills[place])[1]
            if leg >= least_leg[place]:
                continue
            least_leg[place], reached[place] = leg, min(reached[place], length)
            if overrun(charge, leg + charge.left_at_end) <= 0:
                finished[place] = min(finished[place], length)
            for link in roads.links[roads.start[place - links] : roads.start[place - links + 1]]:
                used, head = roads.consumption[link], links + roads.head[link]
                if overrun(charge, extend(leg, used, True)[0]) <= 0:
                    reached[link] = min(reached[link], length + roads.length[link] / 2)
                    onward = drive(charge, leg, 0.0, used, roads.refills[link], False)[0]
                    if onward < least_leg[head]:
                        heapq.heappush(heap, (length + roads.length[link], onward, head))
        for at, place in enumerate(places):
            to_place[row, at] = reached[place]
        for at, place in enumerate(ends):
            to_end[row, at] = finished[place]
    return to_place, to_end
