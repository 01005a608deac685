"""`served` and `investment` against plain enumeration. VOLTWAY_SEEDS=200 runs all the cases."""

import math
import os
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from tests import brute_force, layouts
from tests.layouts import locate, random_case
from tests.networks import network, two_way
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.errors import InfeasibleError, LimitError
from voltway.algorithms.location.cover import master
from voltway.algorithms.location.cover.capacity import Capacity
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.relaxation import Box, Rival
from voltway.algorithms.location.tree import Tree
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.run import Run
from voltway.instances.network import VehicleClass

SEEDS = range(int(os.environ.get("VOLTWAY_SEEDS", "16")))
NEAR = 1e-6


def stopped_after(lines):
    """A run that is interrupted at a line of its progress."""
    run, seen = Run(threads=1), []
    run.report = lambda line: (seen.append(line), len(seen) >= lines and run.interrupted.set())
    return run


def grid(seed):
    """Three rows of four nodes, with trips long enough to need several chargers."""
    rng = np.random.default_rng(seed)
    roads = [(n, n + 1) for n in range(12) if n % 4 < 3] + [(n, n + 4) for n in range(8)]
    pairs = sorted({tuple(rng.choice(12, 2, replace=False).tolist()) for _ in range(24)})
    case = network(
        roads + [road[::-1] for road in roads],
        {pair: float(rng.integers(1, 40)) for pair in pairs},
        [VehicleClass(name="ev", driving_range=8.0, start_charge=0.5, end_charge=0.3)],
        free_time=np.tile(rng.integers(2, 7, len(roads)), 2),
        stations=3,
        detour=float(rng.choice([0, 0.2])),
    )
    nodes = np.isin(np.arange(12), rng.permutation(12)[:9])
    return replace(case, link_is_candidate=~case.is_open, node_is_candidate=nodes)


def served_case(seed):
    rng = np.random.default_rng([seed, 2])
    if seed % 4 == 0:
        return grid(seed)
    battery = {"battery": 5.0, "energy_per_length": 0.5, "energy_per_time": 0.4}
    case = random_case(seed, links=4, **battery if seed % 8 == 3 else {})
    if seed % 4 == 1:
        gv, ev = case.classes
        banned = rng.random(case.is_banned.shape) < 0.05
        case = replace(case, classes=(replace(gv, driving_range=9.0), ev), is_banned=banned)
    if seed % 3 == 0:
        costs = {"charger_cost": len(case.links), "site_cost": len(case.nodes)}
        costs = {name: rng.integers(2, 6, size).astype(float) for name, size in costs.items()}
        case = replace(case, stations=None, budget=7.0, **costs)
    return case


def affordable(case):
    for links, nodes in layouts.every_layout(case, None if case.stations else range(4)):
        cost = case.charger_cost @ np.isin(case.links, links) + case.site_cost[nodes].sum()
        if cost <= (case.budget or math.inf):
            yield links, nodes


