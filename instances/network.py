"""A road network with its demand, vehicle classes and chargers."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from voltway.instances.base import FROM_SCHEMA, Flags, Floats, Id, Indices, Instance, Texts
from voltway.instances.geography import are_degrees, great_circle_km, likely_unit
from voltway.instances.shapes import Lines


@dataclass(frozen=True, kw_only=True)
class VehicleClass:
    """Drivers who share costs and limits. The fields are the `.dat` symbols."""

    name: Id
    theta: float = 0.1
    probit_variance: float = 0.2
    toll_weight: float = 0.0
    length_weight: float = 0.0
    driving_range: float | None = None
    reserve: float = 0.0
    start_charge: float = 1.0
    end_charge: float = 0.0
    charge_time: float = 0.0
    charger_utility: float = 0.0
    battery: float | None = None
    energy_per_length: float = 0.0
    energy_per_time: float = 0.0
    stranding_cost: float = math.inf
    cost_band: float | None = None
    shape: float = 3.7
    pce: float = 1.0
    demand_sensitivity: float = 0.0

    @property
    def electric(self) -> bool:
        """Whether the class has a range or a battery."""
        return self.driving_range is not None or self.battery is not None

    @property
    def usable_charge(self) -> float:
        """The range or battery less its reserve; infinite for a class with neither."""
        full = self.battery if self.driving_range is None else self.driving_range
        return math.inf if full is None else full * (1 - self.reserve)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NetworkInstance(Instance):
    """The data of `assign` and `locate`.

    Arrays follow the order of `nodes`, `links` or the pairs, and refer to a node by its position.
    """

    job = "network"
    records: ClassVar = {"CLASSES": VehicleClass}

    nodes: tuple[Id, ...]
    x: Floats
    """NaN where a node has no coordinates, as is `y`."""
    y: Floats
    is_centroid: Flags
    node_has_charger: Flags
    node_is_candidate: Flags
    plugs: Floats = FROM_SCHEMA
    session_time: Floats = FROM_SCHEMA
    """NaN where it is not given, as is `max_plugs`."""
    session_cv: Floats = FROM_SCHEMA
    stop_price: Floats = FROM_SCHEMA
    max_plugs: Floats = FROM_SCHEMA
    site_cost: Floats = FROM_SCHEMA
    plug_cost: Floats = FROM_SCHEMA

    links: tuple[Id, ...]
    tail: Indices
    head: Indices
    is_open: Flags
    """False for a link that nobody can drive. Its numbers are finite placeholders."""
    free_time: Floats
    capacity: Floats
    """Positive on every link, and infinite on one that never congests."""
    length: Floats
    b: Floats
    power: Floats
    delay_function: Texts = FROM_SCHEMA
    preload: Floats = FROM_SCHEMA
    period: float = 60.0
    toll: Floats
    flow_limit: Floats
    """Infinite where there is none."""
    link_shape: Texts = FROM_SCHEMA
    """None for a straight link."""
    link_has_charger: Flags
    link_is_candidate: Flags
    charger_cost: Floats = FROM_SCHEMA

    classes: tuple[VehicleClass, ...]
    origin: Indices
    """One entry for each pair of different nodes that has trips, as in `destination`."""
    destination: Indices
    demand: Floats
    """Trips by class and pair, after `share` and `demand_scale`."""
    base_cost: Floats = FROM_SCHEMA
    """By class and pair."""
    is_banned: Flags = FROM_SCHEMA
    """By class and link."""
    intrazonal_trips: float = 0.0
    """Trips that start and end at one node. They are counted but not assigned."""

    stations: int | None = None
    budget: float | None = None
    max_wait: float | None = None
    detour: float = 0.0
    energy_uses_modified_time: bool = False
    length_unit: str | None = None
    time_unit: str | None = None

    @property
    def zones(self) -> dict[Id, Id]:
        """The node where the trips of each zone start and end."""
        return dict(self.as_given.get("zone_node", {}))

    @property
    def snapped(self) -> dict[Id, tuple[Id, float]]:
        """For each place that this load snapped: its node, and how many metres it moved."""
        return dict(self.as_given.get("snapped", {}))

    @property
    def units(self) -> dict[str, str]:
        """The units of "length" and "time", if they were given or an input states them."""
        given = {"length": self.length_unit, "time": self.time_unit}
        return {**self.as_given.get("units", {}), **{k: u for k, u in given.items() if u}}

    def ids(self, index_set: str) -> tuple[Any, ...]:
        if index_set != "PAIRS":
            return super().ids(index_set)
        ends = zip(self.origin.tolist(), self.destination.tolist(), strict=True)
        return tuple((self.nodes[origin], self.nodes[destination]) for origin, destination in ends)

    def size(self, index_set: str) -> int:
        return len(self.origin) if index_set == "PAIRS" else super().size(index_set)

    def __repr__(self) -> str:
        return (
            f"<NetworkInstance: {len(self.nodes)} nodes, {len(self.links)} links, "
            f"{len(self.origin)} pairs, {len(self.classes)} classes>"
        )


def is_geographic(case: NetworkInstance) -> bool:
    """Whether `x` and `y` are longitudes and latitudes: by a map, their look or the lengths."""
    x, y = case.x, case.y
    if case.link_shape.any() or case.as_given.get("snapped") or are_degrees(x, y):
        return True
    if (np.abs(x) > 180).any() or (np.abs(y) > 90).any():
        return False
    km = great_circle_km(y[case.tail], x[case.tail], y[case.head], x[case.head])
    return bool(likely_unit(case.length, km, 0.95, 1.5))


def link_lines(case: NetworkInstance) -> Lines:
    points = np.column_stack([case.x, case.y])
    return Lines.of_links(case.link_shape.tolist(), points[case.tail], points[case.head])


def electric_classes(case: NetworkInstance) -> Flags:
    """By class, whether it has a range or a battery."""
    return np.array([vehicles.electric for vehicles in case.classes])


def by_class(case: NetworkInstance, symbol: str) -> Floats:
    """A symbol of the classes, with NaN where it is not given."""
    return np.array([getattr(vehicles, symbol) for vehicles in case.classes], float)


def open_to(case: NetworkInstance, vehicles: VehicleClass | None) -> Flags:
    """The links that a class may drive. One that is not the case's own may drive all open ones."""
    own = [vehicles is not None and each.name == vehicles.name for each in case.classes]
    return np.asarray(case.is_open & ~case.is_banned[own].any(axis=0))


def resource_count(case: NetworkInstance) -> int:
    """A route uses links, and in a case with stations also stops: one for each node, after them."""
    return len(case.links) + (len(case.nodes) if case.plugs.any() else 0)


def by_resource(case: NetworkInstance, by_link: Any, at_stops: Any = 0) -> Any:
    """An array over the links, or the same with the stops after them."""
    if not case.plugs.any():
        return np.array(by_link)
    return np.append(by_link, np.broadcast_to(at_stops, len(case.nodes))).astype(by_link.dtype)


def can_charge(case: NetworkInstance) -> Flags:
    """By node, whether it has a plain charger or a station."""
    return np.asarray(case.node_has_charger | (case.plugs > 0))


def has_equivalents(case: NetworkInstance) -> bool:
    """Whether some vehicle counts as more or less than one car."""
    return any(vehicles.pce != 1 for vehicles in case.classes)
