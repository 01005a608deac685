"""Live through a plan's days, slot by slot, with none of the model's constraints."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.swapping.plan import TOLERANCE, Plan, Station
from voltway.instances.base import Floats, Id
from voltway.instances.errors import shown
from voltway.instances.swap_days import each_day
from voltway.instances.swap_rates import Rates, daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.operation import BY_SLOT, SLOT_STOCK, STEADY_STOCK

_STOCK = (*SLOT_STOCK, *STEADY_STOCK, *BY_SLOT, "charging")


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
    full_sent: float = 0.0
    """From a hub."""
    on_the_road: float = 0.0
    """To this site or from it, between it and its hubs."""

    @property
    def held(self) -> float:
        return self.full + self.waiting + self.charging + self.on_the_road

    @property
    def spare(self) -> float:
        return self.full - self.swaps - self.full_sent


Days = list[list[list[Slot]]]
"""By day, station and slot."""


class _Road:
    """By site and slot: what leaves in the slot, and what is there at its start."""

    def __init__(self, case: SwapInstance, rates: Rates, plan: list[Station]) -> None:
        self.empty_out, self.empty_in, self.full_out, self.full_in, self.under_way = (
            defaultdict[Id, Floats](lambda: np.zeros(case.slots)) for _ in range(5)
        )
        sites = {station.site for station in plan}
        for station in plan:
            site = station.site
            for hub in {**station.empty_sent, **station.full_returned}:
                if (site, hub) not in rates.hauls or hub not in sites:
                    raise broken(f"site {site} may not haul to {hub}")
                slots, nothing = rates.hauls[site, hub].slots, [0.0] * case.slots
                empty, full = (
                    np.array(hauls.get(hub, nothing))
                    for hauls in (station.empty_sent, station.full_returned)
                )
                self.empty_out[site] += empty
                self.empty_in[hub] += np.roll(empty, slots)
                self.full_out[hub] += full
                self.full_in[site] += np.roll(full, slots)
                self.under_way[site] += sum(np.roll(empty + full, ago) for ago in range(1, slots))


def replay_plan(case: SwapInstance, plan: Plan, lifted: Collection[str] = ()) -> Days:
    """Every day of a plan. Raises SolverError if on one a bus would wait or a limit is broken."""
    days, rates = [], daily_rates(case)
    for at, (day, stations) in enumerate(zip(each_day(case), plan, strict=True)):
        try:
            days.append(replay(day, rates, stations, lifted))
        except SolverError as error:
            named = f"In scenario {shown(case.scenarios[at])}: " if case.scenarios else ""
            raise SolverError(named + str(error)) from None
    return days


def replay(
    case: SwapInstance, rates: Rates, plan: list[Station], lifted: Collection[str] = ()
) -> list[list[Slot]]:
    """Each station's day, in a case without scenarios.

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
    for depot, swaps in zip(case.depots, case.slot_swaps.sum(axis=1), strict=True):
        if swaps and abs(served[depot] - 1) > TOLERANCE and "depot_served" not in lifted:
            raise broken(f"{served[depot]:.4%} of the swaps of depot {depot} go to open stations")
    road = _Road(case, rates, plan)
    days = [_live_day(case, rates, station, row, road) for station in plan]
    days = _with_spares(plan, days, is_pool=bool(case.is_hub.any()))
    for station, day in zip(plan, days, strict=True):
        _check_day(case, rates, station, column[station.site], day, road, set(lifted))
    return days


def _needed(day: list[Slot]) -> float:
    """The batteries of a station without its spares."""
    return day[0].held - min(slot.spare for slot in day)


def _with_spares(plan: list[Station], days: list[list[Slot]], *, is_pool: bool) -> list[list[Slot]]:
    """What a day does not need stays full. A station that lacks batteries has fewer than none."""
    needs = [_needed(day) for day in days]
    spares = [station.batteries - need for station, need in zip(plan, needs, strict=True)]
    if is_pool and plan:
        spares = [sum(spares) * (at == np.argmax(needs)) for at in range(len(plan))]
    return [
        [replace(slot, full=slot.full + spare) for slot in day]
        for spare, day in zip(spares, days, strict=True)
    ]


def without_surplus(case: SwapInstance, plan: Plan, days: Days) -> Plan:
    """Drop what no day uses: a solver has no reason to, where it is free."""
    rates, hubs = daily_rates(case), case.ids("HUBS")
    needs = np.array([[_needed(day) for day in of_stations] for of_stations in days])
    batteries = [*map(_enough, needs.max(axis=0), (each.batteries for each in plan[0]))]
    if hubs:
        pool = _enough(needs.sum(axis=1).max(), sum(station.batteries for station in plan[0]))
        busiest = days[needs.sum(axis=1).argmax()]
        batteries = _apportioned(pool, np.array([sum(s.held for s in day) for day in busiest]))
    in_use = {hub for day in plan for each in day for hub in each.empty_sent | each.full_returned}
    equipment = {}
    for at, station in enumerate(plan[0]):
        slots = [slot for of_stations in days for slot in of_stations[at]]
        if station.site in in_use or any(slot.arrivals or slot.swaps for slot in slots):
            robots = _enough(max(slot.swaps for slot in slots) * rates.robot_slots, station.robots)
            is_hub_alone = station.site in hubs and not any(slot.swaps for slot in slots)
            chargers = {
                kind: _enough(max(slot.chargers_used[kind] for slot in slots), owned)
                for kind, owned in station.chargers.items()
            }
            equipment[station.site] = max(robots, int(not is_hub_alone)), batteries[at], chargers
    return [
        [
            replace(station, robots=own[0], batteries=own[1], chargers=own[2])
            for station in stations
            if (own := equipment.get(station.site))
        ]
        for stations in plan
    ]


