"""The roads and their drivers: all that stays the same while an equilibrium is sought."""

import math
from dataclasses import dataclass

import numpy as np

from voltway.algorithms.routes.network import Graph
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance, VehicleClass, by_class, by_resource
from voltway.models.delay import Delays
from voltway.models.route import Charge
from voltway.models.route_choice import RouteChoice


@dataclass(frozen=True, eq=False)
class ClassCosts:
    """What each link costs one class, and what it takes from its range or battery."""

    vehicles: VehicleClass
    charge: Charge
    graph: Graph
    """Without the links that are closed to it."""
    link_cost: Floats
    """Tolls, prices, length and chargers: all that a link or a stop costs beside its time."""
    use_by_length: Floats
    use_per_time: float

    @classmethod
    def of(cls, case: NetworkInstance, graph: Graph, vehicles: VehicleClass) -> "ClassCosts":
        link_cost = vehicles.toll_weight * case.toll + vehicles.length_weight * case.length
        link_cost = by_resource(
            case,
            link_cost,
            vehicles.toll_weight * case.stop_price * (case.plugs > 0) * vehicles.electric,
        )
        link_cost += vehicles.charger_utility * graph.chargers_entered
        has_battery = vehicles.battery is not None
        per_length = vehicles.energy_per_length if has_battery else 1.0
        per_time = vehicles.energy_per_time if has_battery else 0.0
        graph = graph.open_to(case, vehicles)
        return cls(
            vehicles,
            Charge.of(vehicles),
            graph,
            link_cost,
            graph.padded(per_length * case.length),
            per_time,
        )

    def consumption(self, energy_time: Floats) -> Floats:
        return self.use_by_length + self.use_per_time * energy_time


class Network:
    """A case as the algorithms read it. Its arrays of flags are by class."""

    def __init__(self, case: NetworkInstance, choice: type[RouteChoice]) -> None:
        self.case, self.graph, self.delays = case, Graph.of(case), Delays(case)
        self.choice = choice.by_class(case)
        self.fleet = [ClassCosts.of(case, self.graph, vehicles) for vehicles in case.classes]
        self.pce, self.preload = by_class(case, "pce"), self.graph.padded(case.preload)
        self.counts_vehicles = bool((self.pce == 1).all())
        """Whether each vehicle is one car equivalent."""
        self.is_electric: Flags = np.array([vehicles.electric for vehicles in case.classes])
        self.stranding_cost: Floats = np.array([c.charge.stranding_cost for c in self.fleet])
        self.is_soft: Flags = self.stranding_cost < math.inf
        """Whether drivers may run over their limit, at a price."""
        self.feels_congestion: Flags = np.array([bool(c.use_per_time) for c in self.fleet])
        """Whether congestion drains the battery."""

    @property
    def may_exceed_limit(self) -> bool:
        """Whether a path that was feasible when it was found can be over its limit."""
        return bool((self.is_soft | self.feels_congestion).any())

    def energy_time(self, load: Floats) -> Floats:
        return self.delays.energy_time(load, modified=self.case.energy_uses_modified_time)

    def energy_time_slope(self, load: Floats) -> Floats:
        return self.delays.energy_time_slope(load, modified=self.case.energy_uses_modified_time)
