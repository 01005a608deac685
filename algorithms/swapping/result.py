"""What `swap` returns: the costs and the tables of a replayed plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from voltway.algorithms.results import Result
from voltway.algorithms.swapping.replay import Slot, Station
from voltway.instances.swap_rates import HOURS_PER_DAY, Rates
from voltway.instances.swapping import SwapInstance


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwapResult(Result):
    """A costed plan of swap stations, which has passed its replay."""

    case: SwapInstance
    bound: float
    """No plan has a better objective than this. NaN where no bound is known."""
    costs: Mapping[str, float]
    """The cost of a day, by part. They sum to `objective`, unless an extension changed that."""
    stations: pd.DataFrame
    """Each open site, with its swaps a day and its equipment."""
    allocation: pd.DataFrame
    """The swaps that each depot sends to each station."""
    schedule: pd.DataFrame
    """Each station slot by slot."""

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "bound": self.bound,
            "stations": len(self.stations),
            "swaps": float(self.case.slot_swaps.sum()),
            "robots": int(self.stations["robots"].sum()),
            "batteries": int(self.stations["batteries"].sum()),
            "costs": dict(self.costs),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "stations": self.stations,
            "allocation": self.allocation,
            "schedule": self.schedule,
            **super().tables(),
        }

    def __repr__(self) -> str:
        return (
            f"<SwapResult: {self.status}, objective {self.objective:.8g}, "
            f"{len(self.stations)} stations>"
        )


def station_costs(
    case: SwapInstance, rates: Rates, station: Station, day: list[Slot]
) -> dict[str, float]:
    """The cost of a station's day, by part."""
    site = case.sites.index(station.site)
    bus_km = sum(
        rates.depot_swaps[row] * station.shares[depot] * case.distance[row, site]
        for row, depot in enumerate(case.depots)
        if depot in station.shares
    )
    return {
        "land": float(rates.land[site] + rates.robot_land[site] * station.robots),
        "fixed": float(case.fixed_cost[site]),
        "transport": float(case.cost_per_km * bus_km),
        "chargers": float(rates.charger @ list(station.chargers.values())),
        "batteries": rates.battery * station.batteries,
        "robots": rates.robot * station.robots,
        "energy": float(case.energy_price @ [slot.energy_kwh for slot in day]),
    }


def station_table(
    case: SwapInstance, plan: list[Station], days: list[list[Slot]], costs: list[dict[str, float]]
) -> pd.DataFrame:
    """One row for each open site."""
    names = dict(zip(case.sites, case.site_name, strict=True))
    rows = [
        [
            *(station.site, names[station.site], sum(slot.arrivals for slot in day)),
            *(station.robots, station.batteries, *station.chargers.values()),
            max(slot.energy_kwh for slot in day) * case.slots / HOURS_PER_DAY,
            sum(cost.values()),
        ]
        for station, day, cost in zip(plan, days, costs, strict=True)
    ]
    equipment = ["robots", "batteries", *_by_type(case, "chargers")]
    return pd.DataFrame(rows, columns=["site", "name", "swaps", *equipment, "peak_kw", "cost"])


def allocation_table(case: SwapInstance, rates: Rates, plan: list[Station]) -> pd.DataFrame:
    """One row for each depot and each station that serves it."""
    column = {site: index for index, site in enumerate(case.sites)}
    rows = [
        [depot, station.site, share, share * swaps, case.distance[row, column[station.site]]]
        for row, (depot, swaps) in enumerate(zip(case.depots, rates.depot_swaps, strict=True))
        for station in plan
        if swaps and (share := station.shares.get(depot))
    ]
    return pd.DataFrame(rows, columns=["depot", "site", "share", "swaps", "distance"])


def schedule_table(
    case: SwapInstance, rates: Rates, plan: list[Station], days: list[list[Slot]]
) -> pd.DataFrame:
    """One row for each station and slot."""
    rows = [
        [
            *(station.site, index + 1, index * rates.slot_hours, slot.arrivals, slot.swaps),
            *(max(0.0, stock) for stock in (slot.full, slot.waiting, slot.charging)),
            *(starts[index] for starts in station.starts.values()),
            *(slot.energy_kwh, slot.energy_kwh / rates.slot_hours, case.energy_price[index]),
        ]
        for station, day in zip(plan, days, strict=True)
        for index, slot in enumerate(day)
    ]
    stock = ["site", "slot", "hour", "arrivals", "swaps", "full", "waiting", "charging"]
    energy = ["energy_kwh", "power_kw", "energy_price"]
    return pd.DataFrame(rows, columns=[*stock, *_by_type(case, "starts"), *energy])


def _by_type(case: SwapInstance, prefix: str) -> list[str]:
    return [f"{prefix}_{kind.name}" for kind in case.charger_types]
