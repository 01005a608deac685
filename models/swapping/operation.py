"""A day at the stations, which repeats: swaps, charges and the stock of batteries.

The design is read from the model `m`. The day's components go on the block `day`, which holds its
own `slot_swaps` and `energy_price`. A model of one day is its own block.

The steady form has a single slot, which stands for all of them.
"""

import math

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

BY_SLOT = ("swaps", "starts", "full", "waiting")
"""The variables of a day. The slot is the last index of each."""
SLOT_LIMITS = (
    *("arrivals_swapped", "rounded_only"),
    *("robot_capacity", "charger_capacity", "grid_capacity"),
)
SLOT_STOCK = ("no_bus_waits", "full_balance", "waiting_balance", "battery_count")
STEADY_STOCK = ("steady_charging", "steady_stock")
OPERATION = frozenset(
    ("arrivals", "charging", "energy", "site_capacity", *BY_SLOT, *SLOT_LIMITS)
).union(SLOT_STOCK, STEADY_STOCK)
"""Every component of a day."""
_LARGEST_FACTOR = 1e6


def add_operation(m: ConcreteModel, day: Block, form: str) -> None:
    """Add a day on which no bus waits."""
    _add_swaps(m, day)
    _add_swap_limits(m, day)
    _add_charges(m, day)
    if form == "steady":
        add_steady_stock(m, day)
    else:
        _add_slot_stock(m, day)


def operating_costs(m: ConcreteModel, day: Block) -> dict[str, Expression]:
    """What the day costs, by part."""

    def swaps(i: Id) -> Expression:
        return m.slot_repeats * quicksum(day.slot_swaps[i, t] for t in m.SLOTS)

    def mean_km(i: Id) -> Expression:
        return quicksum(m.distance[i, j] * m.share[i, j] for j in m.SITES_OF[i])

    def kwh(t: int) -> Expression:
        return m.slot_repeats * quicksum(day.energy[j, t] for j in m.SITES)

    return {
        "transport": quicksum(m.cost_per_km * swaps(i) * mean_km(i) for i in m.DEPOTS),
        "energy": quicksum(day.energy_price[t] * kwh(t) for t in m.SLOTS),
    }


def _counts(m: ConcreteModel) -> Set:
    return NonNegativeIntegers if value(m.whole_swaps) else NonNegativeReals


def _add_swaps(m: ConcreteModel, day: Block) -> None:
    """A station swaps for every bus that arrives: in whole numbers, with `whole_swaps`."""
    day.swaps = Var(m.SITES, m.SLOTS, domain=_counts(m))

    def arrivals(day: Block, j: Id, t: int) -> Expression:
        return quicksum(day.slot_swaps[i, t] * m.share[i, j] for i in m.DEPOTS_OF[j])

    def arrivals_swapped(day: Block, j: Id, t: int) -> Expression:
        if value(m.whole_swaps):
            return day.swaps[j, t] >= day.arrivals[j, t]
        return day.swaps[j, t] == day.arrivals[j, t]

    def rounded_only(day: Block, j: Id, t: int) -> Expression:
        return day.swaps[j, t] <= day.arrivals[j, t] + m.station[j]

    day.arrivals = Expression(m.SITES, m.SLOTS, rule=arrivals)
    day.arrivals_swapped = Constraint(m.SITES, m.SLOTS, rule=arrivals_swapped)
    # At a negative price, swaps without a bus could pay.
    if value(m.whole_swaps) and any(value(day.energy_price[t]) < 0 for t in m.SLOTS):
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


def add_steady_stock(m: ConcreteModel, day: Block) -> None:
    """Each battery is put on charge as it arrives, and is swapped as soon as it is full."""

    def steady_charging(day: Block, j: Id) -> Expression:
        return sum(day.starts[j, a, 1] for a in m.CHARGER_TYPES) == day.swaps[j, 1]

    def steady_stock(day: Block, j: Id) -> Expression:
        return sum(day.charging[j, a, 1] for a in m.CHARGER_TYPES) <= m.batteries[j]

    day.steady_charging = Constraint(m.SITES, rule=steady_charging)
    day.steady_stock = Constraint(m.SITES, rule=steady_stock)


def _add_slot_stock(m: ConcreteModel, day: Block) -> None:
    """Batteries go round from full to waiting to charging. Stocks are at the start of a slot."""
    day.full = Var(m.SITES, m.SLOTS, domain=NonNegativeReals)
    day.waiting = Var(m.SITES, m.SLOTS, domain=NonNegativeReals)

    def started(j: Id, t: int) -> Expression:
        return sum(day.starts[j, a, t] for a in m.CHARGER_TYPES)

    def finished(j: Id, t: int) -> Expression:
        return sum(
            day.starts[j, a, m.SLOTS.prevw(t, m.charge_slots[a] - 1)] for a in m.CHARGER_TYPES
        )

    def no_bus_waits(day: Block, j: Id, t: int) -> Expression:
        return day.swaps[j, t] <= day.full[j, t]

    def full_balance(day: Block, j: Id, t: int) -> Expression:
        return day.full[j, m.SLOTS.nextw(t)] == day.full[j, t] - day.swaps[j, t] + finished(j, t)

    def waiting_balance(day: Block, j: Id, t: int) -> Expression:
        depleted = day.waiting[j, t] + day.swaps[j, t]
        return day.waiting[j, m.SLOTS.nextw(t)] == depleted - started(j, t)

    # The two balances carry this count from the first slot to all others.
    def battery_count(day: Block, j: Id) -> Expression:
        charging = sum(day.charging[j, a, 1] for a in m.CHARGER_TYPES) - started(j, 1)
        return day.full[j, 1] + day.waiting[j, 1] + charging == m.batteries[j]

    day.no_bus_waits = Constraint(m.SITES, m.SLOTS, rule=no_bus_waits)
    day.full_balance = Constraint(m.SITES, m.SLOTS, rule=full_balance)
    day.waiting_balance = Constraint(m.SITES, m.SLOTS, rule=waiting_balance)
    day.battery_count = Constraint(m.SITES, rule=battery_count)
