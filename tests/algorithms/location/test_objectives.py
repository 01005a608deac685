"""An objective is one class and one line, and gets nothing from another's relaxation."""

import math
import pickle
from functools import cache

import pytest

import voltway as vw
from tests import layouts
from voltway.algorithms.location import search
from voltway.algorithms.location.objectives import OBJECTIVES
from voltway.algorithms.location.objectives.base import (
    MAXIMISE,
    MINIMISE,
    BilevelObjective,
    listed_objectives,
)

CASE = layouts.nguyen_dupuis(30, CANDIDATES=[1, 3, 5, 7, 10, 12, 14, 16], stations=2)


class PeakLoad(BilevelObjective):
    name, sense = "peak-load", MINIMISE
    column, label = "peak_load", "highest ratio of flow to capacity"

    def score(self, layout, equilibrium):
        return (equilibrium.links.flow / self.case.capacity).max()


class Energy(BilevelObjective):
    """It far exceeds the number of trips, so the bound of `link-flow` would cut off its optimum."""

    name, sense = "energy", MAXIMISE
    column, label = "energy", "range sold"

    def score(self, layout, equilibrium):
        return equilibrium.charging.energy.sum()


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    for kind in (PeakLoad, Energy):
        monkeypatch.setitem(OBJECTIVES, kind.name, f"{__name__}:{kind.__name__}")


@cache
def brute_force():
    """The layouts that serve every trip. A path buys the length by which it exceeds the range."""
    values = {}
    for links, nodes in layouts.every_layout(CASE):
        case = layouts.built(CASE, links, nodes)
        traffic = layouts.assign(case, paths="all")
        ev = traffic.paths[traffic.paths["class"] == "ev"]
        if not traffic.unserved_trips:
            values[tuple(links)] = {
                "peak-load": max(traffic.links.flow / case.capacity),
                "energy": ev.flow @ (ev.length - 30).clip(lower=0),
            }
    return values


@pytest.mark.parametrize("method", ["auto", "exact", "search", "alternate"])
@pytest.mark.parametrize(("name", "best_of"), [("peak-load", min), ("energy", max)])
def test_a_new_objective_equals_brute_force(name, best_of, method):
    plan = vw.locate(CASE, objective=name, method=method, paths="all", quiet=True)
    values = {links: of[name] for links, of in brute_force().items()}
    assert plan.objective == pytest.approx(values[tuple(plan.chargers)])
    assert plan.proven == (method in ("auto", "exact"))
    if method == "alternate":
        assert plan.objective == best_of(plan.history.objective[plan.history.unserved == 0])
    else:
        assert plan.objective == pytest.approx(best_of(values.values()))


@pytest.mark.parametrize("name", ["peak-load", "energy"])
def test_without_a_relaxation_a_proof_scores_every_layout_that_could_win(name):
    scored = set()

    def elsewhere(lower, tasks):
        scored.update(tuple(CASE.links[site] for site in task.layout) for task in tasks)
        return map(pickle.loads(pickle.dumps(lower)), tasks)

    assert layouts.locate(CASE, objective=name, method="exact", mapper=elsewhere).proven
    assert scored >= set(brute_force())


def test_without_a_screen_a_small_budget_still_gains(monkeypatch):
    monkeypatch.setattr(search, "BUDGETS", {math.inf: 40})
    start, plan = (
        layouts.locate(CASE, objective="peak-load", method=m) for m in ("alternate", "search")
    )
    assert plan.objective == pytest.approx(brute_force()[tuple(plan.chargers)]["peak-load"])
    assert plan.objective < start.objective


def test_every_report_knows_a_new_objective(tmp_path):
    plan = vw.locate(CASE, objective="peak-load", paths="all", out=tmp_path, quiet=True)
    assert plan.summary()["peak_load"] == plan.history.peak_load.iloc[-1] == plan.objective
    assert PeakLoad.label in str(plan)
    assert "Lower is better" in (tmp_path / "report.html").read_text(encoding="utf-8")
    rows = vw.sweep("locate", CASE, vary={"objective": ["energy"]}, paths="all", quiet=True).table
    assert rows.energy[0] == pytest.approx(max(of["energy"] for of in brute_force().values()))


def test_a_score_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setattr(Energy, "score", lambda *_: math.nan)
    with pytest.raises(vw.InputError, match="`objective=energy` scores a layout nan"):
        layouts.locate(CASE, objective="energy")


def test_each_objective_is_listed_by_its_own_name():
    assert [kind.name for kind in listed_objectives().values()] == list(OBJECTIVES)
