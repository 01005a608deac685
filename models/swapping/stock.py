"""Where the batteries are through a day. Each site has its own, or with hubs they are one pool."""

from collections.abc import Callable

from pyomo.environ import (
    Block,
    ConcreteModel,
    Constraint,
    Expression,
    NonNegativeReals,
    Var,
    quicksum,
)

from voltway.instances.base import Id
from voltway.models.swapping.hauls import Road
from voltway.models.swapping.parameters import has_hubs


def add_slot_stock(m: ConcreteModel, day: Block) -> None:
    """Batteries go round from full to waiting to charging. Stocks are at the start of a slot."""
    day.full = Var(m.SITES, m.SLOTS, domain=NonNegativeReals)
    day.waiting = Var(m.SITES, m.SLOTS, domain=NonNegativeReals)
    road, after = Road(m, day), m.SLOTS.nextw

    def started(j: Id, t: int) -> Expression:
        return sum(day.starts[j, a, t] for a in m.CHARGER_TYPES)

    def finished(j: Id, t: int) -> Expression:
        return sum(
            day.starts[j, a, m.SLOTS.prevw(t, m.charge_slots[a] - 1)] for a in m.CHARGER_TYPES
        )

    def no_bus_waits(day: Block, j: Id, t: int) -> Expression:
        return day.swaps[j, t] + road.full_out(j, t) <= day.full[j, t]

    def empties_at_hand(day: Block, j: Id, t: int) -> Expression:
        if not road.receives_empties(j):  # the next slot's stock then says as much
            return Constraint.Skip
        return started(j, t) + road.empty_out(j, t) <= day.waiting[j, t] + day.swaps[j, t]

    def full_balance(day: Block, j: Id, t: int) -> Expression:
        kept = day.full[j, t] - day.swaps[j, t] - road.full_out(j, t)
        return day.full[j, after(t)] == kept + finished(j, t) + road.full_in(j, after(t))

    def waiting_balance(day: Block, j: Id, t: int) -> Expression:
        kept = day.waiting[j, t] + day.swaps[j, t] - started(j, t) - road.empty_out(j, t)
        return day.waiting[j, after(t)] == kept + road.empty_in(j, after(t))

    # The two balances carry this count from the first slot to all others.
    def held(j: Id) -> Expression:
        charging = sum(day.charging[j, a, 1] for a in m.CHARGER_TYPES) - started(j, 1)
        return day.full[j, 1] + day.waiting[j, 1] + charging

    day.no_bus_waits = Constraint(m.SITES, m.SLOTS, rule=no_bus_waits)
    day.full_balance = Constraint(m.SITES, m.SLOTS, rule=full_balance)
    day.waiting_balance = Constraint(m.SITES, m.SLOTS, rule=waiting_balance)
    if has_hubs(m):
        day.empties_at_hand = Constraint(m.HUBS, m.SLOTS, rule=empties_at_hand)
        day.battery_count = Constraint(expr=_total(m, held) + road.under_way(1, 1) == _pool(m))
    else:
        day.battery_count = Constraint(m.SITES, rule=lambda _, j: held(j) == m.batteries[j])


def add_steady_stock(m: ConcreteModel, day: Block) -> None:
    """No battery waits: each is charged or hauled as it arrives, and swapped once it is back."""
    road = Road(m, day)

    def started(j: Id) -> Expression:
        return sum(day.starts[j, a, 1] for a in m.CHARGER_TYPES)

    def steady_charging(day: Block, j: Id) -> Expression:
        return started(j) + road.empty_out(j, 1) == day.swaps[j, 1] + road.empty_in(j, 1)

    def steady_supply(day: Block, j: Id) -> Expression:
        return started(j) + road.full_in(j, 1) == day.swaps[j, 1] + road.full_out(j, 1)

    def held(j: Id) -> Expression:
        return sum(day.charging[j, a, 1] for a in m.CHARGER_TYPES)

    day.steady_charging = Constraint(m.SITES, rule=steady_charging)
    if has_hubs(m):
        day.steady_supply = Constraint(m.SITES, rule=steady_supply)
        day.steady_stock = Constraint(expr=_total(m, held) + road.under_way(1, 0) <= _pool(m))
    else:
        day.steady_stock = Constraint(m.SITES, rule=lambda _, j: held(j) <= m.batteries[j])


def _total(m: ConcreteModel, held: Callable[[Id], Expression]) -> Expression:
    return quicksum(held(j) for j in m.SITES)


def _pool(m: ConcreteModel) -> Expression:
    return quicksum(m.batteries.values())
