import math

import numpy as np
import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis, random_case
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.location import search
from voltway.algorithms.location.judge import Judge, Task
from voltway.algorithms.location.screen import TrafficScreen, served_screen
from voltway.algorithms.location.short_paths import ShortPaths
from voltway.algorithms.location.sites import candidate_sites, ids_of, layout_of, with_layout
from voltway.algorithms.location.touched import touched_groups
from voltway.algorithms.run import Run
from voltway.instances import load


@pytest.mark.parametrize(("driving_range", "objective", "links", "value"), layouts.KNOWN_OPTIMA)
def test_search_reaches_the_known_optima(driving_range, objective, links, value):
    plan = locate(nguyen_dupuis(driving_range), objective=objective, method="search")
    assert plan.objective == pytest.approx(value, abs=0.01)
    assert (plan.status, plan.proven, plan.equilibrium.unserved_trips) == ("solved", False, 0)


def test_its_starts_and_its_end():
    plan = locate(nguyen_dupuis(), method="search", seed=3)
    climbs = plan.history[plan.history.step != "alternate"].reset_index()
    assert list(climbs.step[:3]) == ["alternate start", "served start", "random start"]
    reached = np.flatnonzero(climbs.objective > plan.objective - 1e-6)[0]
    assert len(climbs) == max(reached, 1) + 1 + search.IDLE_RESTARTS


def test_the_seed_decides_the_restarts():
    def climbs(seed):
        plan = locate(nguyen_dupuis(15), objective="served", method="search", seed=seed)
        return list(plan.history.chargers)

    assert climbs(1) == climbs(1) != climbs(2)


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 2},
        {"paths": None, "choice": "deterministic"},
        {"paths": "all"},
        {"paths": None, "choice": "probit", "tol": 0.02},
    ],
)
def test_a_screened_search_keeps_to_its_budget_and_reports_a_cold_score(monkeypatch, options):
    monkeypatch.setattr(search, "BUDGETS", {math.inf: 60})
    tasks, case, inner = [], nguyen_dupuis(30), dict(options)

    def mapper(judge, batch):
        return (tasks.append(task) or judge(task) for task in batch)

    paths = inner.pop("paths")
    more = {"objective": "travel-time", "paths": paths, "equilibrium": inner}
    plan = locate(case, method="search", mapper=mapper, **more)
    cold = [task.layout for task in tasks if task.near is None]
    assert (
        len(set(cold))
        == len(cold)
        < len(tasks)
        <= 2 + plan.history.scored[plan.history.step == "alternate"].max() + 60
    )
    assert (plan.status, plan.equilibrium.warm_started) == ("solved", False)
    own = layouts.measures(case, plan.chargers, [], **options)
    assert plan.objective == pytest.approx(own["travel-time"], rel=1e-12)
    assert plan.objective < locate(case, method="alternate", **more).objective


def test_auto_searches_when_a_proof_needs_more_than_the_budget(monkeypatch):
    monkeypatch.setattr(search, "BUDGETS", {math.inf: 60})
    few, many = (locate(nguyen_dupuis(r), objective="travel-time") for r in (15, 45))
    assert (few.settings["method"], many.settings["method"]) == ("exact", "search")


@pytest.mark.parametrize("seed", range(8))
def test_the_served_screen_is_exact(seed):
    case = random_case(seed)
    sites, paths = candidate_sites(case), layouts.short_paths(case)
    estimate = served_screen(case, ShortPaths(case).listing(1).store)(sites[:1])
    for site in sites[1:]:
        served = layouts.served(case, *ids_of(case, (sites[0], site)), paths)
        assert estimate[site] == pytest.approx(served)


@pytest.mark.parametrize("objective", ["link-flow", "captured"])
def test_the_traffic_screen_is_exact_without_congestion(objective):
    case = nguyen_dupuis(30, b=dict.fromkeys(range(1, 20), 0))
    judge, base = Judge(case, objective, EquilibriumOptions(paths="all"), Run()), (4, 6)
    estimate = TrafficScreen(case, objective, judge.keep((0, *base)), Run())(base)
    for site in set(range(19)) - set(base):
        score = layouts.measures(case, [5, 7, site + 1], [])
        assert (score["unserved"], estimate[site]) == pytest.approx((0, score[objective]))


def test_a_trial_searches_for_few_groups_and_comes_close():
    case = load("sioux-falls", set={"driving_range[ev]": 20, "charger_utility[ev]": -2})
    judge = Judge(case, "link-flow", EquilibriumOptions(), Run(threads=1))
    near, moved = (24, 27, 55), layout_of((24, 27, 6))
    touched = touched_groups(judge.keep(near)._traffic, with_layout(case, moved))
    assert not touched[0].any()
    assert 0 < touched[1].mean() < 0.8
    trial, cold = judge(Task(moved, near)), judge(Task(moved))
    assert trial.unserved == cold.unserved
    assert trial.measures == pytest.approx(cold.measures, rel=0.02)
