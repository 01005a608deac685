"""Scenarios and hubs as section 8.6 of Jing (2018) asks for them, straight on HiGHS.

Batteries flow through a network in space and time, so it shares neither equations nor code with
the package. It takes the raw data, and has no cuts.
"""

import math
from itertools import product

import highspy

PLENTY = 2000


def two_stage_optimum(case, days, hubs=(), km=None, speed=1.0, haul_cost=0.0, design=None):
    """`days` holds (probability, swaps by depot and slot, prices). None if there is no plan."""
    h, km = highspy.Highs(), km or {}
    h.silent()
    h.setOptionValue("mip_rel_gap", 1e-9)
    h.setOptionValue("mip_feasibility_tolerance", 1e-8)
    depots, sites, slots = range(len(case.depots)), range(len(case.sites)), range(case.slots)
    kinds, hours, wrap = case.charger_types, 24 / case.slots, lambda t: t % case.slots
    amount = h.addIntegral if case.whole_swaps else h.addVariable

    is_open = [h.addBinary() for _ in sites]
    robots = [h.addIntegral() for _ in sites]
    chargers = {(j, a): h.addIntegral() for j in sites for a in kinds}
    stocks = [h.addIntegral() for _ in ([0] if hubs else sites)]
    share = {
        p: h.addVariable(ub=float(case.distance[p] < math.inf)) for p in product(depots, sites)
    }
    for i in depots:
        h.addConstr(sum(share[i, j] for j in sites) <= 1)
        h.addConstr(sum(share[i, j] for j in sites) >= any(swaps[i].any() for _, swaps, _ in days))
    land = case.land_price / (365 * case.land_life)
    cost = case.battery_kwh * case.battery_price_per_kwh / 365 / case.battery_life * sum(stocks)
    for j in sites:
        h.addConstrs(share[i, j] <= is_open[j] for i in depots)
        h.addConstrs(chargers[j, a] <= PLENTY * is_open[j] for a in kinds)
        h.addConstr(robots[j] >= is_open[j] * (j not in hubs))
        cost += (case.fixed_cost[j] + land[j] * case.land_area) * is_open[j]
        cost += (case.robot_price / 365 / case.robot_life + land[j] * case.land_per_robot) * robots[
            j
        ]
        cost += sum(a.price / 365 / a.life * chargers[j, a] for a in kinds)

    for probability, swaps, prices in days:
        # An arc is (from, to, flow), between places (state, site, slot). Its slots are not wrapped.
        arcs = []
        for j, t in product(sites, slots):
            buses, swapped = sum(swaps[i, t] * share[i, j] for i in depots), amount()
            h.addConstr(swapped >= buses)
            h.addConstr(swapped <= buses + is_open[j] * case.whole_swaps)
            h.addConstr(swapped * case.swap_minutes / 60 <= robots[j] * hours)
            arcs.append((("full", j, t), ("empty", j, t), swapped))
            arcs += [
                ((state, j, t), (state, j, t + 1), h.addVariable()) for state in ("full", "empty")
            ]
            trips = (swaps[i, t] * min(case.distance[i, j], 1e6) * share[i, j] for i in depots)
            cost += probability * case.cost_per_km * sum(trips)
        for j in sites:
            if case.max_swaps[j] < math.inf:
                h.addConstr(sum(swaps[i].sum() * share[i, j] for i in depots) <= case.max_swaps[j])
            span = {a: math.ceil(a.charge_hours / hours) for a in kinds}
            starts = {(a, t): amount() for a in kinds for t in slots}
            arcs += [(("empty", j, t), ("full", j, t + span[a]), starts[a, t]) for a, t in starts]
            for t in slots:
                busy = {a: sum(starts[a, wrap(t - ago)] for ago in range(span[a])) for a in kinds}
                h.addConstrs(
                    busy[a] <= max(1, hours // a.charge_hours) * chargers[j, a] for a in kinds
                )
                kwh = sum(case.battery_kwh / span[a] * busy[a] for a in kinds)
                h.addConstr(kwh <= min(case.grid_limit[j] * hours, 1e9))
                cost += probability * prices[t] * kwh
        for ((j, hub), distance), t in product(km.items(), slots):
            there, empty, full = t + max(1, math.ceil(distance / speed / hours)), amount(), amount()
            arcs += [(("empty", j, t), ("empty", hub, there), empty)]
            arcs += [(("full", hub, t), ("full", j, there), full)]
            h.addConstrs(empty + full <= PLENTY * is_open[end] for end in (j, hub))
            cost += probability * haul_cost * distance * (empty + full)
        for place in product(("full", "empty"), sites, slots):
            arriving = sum(flow for _, (*to, t), flow in arcs if (*to, wrap(t)) == place)
            h.addConstr(sum(flow for start, _, flow in arcs if start == place) == arriving)
        for j, stock in enumerate(stocks):  # every battery passes midnight on some arc
            own = [arc for arc in arcs if hubs or arc[0][1] == j]
            h.addConstr(sum(to[2] // case.slots * flow for _, to, flow in own) == stock)

    if design is not None:
        stations = (
            design.stations.drop(columns="name")
            .set_index("site")
            .reindex(sites, fill_value=0)
            .astype(float)
        )
        shares = design.allocation.set_index(["depot", "site"])["share"].to_dict()
        h.addConstrs(share[pair] >= shares.get(pair, 0) - 1e-8 for pair in share)
        h.addConstrs(is_open[j] == (j in [*design.stations.site]) for j in sites)
        h.addConstrs(robots[j] == stations.robots[j] for j in sites)
        h.addConstrs(chargers[j, a] == stations[f"chargers_{a.name}"][j] for j, a in chargers)
        owned = [stations.batteries.sum()] if hubs else stations.batteries
        h.addConstrs(stock == count for stock, count in zip(stocks, owned, strict=True))
    h.minimize(cost)
    return h.getObjectiveValue() if h.getModelStatus().name == "kOptimal" else None
