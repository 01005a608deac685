"""How far apart places are, the graph of legs between chargers, and the range that a trip needs."""

import numpy as np

from voltway.algorithms.routes.completion import build_shortest_tree, new_completions
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass, can_charge, open_to
from voltway.models.jit import kernel
from voltway.models.route import Charge, empty_road_consumption, extend

_ENDLESS = Charge()


def distances_to(
    case: NetworkInstance, targets: Indices, by_link: Floats, vehicles: VehicleClass | None = None
) -> Floats:
    """By target and node, the least sum of `by_link` over a way that passes no centroid."""
    graph = Graph.of(case, vehicles)
    return least_sums(graph, graph.padded(by_link), np.array(targets, np.int32))


@kernel
def least_sums(graph: Graph, by_link: Floats, targets: Indices) -> Floats:
    """`distances_to`, on a graph."""
    tree = new_completions(graph, len(graph.is_centroid))
    vehicle = Vehicle(by_link, by_link, _ENDLESS)
    distance = np.empty((len(targets), len(graph.is_centroid)))
    for row, target in enumerate(targets):
        build_shortest_tree(tree, graph, vehicle, np.int64(target))  # type: ignore[arg-type]
        for node in range(distance.shape[1]):
            distance[row, node] = tree.labels[node].cost
    return distance


def shortest_lengths(case: NetworkInstance, vehicles: VehicleClass | None = None) -> Floats:
    """Each pair's shortest length, which is infinite where no path exists."""
    targets, row = np.unique(case.destination, return_inverse=True)
    return distances_to(case, targets, case.length, vehicles)[row, case.origin]


class Legs:
    """The least consumption of a leg among origins, chargers and destinations, or inf.

    No route passes through a centroid. So a charger on one is listed twice, once for the trips
    that start there and once for those that end there.
    """

    def __init__(
        self, case: NetworkInstance, vehicles: VehicleClass, consumption: Floats, has_charger: Flags
    ) -> None:
        """`has_charger` is by site: links first, then nodes."""
        self._graph = Graph.of(case, vehicles)
        self._consumption = self._graph.padded(consumption)
        links = np.flatnonzero(has_charger[: len(case.links)] & open_to(case, vehicles))
        nodes = np.flatnonzero(has_charger[len(case.links) :])
        twice = nodes[case.is_centroid[nodes]]
        self.site = np.concatenate([links, len(case.links) + nodes, len(case.links) + twice])
        """By charger."""
        self._entry = np.concatenate([case.tail[links], nodes, twice]).astype(np.int32)
        self._exit = np.concatenate([case.head[links], nodes, twice]).astype(np.int32)
        self._only_first = case.is_centroid[self._entry]
        self._only_first[len(links) + len(nodes) :] = False
        self._only_last = case.is_centroid[self._exit]
        self._only_last[len(links) : len(links) + len(nodes)] = False
        used = consumption[links].tolist() + [0.0] * (len(nodes) + len(twice))
        self._into, self._out_of = np.reshape([extend(0.0, d, True) for d in used], (-1, 2)).T

        origins, self.row = np.unique(case.origin.astype(np.int32), return_inverse=True)
        destinations, self.column = np.unique(
            case.destination.astype(np.int32), return_inverse=True
        )
        self.origins, self.destinations = origins, destinations
        """Each pair has a `row` among the origins and a `column` among the destinations."""
        after = least_sums(self._graph.reversed(), self._consumption, origins)
        before = least_sums(self._graph, self._consumption, destinations)
        self.direct = before[:, origins].T
        """By origin and destination."""
        barred = self._only_first & (origins[:, None] != self._entry)
        self.first = np.where(barred, np.inf, after[:, self._entry] + self._into)
        """By origin and charger."""
        barred = self._only_last & (destinations[:, None] != self._exit)
        self.last = np.where(barred, np.inf, self._out_of + before[:, self._exit])
        """By destination and charger."""

    def after(self, charger: int) -> Floats:
        """From one charger to each."""
        (way,) = least_sums(self._graph.reversed(), self._consumption, self._exit[[charger]])
        legs = self._out_of[charger] + way[self._entry] + self._into
        return np.where(self._only_last[charger] | self._only_first, np.inf, legs)

    def before(self, charger: int) -> Floats:
        """From each charger to one."""
        (way,) = least_sums(self._graph, self._consumption, self._entry[[charger]])
        legs = self._out_of + way[self._exit] + self._into[charger]
        return np.where(self._only_last | self._only_first[charger], np.inf, legs)


def range_needed(
    case: NetworkInstance, vehicles: VehicleClass, consumption: Floats | None = None
) -> Floats:
    """By pair, the least range with which some walk is feasible; infinite if none is.

    With a battery it is the least battery, on empty roads unless `consumption` is given.
    """
    has_charger = np.concatenate([case.link_has_charger, can_charge(case)])
    legs = Legs(
        case,
        vehicles,
        empty_road_consumption(case, vehicles) if consumption is None else consumption,
        has_charger,
    )
    start = np.where(can_charge(case)[legs.origins], 1.0, vehicles.start_charge)[:, None]
    spare = np.where(can_charge(case)[legs.destinations], 1.0, 1 - vehicles.end_charge)
    needed = _per_share(legs.direct, start + spare - 1)[legs.row, legs.column]

    chargers = range(len(legs.site))
    between = np.array([legs.before(charger) for charger in chargers]).T
    for via in chargers:
        between = np.minimum(between, np.maximum(between[:, via, None], between[via]))
    reach = to_charger = _per_share(legs.first, start)
    for first in chargers:
        reach = np.minimum(reach, np.maximum(to_charger[:, first, None], between[first]))
    finish = _per_share(legs.last, spare[:, None])
    for last in chargers:
        needed = np.minimum(needed, np.maximum(reach[legs.row, last], finish[legs.column, last]))
    return _per_share(needed, np.array(1 - vehicles.reserve))


def _per_share(leg: Floats, share: Floats) -> Floats:
    """The range of which a share covers a leg."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(share < 0, np.inf, np.where(leg == 0, 0.0, leg / share))
