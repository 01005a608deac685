"""Branch and bound against the enumeration of tiny cases. VOLTWAY_SEEDS=200 runs them all.

The plans are listed, built, scored from the tables of `assign` and ranked here, by other code.
"""

import math
import os
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.networks import two_way
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location import exact
from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.bounding import travel_time
from voltway.algorithms.location.exact import BranchAndBound
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.relaxation import Box, Rival
from voltway.algorithms.location.tree import Tree
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.run import Run

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
SEEDS = range(int(os.environ.get("VOLTWAY_SEEDS", "8")))
SENSE = {"travel-time": 1, "revenue": -1, "link-flow": -1, "captured": -1}
CHOICES = ("deterministic", "bounded", "deterministic", "logit", "deterministic", "weibit", "logit")
BOTH = {"rel": 1e-6, "abs": 1e-6}


class Plan(NamedTuple):
    units: np.ndarray
    """By site, links first."""
    rank: tuple[float, bool]
    """Its unserved trips, which are infinite if it is not admitted, and its overload."""
    scores: dict[str, float]


def tiny_case(seed):
    """Three or four candidates: stations, plain chargers, or both."""
    rng, kind = np.random.default_rng([seed, 1]), ("stations", "mixed", "stations", "plain")
    kind = kind[seed % 4] if seed % 5 else "stations"
    case, is_mixed = two_way(seed, plain_chargers=kind != "stations"), kind != "stations"
    nodes, links = len(case.nodes), len(case.links)

    def sometimes(share):
        return bool(rng.random() < share)

    sites = rng.permutation(nodes)[: 3 + sometimes(0.3)]
    plugs, most = np.zeros(nodes), np.full(nodes, np.nan)
    if kind != "plain":
        plugs[sites[0]], most[sites] = sometimes(0.4), 1
        most[sites[0]] = plugs[sites[0]] + 1 + (len(sites) == 3)
        most[sites[-1]] = np.nan if is_mixed and sometimes(0.5) else 1
    on_link = (np.arange(links) == rng.integers(links)) & ~case.link_has_charger & is_mixed
    gv, ev = case.classes
    ev = replace(ev, charge_time=ev.charge_time * is_mixed, charger_utility=-0.5 * is_mixed)
    if sometimes(0.06):
        rates = {"energy_per_length": 0.8, "energy_per_time": 0.1}
        ev = replace(ev, driving_range=None, battery=ev.driving_range, **rates)
    elif sometimes(0.06):
        ev = replace(ev, stranding_cost=4.0)
    elif sometimes(0.05):
        ev = replace(ev, demand_sensitivity=0.01)
    limits = {"stations": 2}, {"budget": float(rng.integers(12, 22))}
    return replace(
        case,
        classes=(replace(gv, toll_weight=float(sometimes(0.5))), ev),
        capacity=rng.uniform(8, 30, links),
        preload=rng.uniform(0, 5, links) * sometimes(0.2),
        toll=rng.uniform(0, 3, links) * sometimes(0.2),
        delay_function=np.full(
            links, rng.choice(["bpr", "conical", "akcelik"], p=[0.7, 0.15, 0.15])
        ),
        is_banned=np.outer([False, sometimes(0.15)], np.arange(links) == links - 1),
        link_is_candidate=on_link,
        node_is_candidate=np.isin(np.arange(nodes), sites),
        plugs=plugs,
        max_plugs=most,
        period=float(rng.choice([120, 600, 6000])),
        site_cost=rng.integers(3, 9, nodes).astype(float),
        plug_cost=rng.integers(1, 4, nodes).astype(float),
        charger_cost=np.full(links, 7.0),
        max_wait=3.0 if kind != "plain" and sometimes(0.25) else None,
        **limits[sometimes(0.6)],
    )


def kept_apart(seed, case):
    """In every third case, the user lets at most one of two nodes be built on."""
    is_new = case.node_is_candidate & (case.plugs == 0)
    nodes = np.flatnonzero(is_new if is_new.sum() > 2 else case.node_is_candidate)
    nodes = sorted(nodes.tolist(), key=lambda node: is_new[node])
    return nodes[:2] if seed % 3 == 2 else []