def _enough(need: float, owned: float) -> float:
    return min(owned, math.ceil(need - 1e-6))


def _apportioned(total: float, needs: Floats) -> list[float]:
    """Whole numbers in proportion, by largest remainder."""
    exact = total * needs / (needs.sum() or 1)
    whole = np.floor(exact + 1e-9)
    whole[np.argsort(whole - exact, kind="stable")[: round(total - whole.sum())]] += 1
    return [int(each) for each in whole]


def _least_stock(taken: Iterable[float]) -> float:
    return max(accumulate(taken, initial=0.0))


def _live_day(
    case: SwapInstance, rates: Rates, station: Station, row: dict[Id, int], road: _Road
) -> list[Slot]:
    """With no more batteries than the day needs."""
    site, swaps = station.site, np.array(station.swaps, float)
    duration = dict(zip(station.starts, rates.charge_slots.tolist(), strict=True))
    per_slot = dict(zip(station.starts, rates.charges_per_slot.tolist(), strict=True))
    arrivals = list(station.shares.values()) @ case.slot_swaps[[row[d] for d in station.shares]]
    starts = {kind: np.array(each, float) for kind, each in station.starts.items()}

    # Yesterday was the same day: it left its last charges running, and just enough of each stock.
    busy = {
        kind: sum(np.roll(starts[kind], ago) for ago in range(duration[kind])) for kind in starts
    }
    started = sum(starts.values(), np.zeros(case.slots))
    full_in = road.full_in[site] + sum(np.roll(starts[kind], duration[kind]) for kind in starts)
    full_out, empty_out = swaps + road.full_out[site], started + road.empty_out[site]
    full = _least_stock(full_out - full_in)
    waiting = _least_stock(empty_out - swaps - road.empty_in[site])

    day = []
    for slot in range(case.slots):
        full, waiting = full + full_in[slot], waiting + road.empty_in[site][slot]
        running = {kind: float(np.asarray(busy[kind])[slot]) for kind in busy}
        day.append(
            Slot(
                arrivals=float(arrivals[slot]),
                swaps=station.swaps[slot],
                full=float(full),
                waiting=float(waiting),
                charging=float(sum(running.values()) - started[slot]),
                chargers_used={kind: running[kind] / per_slot[kind] for kind in running},
                energy_kwh=sum(
                    case.battery_kwh * running[kind] / duration[kind] for kind in running
                ),
                full_sent=float(road.full_out[site][slot]),
                on_the_road=float(road.under_way[site][slot]),
            )
        )
        full, waiting = full - full_out[slot], waiting + swaps[slot] - empty_out[slot]
    return day


def _check_day(
    case: SwapInstance,
    rates: Rates,
    station: Station,
    column: int,
    day: list[Slot],
    road: _Road,
    lifted: set[str],
) -> None:
    def within(what: str, amount: float, limit: str, most: float, *premises: str) -> None:
        if amount > most + TOLERANCE * max(1, most / 10) and lifted.isdisjoint(premises):
            place = f"at site {station.site}{when}"
            raise broken(f"{place}, {what} ({amount:.6g}) exceed {limit} ({most:.6g})")

    when, buses = "", sum(slot.arrivals for slot in day)
    swapped, charged = sum(station.swaps), sum(map(sum, station.starts.values()))
    site = station.site
    for taken, given in (road.empty_in, road.empty_out), (road.full_out, road.full_in):
        to_charge = swapped + taken[site].sum() - given[site].sum()
        within("the day's swaps", to_charge, "its charges", charged, *_STOCK)
        within("the day's charges", charged, "its swaps", to_charge, *_STOCK)
    most = case.max_swaps[column] * max(1, station.is_open)
    within("the day's buses", buses, "max_swaps", most, "site_capacity", "arrivals")
    grid_kwh = case.grid_limit[column] * rates.slot_hours
    for number, slot in enumerate(day, 1):
        when, robots = f" in slot {number}", slot.swaps * rates.robot_slots
        within("the buses", slot.arrivals, "the swaps", slot.swaps, "arrivals_swapped", "arrivals")
        within("the swaps", slot.swaps + slot.full_sent, "the full batteries", slot.full, *_STOCK)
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
