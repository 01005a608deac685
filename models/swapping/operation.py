"""A day at the stations, which repeats: swaps, charges and the stock of batteries.

The design is read from the model `m`, and the day's components go on its block.

The steady form has a single slot, which stands for all of them.
"""

import math
from collections.abc import Callable, Sequence

from pyomo.environ import (
    Block,
    ConcreteModel,
    Constraint,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Set,
    Var,
    quicksum,
    value,
)

from voltway.instances.base import Id
from voltway.models.swapping.hauls import add_hauls, hauled_km
from voltway.models.swapping.parameters import Day, has_hubs
from voltway.models.swapping.stock import add_slot_stock, add_steady_stock

BY_SLOT = ("swaps", "starts", "full", "waiting", "empty_sent", "full_returned")
"""The variables of a day. The slot is the last index of each."""
SLOT_LIMITS = (
    *("arrivals_swapped", "rounded_only"),
    *("robot_capacity", "charger_capacity", "grid_capacity"),
)
SLOT_STOCK = ("no_bus_waits", "empties_at_hand", "full_balance", "waiting_balance", "battery_count")
STEADY_STOCK = ("steady_charging", "steady_supply", "steady_stock")
OPERATION = frozenset(
    ("arrivals", "charging", "energy", "site_capacity", "hub_passage", *BY_SLOT, *SLOT_LIMITS)
).union(SLOT_STOCK, STEADY_STOCK)
"""Every component of a day."""
_LARGEST_FACTOR = 1e6


def add_operation(m: ConcreteModel, day: Day, form: str) -> None:
    """Add a day on which no bus waits."""
    _add_swaps(m, day)
    _add_swap_limits(m, day.block)
    _add_charges(m, day.block)
    if has_hubs(m):
        add_hauls(m, day.block, _counts(m))
    (add_steady_stock if form == "steady" else add_slot_stock)(m, day.block)


def operating_costs(m: ConcreteModel, days: Sequence[Day]) -> dict[str, Expression]:
    """What the days cost by part, each weighted by its probability."""

    def expected(amount: Callable[[Day], Expression]) -> Expression:
        return m.slot_repeats * quicksum(day.weight * amount(day) for day in days)

    def swaps(i: Id) -> Expression:
        return expected(lambda day: quicksum(day.swaps(i, t) for t in m.SLOTS))

    def mean_km(i: Id) -> Expression:
        return quicksum(m.distance[i, j] * m.share[i, j] for j in m.SITES_OF[i])

    def energy(day: Day) -> Expression:
        return quicksum(
            day.price(t) * quicksum(day.block.energy[j, t] for j in m.SITES) for t in m.SLOTS
        )

    costs = {
        "transport": quicksum(m.cost_per_km * swaps(i) * mean_km(i) for i in m.DEPOTS),
        "energy": expected(energy),
    }
    if has_hubs(m):
        costs["haul"] = m.haul_cost * expected(lambda day: hauled_km(m, day.block))
    return costs


def _counts(m: ConcreteModel) -> Set:
    return NonNegativeIntegers if value(m.whole_swaps) else NonNegativeReals


def _add_swaps(m: ConcreteModel, data: Day) -> None:
    """A station swaps for every bus that arrives: in whole numbers, with `whole_swaps`."""
    day = data.block
    day.swaps = Var(m.SITES, m.SLOTS, domain=_counts(m))

    def arrivals(day: Block, j: Id, t: int) -> Expression:
        return quicksum(data.swaps(i, t) * m.share[i, j] for i in m.DEPOTS_OF[j])

    def arrivals_swapped(day: Block, j: Id, t: int) -> Expression:
        if value(m.whole_swaps):
            return day.swaps[j, t] >= day.arrivals[j, t]
        return day.swaps[j, t] == day.arrivals[j, t]

    def rounded_only(day: Block, j: Id, t: int) -> Expression:
        return day.swaps[j, t] <= day.arrivals[j, t] + m.station[j]

    day.arrivals = Expression(m.SITES, m.SLOTS, rule=arrivals)
    day.arrivals_swapped = Constraint(m.SITES, m.SLOTS, rule=arrivals_swapped)
    # At a negative price, swaps without a bus could pay.
    if value(m.whole_swaps) and any(value(data.price(t)) < 0 for t in m.SLOTS):
        day.rounded_only = Constraint(m.SITES, m.SLOTS, rule=rounded_only)


def _add_swap_limits(m: ConcreteModel, day: Block) -> None:
    """A site takes at most `max_swaps` buses a day, and in a slot what its robots can serve."""

    def site_capacity(day: Block, j: Id) -> Expression:
        if math.isinf(value(m.max_swaps[j])):
            return Constraint.Skip
        buses = m.slot_repeats * quicksum(day.arrivals[j, t] for t in m.SLOTS)
        if value(m.max_swaps[j]) > _LARGEST_FACTOR:  # Solvers refuse a huge coefficient.
            return buses <= m.max_swaps[j]
        return buses <= m.max_swaps[j] * m.station[j]

    def robot_capacity(day: Block, j: Id, t: int) -> Expression:
        return m.swap_minutes / 60 / m.slot_hours * day.swaps[j, t] <= m.robots[j]

    day.site_capacity = Constraint(m.SITES, rule=site_capacity)
    day.robot_capacity = Constraint(m.SITES, m.SLOTS, rule=robot_capacity)


def _add_charges(m: ConcreteModel, day: Block) -> None:
    """A charge starts in one slot, and holds a charger and draws power for a whole number."""
    day.starts = Var(m.SITES, m.CHARGER_TYPES, m.SLOTS, domain=_counts(m))

    def charging(day: Block, j: Id, a: Id, t: int) -> Expression:
        return sum(day.starts[j, a, m.SLOTS.prevw(t, ago)] for ago in range(m.charge_slots[a]))

    def energy(day: Block, j: Id, t: int) -> Expression:
        return sum(
            m.battery_kwh / m.charge_slots[a] * day.charging[j, a, t] for a in m.CHARGER_TYPES
        )

    def charger_capacity(day: Block, j: Id, a: Id, t: int) -> Expression:
        return day.charging[j, a, t] <= m.charges_per_slot[a] * m.chargers[j, a]

    def grid_capacity(day: Block, j: Id, t: int) -> Expression:
        if math.isinf(value(m.grid_limit[j])):
            return Constraint.Skip
        return day.energy[j, t] <= m.grid_limit[j] * m.slot_hours

    day.charging = Expression(m.SITES, m.CHARGER_TYPES, m.SLOTS, rule=charging)
    day.energy = Expression(m.SITES, m.SLOTS, rule=energy)
    day.charger_capacity = Constraint(m.SITES, m.CHARGER_TYPES, m.SLOTS, rule=charger_capacity)
    day.grid_capacity = Constraint(m.SITES, m.SLOTS, rule=grid_capacity)
