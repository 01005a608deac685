"""The network and one driver's costs, as the kernels see them."""

import math
from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass

# A leg that equals the range is feasible, in whatever order its lengths are added up.
ROUNDING = 1e-12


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
    def of(cls, case: NetworkInstance) -> "Graph":
        """Copy the arrays, since numba would compile anew for read-only ones."""
        links = np.flatnonzero(case.is_open)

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

    @property
    def chargers_entered(self) -> Floats:
        """How many chargers a driver passes on each link, counting one at its head."""
        return np.add(self.link_has_charger, self.node_has_charger[self.head], dtype=np.float64)


class Charge(NamedTuple):
    """A vehicle's store of charge, in units of length or of energy. By default it is endless."""

    full: float = math.inf
    missing_at_start: float = 0.0
    left_at_end: float = 0.0
    free: float = math.inf
    """How much a trip can drain before it has to pay `charge_time`."""
    charge_time: float = 0.0
    stranding_cost: float = math.inf

    @classmethod
    def of(cls, vehicles: VehicleClass) -> "Charge":
        if not vehicles.electric:
            return cls()
        usable = vehicles.usable_charge
        return cls(
            usable * (1 + ROUNDING),
            usable * (1 - vehicles.start_charge),
            usable * vehicles.end_charge,
            usable * (vehicles.start_charge - vehicles.end_charge),
            float(vehicles.charge_time),
            float(vehicles.stranding_cost),
        )


class Driver(NamedTuple):
    """What each link costs a driver, which may be negative, and what it drains."""

    cost: Floats
    drain: Floats
    charge: Charge
