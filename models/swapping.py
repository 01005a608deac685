"""Where to build battery-swap stations, and with what equipment (Jing, 2018, chapter 7)."""

import math
from collections.abc import Callable

import numpy as np
from pyomo.environ import (
    Binary,
    ConcreteModel,
    Constraint,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Objective,
    Set,
    Var,
    quicksum,
)

from voltway.instances.base import Floats, Id, require_instance
from voltway.instances.errors import InputError
from voltway.instances.swapping import SwapInstance
from voltway.models.extension import apply_extension
from voltway.models.swap_charging import (
    add_charges,
    add_grid_limit,
    add_slot_stock,
    add_steady_stock,
)
from voltway.models.swap_cuts import add_ceilings, add_totals
from voltway.models.swap_rates import Rates, daily_rates

__all__ = ["build_swapping"]

FORMULATIONS = ("auto", "slots", "steady")
Extension = Callable[[ConcreteModel], object]


def build_swapping(
    case: SwapInstance, *, formulation: str = "auto", extend: Extension | None = None
) -> ConcreteModel:
    """Build the MILP. It assumes nothing about what is later added to it, or about its objective.

    The public components are `station[site]`, `share[depot, site]`, `chargers[site, type]`,
    `robots[site]`, `batteries[site]`, `cost[part]` and `objective`.
    """
    require_instance(case, SwapInstance)
    form = choose_formulation(case, formulation, extended=extend is not None)
    m = formulate(case, form, tight=False)
    extend_model(m, extend)
    return m


def formulate(case: SwapInstance, form: str, *, tight: bool) -> ConcreteModel:
    """The parts of the model. `tight` allows no more equipment than a cheapest plan can need."""
    rates = daily_rates(case)
    m = ConcreteModel(name="swapping")
    add_sets(m, case, form)
    add_allocation(m, case, rates)
    add_swaps(m, case)
    add_swap_limit(m, case)
    add_equipment(m, rates)
    add_charges(m, case, rates)
    add_grid_limit(m, case, rates)
    if form == "steady":
        add_steady_stock(m)
    else:
        add_slot_stock(m, rates)
    add_ceilings(m, case, rates, tight=tight)
    add_totals(m, case, rates)
    add_costs(m, case, rates)
    return m


def choose_formulation(case: SwapInstance, formulation: str, *, extended: bool) -> str:
    """Resolve `auto`, and refuse `steady` for data that changes through the day."""
    if formulation not in FORMULATIONS:
        raise InputError(
            f"unknown formulation {formulation!r}: choose from {', '.join(FORMULATIONS)}"
        )
    varying = [
        symbol
        for symbol, values in (("slot_swaps", case.slot_swaps), ("energy_price", case.energy_price))
        if not np.allclose(values, values[..., :1], rtol=1e-12, atol=0)
    ]
    if formulation == "steady" and varying:
        raise InputError(
            f"the formulation 'steady' needs every slot to be alike, but this case varies "
            f"{' and '.join(varying)} through the day: use the formulation 'slots' or 'auto'"
        )
    if formulation != "auto":
        return formulation
    return "slots" if varying or (extended and may_alternate_chargers(case)) else "steady"


def may_alternate_chargers(case: SwapInstance) -> bool:
    """Whether added constraints could make it best to vary the charges under even demand."""
    return case.whole_swaps and len(case.charger_types) > 1 and case.slots > 1


def add_sets(m: ConcreteModel, case: SwapInstance, form: str) -> None:
    """`PAIRS` holds each depot with the sites that may serve it."""
    m.DEPOTS = Set(initialize=case.depots, dimen=1)
    m.SITES = Set(initialize=case.sites, dimen=1)
    m.CHARGER_TYPES = Set(initialize=[kind.name for kind in case.charger_types], dimen=1)
    m.SLOTS = Set(initialize=[1] if form == "steady" else range(1, case.slots + 1))
    allowed = np.argwhere(np.isfinite(case.distance)).tolist()
    m.PAIRS = Set(initialize=[(case.depots[i], case.sites[j]) for i, j in allowed], dimen=2)


def add_allocation(m: ConcreteModel, case: SwapInstance, rates: Rates) -> None:
    """Each depot shares its swaps among open stations."""
    m.station = Var(m.SITES, domain=Binary)
    # A share outside PAIRS comes into being, as zero, only if an extension mentions it.
    m.share = Var(m.DEPOTS, m.SITES, bounds=(0, 0), initialize=0, dense=False)
    shares: dict[Id, list[Var]] = {depot: [] for depot in case.depots}
    for depot, site in m.PAIRS:
        share = m.share[depot, site]
        share.setub(1)
        shares[depot].append(share)
    swaps = dict(zip(case.depots, rates.depot_swaps.tolist(), strict=True))

    def depot_served(m: ConcreteModel, depot: Id) -> Expression:
        if not swaps[depot]:
            return quicksum(shares[depot]) <= 1 if shares[depot] else Constraint.Skip
        return quicksum(shares[depot] or [m.share[depot, m.SITES.first()]]) == 1

    def open_only(m: ConcreteModel, depot: Id, site: Id) -> Expression:
        return m.share[depot, site] <= m.station[site]

    m.depot_served = Constraint(m.DEPOTS, rule=depot_served)
    m.open_only = Constraint(m.PAIRS, rule=open_only)


