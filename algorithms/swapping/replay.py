"""Read a plan, and live through its day, slot by slot, with none of the model's constraints."""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from voltway.algorithms.errors import SolverError
from voltway.instances.base import Id
from voltway.instances.swap_rates import Rates
from voltway.instances.swapping import SwapInstance

_TOLERANCE = 1e-4
"""What a solver's rounding may explain, in buses or batteries, or as a part of a larger limit."""
_NOISE = 1e-9

Values = dict[str, dict[Any, float | None]]
"""A model's variables, by name and index."""


@dataclass(frozen=True, kw_only=True)
class Station:
    """The decisions at one open site. Lists follow the slots."""

    site: Id
    shares: dict[Id, float]
    """By depot."""
    robots: int
    batteries: int
    chargers: dict[Id, int]
    swaps: list[float]
    starts: dict[Id, list[float]]
    """The charges started, by charger type."""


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
    """The open stations of a solved model, in either form."""

    def amount(name: str, index: object) -> float:
        value = float(values[name][index] or 0)
        return value if value > _NOISE else 0.0

    shares: dict[Id, dict[Id, float]] = {s: {} for s in values["station"] if amount("station", s)}
    for depot, site in values["share"]:
        if site in shares and (share := amount("share", (depot, site))):
            shares[site][depot] = min(1.0, share)
    is_steady = len(values["swaps"]) == len(values["station"])
    day = [1] * case.slots if is_steady else range(1, case.slots + 1)
    kinds = [kind.name for kind in case.charger_types]
    return [
        Station(
            site=site,
            shares=shares[site],
            robots=round(amount("robots", site)),
            batteries=round(amount("batteries", site)),
            chargers={kind: round(amount("chargers", (site, kind))) for kind in kinds},
            swaps=[amount("swaps", (site, slot)) for slot in day],
            starts={kind: [amount("starts", (site, kind, slot)) for slot in day] for kind in kinds},
        )
        for site in shares
    ]


def replay(case: SwapInstance, rates: Rates, plan: list[Station]) -> list[list[Slot]]:
    """Each station's day. Raises SolverError if a bus would wait or a limit is broken."""
    for depot, swaps in zip(case.depots, rates.depot_swaps, strict=True):
        served = sum(station.shares.get(depot, 0) for station in plan)
        if swaps and abs(served - 1) > _TOLERANCE:
            raise _broken(f"{served:.4%} of the swaps of depot {depot} go to open stations")
    days = []
    for station in plan:
        day = _live_day(case, rates, station)
        _check_day(case, rates, station, day)
        days.append(day)
    return days


def without_surplus(rates: Rates, plan: list[Station], days: list[list[Slot]]) -> list[Station]:
    """Drop what the day never uses: a solver has no reason to, where it is free."""

    def enough(need: float, owned: int) -> int:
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


def _live_day(case: SwapInstance, rates: Rates, station: Station) -> list[Slot]:
    slots = range(case.slots)
    duration = dict(zip(station.starts, rates.charge_slots.tolist(), strict=True))
    per_slot = dict(zip(station.starts, rates.charges_per_slot.tolist(), strict=True))
    row = {depot: index for index, depot in enumerate(case.depots)}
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
        arrivals = sum(case.slot_swaps[row[d], slot] * share for d, share in station.shares.items())
        day.append(
            Slot(
                arrivals=float(arrivals),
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


def _check_day(case: SwapInstance, rates: Rates, station: Station, day: list[Slot]) -> None:
    column = case.sites.index(station.site)

    def within(what: str, amount: float, limit: str, most: float, when: str = "") -> None:
        if amount > most + _TOLERANCE * max(1, most / 10):
            place = f"at site {station.site}{when}"
            raise _broken(f"{place}, {what} ({amount:.6g}) exceed {limit} ({most:.6g})")

    for depot, km in zip(case.depots, case.distance[:, column], strict=True):
        if math.isinf(km) and depot in station.shares:
            raise _broken(f"site {station.site} may not serve depot {depot}")
    swapped, charged = sum(station.swaps), sum(map(sum, station.starts.values()))
    within("the day's swaps", swapped, "its charges", charged)
    within("the day's charges", charged, "its swaps", swapped)
    within("the day's buses", sum(s.arrivals for s in day), "max_swaps", case.max_swaps[column])
    grid_kwh = case.grid_limit[column] * rates.slot_hours
    for number, slot in enumerate(day, 1):
        when = f" in slot {number}"
        within("the buses", slot.arrivals, "the swaps", slot.swaps, when)
        within("the swaps", slot.swaps, "the full batteries", slot.full, when)
        within("the robots needed", slot.swaps * rates.robot_slots, "robots", station.robots, when)
        for kind, used in slot.chargers_used.items():
            within(f"the {kind} chargers needed", used, "chargers", station.chargers[kind], when)
        drawn, allowed = (kwh / (case.battery_kwh or 1) for kwh in (slot.energy_kwh, grid_kwh))
        within("the batteries' worth of energy drawn", drawn, "grid_limit", allowed, when)


def _broken(cause: str) -> SolverError:
    return SolverError(
        f"The solver's plan fails its replay: {cause}. If no extension removed a constraint, "
        "try another solver, or tighter tolerances in its options."
    )
