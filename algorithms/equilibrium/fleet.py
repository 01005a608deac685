"""What each link costs and drains a class of vehicles."""

import math
from dataclasses import dataclass

from voltway.algorithms.routes.graph import Charge, Graph
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, VehicleClass


@dataclass(frozen=True, eq=False)
class ClassCosts:
    """One class on one network."""

    vehicles: VehicleClass
    charge: Charge
    link_cost: Floats
    """Tolls, length and chargers: all that a link costs beside its time."""
    fixed_drain: Floats
    drain_per_time: float

    @classmethod
    def of(cls, case: NetworkInstance, graph: Graph, vehicles: VehicleClass) -> "ClassCosts":
        link_cost = vehicles.toll_weight * case.toll + vehicles.length_weight * case.length
        link_cost += vehicles.charger_utility * graph.chargers_entered
        has_battery = vehicles.battery is not None
        per_length = vehicles.energy_per_length if has_battery else 1.0
        per_time = vehicles.energy_per_time if has_battery else 0.0
        return cls(vehicles, Charge.of(vehicles), link_cost, per_length * case.length, per_time)

    @property
    def is_soft(self) -> bool:
        """Whether drivers may run over their limit, at a price."""
        return self.charge.stranding_cost < math.inf

    def drain(self, energy_time: Floats) -> Floats:
        """What each link takes from the range or the battery."""
        return self.fixed_drain + self.drain_per_time * energy_time
