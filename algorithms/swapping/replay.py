"""Read a plan, and live through its day, slot by slot, with none of the model's constraints."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from voltway.algorithms.errors import SolverError
from voltway.instances.base import Id
from voltway.instances.swap_rates import Rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.operation import SLOT_STOCK, STEADY_STOCK

TOLERANCE = 1e-4
"""What a solver's rounding may explain, in buses or batteries, or as a part of a larger limit."""
_NOISE = 1e-9
_STOCK = (*SLOT_STOCK, *STEADY_STOCK, "charging", "full", "waiting", "swaps", "starts")

Values = dict[str, dict[Any, float | None]]
"""A model's variables, by name and index."""


@dataclass(frozen=True, kw_only=True)
class Station:
    """The decisions at one open site. Lists follow the slots."""

    site: Id
    shares: dict[Id, float]
    """By depot."""
    robots: float
    """An int, as are the other counts, unless an extension allows fractions."""
    batteries: float
    chargers: dict[Id, float]
    swaps: list[float]
    starts: dict[Id, list[float]]
    """The charges started, by charger type."""
    is_open: float = 1
    """Less than 1 only if an extension allows that at a site that is in use."""


@dataclass(frozen=True, kw_only=True)
class Slot:
    """One slot at one station. Stocks are counted at its start, before any swap."""

    arrivals: float
    swaps: float
    full: float
    waiting: float
    charging: float
    chargers_used: dict[Id, float]
    energy_kwh: float


def read_plan(values: Values, case: SwapInstance) -> list[Station]:
    """The sites that a solved model uses, in either form."""

    def amount(name: str, index: object) -> float:
        value = float(values[name][index] or 0)
        return 0.0 if -TOLERANCE < value < _NOISE else value

    def count(name: str, index: object) -> float:
        value = amount(name, index)
        return round(value) if abs(value - round(value)) < 1e-6 else value

    shares: dict[Id, dict[Id, float]] = {site: {} for site in values["station"]}
    for depot, site in values["share"]:
        if share := amount("share", (depot, site)):
            shares[site][depot] = 1.0 if 1 < share < 1 + TOLERANCE else share
    is_steady = len(values["swaps"]) == len(values["station"])
    day = [1] * case.slots if is_steady else range(1, case.slots + 1)
    kinds = [kind.name for kind in case.charger_types]

    def is_used(site: Id) -> bool:
        things = [amount(name, site) for name in ("robots", "batteries")]
        things += [amount("chargers", (site, kind)) for kind in kinds]
        return bool(count("station", site)) or max(*things, *shares[site].values()) > TOLERANCE

    return [
        Station(
            site=site,
            is_open=count("station", site),
            shares=shares[site],
            robots=count("robots", site),
            batteries=count("batteries", site),
            chargers={kind: count("chargers", (site, kind)) for kind in kinds},
            swaps=[amount("swaps", (site, slot)) for slot in day],
            starts={kind: [amount("starts", (site, kind, slot)) for slot in day] for kind in kinds},
        )
        for site in filter(is_used, shares)
    ]


def replay(
    case: SwapInstance, rates: Rates, plan: list[Station], lifted: Collection[str] = ()
) -> list[list[Slot]]:
    """Each station's day. Raises SolverError if a bus would wait or a limit is broken.

    `lifted` names the model's components that an extension loosened. What rests on them is let be.
    """
    row = {depot: index for index, depot in enumerate(case.depots)}
    column = {site: index for index, site in enumerate(case.sites)}
    served: Counter[Id] = Counter()
    for station in plan:
        served.update(station.shares)
        for depot in station.shares:
            if math.isinf(case.distance[row[depot], column[station.site]]):
                raise broken(f"site {station.site} may not serve depot {depot}")
    for depot, swaps in zip(case.depots, rates.depot_swaps, strict=True):
        if swaps and abs(served[depot] - 1) > TOLERANCE and "depot_served" not in lifted:
            raise broken(f"{served[depot]:.4%} of the swaps of depot {depot} go to open stations")
    days = [_live_day(case, rates, station, row) for station in plan]
    for station, day in zip(plan, days, strict=True):
        _check_day(case, rates, station, column[station.site], day, set(lifted))
    return days


