"""The equations of docs/swapping.md, written apart from the package: no cuts, and no big-Ms.

That a closed site has no equipment is imposed by trying every set of open sites.
"""

import math
from itertools import product

import highspy
import pyomo.environ as pyo


def plain_model(case):
    m = pyo.ConcreteModel()
    kinds = {kind.name: kind for kind in case.charger_types}
    m.DEPOTS, m.SITES = pyo.Set(initialize=case.depots), pyo.Set(initialize=case.sites)
    m.CHARGER_TYPES, m.SLOTS = pyo.Set(initialize=list(kinds)), pyo.RangeSet(case.slots)
    m.PAIRS = pyo.Set(initialize=[p for p in m.DEPOTS * m.SITES if case.distance[p] < math.inf])
    hours = 24 / case.slots
    span = {a: math.ceil(kind.charge_hours / hours) for a, kind in kinds.items()}
    count = pyo.NonNegativeIntegers if case.whole_swaps else pyo.NonNegativeReals

    m.station = pyo.Var(m.SITES, domain=pyo.Binary)
    m.share = pyo.Var(m.PAIRS, bounds=(0, 1))
    m.robots = pyo.Var(m.SITES, domain=pyo.NonNegativeIntegers)
    m.batteries = pyo.Var(m.SITES, domain=pyo.NonNegativeIntegers)
    m.chargers = pyo.Var(m.SITES, m.CHARGER_TYPES, domain=pyo.NonNegativeIntegers)
    m.swaps = pyo.Var(m.SITES, m.SLOTS, domain=count)
    m.starts = pyo.Var(m.SITES, m.CHARGER_TYPES, m.SLOTS, domain=count)
    m.full = pyo.Var(m.SITES, m.SLOTS, domain=pyo.NonNegativeReals)
    m.waiting = pyo.Var(m.SITES, m.SLOTS, domain=pyo.NonNegativeReals)

    def wrap(t):
        return (t - 1) % case.slots + 1

    @m.Expression(m.SITES, m.SLOTS)
    def arrivals(m, j, t):
        return sum(float(case.slot_swaps[i, t - 1]) * m.share[i, j] for i, k in m.PAIRS if k == j)

    @m.Expression(m.SITES, m.CHARGER_TYPES, m.SLOTS)
    def charging(m, j, a, t):
        return sum(m.starts[j, a, wrap(t - ago)] for ago in range(span[a]))

    @m.Expression(m.SITES, m.SLOTS)
    def energy(m, j, t):
        return sum(case.battery_kwh * m.charging[j, a, t] / span[a] for a in kinds)

    @m.Constraint(m.DEPOTS)
    def depot_served(m, i):
        return int(case.slot_swaps[i].any()), sum(m.share[p] for p in m.PAIRS if p[0] == i), 1

    @m.Constraint(m.SITES, m.SLOTS)
    def arrivals_swapped(m, j, t):
        return 0, m.swaps[j, t] - m.arrivals[j, t], None if case.whole_swaps else 0

    @m.Constraint(m.SITES, m.SLOTS)
    def rounded_only(m, j, t):
        if case.whole_swaps and case.energy_price.min() < 0:
            return m.swaps[j, t] <= m.arrivals[j, t] + m.station[j]
        return pyo.Constraint.Skip

    @m.Constraint([j for j in m.SITES if case.max_swaps[j] < math.inf])
    def site_capacity(m, j):
        return sum(m.arrivals[j, :]) <= float(case.max_swaps[j]) * m.station[j]

    @m.Constraint([j for j in m.SITES if case.grid_limit[j] < math.inf], m.SLOTS)
    def grid_capacity(m, j, t):
        return m.energy[j, t] <= hours * float(case.grid_limit[j])

    @m.Constraint(m.SITES, m.SLOTS)
    def robot_capacity(m, j, t):
        return case.swap_minutes * m.swaps[j, t] / (60 * hours) <= m.robots[j]

    @m.Constraint(m.SITES, m.CHARGER_TYPES, m.SLOTS)
    def charger_capacity(m, j, a, t):
        return m.charging[j, a, t] <= max(1, hours // kinds[a].charge_hours) * m.chargers[j, a]

    @m.Constraint(m.SITES, m.SLOTS)
    def full_balance(m, j, t):
        done = sum(m.starts[j, a, wrap(t - span[a] + 1)] for a in kinds)
        return m.full[j, wrap(t + 1)] == m.full[j, t] - m.swaps[j, t] + done

    @m.Constraint(m.SITES, m.SLOTS)
    def waiting_balance(m, j, t):
        return m.waiting[j, wrap(t + 1)] == m.waiting[j, t] + m.swaps[j, t] - sum(m.starts[j, :, t])

    @m.Constraint(m.SITES)
    def battery_count(m, j):
        carried = sum(m.charging[j, :, 1]) - sum(m.starts[j, :, 1])
        return m.full[j, 1] + m.waiting[j, 1] + carried == m.batteries[j]

    m.no_bus_waits = pyo.Constraint(m.SITES, m.SLOTS, rule=lambda m, *k: m.swaps[k] <= m.full[k])
    m.open_only = pyo.Constraint(m.PAIRS, rule=lambda m, i, j: m.share[i, j] <= m.station[j])
    m.one_robot = pyo.Constraint(m.SITES, rule=lambda m, j: m.robots[j] >= m.station[j])

    land = (case.land_price / (365 * case.land_life)).tolist()  # without growth
    bus_km = case.slot_swaps.sum(axis=1)[:, None] * case.distance.clip(max=1e9)
    battery = case.battery_kwh * case.battery_price_per_kwh / (365 * case.battery_life)
    costs = {
        "land": sum(
            land[j] * (case.land_area * m.station[j] + case.land_per_robot * m.robots[j])
            for j in m.SITES
        ),
        "fixed": sum(float(case.fixed_cost[j]) * m.station[j] for j in m.SITES),
        "transport": sum(case.cost_per_km * float(bus_km[p]) * m.share[p] for p in m.PAIRS),
        "chargers": sum(k.price / (365 * k.life) * sum(m.chargers[:, a]) for a, k in kinds.items()),
        "batteries": battery * sum(m.batteries[:]),
        "robots": case.robot_price / (365 * case.robot_life) * sum(m.robots[:]),
        "energy": sum(float(case.energy_price[t - 1]) * sum(m.energy[:, t]) for t in m.SLOTS),
    }
    m.cost = pyo.Expression(list(costs), initialize=costs)
    m.objective = pyo.Objective(expr=sum(m.cost.values()))
    return m


def plain_optimum(m, folder):
    """A number, "infeasible" or "unbounded", by Pyomo's own writer and HiGHS's own reader."""
    sense = next(m.component_data_objects(pyo.Objective, active=True)).sense
    values, file = [], str(folder / "plain.lp")
    for is_open in product((0, 1), repeat=len(m.SITES)):
        m.layout = pyo.ConstraintList()
        for j, state in zip(m.SITES, is_open, strict=True):
            m.layout.add(m.station[j] == state)
            if not state:
                m.layout.add(m.robots[j] + m.batteries[j] + sum(m.chargers[j, :]) == 0)
        m.write(file)
        m.del_component(m.layout)
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", 1e-9)
        highs.readModel(file)
        highs.run()
        status = highs.getModelStatus().name
        if status == "kOptimal":
            values.append(highs.getObjectiveValue())
        elif status != "kInfeasible":
            assert "Unbounded" in status
            columns = highs.getNumCol()
            highs.changeColsCost(columns, range(columns), [0] * columns)
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                return "unbounded"
    return min(values, key=lambda value: sense * value, default="infeasible")
