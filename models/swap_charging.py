"""How a swap station recharges its batteries: slot by slot, or at one steady rate.

The steady form is the slot-by-slot form with a single slot, which stands for all of them.
"""

import math

from pyomo.environ import (
    ConcreteModel,
    Constraint,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Var,
)

from voltway.instances.base import Id
from voltway.instances.swapping import SwapInstance
from voltway.models.swap_rates import Rates


def add_charges(m: ConcreteModel, case: SwapInstance, rates: Rates) -> None:
    """A charge starts in one slot and holds a charger for a whole number of slots."""
    duration = dict(zip(m.CHARGER_TYPES, rates.charge_slots.tolist(), strict=True))
    per_slot = dict(zip(m.CHARGER_TYPES, rates.charges_per_slot.tolist(), strict=True))
    domain = NonNegativeIntegers if case.whole_swaps else NonNegativeReals
    m.starts = Var(m.SITES, m.CHARGER_TYPES, m.SLOTS, domain=domain)

    def charging(m: ConcreteModel, site: Id, kind: Id, slot: int) -> Expression:
        return sum(m.starts[site, kind, m.SLOTS.prevw(slot, ago)] for ago in range(duration[kind]))

    def energy(m: ConcreteModel, site: Id, slot: int) -> Expression:
        return sum(
            case.battery_kwh / duration[kind] * m.charging[site, kind, slot]
            for kind in m.CHARGER_TYPES
        )

    def charger_capacity(m: ConcreteModel, site: Id, kind: Id, slot: int) -> Expression:
        return m.charging[site, kind, slot] <= per_slot[kind] * m.chargers[site, kind]

    m.charging = Expression(m.SITES, m.CHARGER_TYPES, m.SLOTS, rule=charging)
    m.energy = Expression(m.SITES, m.SLOTS, rule=energy)
    m.charger_capacity = Constraint(m.SITES, m.CHARGER_TYPES, m.SLOTS, rule=charger_capacity)


def add_grid_limit(m: ConcreteModel, case: SwapInstance, rates: Rates) -> None:
    """The mean power in each slot is within the site's connection."""
    limit = dict(zip(case.sites, case.grid_limit.tolist(), strict=True))

    def grid_capacity(m: ConcreteModel, site: Id, slot: int) -> Expression:
        if math.isinf(limit[site]) or not case.battery_kwh:
            return Constraint.Skip
        return m.energy[site, slot] <= limit[site] * rates.slot_hours

    m.grid_capacity = Constraint(m.SITES, m.SLOTS, rule=grid_capacity)


def add_steady_stock(m: ConcreteModel) -> None:
    """Each battery is put on charge as it arrives, and is swapped as soon as it is full."""

    def steady_charging(m: ConcreteModel, site: Id) -> Expression:
        return sum(m.starts[site, kind, 1] for kind in m.CHARGER_TYPES) == m.swaps[site, 1]

    def steady_stock(m: ConcreteModel, site: Id) -> Expression:
        return sum(m.charging[site, kind, 1] for kind in m.CHARGER_TYPES) <= m.batteries[site]

    m.steady_charging = Constraint(m.SITES, rule=steady_charging)
    m.steady_stock = Constraint(m.SITES, rule=steady_stock)


def add_slot_stock(m: ConcreteModel, rates: Rates) -> None:
    """Batteries go round from full to waiting to charging. Stocks are at the start of a slot."""
    duration = dict(zip(m.CHARGER_TYPES, rates.charge_slots.tolist(), strict=True))
    m.full = Var(m.SITES, m.SLOTS, domain=NonNegativeReals)
    m.waiting = Var(m.SITES, m.SLOTS, domain=NonNegativeReals)

    def started(site: Id, slot: int) -> Expression:
        return sum(m.starts[site, kind, slot] for kind in m.CHARGER_TYPES)

    def no_bus_waits(m: ConcreteModel, site: Id, slot: int) -> Expression:
        return m.swaps[site, slot] <= m.full[site, slot]

    def full_balance(m: ConcreteModel, site: Id, slot: int) -> Expression:
        finished = sum(
            m.starts[site, kind, m.SLOTS.prevw(slot, duration[kind] - 1)]
            for kind in m.CHARGER_TYPES
        )
        left = m.full[site, slot] - m.swaps[site, slot]
        return m.full[site, m.SLOTS.nextw(slot)] == left + finished

    def waiting_balance(m: ConcreteModel, site: Id, slot: int) -> Expression:
        depleted = m.waiting[site, slot] + m.swaps[site, slot]
        return m.waiting[site, m.SLOTS.nextw(slot)] == depleted - started(site, slot)

    # The two balances carry this count from the first slot to all others.
    def battery_count(m: ConcreteModel, site: Id) -> Expression:
        charging = sum(m.charging[site, kind, 1] for kind in m.CHARGER_TYPES) - started(site, 1)
        return m.full[site, 1] + m.waiting[site, 1] + charging == m.batteries[site]

    m.no_bus_waits = Constraint(m.SITES, m.SLOTS, rule=no_bus_waits)
    m.full_balance = Constraint(m.SITES, m.SLOTS, rule=full_balance)
    m.waiting_balance = Constraint(m.SITES, m.SLOTS, rule=waiting_balance)
    m.battery_count = Constraint(m.SITES, rule=battery_count)