def users_rule(seed, case):
    """An extension, and whether a layout meets it."""
    nodes = np.flatnonzero(case.node_is_candidate)[:2].tolist()
    pairs = [0, len(case.origin) // 2]
    groups = [("ev", *case.ids("PAIRS")[pair]) for pair in pairs]

    def apart(m):
        m.apart = pyo.Constraint(expr=sum(m.node_charger[node] for node in nodes) <= 1)

    def one_of_two(m):
        m.either = pyo.Constraint(expr=sum(m.served[group] for group in groups) >= 1)

    def is_served(layout):
        return layouts.served_pairs(layouts.built(case, *layout), len(case.classes) - 1)[pairs]

    return {
        1: (apart, lambda layout: not set(nodes) <= set(layout[1]) or len(nodes) < 2),
        2: (one_of_two, lambda layout: is_served(layout).any()),
        3: (lambda m: m.served[groups[0]].fix(1), lambda layout: is_served(layout)[0]),
    }.get(seed % 7, (None, lambda layout: True))


@pytest.mark.parametrize("seed", SEEDS)
def test_served_has_a_valid_bound_whenever_it_stops(seed, monkeypatch):
    monkeypatch.setattr(master, "MOST_BUCKETS", 3 if seed % 8 < 4 else 100)
    case = served_case(seed)
    extend, is_met = users_rule(seed, case)
    trips = [layouts.served_by_walks(case, *each) for each in affordable(case) if is_met(each)]
    options = {"objective": "served", "extend": extend, "paths": 1}
    options["solver"] = "glpk" if seed % 10 == 4 else "highs"
    if not trips:
        with pytest.raises(InfeasibleError):
            locate(case, **options)
        return

    free = layouts.served_by_walks(case)
    endings = [{}, {"gap": 0.3}, {"run": stopped_after(1 + seed % 5)}]
    for ending in endings + [{"method": "search"}] * (seed % 4 == 2):
        plan = locate(case, **options, **ending)
        layout = plan.chargers, plan.charger_nodes
        assert is_met(layout)
        assert plan.objective == pytest.approx(layouts.served_by_walks(case, *layout))
        assert plan.objective <= max(trips) + NEAR
        assert max(trips) <= plan.bound + NEAR
        if plan.objective > free:
            assert plan.gap == pytest.approx(
                (plan.bound - plan.objective) / (plan.objective - free), abs=NEAR
            )
        assert not plan.proven or plan.objective == pytest.approx(max(trips))
        assert plan.proven or ending
        assert plan.gap <= ending.get("gap", math.inf)


def investment_case(seed):
    """Stations of which one may exist, plain chargers, or both."""
    rng = np.random.default_rng([seed, 3])
    case = two_way(seed, plain_chargers=seed % 4 == 1)
    nodes, links, is_plain = len(case.nodes), len(case.links), seed % 4 == 3
    sites = rng.permutation(nodes)[: 5 if is_plain else 3]
    plugs, most = np.zeros(nodes), np.full(nodes, np.nan)
    if not is_plain:
        plugs[sites[0]], most[sites] = rng.random() < 0.3, [3, 2, 2 if seed % 4 != 1 else np.nan]
    gv, ev = case.classes
    battery = {"battery": ev.driving_range, "energy_per_length": 0.8, "energy_per_time": 0.1}
    odd = {5: {"demand_sensitivity": 0.05}, 6: {"stranding_cost": 4.0}}
    odd[8] = {"driving_range": None, **battery}
    return replace(
        case,
        classes=(gv, replace(ev, **odd.get(seed % 15, {}))),
        link_is_candidate=np.zeros(links, bool),
        node_is_candidate=np.isin(np.arange(nodes), sites),
        plugs=plugs,
        max_plugs=most,
        period=float(rng.choice([60, 120, 300])),
        site_cost=rng.integers(3, 9, nodes) + 0.25 * (seed % 2),
        plug_cost=rng.integers(1, 4, nodes).astype(float),
        max_wait=float(rng.choice([2, 10])) if seed % 3 and not is_plain else None,
        detour=float(rng.choice([0, 0.3, 3])),
    )


def every_plan(case):
    """By new units at each node: the plan's rank and cost. Only admitted plans are listed."""
    is_plain = np.isnan(case.max_plugs)
    room = (np.where(is_plain, 1, case.max_plugs - case.plugs) * case.node_is_candidate).astype(int)

    def built(units):
        plain = is_plain & (units > 0)
        flags = {"node_has_charger": plain, "node_is_candidate": case.node_is_candidate & ~plain}
        return replace(case, plugs=case.plugs + units * ~is_plain, **flags)

    plans, required = {}, layouts.served_pairs(built(room), 1)
    for units in map(np.array, product(*(range(most + 1) for most in room))):
        if (required & ~layouts.served_pairs(built(units), 1)).any():
            continue
        traffic = layouts.assign(built(units), choice="bounded")
        is_overloaded = waits_long = False
        if traffic.case.plugs.any():
            is_overloaded = bool(traffic.stations.utilisation.max() >= 1)
            waits_long = traffic.stations.wait.max() > (case.max_wait or math.inf)
        if not (case.max_wait and (is_overloaded or waits_long)):
            cost = case.site_cost @ ((units > 0) & (case.plugs == 0))
            cost += case.plug_cost @ (units * ~is_plain)
            plans[tuple(units)] = (round(traffic.unserved_trips, 6), is_overloaded), cost
    return plans, room


@pytest.mark.parametrize("seed", SEEDS)
def test_investment_has_a_valid_bound_whenever_it_stops(seed):
    case, rng = investment_case(seed), np.random.default_rng(seed)
    (plans, room), bounded = every_plan(case), {"choice": "bounded"}
    options = {"objective": "investment", "equilibrium": bounded, "paths": None}
    if not plans:
        with pytest.raises(InfeasibleError):
            locate(case, method="exact", **options)
        return

    method = ("exact", "auto")[seed % 2]
    for ending in ({}, {"gap": 0.3}, {"run": stopped_after(2 + seed % 7)}):
        try:
            plan = locate(case, method=method, **options, **ending)
        except LimitError:
            assert "run" in ending
            continue
        built = plan.equilibrium.case
        units = tuple(built.plugs - case.plugs + built.node_has_charger)
        if plan.equilibrium.status == "solved":
            rank, cost = plans[units]
            least = min(cost for other, cost in plans.values() if other <= rank)
            assert plan.objective == pytest.approx(cost)
            assert plan.bound <= least + NEAR
            assert not plan.proven or (rank, cost) == min(plans.values())
            assert plan.proven or ending

    # Each plan's own box and one around it, against the best rival that the plan can meet.
    options = LocationOptions(objective="investment", equilibrium=EquilibriumOptions(**bounded))
    upper = UpperLevel(case, options, Run(threads=1))
    tree = Tree(upper.archive(map), upper.model, FeasibleLayouts(upper.model), upper.flows.lifted)
    nodes = np.flatnonzero(room)
    for units, (rank, cost) in plans.items():
        units, is_free = np.array(units)[nodes], rng.random((2, len(nodes))) < 0.5
        around = units * ~is_free[0], np.where(is_free[1], room[nodes], units)
        for ends in ((0 * units, room[nodes]), around, (units, units)):
            box = Box(len(case.links) + nodes, *ends)
            assert tree.relaxation.bound(box, Rival(*rank)).value <= cost + NEAR


def long_road(trips, **data):
    """Every trip needs a stop at one of the nodes 1 and 2, and another at 3 or 4."""
    case = network(
        [(n, n + 1) for n in range(5)],
        {(0, 5): trips},
        [VehicleClass(name="ev", driving_range=12.0)],
        free_time=[9, 1, 9, 1, 9],
        b=0,
        session_time=np.full(6, 45.0),
        site_cost=np.full(6, 20.0),
        plug_cost=np.full(6, 4.0),
        max_plugs=np.full(6, 40.0),
        **data,
    )
    nodes = np.isin(np.arange(6), [1, 2, 3, 4])
    return replace(case, link_is_candidate=~case.is_open, node_is_candidate=nodes)


def test_forty_plugs_take_48_stops_an_hour_at_a_wait_of_5_minutes():
    case, one = long_road(100, max_wait=5.0), np.array([40])
    per_site, per_plug = Capacity(case, math.inf).chords(Box(np.array([6]), one, one))
    load = per_site[0] + 40 * per_plug[0]
    assert load == pytest.approx(48.2, abs=0.05)
    assert brute_force.stop_time(replace(case, plugs=case.max_plugs), 1, load) == pytest.approx(50)


def test_the_stops_raise_the_bound_above_the_cover():
    """Two sites with a plug each would cover the road for 48."""
    case = long_road(48, max_wait=5.0)
    plan = locate(case, objective="investment", method="search", evaluations=40)
    assert plan.bound == 2 * 20 + 80 * 4 <= plan.objective
