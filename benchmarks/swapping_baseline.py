"""Equations 1 to 13 of Jing (2018, chapter 7), with 6 corrected and M the total swaps."""

import math

import pyomo.environ as pyo

from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance


def build_baseline(case: SwapInstance) -> pyo.ConcreteModel:
    """The model in the thesis's letters, for even demand. Its day starts with empty chargers."""
    rates, T = daily_rates(case), case.slots
    h, d = rates.depot_swaps.tolist(), case.distance.tolist()
    s = [24 / kind.charge_hours for kind in case.charger_types]
    tau = [math.ceil(T / per_day) for per_day in s]
    s_c, M = 24 * 60 / case.swap_minutes, sum(h)
    depots, sites, types = range(len(h)), range(len(case.sites)), range(len(s))
    slots = range(1, T + 1)
    flows = pyo.NonNegativeIntegers if case.whole_swaps else pyo.NonNegativeReals

    m = pyo.ConcreteModel()
    m.X = X = pyo.Var(sites, domain=pyo.Binary)
    m.Y = Y = pyo.Var(depots, sites, bounds=(0, 1))
    m.N = N = pyo.Var(sites, types, domain=pyo.NonNegativeIntegers)
    m.R = R = pyo.Var(sites, domain=pyo.NonNegativeIntegers)
    m.Z = Z = pyo.Var(sites, range(1, T + 2), domain=flows)
    m.W = W = pyo.Var(sites, types, slots, domain=flows)
    m.H = H = pyo.Var(sites, slots, domain=flows)
    m.rules = pyo.ConstraintList()
    add = m.rules.add

    m.objective = pyo.Objective(
        expr=sum(
            float(rates.land[j] + case.fixed_cost[j]) * X[j]
            + sum(case.cost_per_km * h[i] * d[i][j] * Y[i, j] for i in depots)
            + sum(float(rates.charger[a]) * N[j, a] for a in types)
            + rates.battery * Z[j, 1]
            + float(rates.robot + rates.robot_land[j]) * R[j]
            for j in sites
        )
    )
    for i in depots:
        add(sum(Y[i, j] for j in sites) == 1)  # 2
        for j in sites:
            add(Y[i, j] <= X[j])  # 3
    for j in sites:
        Z[j, 1].domain = pyo.NonNegativeIntegers
        load = sum(h[i] * Y[i, j] for i in depots)
        for t in slots:
            finished = sum(W[j, a, t + 1 - tau[a]] for a in types if t >= tau[a])
            add(Z[j, t + 1] == Z[j, t] + finished - H[j, t])  # 6
            add(H[j, t] <= Z[j, t])  # 7
            add(H[j, t] == sum(W[j, a, t] for a in types))  # 8
            add(H[j, t] >= load / T if case.whole_swaps else H[j, t] == load / T)  # 8
            for a in types:
                charging = sum(W[j, a, r] for r in range(t, min(T + 1, t + tau[a])))
                add(charging <= N[j, a] * math.ceil(s[a] / T))  # 9
            add(H[j, t] <= R[j] * s_c / T)  # 13
        add(load <= sum(N[j, a] * s[a] for a in types))  # 10
        add(sum(N[j, a] for a in types) <= M * X[j])  # 11
        add(R[j] <= M * X[j])  # 12
    return m