def add_swaps(m: ConcreteModel, case: SwapInstance) -> None:
    """A station swaps for every bus that arrives: in whole numbers, with `whole_swaps`."""
    reachable = dict(zip(case.sites, np.isfinite(case.distance).T, strict=True))
    domain = NonNegativeIntegers if case.whole_swaps else NonNegativeReals
    m.swaps = Var(m.SITES, m.SLOTS, domain=domain)

    def arrivals(m: ConcreteModel, site: Id, slot: int) -> Expression:
        buses = case.slot_swaps[:, slot - 1] * reachable[site]
        return quicksum(float(buses[i]) * m.share[case.depots[i], site] for i in buses.nonzero()[0])

    def arrivals_swapped(m: ConcreteModel, site: Id, slot: int) -> Expression:
        if case.whole_swaps:
            return m.swaps[site, slot] >= m.arrivals[site, slot]
        return m.swaps[site, slot] == m.arrivals[site, slot]

    def rounded_only(m: ConcreteModel, site: Id, slot: int) -> Expression:
        return m.swaps[site, slot] <= m.arrivals[site, slot] + m.station[site]

    m.arrivals = Expression(m.SITES, m.SLOTS, rule=arrivals)
    m.arrivals_swapped = Constraint(m.SITES, m.SLOTS, rule=arrivals_swapped)
    if case.whole_swaps and case.energy_price.min() < 0:  # or swaps without a bus could pay
        m.rounded_only = Constraint(m.SITES, m.SLOTS, rule=rounded_only)


def add_swap_limit(m: ConcreteModel, case: SwapInstance) -> None:
    """A site takes at most `max_swaps` buses a day."""
    limit = dict(zip(case.sites, case.max_swaps.tolist(), strict=True))
    repeats = case.slots // len(m.SLOTS)

    def site_capacity(m: ConcreteModel, site: Id) -> Expression:
        if math.isinf(limit[site]):
            return Constraint.Skip
        load = repeats * sum(m.arrivals[site, slot] for slot in m.SLOTS)
        return load <= min(limit[site], float(case.slot_swaps.sum())) * m.station[site]

    m.site_capacity = Constraint(m.SITES, rule=site_capacity)


def add_equipment(m: ConcreteModel, rates: Rates) -> None:
    """Equipment comes in whole numbers. Robots limit how many buses a station serves in a slot."""
    m.chargers = Var(m.SITES, m.CHARGER_TYPES, domain=NonNegativeIntegers)
    m.batteries = Var(m.SITES, domain=NonNegativeIntegers)
    m.robots = Var(m.SITES, domain=NonNegativeIntegers)

    def robot_capacity(m: ConcreteModel, site: Id, slot: int) -> Expression:
        return rates.robot_slots * m.swaps[site, slot] <= m.robots[site]

    def one_robot(m: ConcreteModel, site: Id) -> Expression:
        return m.robots[site] >= m.station[site]

    m.robot_capacity = Constraint(m.SITES, m.SLOTS, rule=robot_capacity)
    m.one_robot = Constraint(m.SITES, rule=one_robot)


def add_costs(m: ConcreteModel, case: SwapInstance, rates: Rates) -> None:
    """The objective is the cost of a day."""

    def priced(prices: Floats, amounts: Var) -> Expression:
        terms = zip(prices.tolist(), amounts, strict=True)
        return quicksum(price * amount for price, amount in terms if price)

    depots, sites = np.nonzero(np.isfinite(case.distance))
    trip_costs = case.cost_per_km * rates.depot_swaps[depots] * case.distance[depots, sites]
    repeats = case.slots // len(m.SLOTS)
    tariff = repeats * case.energy_price[: len(m.SLOTS)]
    parts = {
        "land": priced(rates.land, m.station.values())
        + priced(rates.robot_land, m.robots.values()),
        "fixed": priced(case.fixed_cost, m.station.values()),
        "transport": priced(trip_costs, (m.share[pair] for pair in m.PAIRS)),
        "chargers": priced(np.tile(rates.charger, len(m.SITES)), m.chargers.values()),
        "batteries": rates.battery * quicksum(m.batteries.values()),
        "robots": rates.robot * quicksum(m.robots.values()),
        "energy": priced(np.tile(tariff, len(m.SITES)), m.energy.values()),
    }
    m.cost = Expression(list(parts), initialize=parts)
    m.objective = Objective(expr=sum(m.cost.values()))


def extend_model(m: ConcreteModel, extend: Extension | None) -> bool:
    """Apply an extension. True if it left the objective and all constraints as they were."""
    if extend is None:
        return True
    kinds = (Objective, Constraint, Expression)
    parts = [(part, part.expr) for part in m.component_data_objects(kinds)]
    apply_extension(m, extend)
    # Fixing a variable overrides its bounds, so a share outside PAIRS needs a constraint too.
    if others := [pair for pair in m.share if pair not in m.PAIRS]:
        m.not_allowed = Constraint(others, rule=lambda m, *pair: m.share[pair] == 0)
    active = {id(part) for part in m.component_data_objects(kinds, active=True)}
    intact = all(id(part) in active and part.expr is before for part, before in parts)
    return intact and bool(m.objective.is_minimizing())
