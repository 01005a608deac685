"""The network and one vehicle's view of it, as the kernels see them."""

from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass, open_to
from voltway.models.route import Charge


class Graph(NamedTuple):
    """Open links by the node that they leave and enter, each list in link order."""

    tail: Indices
    head: Indices
    out_start: Indices
    out_links: Indices
    in_start: Indices
    in_links: Indices
    is_centroid: Flags
    link_has_charger: Flags
    node_has_charger: Flags

    @classmethod
    def of(cls, case: NetworkInstance, vehicles: VehicleClass | None = None) -> "Graph":
        """Copy the arrays, since numba would compile anew for read-only ones."""
        links = np.flatnonzero(open_to(case, vehicles))

        def by_node(end: Indices) -> tuple[Indices, Indices]:
            ordered = links[np.argsort(end[links], kind="stable")]
            start = np.searchsorted(end[ordered], np.arange(len(case.nodes) + 1))
            return start.astype(np.int32), ordered.astype(np.int32)

        return cls(
            case.tail.astype(np.int32),
            case.head.astype(np.int32),
            *by_node(case.tail),
            *by_node(case.head),
            np.array(case.is_centroid),
            np.array(case.link_has_charger),
            np.array(case.node_has_charger),
        )

    def open_to(self, case: NetworkInstance, vehicles: VehicleClass) -> "Graph":
        """The same chargers on the links that a class may drive."""
        if not case.is_banned.any():
            return self
        chargers = {name: getattr(self, name) for name in ("link_has_charger", "node_has_charger")}
        return Graph.of(case, vehicles)._replace(**chargers)

    def reversed(self) -> "Graph":
        """The same network with every link turned round."""
        forwards, backwards = (self.out_start, self.out_links), (self.in_start, self.in_links)
        flags = self.is_centroid, self.link_has_charger, self.node_has_charger
        return Graph(self.head, self.tail, *backwards, *forwards, *flags)

    @property
    def chargers_entered(self) -> Floats:
        """How many chargers a vehicle passes on each link, counting one at its head."""
        return np.add(self.link_has_charger, self.node_has_charger[self.head], dtype=np.float64)


class Vehicle(NamedTuple):
    """What each link costs a vehicle, which may be negative, and what it uses of its charge."""

    cost: Floats
    consumption: Floats
    charge: Charge
