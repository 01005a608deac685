"""What a planner reads from a plan, the limits that end a search, and why there may be no plan."""

import json
import math
from itertools import product

import numpy as np
import pandas as pd
import pytest

import voltway as vw
from tests.algorithms.location.test_plans import SITES, case_of, locate, plugs
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location.lower_level import LowerLevel, Task
from voltway.algorithms.location.stations.estimate import StopEstimate
from voltway.algorithms.run import Run
from voltway.models.queue import Queue

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")


def test_the_files_say_where_how_many_plugs_what_wait_and_what_cost(tmp_path):
    case = case_of(**{"plugs[9]": 1})
    plan = locate(case, objective="revenue", budget=170, out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    table = pd.read_csv(tmp_path / "stations.csv", index_col="node")
    assert (table.plugs - table.new_plugs).to_dict() == {n: int(n == 9) for n in table.index}
    for node, row in table.iterrows():
        assert row.investment == SITES[node][1] * (node != 9) + 10 * row.new_plugs
    assert summary["investment"] == plan.investment == table.investment.sum() <= 170
    assert summary["revenue"] == plan.revenue == pytest.approx(table.revenue.sum())
    assert (summary["bound"], summary["gap"]) == (plan.objective, 0)
    assert summary["longest_wait"] == pytest.approx(table.wait.max())
    assert summary["overloaded"] == table.index[table.utilisation >= 1].tolist()
    assert plan.charger_nodes == [node for node in table.index if node != 9]


def test_a_result_without_a_bound_says_why():
    plan = vw.locate("nguyen-dupuis", method="alternate", quiet=True)
    assert plan.bound is None and math.isnan(plan.gap)
    assert "heuristic" in plan.summary()["why_no_bound"] and "heuristic" in str(plan)
    with pytest.raises(vw.InputError, match="no bound"):
        vw.locate("nguyen-dupuis", method="alternate", gap=0.1)


# The values of test_plans.py.
@pytest.mark.parametrize(
    ("objective", "budget", "max_wait", "value"),
    [
        ("travel-time", 330, None, 84614.959),
        ("revenue", 250, 30, 110),
        ("investment", None, 10, 340),
    ],
)
def test_the_search_sizes_the_known_plans(objective, budget, max_wait, value):
    case = case_of(max_wait=max_wait)
    plan = locate(case, objective=objective, budget=budget, method="search", evaluations=40)
    assert (plan.status, plan.objective) == ("solved", pytest.approx(value, rel=1e-6))


@pytest.mark.parametrize(("method", "status"), [("search", "solved"), ("exact", "limit")])
def test_evaluations_cap_a_method(method, status):
    plan = vw.locate("nguyen-dupuis", objective="travel-time", method=method, evaluations=4)
    assert (plan.layouts_scored, plan.status, plan.proven) == (4, status, False)
    assert plan.bound <= 94804.328  # the optimum over all 969 layouts, with every path


def test_a_gap_ends_a_search_early():
    options = {"objective": "travel-time", "method": "search", "paths": "all", "evaluations": 60}
    early, late = (vw.locate("nguyen-dupuis", gap=gap, **options) for gap in (0.9, None))
    assert early.status == "solved" and early.gap <= 0.9
    assert early.layouts_scored < late.layouts_scored


@pytest.mark.parametrize(
    ("options", "words"),
    [({"budget": 69}, "buys nothing.* 70"), ({"budget": 150, "stations": 2}, "2 stations.* 160")],
)
def test_a_budget_that_is_too_small_is_refused(options, words):
    with pytest.raises(vw.InfeasibleError, match=f"{words}.*proven"):
        locate(case_of(), objective="travel-time", **options)


def test_a_wait_that_no_plan_meets_is_refused_with_or_without_a_proof():
    case = case_of(max_wait=0.01, **{f"max_plugs[{node}]": 1 for node in SITES})
    with pytest.raises(vw.InfeasibleError, match=r"proven that no layout.*max_wait of 0\.01"):
        locate(case, objective="investment")
    with pytest.raises(vw.LimitError, match=r"max_wait of 3.*may still exist"):
        locate(case_of(max_wait=3), objective="investment", method="search", evaluations=1)


@pytest.mark.parametrize(
    ("choice", "paths", "objective", "is_exact"),
    [
        ("bounded", None, "link-flow", True),
        ("logit", "all", "link-flow", True),
        ("deterministic", None, "revenue", True),
        ("deterministic", None, "link-flow", False),
        ("logit", None, "travel-time", False),
        ("weibit", "all", "travel-time", False),
    ],
)
def test_a_warm_start_is_used_only_where_it_changes_nothing(choice, paths, objective, is_exact):
    case, options = case_of(), EquilibriumOptions(choice=choice, paths=paths, tol=1e-9)
    warm, cold = (LowerLevel(case, objective, options, Run()) for _ in range(2))
    assert warm.warm_start_is_exact == is_exact
    five, six, seven, nine = (len(case.links) + case.nodes.index(node) for node in SITES)
    near = (five,) * 4 + (nine,) * 4
    for layout in [(six,) * 4 + (nine,) * 3, (*near[:4], seven, nine)] * is_exact:
        assert warm(Task(layout, near)).value == pytest.approx(cold(Task(layout)).value, rel=1e-6)


def test_each_budget_of_a_sweep_buys_no_less_and_stages_build_on_each_other():
    options = {"objective": "revenue", "choice": "bounded", "quiet": True}
    table = vw.sweep("locate", case_of(), vary={"budget": [10, 100, 140]}, **options).table
    assert table.status.tolist() == ["infeasible", "solved", "solved"]
    assert (table.investment[1:] <= table.budget[1:]).all()

    first = vw.locate(case_of(), budget=80, **options)
    second = vw.locate(first.equilibrium.case, budget=120, **options)
    built = second.stations.set_index("node")
    assert (built.plugs - built.new_plugs)[list(plugs(first))].to_dict() == plugs(first)
    assert second.investment <= 120


@pytest.mark.parametrize(("plugs", "max_wait"), list(product([1, 3, 40], [5.0, None])))
def test_the_most_load_reaches_the_wait_or_fills_the_plugs(plugs, max_wait):
    queue = Queue(np.array([float(plugs)]), 45.0, 1.0, 60.0)
    load = queue.most_load(max_wait)
    assert (queue.wait(load) if max_wait else queue.offered(load)) == pytest.approx(
        max_wait or plugs
    )


def test_the_estimate_counts_the_stops_that_a_range_forces():
    case = case_of()
    is_open = np.zeros(len(case.links) + len(case.nodes), bool)
    is_open[[len(case.links) + case.nodes.index(node) for node in (5, 9)]] = True
    estimated = StopEstimate(case)(is_open)
    found = vw.assign(case, set={"plugs": {5: 4, 9: 4}}, choice="bounded", quiet=True)
    assert estimated.unserved == found.unserved_trips == 0
    assert estimated.load.sum() == pytest.approx(found.stations.stops.sum(), rel=0.02)
