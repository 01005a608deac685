"""Branch and bound against the enumeration of tiny cases, whose equilibria all objectives share."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tests.networks import two_way
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.bounding import travel_time
from voltway.algorithms.location.exact import BranchAndBound
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.lower_level import LowerLevel, Task
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.relaxation import Box
from voltway.algorithms.location.sites import investment, layout_with, most_units, opens, units_of
from voltway.algorithms.location.tree import Tree
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.run import Run

OBJECTIVES = ("travel-time", "revenue", "link-flow", "captured", "investment")
CHOICES = ("deterministic", "bounded", "deterministic", "logit")


def tiny_case(seed):
    """Three or four candidates. Some cases have plain chargers, a station to grow, or a battery."""
    rng, is_mixed = np.random.default_rng([seed, 1]), seed % 3 == 1
    case = two_way(seed, plain_chargers=is_mixed)
    nodes, links = len(case.nodes), len(case.links)
    sites = rng.permutation(nodes)[: 3 + (seed % 5 == 0)]
    plugs, most = np.zeros(nodes), np.full(nodes, np.nan)
    plugs[sites[0]], most[sites] = rng.random() < 0.3, 1
    most[sites[0]] = plugs[sites[0]] + 1 + (len(sites) == 3)
    if is_mixed and seed % 2:
        most[sites[-1]] = np.nan
    on_link = (np.arange(links) == rng.integers(links)) & ~case.link_has_charger & is_mixed
    gv, ev = case.classes
    ev = replace(ev, charge_time=ev.charge_time * is_mixed, charger_utility=-1.0 * is_mixed)
    if seed % 25 == 7:
        rates = {"energy_per_length": 0.8, "energy_per_time": 0.1}
        ev = replace(ev, driving_range=None, battery=ev.driving_range, **rates)
    if seed % 25 == 8:
        ev = replace(ev, stranding_cost=4.0)
    limit = {"stations": 2} if seed % 2 or is_mixed else {"budget": float(rng.integers(12, 22))}
    return replace(
        case,
        classes=(gv, ev),
        capacity=rng.uniform(8, 30, links),
        preload=rng.uniform(0, 5, links) * (seed % 7 == 0),
        link_is_candidate=on_link,
        node_is_candidate=np.isin(np.arange(nodes), sites),
        plugs=plugs,
        max_plugs=most,
        period=float(rng.choice([120, 600, 6000])),
        site_cost=rng.integers(3, 9, nodes).astype(float),
        plug_cost=rng.integers(1, 4, nodes).astype(float),
        charger_cost=np.full(links, 7.0),
        max_wait=3.0 if seed % 6 == 2 else None,
        detour=float(rng.choice([0, 0.5, 3])),
        **limit,
    )


def every_plan(case):
    room = most_units(case)
    for units in map(np.array, product(*(range(most + 1) for most in room))):
        is_counted = case.stations in (None, np.count_nonzero(units * opens(case)))
        if is_counted and investment(case, layout_with(units)) <= (case.budget or math.inf):
            yield layout_with(units)


def best_loss(scored, rival):
    """Among the admitted plans that rank no worse than the rival before the objective counts."""
    rank = round(rival.unserved, 6), rival.overloaded
    losses = (e.loss for e in scored if (round(e.unserved, 6), e.overloaded) <= rank)
    return min(losses, default=math.inf)


def check_every_step(lower, upper, feasible, scored, first):
    """Stop the tree after each of its steps."""
    archive = Archive(lower, lambda _, tasks: [scored[task.layout] for task in tasks])
    tree = Tree(archive, upper.model, feasible, upper.flows.lifted)
    solver, sense = BranchAndBound(archive, tree, None), lower.objective.sense
    admitted = [each for each in scored.values() if each.unserved < math.inf]
    solver.start_from(first)
    is_over = False
    while not is_over:
        is_over, end, best = solver.explore(most_steps=1), solver.end(), archive.incumbent
        if end.proven:
            assert not any(each.beats(best, 1e-6) for each in admitted)
        if best.unserved < math.inf and tree.relaxation:
            least = best_loss(admitted, best)
            assert sense * end.bound <= least + 1e-6 * abs(least)
            assert end.gap * abs(best.value) == pytest.approx(abs(best.value - end.bound)) or (
                end.gap == math.inf
            )
    assert end.proven or "tolerance" in end.message
    return tree, best, admitted


def check_boxes(tree, rival, admitted, lower, rng):
    """Each plan's own box, and a larger one, as the bounds stand at the end."""
    sites, case = np.flatnonzero(most_units(lower.case)).astype(np.int32), lower.case
    for found in admitted:
        if (least := best_loss([found], rival)) < math.inf:
            units = units_of(case, found.layout)[sites].astype(np.int32)
            more = np.where(rng.random(len(sites)) < 0.5, most_units(case)[sites], units)
            for box in Box(sites, units, units), Box(sites, units, more.astype(np.int32)):
                asked = tree.rival._replace(unserved=rival.unserved, overloaded=rival.overloaded)
                bound = tree.relaxation.bound(box, asked._replace(value=math.nan)).value
                assert lower.objective.sense * bound <= least + 1e-6 * abs(least) + 1e-9


@pytest.mark.parametrize("seed", range(200))
def test_no_bound_cuts_off_the_best_plan_and_no_proof_is_wrong(seed, monkeypatch):
    monkeypatch.setattr(travel_time, "_BOUNDS_BETWEEN_TANGENTS", 3 if seed % 2 == 0 else 30)
    case, run, rng = tiny_case(seed), Run(threads=1), np.random.default_rng(seed)
    options = EquilibriumOptions(choice=CHOICES[seed % 4])
    upper = UpperLevel(case, LocationOptions(equilibrium=options), run)
    feasible, plans = FeasibleLayouts(upper.model), list(every_plan(case))
    equilibria = {layout: upper.lower.equilibrium(layout) for layout in plans}
    for objective in OBJECTIVES:
        lower = LowerLevel(case, objective, options, run)
        lower.equilibrium, lower.bounds = equilibria.__getitem__, upper.lower.bounds
        lower.bilevel = [lower.objective]
        scored = {layout: lower(Task(layout)) for layout in plans}
        first = plans[rng.integers(len(plans))]
        tree, _, admitted = check_every_step(lower, upper, feasible, scored, first)
        if admitted and tree.relaxation:
            worst = max(admitted, key=lambda each: (each.unserved, each.overloaded))
            check_boxes(tree, worst if seed % 3 else admitted[-1], admitted, lower, rng)