def users_constraint(seed, case):
    def extend(m):
        first, second = (m.node_charger[node] for node in kept_apart(seed, case))
        if seed % 2:
            m.apart = pyo.Constraint(expr=first + second <= 1)
        else:
            m.side = pyo.Var(domain=pyo.Binary)
            m.left = pyo.Constraint(expr=first <= m.side)
            m.right = pyo.Constraint(expr=second <= 1 - m.side)

    return extend if kept_apart(seed, case) else None


def allowed_units(seed, case):
    is_station, is_new = ~np.isnan(case.max_plugs), case.plugs == 0
    most = np.where(is_station, case.max_plugs - case.plugs, 1) * case.node_is_candidate
    for units in product(*(range(int(n) + 1) for n in (*case.link_is_candidate, *most))):
        on_link, at_node = np.split(np.array(units), [len(case.links)])
        opened = (at_node > 0) & is_new
        cost = case.charger_cost @ on_link + case.site_cost @ opened
        cost += case.plug_cost @ (at_node * is_station)
        if (
            case.stations in (None, on_link.sum() + opened.sum())
            and cost <= (case.budget or math.inf)
            and np.count_nonzero(at_node[kept_apart(seed, case)]) <= 1
        ):
            yield np.array(units)


def scored(case, units, choice):
    on_link, at_node = np.split(units, [len(case.links)])
    is_plain = np.isnan(case.max_plugs) & (at_node > 0)
    built = replace(
        case,
        link_has_charger=case.link_has_charger | (on_link > 0),
        link_is_candidate=case.link_is_candidate & (on_link == 0),
        node_has_charger=is_plain,
        node_is_candidate=case.node_is_candidate & ~is_plain,
        plugs=case.plugs + at_node * ~is_plain,
    )
    found = vw.assign(built, choice=choice, allow_unserved=True, threads=1, quiet=True)
    scores = dict.fromkeys(SENSE, 0.0) | {"travel-time": found.total_travel_time}
    paths = found.paths[found.paths["class"] == "ev"]
    for origin, ids, flow in zip(paths.origin, paths.links, paths.flow, strict=True):
        links = np.array(ids.split() if isinstance(ids, str) else ids, int) - 1
        nodes = [origin, *case.head[links]]
        new = on_link[links].sum() + ((at_node > 0) & (case.plugs == 0))[nodes].sum()
        scores["link-flow"] += flow * new
        passes = new or case.link_has_charger[links].any() or case.plugs[nodes].any()
        scores["captured"] += flow * bool(passes)
    is_overloaded = is_refused = False
    if built.plugs.any():
        stations = found.stations
        scores["revenue"] = float(stations.stops @ case.stop_price[stations.node])
        is_overloaded = bool(stations.utilisation.max() >= 1)
        is_refused = case.max_wait and (is_overloaded or stations.wait.max() > case.max_wait)
    unserved = math.inf if is_refused else round(found.unserved_trips, 6)
    return Plan(units, (unserved, is_overloaded), scores), found


def layout_of(units):
    return tuple(np.repeat(np.arange(len(units)), units).tolist())


@cache
def enumerated(seed):
    case, choice = tiny_case(seed), CHOICES[seed % len(CHOICES)]
    found = {layout_of(units): scored(case, units, choice) for units in allowed_units(seed, case)}
    plans, equilibria = ({key: both[at] for key, both in found.items()} for at in (0, 1))
    return case, choice, plans, equilibria


def check_claims(plans, objective, mine, bound, gap, proven):
    """The bound holds for every plan that ranks as high as this one, before the objective."""
    sense, value = SENSE[objective], mine.scores[objective]
    rivals = [plan for plan in plans.values() if plan.rank <= mine.rank]
    least = min(sense * plan.scores[objective] for plan in rivals)
    if bound is not None:
        assert sense * bound <= least or sense * bound == pytest.approx(least, **BOTH)
        assert not value or gap == pytest.approx(abs(value - bound) / abs(value), **BOTH)
    if proven:
        assert mine.rank == min(plan.rank for plan in rivals)
        assert sense * value == pytest.approx(least, **BOTH)