def without_surplus(rates: Rates, plan: list[Station], days: list[list[Slot]]) -> list[Station]:
    """Drop what the day never uses: a solver has no reason to, where it is free."""

    def enough(need: float, owned: float) -> float:
        return min(owned, math.ceil(need - 1e-6))

    return [
        replace(
            station,
            robots=max(1, enough(max(station.swaps) * rates.robot_slots, station.robots)),
            batteries=enough(
                station.batteries - min(slot.full - slot.swaps for slot in day), station.batteries
            ),
            chargers={
                kind: enough(max(slot.chargers_used[kind] for slot in day), owned)
                for kind, owned in station.chargers.items()
            },
        )
        for station, day in zip(plan, days, strict=True)
        if any(slot.arrivals or slot.swaps for slot in day)
    ]


def _live_day(case: SwapInstance, rates: Rates, station: Station, row: dict[Id, int]) -> list[Slot]:
    slots = range(case.slots)
    duration = dict(zip(station.starts, rates.charge_slots.tolist(), strict=True))
    per_slot = dict(zip(station.starts, rates.charges_per_slot.tolist(), strict=True))
    arrivals = list(station.shares.values()) @ case.slot_swaps[[row[d] for d in station.shares]]
    started = [sum(starts[slot] for starts in station.starts.values()) for slot in slots]

    # Yesterday was the same day: it left its last charges running, and just enough waiting.
    running = [
        (kind, duration[kind] - ago, starts[-ago % case.slots])
        for kind, starts in station.starts.items()
        for ago in range(1, duration[kind])
    ]
    waiting = max(accumulate((started[t] - station.swaps[t] for t in slots), initial=0.0))
    full = station.batteries - waiting - sum(count for _, _, count in running)

    day = []
    for slot in slots:
        carried = sum(count for _, _, count in running)
        running += [(kind, duration[kind], starts[slot]) for kind, starts in station.starts.items()]
        busy = {kind: sum(count for of, _, count in running if of == kind) for kind in duration}
        day.append(
            Slot(
                arrivals=float(arrivals[slot]),
                swaps=station.swaps[slot],
                full=full,
                waiting=waiting,
                charging=carried,
                chargers_used={kind: busy[kind] / per_slot[kind] for kind in busy},
                energy_kwh=sum(case.battery_kwh * busy[kind] / duration[kind] for kind in busy),
            )
        )
        full += sum(count for _, left, count in running if left == 1) - station.swaps[slot]
        waiting += station.swaps[slot] - started[slot]
        running = [(kind, left - 1, count) for kind, left, count in running if left > 1]
    return day


def _check_day(
    case: SwapInstance,
    rates: Rates,
    station: Station,
    column: int,
    day: list[Slot],
    lifted: set[str],
) -> None:
    def within(what: str, amount: float, limit: str, most: float, *premises: str) -> None:
        if amount > most + TOLERANCE * max(1, most / 10) and lifted.isdisjoint(premises):
            place = f"at site {station.site}{when}"
            raise broken(f"{place}, {what} ({amount:.6g}) exceed {limit} ({most:.6g})")

    when, buses = "", sum(slot.arrivals for slot in day)
    swapped, charged = sum(station.swaps), sum(map(sum, station.starts.values()))
    within("the day's swaps", swapped, "its charges", charged, *_STOCK)
    within("the day's charges", charged, "its swaps", swapped, *_STOCK)
    most = case.max_swaps[column] * max(1, station.is_open)
    within("the day's buses", buses, "max_swaps", most, "site_capacity", "arrivals")
    grid_kwh = case.grid_limit[column] * rates.slot_hours
    for number, slot in enumerate(day, 1):
        when, robots = f" in slot {number}", slot.swaps * rates.robot_slots
        within("the buses", slot.arrivals, "the swaps", slot.swaps, "arrivals_swapped", "arrivals")
        within("the swaps", slot.swaps, "the full batteries", slot.full, *_STOCK)
        within("the robots needed", robots, "robots", station.robots, "robot_capacity")
        for kind, used in slot.chargers_used.items():
            what, owned = f"the {kind} chargers needed", station.chargers[kind]
            within(what, used, "chargers", owned, "charger_capacity", "charging")
        drawn, allowed = (kwh / (case.battery_kwh or 1) for kwh in (slot.energy_kwh, grid_kwh))
        what = "the batteries' worth of energy drawn"
        within(what, drawn, "grid_limit", allowed, "grid_capacity", "energy", "charging")


def broken(cause: str) -> SolverError:
    """The error for a plan that the solver should not have given."""
    return SolverError(
        f"The solver's plan fails its replay: {cause}. "
        "Try another solver, or tighter tolerances in its options."
    )
