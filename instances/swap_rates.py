"""The daily costs and the capacities that follow from a swap case's prices and durations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from voltway.instances.base import Floats, Id, Indices
from voltway.instances.swap_days import day_swaps, day_weights
from voltway.instances.swapping import SwapInstance

DAYS_PER_YEAR = 365
HOURS_PER_DAY = 24


@dataclass(frozen=True, kw_only=True, eq=False)
class Rates:
    """Costs are per day. Arrays follow the case's depots, sites or charger types."""

    land: Floats
    """The land of a station without robots, by site."""
    robot_land: Floats
    robot: float
    battery: float
    charger: Floats
    slot_hours: float
    robot_slots: float
    """The part of a slot for which one swap occupies a robot."""
    charge_slots: Indices
    charges_per_slot: Indices
    """The batteries that one charger can take in a slot: more than 1 if it is that quick."""
    depot_swaps: Floats
    """On a mean day."""
    most_swaps: Floats
    """By depot, on its busiest day."""
    grid_swaps: Floats
    """The batteries a day that a site's own grid connection can charge."""
    site_capacity: Floats
    """The most swaps a day that `max_swaps` allows, and the grid there and at the hubs."""
    hauls: dict[tuple[Id, Id], "Haul"]
    """By site and hub."""


class Haul(NamedTuple):
    km: float
    slots: int


def daily_rates(case: SwapInstance) -> Rates:
    """Convert the case's data to days and slots."""
    slot_hours = HOURS_PER_DAY / case.slots
    hours = np.array([kind.charge_hours for kind in case.charger_types])
    land = case.land_price * land_growth_factor(case) / (DAYS_PER_YEAR * case.land_life)
    battery_price = case.battery_kwh * case.battery_price_per_kwh
    grid_swaps = np.full(len(case.sites), np.inf)
    if case.battery_kwh:
        grid_swaps = case.grid_limit * HOURS_PER_DAY / case.battery_kwh
    at_hubs = np.where(np.isfinite(km_to_hubs(case)), grid_swaps[case.is_hub], 0).sum(axis=1)
    daily = day_swaps(case).sum(axis=2)
    return Rates(
        land=land * case.land_area,
        robot_land=land * case.land_per_robot,
        robot=case.robot_price / (DAYS_PER_YEAR * case.robot_life),
        battery=battery_price / (DAYS_PER_YEAR * case.battery_life),
        charger=np.array([kind.price / (DAYS_PER_YEAR * kind.life) for kind in case.charger_types]),
        slot_hours=slot_hours,
        robot_slots=case.swap_minutes / 60 / slot_hours,
        charge_slots=np.maximum(1, round_up(hours / slot_hours)).astype(np.int32),
        charges_per_slot=np.clip(-round_up(-slot_hours / hours), 1, 1e6).astype(np.int32),
        depot_swaps=day_weights(case) @ daily,
        most_swaps=daily.max(axis=0),
        grid_swaps=grid_swaps,
        site_capacity=np.minimum(case.max_swaps, grid_swaps + at_hubs),
        hauls=_hauls(case, slot_hours),
    )


def _hauls(case: SwapInstance, slot_hours: float) -> dict[tuple[Id, Id], Haul]:
    hubs, found = case.ids("HUBS"), {}
    for site, hub in np.argwhere(np.isfinite(case.haul_distance)).tolist():
        km = float(case.haul_distance[site, hub])
        slots = max(1, int(round_up(km / (case.haul_speed or np.inf) / slot_hours)))
        found[case.sites[site], hubs[hub]] = Haul(km, slots)
    return found


def km_to_hubs(case: SwapInstance) -> Floats:
    """By site and hub, the shortest way, which may lead through other hubs."""
    km = np.where(np.isnan(case.haul_distance), np.inf, case.haul_distance)
    for hub, site in enumerate(np.flatnonzero(case.is_hub)):
        km = np.minimum(km, km[:, [hub]] + km[site])
    km[np.flatnonzero(case.is_hub), np.arange(km.shape[1])] = np.inf
    return km


def round_up(amount: Floats | float, slack: float = 1e-9) -> Floats:
    """Round up, but not what exceeds a whole number by rounding error alone."""
    return np.asarray(np.ceil(np.asarray(amount) - slack) + 0.0)


def land_growth_factor(case: SwapInstance) -> float:
    """The mean price of land over its life, relative to today's."""
    if not case.land_growth:
        return 1.0
    growth = np.expm1(case.land_life * np.log1p(case.land_growth))
    return float(growth / (case.land_growth * case.land_life))