def check_boxes(relaxation, plans, objective, rng):
    """A plan's own box and one drawn around it, against the best rival that the plan can meet."""
    every = np.array([plan.units for plan in plans.values()], np.int32)
    sites = np.flatnonzero(every.any(axis=0)).astype(np.int32)
    for plan in (plan for plan in plans.values() if plan.rank[0] < math.inf):
        units, loss = plan.units[sites].astype(np.int32), SENSE[objective] * plan.scores[objective]
        fewer = np.where(rng.random(len(sites)) < 0.3, np.int32(0), units)
        more = np.where(rng.random(len(sites)) < 0.5, every.max(axis=0)[sites], units)
        for box in Box(sites, units, units), Box(sites, fewer, more):
            bound = SENSE[objective] * relaxation.bound(box, Rival(*plan.rank)).value
            assert bound <= loss or bound == pytest.approx(loss, **BOTH)


@pytest.mark.parametrize(("seed", "objective"), list(product(SEEDS, SENSE)))
def test_the_tree_can_be_stopped_after_any_step(seed, objective, monkeypatch):
    monkeypatch.setattr(travel_time, "_BOUNDS_BETWEEN_TANGENTS", 30 if seed % 3 == 1 else 2)
    (case, choice, plans, equilibria), rng = enumerated(seed), np.random.default_rng(seed)
    options = LocationOptions(
        objective=objective,
        extend=users_constraint(seed, case),
        equilibrium=EquilibriumOptions(choice=choice),
    )
    upper = UpperLevel(case, options, Run(threads=1))
    lower = upper.lower
    lower._solve_last_of = lambda chain: equilibria[chain[-1]]
    archive = Archive(lower)
    tree = Tree(archive, upper.model, FeasibleLayouts(upper.model), upper.flows.lifted)
    solver, is_over = BranchAndBound(archive, tree, None), False
    solver.start_from(list(plans)[rng.integers(len(plans))])
    while not is_over:
        is_over, end = solver.explore(most_steps=1), solver.end()
        mine = plans[archive.incumbent.layout]
        if mine.rank[0] < math.inf:
            assert end.bound is not None or (end.why_no_bound and not tree.relaxation)
            check_claims(plans, objective, mine, end.bound, end.gap, end.proven)
        elif end.proven:
            assert all(plan.rank[0] == math.inf for plan in plans.values())
    assert end.proven or any(found.status == "limit" for found in equilibria.values())
    if tree.relaxation:
        check_boxes(tree.relaxation, plans, objective, rng)


@pytest.mark.parametrize("seed", SEEDS)
def test_locate_claims_no_more_than_holds(seed, monkeypatch):
    """The objectives, methods and reasons to stop take turns. Half of the cases count as large."""
    if is_large := seed % 4 < 2:
        monkeypatch.setattr(exact, "budget", lambda lower: 1)
    (case, choice, plans, _), rng = enumerated(seed), np.random.default_rng([seed, 2])
    objective = list(SENSE)[rng.integers(4)]
    limit = ({}, {}, {"evaluations": 2}, {"gap": 0.2})[rng.integers(4)]
    options = {"method": ("exact", "auto", "search")[seed % 3 if limit else seed % 2], **limit}
    options |= {"objective": objective, "choice": choice, "extend": users_constraint(seed, case)}
    may_stop = limit or (is_large and options["method"] == "auto")
    if objective == "revenue" and np.isnan(case.max_plugs).all():
        objective = options["objective"] = "link-flow"
    try:
        found = vw.locate(case, threads=1, quiet=True, **options)
    except vw.InfeasibleError:
        assert all(plan.rank[0] == math.inf for plan in plans.values())
        return
    except vw.LimitError:
        assert may_stop and case.max_wait
        return
    built = found.equilibrium.case
    at_node = built.plugs - case.plugs + built.node_has_charger
    units = np.append(built.link_has_charger & ~case.link_has_charger, at_node).astype(int)
    mine = plans[layout_of(units)]
    assert found.objective == pytest.approx(mine.scores[objective], **BOTH)
    assert found.proven or may_stop or found.message
    check_claims(plans, objective, mine, found.bound, found.gap, found.proven)
