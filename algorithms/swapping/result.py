"""What `swap` returns: the costs and the tables of a replayed plan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from voltway.algorithms.results import Result
from voltway.algorithms.swapping.replay import Slot, Station
from voltway.instances.base import Id
from voltway.instances.swap_rates import HOURS_PER_DAY, Rates, daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.formulation import COSTS


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwapResult(Result):
    """A costed plan of swap stations, which has passed its replay."""

    case: SwapInstance
    """With any edits that an extension made to the data."""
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
            "robots": _total(self.stations["robots"]),
            "batteries": _total(self.stations["batteries"]),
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


def swap_result(
    case: SwapInstance, plan: list[Station], days: list[list[Slot]], **outcome: Any
) -> SwapResult:
    """The result with the tables of this plan."""
    rates = daily_rates(case)
    return SwapResult(
        case=case,
        stations=_station_table(case, plan, days),
        allocation=_allocation_table(case, rates, plan),
        schedule=_schedule_table(case, rates, plan, days),
        **outcome,
    )


def total_costs(
    case: SwapInstance, plan: list[Station], days: list[list[Slot]]
) -> dict[str, float]:
    """The cost of a day, by part."""
    by_station = list(_station_costs(case, plan, days))
    return {part: math.fsum(cost[part] for cost in by_station) for part in COSTS}


def _station_costs(
    case: SwapInstance, plan: list[Station], days: list[list[Slot]]
) -> Iterator[dict[str, float]]:
    rates, row, column = daily_rates(case), _positions(case.depots), _positions(case.sites)
    for station, day in zip(plan, days, strict=True):
        site, is_open = column[station.site], station.is_open
        bus_km = sum(
            rates.depot_swaps[row[depot]] * share * case.distance[row[depot], site]
            for depot, share in station.shares.items()
        )
        yield {
            "land": float(rates.land[site] * is_open + rates.robot_land[site] * station.robots),
            "fixed": float(case.fixed_cost[site] * is_open),
            "transport": float(case.cost_per_km * bus_km),
            "chargers": float(rates.charger @ list(station.chargers.values())),
            "batteries": rates.battery * station.batteries,
            "robots": rates.robot * station.robots,
            "energy": float(case.energy_price @ [slot.energy_kwh for slot in day]),
        }


def _station_table(case: SwapInstance, plan: list[Station], days: list[list[Slot]]) -> pd.DataFrame:
    """One row for each open site."""
    names = dict(zip(case.sites, case.site_name, strict=True))
    rows = [
        [
            *(station.site, names[station.site], sum(slot.arrivals for slot in day)),
            *(station.robots, station.batteries, *station.chargers.values()),
            max(slot.energy_kwh for slot in day) * case.slots / HOURS_PER_DAY,
            sum(cost.values()),
        ]
        for station, day, cost in zip(plan, days, _station_costs(case, plan, days), strict=True)
    ]
    equipment = ["robots", "batteries", *_by_type(case, "chargers")]
    return pd.DataFrame(rows, columns=["site", "name", "swaps", *equipment, "peak_kw", "cost"])


def _allocation_table(case: SwapInstance, rates: Rates, plan: list[Station]) -> pd.DataFrame:
    """One row for each depot and each station that serves it."""
    row, column = _positions(case.depots), _positions(case.sites)
    shares = [(row[i], column[s.site], share) for s in plan for i, share in s.shares.items()]
    rows = [
        [case.depots[i], case.sites[j], share, share * rates.depot_swaps[i], case.distance[i, j]]
        for i, j, share in sorted(shares)
        if rates.depot_swaps[i]
    ]
    return pd.DataFrame(rows, columns=["depot", "site", "share", "swaps", "distance"])


def _schedule_table(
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


def _positions(ids: Sequence[Id]) -> dict[Id, int]:
    return {each: index for index, each in enumerate(ids)}


def _total(counts: pd.Series) -> float:
    total = float(counts.sum())
    return int(total) if total.is_integer() else total
