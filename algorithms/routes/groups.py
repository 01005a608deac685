"""The groups of an instance. A group is one class on one pair."""

from dataclasses import dataclass

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups with demand, by destination, then class, then origin."""

    vehicle_class: Indices
    pair: Indices
    origin: Indices
    destination: Indices
    demand: Floats

    @classmethod
    def of(cls, case: NetworkInstance) -> "Groups":
        vehicle_class, pair = (axis.astype(np.int32) for axis in np.nonzero(case.demand > 0))
        origin, destination = case.origin.astype(np.int32), case.destination.astype(np.int32)
        rank = destination[pair].astype(np.int64) * len(case.classes) + vehicle_class
        order = np.argsort(rank * len(case.nodes) + origin[pair], kind="stable")
        vehicle_class, pair = vehicle_class[order], pair[order]
        demand = case.demand[vehicle_class, pair].astype(float)
        return cls(vehicle_class, pair, origin[pair], destination[pair], demand)

    def __len__(self) -> int:
        return len(self.pair)

    def only(self, keep: Flags) -> "Groups":
        return Groups(*(values[keep] for values in vars(self).values()))
