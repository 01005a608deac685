"""The cheapest walks of one class at fixed link prices, for any set of open sites.

Each leg between refills is priced once, as the cheapest way within range on empty roads. A walk is
then a path in the small graph of legs. Every route of every plan is such a walk, or costs more.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes.completion import new_completions
from voltway.algorithms.routes.labelling import TOO_LARGE, build_labels
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.algorithms.routes.reach import Legs
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.models.jit import kernel
from voltway.models.route import Charge, empty_road_consumption, overrun


class Walks(NamedTuple):
    """The cheapest walks over the open sites."""

    cost: Floats
    """By group. It is infinite where there is none."""
    last: Indices
    """By group, the charger of its last refill, or -1."""
    refilled: Floats
    """By origin and charger, the cost up to the end of a refill there, even if it is not open."""
    before: Indices
    """By origin and charger, the one before it, or -1."""


class PricedLegs:
    """A group is a pair on which the class has trips. Prices must not be negative."""

    def __init__(
        self,
        case: NetworkInstance,
        vehicles: VehicleClass,
        demand: Floats,
        price: Floats,
        sites: Flags,
        *,
        to_load: bool = False,
    ) -> None:
        """`sites` are those that have a charger or may get one. Only `to_load` keeps the links."""
        consumption, charge = empty_road_consumption(case, vehicles), Charge.of(vehicles)
        legs, links = Legs(case, vehicles, consumption, sites), len(case.links)
        self.pair, self.site = np.flatnonzero(demand), legs.site
        self.trips: Floats = demand[self.pair]
        self._row, self._column = legs.row[self.pair], legs.column[self.pair]
        on_link, link = self.site < links, np.minimum(self.site, links - 1)
        self._on_the_link = np.where(on_link, price[link], 0.0)
        half = np.where(on_link, consumption[link] / 2, 0.0)
        entry, leaves = (
            np.where(on_link, e[link], self.site - links) for e in (case.tail, case.head)
        )

        graph = _roads_alone(Graph.of(case, vehicles))
        origins, destinations = len(legs.origins), len(legs.destinations)
        cost, self._start, self._links = _price_legs(
            graph,
            Vehicle(graph.padded(price), graph.padded(consumption), charge),
            np.concatenate([leaves, legs.origins]).astype(np.int32),
            np.concatenate([half, np.full(origins, charge.missing_at_start)]),
            np.concatenate([entry, legs.destinations]).astype(np.int32),
            np.concatenate([half, np.full(destinations, charge.left_at_end)]),
            to_load,
        )
        between = np.reshape([legs.after(at) for at in range(len(half))], (len(half),) * 2)
        cost[np.isinf(np.block([[between, legs.last.T], [legs.first, legs.direct]]))] = math.inf
        self._cost, self._turned, self._site_count = cost, cost.T.copy(), len(sites)

    def walks(self, is_open: Flags, refill: Floats) -> Walks:
        """Both are by site. `refill` is the price of one, beside that of a charger's link."""
        refilled, before = _spread(self._cost, is_open[self.site], self._refill(refill))
        chargers = np.flatnonzero(is_open[self.site])
        cost, last = _finish(self._turned, refilled, chargers, self._row, self._column)
        return Walks(cost, last, refilled, before)

    def via(
        self, walks: Walks, may_open: Flags, refill: Floats, groups: Flags, sites: Indices
    ) -> Floats:
        """For some groups and sites, the cheapest walk that refills there first of all the sites
        that `walks` lacked, and after that wherever it may."""
        price = self._refill(refill)
        onward = _spread(self._turned, may_open[self.site], price)[0] - price
        column = np.full(len(may_open), -1)
        column[sites] = np.arange(len(sites))
        ends = self._row[groups], self._column[groups]
        return _via(walks.refilled, onward, *ends, column[self.site], len(sites))

    def load(self, walks: Walks, trips: Floats) -> Floats:
        """By site, the flow on a link or the refills at a node. `trips` are by group."""
        on_link, refills = np.zeros(self._site_count), np.zeros(len(self.site))
        legs = self._start, self._links, len(self._cost)
        _load(on_link, refills, *legs, walks.last, walks.before, self._row, self._column, trips)
        return on_link + np.bincount(self.site, refills, self._site_count)

    def _refill(self, by_site: Floats) -> Floats:
        return np.asarray(by_site[self.site] + self._on_the_link)


