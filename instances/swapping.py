"""Bus depots, candidate sites and the equipment of battery-swap stations."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, ClassVar

from voltway.instances.base import FROM_SCHEMA, Flags, Floats, Id, Instance


@dataclass(frozen=True, kw_only=True)
class ChargerType:
    """A kind of battery charger that a station can buy."""

    name: Id
    price: float
    life: float
    charge_hours: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwapInstance(Instance):
    """The data of `swap`. Arrays follow the order of `depots`, `sites` and the slots."""

    job = "swap"
    records: ClassVar = {"CHARGER_TYPES": ChargerType}

    depots: tuple[Id, ...]
    depot_name: tuple[str, ...]
    depot_lat: Floats
    """NaN where it is not given, as are the other coordinates."""
    depot_lon: Floats
    slot_swaps: Floats
    """Swaps by depot and slot. Even `swaps` are spread over the slots."""

    sites: tuple[Id, ...]
    site_name: tuple[str, ...]
    site_lat: Floats
    site_lon: Floats
    land_price: Floats
    fixed_cost: Floats
    max_swaps: Floats
    """Infinite where there is no limit, as is `grid_limit`."""
    grid_limit: Floats
    distance: Floats
    """Kilometres by depot and site; infinite where the site may not serve the depot."""

    charger_types: tuple[ChargerType, ...]
    energy_price: Floats
    slots: int
    cost_per_km: float
    battery_kwh: float
    battery_price_per_kwh: float
    battery_life: float
    robot_price: float
    robot_life: float
    swap_minutes: float
    land_area: float = 0.0
    land_per_robot: float = 0.0
    land_life: float = 100.0
    land_growth: float = 0.0
    whole_swaps: bool = False

    scenarios: tuple[Id, ...] = ()
    probability: Floats = FROM_SCHEMA
    swap_factor: Floats = FROM_SCHEMA
    scenario_swaps: Floats = FROM_SCHEMA
    """By scenario, depot and slot; NaN where it is not given, as is `scenario_price`."""
    scenario_price: Floats = FROM_SCHEMA

    is_hub: Flags = FROM_SCHEMA
    haul_distance: Floats = FROM_SCHEMA
    """Kilometres by site and hub, with the hubs in the order of the sites; infinite for no haul."""
    haul_cost: float | None = None
    haul_speed: float | None = None

    def ids(self, index_set: str) -> tuple[Any, ...]:
        if index_set == "SLOTS":
            return tuple(range(1, int(self.slots) + 1))
        if index_set == "HUBS":
            return tuple(compress(self.sites, self.value_of("HUBS")))
        return super().ids(index_set)

    def __repr__(self) -> str:
        return (
            f"<SwapInstance: {len(self.depots)} depots, {len(self.sites)} sites, "
            f"{self.slots} slots>"
        )
