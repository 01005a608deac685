"""What `swap` returns: the costs and the tables of a replayed plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.results import Result
from voltway.algorithms.swapping.plan import Plan, Station
from voltway.algorithms.swapping.replay import Days, Slot
from voltway.instances.base import Floats, Id
from voltway.instances.swap_days import day_prices, day_swaps, day_weights, each_day
from voltway.instances.swap_rates import HOURS_PER_DAY, Rates, daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.formulation import cost_parts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwapResult(Result):
    """A costed plan of swap stations, which has passed its replay.

    With scenarios, costs and swaps a day are means, weighted by their probabilities.
    """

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
    """The swaps, the stock of batteries and the charging at each station in each slot."""
    scenarios: pd.DataFrame | None = None
    """The swaps and the cost of each scenario. None for a case without scenarios."""
    hauls: pd.DataFrame | None = None
    """The batteries that leave between each site and hub, by slot. None for a case without hubs."""
    mean_day: Mapping[str, Any] | None = None
    """For comparison, the best plan for the mean day: its `cost` and `gap`, the scenarios that it
    `fails_in`, and the `extra_cost` of this plan. None without scenarios, or if `notes`
    says why."""

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "bound": self.bound,
            "stations": len(self.stations),
            "swaps": float(daily_rates(self.case).depot_swaps.sum()),
            "robots": _total(self.stations["robots"]),
            "batteries": _total(self.stations["batteries"]),
            "costs": dict(self.costs),
            **({"mean_day": dict(self.mean_day)} if self.mean_day else {}),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        names = "stations", "allocation", "schedule", "scenarios", "hauls"
        own = {name: table for name in names if (table := getattr(self, name)) is not None}
        return own | super().tables()

    def __repr__(self) -> str:
        return (
            f"<SwapResult: {self.status}, objective {self.objective:.8g}, "
            f"{len(self.stations)} stations>"
        )


def swap_result(case: SwapInstance, plan: Plan, days: Days, **outcome: Any) -> SwapResult:
    """The result with the tables of this plan."""
    rates, costs = daily_rates(case), _costs(case, plan, days).sum(axis=2)
    daily = zip(each_day(case), plan, days, strict=True)
    scenarios = {"scenario": case.scenarios, "probability": case.probability}
    scenarios |= {"swaps": day_swaps(case).sum(axis=(1, 2)), "cost": costs.sum(axis=1)}
    hauls = _stacked(case, [_haul_table(case, stations) for stations in plan])
    return SwapResult(
        case=case,
        stations=_station_table(case, plan[0], days, day_weights(case) @ costs),
        allocation=_allocation_table(case, rates, plan[0]),
        schedule=_stacked(
            case, [_schedule_table(day, rates, its, lived) for day, its, lived in daily]
        ),
        scenarios=pd.DataFrame(scenarios) if case.scenarios else None,
        hauls=hauls if case.is_hub.any() else None,
        **outcome,
    )


def total_costs(case: SwapInstance, plan: Plan, days: Days) -> dict[str, float]:
    """The cost of a mean day, by part."""
    by_day, weights = _costs(case, plan, days).sum(axis=1), day_weights(case)
    is_design = (by_day == by_day[0]).all(axis=0)  # which counts once, whatever the rounding
    means = np.where(is_design, by_day[0], weights @ by_day)
    return dict(zip(cost_parts(case), means.tolist(), strict=True))


def _costs(case: SwapInstance, plan: Plan, days: Days) -> Floats:
    """By day, station and part. A site pays for its own hauls."""
    rates, row, column = daily_rates(case), _positions(case.depots), _positions(case.sites)

    def of(station: Station, slots: list[Slot], swaps: Floats, prices: Floats) -> list[float]:
        site, is_open = column[station.site], station.is_open
        shares = station.shares.items()
        bus_km = sum(swaps[row[i]] * share * case.distance[row[i], site] for i, share in shares)
        hauls = [*station.empty_sent.items(), *station.full_returned.items()]
        haul_km = sum(rates.hauls[station.site, hub].km * sum(each) for hub, each in hauls)
        parts = {
            "land": rates.land[site] * is_open + rates.robot_land[site] * station.robots,
            "fixed": case.fixed_cost[site] * is_open,
            "transport": case.cost_per_km * bus_km,
            "chargers": rates.charger @ list(station.chargers.values()),
            "batteries": rates.battery * station.batteries,
            "robots": rates.robot * station.robots,
            "energy": prices @ [slot.energy_kwh for slot in slots],
            "haul": (case.haul_cost or 0) * haul_km,
        }
        return [float(parts[part]) for part in cost_parts(case)]

    daily = zip(plan, days, day_swaps(case).sum(axis=2), day_prices(case), strict=True)
    found = [
        of(station, slots, *data)
        for stations, lived, *data in daily
        for station, slots in zip(stations, lived, strict=True)
    ]
    return np.reshape(found, (len(plan), len(plan[0]), len(cost_parts(case))))


def _stacked(case: SwapInstance, by_day: list[pd.DataFrame]) -> pd.DataFrame:
    if not case.scenarios:
        return by_day[0]
    whole = pd.concat([table for table in by_day if len(table)] or by_day, ignore_index=True)
    names = [name for name, table in zip(case.scenarios, by_day, strict=True) for _ in table.index]
    whole.insert(0, "scenario", names)
    return whole


def _station_table(
    case: SwapInstance, stations: list[Station], days: Days, costs: Floats
) -> pd.DataFrame:
    """One row for each open site."""
    names = dict(zip(case.sites, case.site_name, strict=True))
    rows = [
        [
            *(station.site, names[station.site]),
            float(day_weights(case) @ [sum(slot.arrivals for slot in day) for day in lived]),
            *(station.robots, station.batteries, *station.chargers.values()),
            max(slot.energy_kwh for day in lived for slot in day) * case.slots / HOURS_PER_DAY,
            cost,
        ]
        for station, cost, *lived in zip(stations, costs.tolist(), *days, strict=True)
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
        if rates.most_swaps[i]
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
            slot.on_the_road,
        ]
        for station, day in zip(plan, days, strict=True)
        for index, slot in enumerate(day)
    ]
    stock = ["site", "slot", "hour", "arrivals", "swaps", "full", "waiting", "charging"]
    energy = ["energy_kwh", "power_kw", "energy_price"]
    table = pd.DataFrame(rows, columns=[*stock, *_by_type(case, "starts"), *energy, "on_the_road"])
    return table if case.is_hub.any() else table.drop(columns="on_the_road")


def _haul_table(case: SwapInstance, plan: list[Station]) -> pd.DataFrame:
    """One row for each site, hub and slot in which some battery leaves."""
    nothing = [0.0] * case.slots
    rows = [
        [station.site, hub, slot, *counts]
        for station in plan
        for hub in station.empty_sent | station.full_returned
        for sent in [station.empty_sent.get(hub, nothing)]
        for slot, counts in enumerate(
            zip(sent, station.full_returned.get(hub, nothing), strict=True), 1
        )
        if any(counts)
    ]
    return pd.DataFrame(rows, columns=["site", "hub", "slot", "empty_sent", "full_returned"])


def _by_type(case: SwapInstance, prefix: str) -> list[str]:
    return [f"{prefix}_{kind.name}" for kind in case.charger_types]


def _positions(ids: Sequence[Id]) -> dict[Id, int]:
    return {each: index for index, each in enumerate(ids)}


def _total(counts: pd.Series) -> float:
    total = float(counts.sum())
    return int(total) if total.is_integer() else total
