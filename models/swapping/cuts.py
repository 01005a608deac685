"""Big-Ms and valid inequalities. Each holds only as long as what it is derived from does."""

from collections.abc import Sequence

import numpy as np
from pyomo.environ import Block, ConcreteModel, Constraint, Expression, Param, quicksum

from voltway.instances.base import Floats, Id
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import Rates, daily_rates, round_up
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.operation import OPERATION
from voltway.models.swapping.parameters import Day

DEMAND = frozenset({"depot_served", "share", "arrivals", "arrivals_swapped", "swaps"})
"""What makes the stations swap for every bus."""
PREMISES = {
    "total_swaps": DEMAND,
    "total_robots": DEMAND | {"robot_capacity", "robots"},
    "charging_floor": DEMAND
    | OPERATION
    | {"chargers", "batteries", "cost[chargers]", "cost[batteries]", "cost[energy]"},
}
"""Each cut, with the components that it is derived from."""
CEILINGS = {
    f"{equipment}_if_open": equipment
    for equipment in ("robots", "chargers", "batteries", "hub_traffic")
}
"""Each big-M constraint, with the variable that it limits."""
ROOM = 10_000
"""The equipment for which a site has room at first, beyond all that the demand can need."""


def add_ceilings(m: ConcreteModel, case: SwapInstance, *, tight: bool) -> None:
    """Equipment stands at open stations only.

    Each M is derived from the swaps within reach of the site, its `site_capacity` and
    `grid_capacity`, the times of a swap and a charge, and an objective that buys no spares.
    """
    m.equipment_room = Param(initialize=0 if tight else ROOM, mutable=True)
    most_robots, most_chargers, most_batteries = (
        {j: need + m.equipment_room for j, need in zip(case.sites, most.tolist(), strict=True)}
        for most in _greatest_needs(case, daily_rates(case), steady=len(m.SLOTS) == 1)
    )

    def robots_if_open(m: ConcreteModel, j: Id) -> Expression:
        return m.robots[j] <= most_robots[j] * m.station[j]

    def chargers_if_open(m: ConcreteModel, j: Id, a: Id) -> Expression:
        return m.chargers[j, a] <= most_chargers[j] * m.station[j]

    def batteries_if_open(m: ConcreteModel, j: Id) -> Expression:
        return m.batteries[j] <= most_batteries[j] * m.station[j]

    m.robots_if_open = Constraint(m.SITES, rule=robots_if_open)
    m.chargers_if_open = Constraint(m.SITES, m.CHARGER_TYPES, rule=chargers_if_open)
    m.batteries_if_open = Constraint(m.SITES, rule=batteries_if_open)
    if case.is_hub.any():  # no battery need pass a hub twice in one direction
        most = 2 * _most_in_a_day(case) + m.equipment_room
        m.hub_traffic_if_open = Constraint(
            m.HUBS, rule=lambda m, h: m.hub_traffic[h] <= most * m.station[h]
        )


def add_totals(m: ConcreteModel, case: SwapInstance, days: Sequence[Day]) -> None:
    """All stations together need at least the whole swaps and robots that a single one would."""
    m.total_robots = Constraint(expr=quicksum(m.robots.values()) >= least_robots(case))
    if case.whole_swaps:
        for day, whole in zip(days, round_up(day_swaps(case).sum(axis=1), 1e-6), strict=True):
            _add_total_swaps(m, day.block, whole.tolist())


def _add_total_swaps(m: ConcreteModel, day: Block, whole: list[float]) -> None:
    def total_swaps(day: Block, t: int) -> Expression:
        return quicksum(day.swaps[j, t] for j in m.SITES) >= whole[t - 1]

    day.total_swaps = Constraint(m.SLOTS, rule=total_swaps)


def add_charging_floor(m: ConcreteModel, floor: float) -> None:
    """All stations together spend at least what a single one would on charging their batteries.

    The floor is the optimum of the model for one pooled station, or minus infinity if unknown.
    """
    spent = m.cost["batteries"] + m.cost["chargers"] + m.cost["energy"]
    m.charging_floor = Constraint(expr=spent >= floor - 1e-9 * abs(floor))


def least_robots(case: SwapInstance) -> float:
    """The robots that the busiest slot needs."""
    swaps = day_swaps(case).sum(axis=1)
    if case.whole_swaps:
        swaps = round_up(swaps, 1e-6)
    return float(round_up(swaps.max() * daily_rates(case).robot_slots, 1e-6))


def _greatest_needs(
    case: SwapInstance, rates: Rates, *, steady: bool
) -> tuple[Floats, Floats, Floats]:
    """The robots, chargers of a type and batteries that no schedule exceeds, by site."""
    arrivals = np.isfinite(case.distance).T @ day_swaps(case).max(axis=0)
    rounding = 1 if case.whole_swaps else 0
    most = rates.site_capacity / case.slots if steady else rates.site_capacity
    peak = np.minimum(arrivals.max(axis=1), most) + rounding
    robots = np.maximum(1, np.ceil(peak * rates.robot_slots))
    longest = int(rates.charge_slots.max())
    if case.is_hub.any():
        return robots, *_needs_of_a_pool(case, rates)
    if steady:
        return robots, np.ceil(peak * longest), np.ceil(peak * longest)
    daily = np.minimum(arrivals.sum(axis=1), rates.site_capacity) + rounding * case.slots
    charging = np.ceil(daily * np.ceil(longest / case.slots))
    # No more than one day's batteries ever need to be waiting, nor to be full.
    return robots, charging, charging + np.ceil(2 * daily)


def _needs_of_a_pool(case: SwapInstance, rates: Rates) -> tuple[Floats, Floats]:
    """Any site may own all of it. A battery waits at most a day at each place that it passes."""
    daily, hubs = np.full(len(case.sites), _most_in_a_day(case)), int(case.is_hub.sum())
    charging = np.ceil(daily * np.ceil(rates.charge_slots.max() / case.slots))
    haul_days = np.ceil(max((haul.slots for haul in rates.hauls.values()), default=0) / case.slots)
    return charging, charging + np.ceil(2 * daily * (1 + hubs * (1 + haul_days)))


def _most_in_a_day(case: SwapInstance) -> float:
    rounding = case.whole_swaps * case.slots * len(case.sites)
    return float(day_swaps(case).sum(axis=(1, 2)).max() + rounding)
