from dataclasses import replace
from functools import cache

import pyomo.environ as pyo
import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis, random_case
from tests.seeds import first
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.objectives.traffic import Captured, LinkFlow
from voltway.instances import load

BATTERY = {"battery": 5.0, "energy_per_length": 0.5, "energy_per_time": 0.4}
VARIANTS = {
    "range": ({}, {}),
    "two paths": ({}, {"paths": 2}),
    "deterministic": ({}, {"choice": "deterministic", "paths": 1}),
    "path-size": ({}, {"choice": "path-size"}),
    "battery": (BATTERY, {}),
    "soft battery": (BATTERY | {"stranding_cost": 3.0}, {}),
}
CASES = [("range", seed) for seed in first(3, range(6))]
CASES += [(name, 11) for name in list(VARIANTS)[1:]]


@pytest.mark.parametrize(("driving_range", "objective", "links", "value"), layouts.KNOWN_OPTIMA)
def test_the_known_optima_of_nguyen_dupuis(driving_range, objective, links, value):
    plan = locate(nguyen_dupuis(driving_range), objective=objective)
    assert (plan.settings["method"], plan.proven, plan.gap) == ("exact", True, 0)
    assert plan.objective == pytest.approx(value, abs=0.01)
    assert plan.chargers == (links or plan.chargers)
    assert plan.equilibrium.unserved_trips == 0


@cache
def brute_force(variant, seed):
    electric, options = VARIANTS[variant]
    case = random_case(seed, links=5, nodes=2, **electric)
    return case, {
        (tuple(links), tuple(nodes)): layouts.measures(case, links, nodes, **options)
        for links, nodes in layouts.every_layout(case)
    }


@pytest.mark.parametrize(("variant", "seed"), CASES)
def test_exact_equals_brute_force(variant, seed):
    case, scores = brute_force(variant, seed)
    options = dict(VARIANTS[variant][1])
    paths = options.pop("paths", "all")
    for objective in ("link-flow", "captured", "travel-time"):
        plan = locate(case, objective=objective, method="exact", paths=paths, equilibrium=options)
        unserved = plan.equilibrium.unserved_trips
        assert (unserved, plan.objective) == pytest.approx(layouts.best(scores.values(), objective))
        assert plan.proven
        served = layouts.served(case, plan.chargers, plan.charger_nodes, layouts.short_paths(case))
        own = scores[tuple(plan.chargers), tuple(plan.charger_nodes)] | {"served": served}
        assert {**plan.measures, "unserved": unserved} == pytest.approx(own)


@pytest.mark.parametrize(("variant", "seed"), CASES)
def test_the_bounds_hold_for_every_layout(variant, seed):
    case, scores = brute_force(variant, seed)
    for objective in (LinkFlow(case), Captured(case)):
        bounds = Bounds(case)
        for (links, nodes), score in scores.items():
            layout = (*(link - 1 for link in links), *(len(case.links) + node for node in nodes))
            unserved = bounds.unserved(layout)
            assert bounds.unserved_with_one_more(layout[:1])[layout[1]] == pytest.approx(unserved)
            if variant == "battery":
                assert unserved <= score["unserved"] + 1e-9
            else:
                assert unserved == pytest.approx(score["unserved"])
            assert objective.bound(layout, bounds) >= score[objective.name] - 1e-9


def test_only_the_layouts_that_serve_every_trip_get_an_equilibrium():
    case, scored = nguyen_dupuis(15, CANDIDATES=[1, 3, 5, 6, 7, 9, 10, 12, 14]), []

    def mapper(lower, tasks):
        scored.extend([case.links[site] for site in task.layout] for task in tasks)
        return map(lower, tasks)

    locate(case, objective="travel-time", method="exact", mapper=mapper)
    every = layouts.every_layout(case)
    serving = [links for links, _ in every if not layouts.measures(case, links, [])["unserved"]]
    # The covering model's layout comes first, whatever it serves.
    assert sorted(scored[1:]) == serving != []


def test_a_budget_of_ones_own_prunes_boxes_before_they_are_split():
    def costly(m):
        m.spent = pyo.Constraint(expr=sum((1 + (a > 9)) * m.charger[a] for a in m.CANDIDATES) <= 8)

    plan = locate(load("sioux-falls"), stations=8, method="exact", paths=2, extend=costly)
    assert (plan.proven, max(plan.chargers) <= 9) == (True, True)
    assert plan.layouts_scored <= 9


def test_exclusions_count_towards_the_size():
    def only_nine_links(m):
        m.elsewhere = pyo.Constraint(expr=sum(m.charger[a] for a in m.CANDIDATES if a > 9) == 0)

    plan = locate(load("sioux-falls"), stations=8, method="exact", paths=2, extend=only_nine_links)
    assert plan.proven
    assert max(plan.chargers) <= 9


def test_probit_proves_nothing():
    case = nguyen_dupuis(CANDIDATES=[1, 5, 7, 10])
    probit = {"choice": "probit", "tol": 0.02, "seed": 1}
    plan = locate(case, method="exact", paths=None, equilibrium=probit)
    scores = [layouts.measures(case, *each, None, **probit) for each in layouts.every_layout(case)]
    assert plan.objective == pytest.approx(layouts.best(scores, "link-flow")[1])
    assert (plan.status, plan.proven) == ("solved", False)
    assert "not proven" in plan.notes[0]


def test_an_equilibrium_that_misses_its_tolerance_proves_nothing():
    def mapper(lower, tasks):
        return [replace(lower(task), failure="it stalled") for task in tasks]

    plan = locate(nguyen_dupuis(15), method="exact", mapper=mapper)
    assert (plan.status, plan.proven) == ("limit", False)
    assert "it stalled" in plan.message


@pytest.mark.parametrize("method", ["exact", "search", "alternate"])
@pytest.mark.parametrize("stations", [0, 19])
def test_none_or_all_of_the_candidates(method, stations):
    plan = locate(nguyen_dupuis(), method=method, stations=stations)
    assert plan.chargers == list(range(1, stations + 1))
    assert plan.equilibrium.unserved_trips == (0 if stations else 1000)
    assert plan.status == "solved"
