"""What is decided once: the stations, the depots that each serves, and their equipment."""

from pyomo.environ import (
    Binary,
    ConcreteModel,
    Constraint,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Var,
    quicksum,
)

from voltway.instances.base import Id
from voltway.instances.swap_rates import DAYS_PER_YEAR
from voltway.models.swapping.parameters import has_hubs, land_growth_factor


def add_design(m: ConcreteModel) -> None:
    """Add the decisions that hold for every day."""
    _add_allocation(m)
    _add_equipment(m)


def _add_allocation(m: ConcreteModel) -> None:
    """Each depot shares its swaps among open stations."""
    m.station = Var(m.SITES, domain=Binary)
    # A share outside PAIRS comes into being, as zero, only if an extension mentions it.
    m.share = Var(m.DEPOTS, m.SITES, bounds=(0, 0), initialize=0, dense=False)
    for pair in m.PAIRS:
        m.share[pair].setub(1)

    def depot_served(m: ConcreteModel, i: Id) -> Expression:
        shares = [m.share[i, j] for j in m.SITES_OF[i]]
        if i not in m.BUSY_DEPOTS:
            return quicksum(shares) <= 1 if shares else Constraint.Skip
        return quicksum(shares or [m.share[i, m.SITES.first()]]) == 1

    def open_only(m: ConcreteModel, i: Id, j: Id) -> Expression:
        return m.share[i, j] <= m.station[j]

    m.depot_served = Constraint(m.DEPOTS, rule=depot_served)
    m.open_only = Constraint(m.PAIRS, rule=open_only)


def _add_equipment(m: ConcreteModel) -> None:
    """Equipment comes in whole numbers, and every station but a hub has a robot."""
    m.chargers = Var(m.SITES, m.CHARGER_TYPES, domain=NonNegativeIntegers)
    m.batteries = Var(m.SITES, domain=NonNegativeIntegers)
    m.robots = Var(m.SITES, domain=NonNegativeIntegers)

    def one_robot(m: ConcreteModel, j: Id) -> Expression:
        return Constraint.Skip if has_hubs(m) and j in m.HUBS else m.robots[j] >= m.station[j]

    m.one_robot = Constraint(m.SITES, rule=one_robot)
    if has_hubs(m):
        m.hub_traffic = Var(m.HUBS, domain=NonNegativeReals)


def design_costs(m: ConcreteModel) -> dict[str, Expression]:
    """What the stations cost for a day, by part."""

    def daily(price: Expression, life: Expression) -> Expression:
        return price / (DAYS_PER_YEAR * life)

    def area(j: Id) -> Expression:
        return m.land_area * m.station[j] + m.land_per_robot * m.robots[j]

    land = quicksum(m.land_price[j] * area(j) for j in m.SITES)
    battery_price = m.battery_kwh * m.battery_price_per_kwh
    return {
        "land": daily(land_growth_factor(m), m.land_life) * land,
        "fixed": quicksum(m.fixed_cost[j] * m.station[j] for j in m.SITES),
        "chargers": quicksum(
            daily(m.charger_price[a], m.charger_life[a]) * m.chargers[j, a] for j, a in m.chargers
        ),
        "batteries": daily(battery_price, m.battery_life) * quicksum(m.batteries.values()),
        "robots": daily(m.robot_price, m.robot_life) * quicksum(m.robots.values()),
    }