def _roads_alone(graph: Graph) -> Graph:
    """No refill shortens a leg. A stop is left as a loop that leads nowhere."""
    return graph._replace(
        link_has_charger=np.zeros_like(graph.link_has_charger),
        node_has_charger=np.zeros_like(graph.node_has_charger),
        has_stops=False,
    )


@kernel
def _price_legs(
    graph: Graph,
    vehicle: Vehicle,
    sources: Indices,
    used: Floats,
    targets: Indices,
    left: Floats,
    to_load: bool,
) -> tuple[Floats, Offsets, Indices]:
    """The cost by source and target. Then the legs' links, by target and source."""
    cost = np.full((len(sources), len(targets)), math.inf)
    start, links = np.zeros(cost.size + 1, np.int64), [np.int32(0) for _ in range(0)]
    found = new_completions(graph, 16 * len(graph.tail))
    for target in range(len(targets)):
        charge = Charge(vehicle.charge.full, 0.0, left[target], math.inf, 0.0, math.inf)
        on_leg, node = Vehicle(vehicle.cost, vehicle.consumption, charge), np.int64(targets[target])
        while build_labels(found, graph, on_leg, node, False, 2**60) == TOO_LARGE:  # type: ignore[arg-type]
            found = new_completions(graph, 4 * len(found.labels))
        for source in range(len(sources)):
            best, at = -1, found.first[sources[source]]
            while at >= 0:
                label = found.labels[at]
                if (
                    overrun(charge, used[source] + label.need) <= 0
                    and label.cost < cost[source, target]
                ):
                    best, cost[source, target] = at, label.cost
                at = label.sibling
            while to_load and best > 0:
                links.append(found.labels[best].link)
                best = found.labels[best].rest
            start[target * len(sources) + source + 1] = len(links)
    return cost, start, np.array(links, np.int32)


@kernel
def _spread(cost: Floats, is_open: Flags, refill: Floats) -> tuple[Floats, Indices]:
    """Dijkstra's method from each row after those of the chargers, through the open ones."""
    count = len(is_open)
    refilled = np.empty((len(cost) - count, count))
    before, chargers = np.full(refilled.shape, -1, np.int32), np.flatnonzero(is_open)
    for end in range(len(refilled)):
        least, waits = refilled[end], is_open.copy()
        for charger in range(count):
            least[charger] = cost[count + end, charger] + refill[charger]
        while True:
            nearest, so_far = -1, math.inf
            for at in chargers:
                if waits[at] and least[at] < so_far:
                    nearest, so_far = int(at), least[at]
            if nearest < 0:
                break
            waits[nearest] = False
            for charger in range(count):
                reached = so_far + cost[nearest, charger] + refill[charger]
                if reached < least[charger]:
                    least[charger], before[end, charger] = reached, nearest
    return refilled, before


@kernel
def _finish(
    turned: Floats, refilled: Floats, chargers: Offsets, row: Offsets, column: Offsets
) -> tuple[Floats, Indices]:
    count = refilled.shape[1]
    cost, last = np.empty(len(row)), np.full(len(row), -1, np.int32)
    for group in range(len(row)):
        to_end = turned[count + column[group]]
        cost[group] = to_end[count + row[group]]
        for charger in chargers:
            whole = refilled[row[group], charger] + to_end[charger]
            if whole < cost[group]:
                cost[group], last[group] = whole, charger
    return cost, last


@kernel
def _via(
    refilled: Floats, onward: Floats, row: Offsets, column: Offsets, place: Offsets, places: int
) -> Floats:
    via, chargers = np.full((len(row), places), math.inf), np.flatnonzero(place >= 0)
    for group in range(len(row)):
        for charger in chargers:
            whole = refilled[row[group], charger] + onward[column[group], charger]
            via[group, place[charger]] = min(via[group, place[charger]], whole)
    return via


@kernel
def _load(
    on_link: Floats,
    refills: Floats,
    start: Offsets,
    links: Indices,
    sources: int,
    last: Indices,
    before: Indices,
    row: Offsets,
    column: Offsets,
    trips: Floats,
) -> None:
    on_leg, count = np.zeros(len(start) - 1), len(refills)
    for group in np.flatnonzero(trips):
        target, charger = count + column[group], last[group]
        while charger >= 0:
            on_leg[target * sources + charger] += trips[group]
            refills[charger] += trips[group]
            target, charger = charger, before[row[group], charger]
        on_leg[target * sources + count + row[group]] += trips[group]
    for leg in np.flatnonzero(on_leg):
        for at in range(start[leg], start[leg + 1]):
            on_link[links[at]] += on_leg[leg]
