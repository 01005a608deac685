"""The network and one vehicle's view of it, as the kernels see them."""

from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass, by_resource, open_to
from voltway.models.route import Charge


class Graph(NamedTuple):
    """Open links by the node that they leave and enter, each list in link order.

    A stop at a station is one more link, from its node to itself, that refills the vehicle.
    """

    tail: Indices
    head: Indices
    out_start: Indices
    out_links: Indices
    in_start: Indices
    in_links: Indices
    is_centroid: Flags
    link_has_charger: Flags
    node_has_charger: Flags
    first_stop: int
    has_stops: bool
    """Whether any stop is among the open links, as it is for an electric class."""

    @classmethod
    def of(cls, case: NetworkInstance, vehicles: VehicleClass | None = None) -> "Graph":
        """Copy the arrays, since numba would compile anew for read-only ones."""
        may_stop = (case.plugs > 0) & bool(vehicles and vehicles.electric)
        links = np.flatnonzero(by_resource(case, open_to(case, vehicles), may_stop))
        tail, head = (
            by_resource(case, end.astype(np.int32), np.arange(len(case.nodes)))
            for end in (case.tail, case.head)
        )

        def by_node(end: Indices) -> tuple[Indices, Indices]:
            ordered = links[np.argsort(end[links], kind="stable")]
            start = np.searchsorted(end[ordered], np.arange(len(case.nodes) + 1))
            return start.astype(np.int32), ordered.astype(np.int32)

        return cls(
            tail,
            head,
            *by_node(tail),
            *by_node(head),
            np.array(case.is_centroid),
            by_resource(case, case.link_has_charger, case.plugs > 0),
            np.array(case.node_has_charger),
            len(case.links),
            bool(may_stop.any()),
        )

    def padded(self, by_link: Floats) -> Floats:
        """A copy, with zeros for any stops that it lacks."""
        return np.append(np.asarray(by_link, float), np.zeros(len(self.tail) - len(by_link)))

    def open_to(self, case: NetworkInstance, vehicles: VehicleClass) -> "Graph":
        """The same chargers on the links that a class may drive."""
        if not (case.is_banned.any() or case.plugs.any()):
            return self
        chargers = {name: getattr(self, name) for name in ("link_has_charger", "node_has_charger")}
        return Graph.of(case, vehicles)._replace(**chargers)

    def reversed(self) -> "Graph":
        """The same network with every link turned round."""
        forwards, backwards = (self.out_start, self.out_links), (self.in_start, self.in_links)
        flags = self.is_centroid, self.link_has_charger, self.node_has_charger
        return Graph(
            self.head, self.tail, *backwards, *forwards, *flags, self.first_stop, self.has_stops
        )

    @property
    def chargers_entered(self) -> Floats:
        """How many plain chargers a vehicle passes on each link, counting one at its head."""
        passed = np.add(self.link_has_charger, self.node_has_charger[self.head], dtype=np.float64)
        return self.padded(passed[: self.first_stop])


class Vehicle(NamedTuple):
    """What each link costs a vehicle, which may be negative, and what it uses of its charge."""

    cost: Floats
    consumption: Floats
    charge: Charge
