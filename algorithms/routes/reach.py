"""How far apart pairs are, and the range that a trip between them needs."""

import numpy as np

from voltway.algorithms.routes.graph import Charge, Driver, Graph
from voltway.algorithms.routes.guide import build_tree, new_guide
from voltway.algorithms.routes.jit import kernel
from voltway.instances.base import Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass, empty_road_drain


def distances_to(case: NetworkInstance, targets: Indices, by_link: Floats) -> Floats:
    """By target and node, the least sum of `by_link` over a way that passes no centroid."""
    cost = np.array(by_link, float)
    return _distances(Graph.of(case), Driver(cost, cost, Charge()), np.array(targets, np.int32))


@kernel
def _distances(graph: Graph, driver: Driver, targets: Indices) -> Floats:
    guide = new_guide(graph, len(graph.is_centroid))
    distance = np.empty((len(targets), len(graph.is_centroid)))
    for row, target in enumerate(targets):
        build_tree(guide, graph, driver, np.int64(target))  # type: ignore[arg-type]
        for node in range(distance.shape[1]):
            distance[row, node] = guide.labels[node].cost
    return distance


def shortest_lengths(case: NetworkInstance) -> Floats:
    """Each pair's shortest length, which is infinite where no path exists."""
    targets, row = np.unique(case.destination, return_inverse=True)
    return distances_to(case, targets, case.length)[row, case.origin]


def range_needed(
    case: NetworkInstance, vehicles: VehicleClass, drain: Floats | None = None
) -> Floats:
    """By pair, the least range with which some walk is feasible; infinite if none is.

    For a class with a battery it is the least battery, on empty roads unless `drain` is given.
    """
    legs = _Legs(case, empty_road_drain(case, vehicles) if drain is None else drain)
    start = np.where(case.node_has_charger, 1.0, vehicles.start_charge)
    spare = np.where(case.node_has_charger, 1.0, 1 - vehicles.end_charge)
    origin, destination = case.origin, case.destination
    needed = _per_share(legs.direct, start[origin] + spare[destination] - 1)

    origins, origin_row = np.unique(origin, return_inverse=True)
    to_charger = _per_share(legs.to_chargers(origins), start[origins, None])
    between = legs.between_chargers()
    for via in range(len(between)):
        between = np.minimum(between, np.maximum(between[:, via, None], between[via]))
    reach = to_charger
    for first in range(len(between)):
        reach = np.minimum(reach, np.maximum(to_charger[:, first, None], between[first]))
    for last in range(len(between)):
        finish = _per_share(legs.from_charger(last), spare[destination])
        needed = np.minimum(needed, np.maximum(reach[origin_row, last], finish))
    return _per_share(needed, np.array(1 - vehicles.reserve))


def _per_share(leg: Floats, share: Floats) -> Floats:
    """The range of which a share covers a leg."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(share < 0, np.inf, np.where(leg == 0, 0.0, leg / share))


class _Legs:
    """The shortest legs among origins, chargers and destinations."""

    def __init__(self, case: NetworkInstance, drain: Floats) -> None:
        self._case = case
        links = np.flatnonzero(case.link_has_charger & case.is_open)
        nodes = np.flatnonzero(case.node_has_charger & ~case.is_centroid)
        self._entry = np.concatenate([case.tail[links], nodes])
        self._exit = np.concatenate([case.head[links], nodes])
        self._half = np.concatenate([drain[links] / 2, np.zeros(len(nodes))])
        targets, self._row = np.unique(case.destination, return_inverse=True)
        self._to_destination = distances_to(case, targets, drain)
        self._to_entry = distances_to(case, self._entry, drain)
        self.direct = self._to_destination[self._row, case.origin]

    def to_chargers(self, origins: Indices) -> Floats:
        """By origin and charger. A link out of a centroid serves only those who start there."""
        barred = self._case.is_centroid[self._entry] & (origins[:, None] != self._entry)
        return np.where(barred, np.inf, self._to_entry[:, origins].T + self._half)

    def between_chargers(self) -> Floats:
        centroid = self._case.is_centroid
        legs = self._half[:, None] + self._to_entry[:, self._exit].T + self._half
        return np.where(centroid[self._exit, None] | centroid[self._entry], np.inf, legs)

    def from_charger(self, charger: int) -> Floats:
        """By pair, from one charger to the destination."""
        node, case = self._exit[charger], self._case
        barred = case.is_centroid[node] & (case.destination != node)
        return np.where(barred, np.inf, self._half[charger] + self._to_destination[self._row, node])
