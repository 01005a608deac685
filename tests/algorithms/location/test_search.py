import math

import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis, random_case
from tests.networks import network
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location import search
from voltway.algorithms.location.flows import affected_groups
from voltway.algorithms.location.lower_level import LowerLevel, Task
from voltway.algorithms.location.objectives.served import Served
from voltway.algorithms.location.sites import candidate_sites, ids_of
from voltway.algorithms.run import Run
from voltway.instances.network import VehicleClass


@pytest.mark.parametrize(("driving_range", "objective", "links", "value"), layouts.KNOWN_OPTIMA)
def test_search_reaches_the_known_optima(driving_range, objective, links, value):
    plan = locate(nguyen_dupuis(driving_range), objective=objective, method="search")
    assert plan.objective == pytest.approx(value, abs=0.01)
    assert (plan.status, plan.proven, plan.equilibrium.unserved_trips) == ("solved", False, 0)


def test_every_climb_ends_where_no_exchange_gains():
    case = nguyen_dupuis(30, CANDIDATES=[1, 3, 5, 7, 10, 12, 14, 16])
    scores = {
        frozenset(links): layouts.measures(case, links, [])
        for links, _ in layouts.every_layout(case)
    }
    history = locate(case, method="search", seed=3).history
    climbs = history[history.step != "alternate"]
    assert set(climbs.step) == {"alternate start", "served start", "random start"}
    for chargers in climbs.chargers:
        end = frozenset(map(int, chargers.split()))
        near = [score for links, score in scores.items() if len(links - end) <= 1]
        own = scores[end]["unserved"], scores[end]["link-flow"]
        assert own == pytest.approx(layouts.best(near, "link-flow"))


def test_the_seed_decides_the_restarts():
    def climbs(seed):
        plan = locate(nguyen_dupuis(15), objective="served", method="search", seed=seed)
        return list(plan.history.chargers)

    assert climbs(1) == climbs(1) != climbs(2)


@pytest.mark.parametrize(
    ("options", "warm_start_is_exact"),
    [
        ({"paths": 2}, False),
        ({"paths": None, "choice": "deterministic"}, True),
        ({"paths": "all"}, True),
        ({"paths": None, "choice": "probit", "tol": 0.02}, False),
    ],
)
def test_a_screened_search_ends_on_its_budget_and_reports_the_score_of_a_cold_start(
    monkeypatch, options, warm_start_is_exact
):
    tasks, spent, case, inner = [], [], nguyen_dupuis(30), dict(options)

    def mapper(lower, batch):
        return (tasks.append(task) or lower(task) for task in batch)

    paths = inner.pop("paths")
    more = {"objective": "travel-time", "paths": paths, "equilibrium": inner}
    for budget in (10, 60):
        monkeypatch.setattr(search, "BUDGETS", {math.inf: budget})
        tasks.clear()
        plan = locate(case, method="search", mapper=mapper, **more)
        spent.append(len(tasks))
    scored = [task for task in tasks if not task.is_trial]
    assert len({task.layout for task in scored}) == len(scored)
    assert any(task.is_trial for task in tasks) != warm_start_is_exact
    assert any(task.near is not None for task in scored) == warm_start_is_exact
    assert spent[0] < spent[1] < math.comb(19, 3) / 5
    assert plan.status == "solved"
    assert warm_start_is_exact or not plan.equilibrium.warm_started
    own = layouts.measures(case, plan.chargers, [], **options)
    error = plan.equilibrium.settings["tol"] if plan.equilibrium.warm_started else 1e-12
    assert plan.objective == pytest.approx(own["travel-time"], rel=error)
    assert plan.objective < locate(case, method="alternate", **more).objective


def test_auto_searches_when_a_proof_needs_more_than_the_budget(monkeypatch):
    monkeypatch.setattr(search, "BUDGETS", {math.inf: 60})
    few, many = (locate(nguyen_dupuis(r), objective="travel-time") for r in (15, 45))
    assert (few.settings["method"], many.settings["method"]) == ("exact", "search")


@pytest.mark.parametrize("seed", range(8))
def test_the_served_screen_is_exact(seed):
    case = random_case(seed)
    sites = candidate_sites(case)
    estimate = Served(case).screen(None, Run())(sites[:1])
    for site in sites[1:]:
        served = layouts.served_by_walks(case, *ids_of(case, (sites[0], site)))
        assert estimate[site] == pytest.approx(served)


@pytest.mark.parametrize("objective", ["link-flow", "captured"])
def test_the_traffic_screen_is_exact_without_congestion(objective):
    case = nguyen_dupuis(30, b=dict.fromkeys(range(1, 20), 0))
    lower, base = LowerLevel(case, objective, EquilibriumOptions(paths="all"), Run()), (4, 6)
    estimate = lower.objective.screen(lambda: lower.keep((0, *base)), Run())(base)
    for site in set(range(19)) - set(base):
        score = layouts.measures(case, [5, 7, site + 1], [])
        assert (score["unserved"], estimate[site]) == pytest.approx((0, score[objective]))


def test_a_move_affects_only_the_electric_trips_that_can_pass_its_sites():
    # Three separate roads: the charger leaves the first for the second.
    classes = [VehicleClass(name="gv"), VehicleClass(name="ev", driving_range=9)]
    roads = [(0, 1), (2, 3), (4, 5)]
    case = network(roads, dict.fromkeys(roads, 10), classes)
    before = layouts.assign(layouts.built(case, [1], []))
    affected = affected_groups(before, layouts.built(case, [2], []))
    assert affected.tolist() == [[False, False, False], [True, True, False]]


@pytest.mark.parametrize("paths", [20, "all"])
def test_a_trial_that_can_hold_every_path_agrees_with_a_cold_start(paths):
    """Logit flows on all paths are unique, so a trial errs only by its tolerance of 1e-3."""
    case = nguyen_dupuis(45, b=dict.fromkeys(range(1, 20), 0))
    lower = LowerLevel(case, "link-flow", EquilibriumOptions(paths=paths), Run(threads=1))
    for link in range(8, 20):
        trial = lower(Task((4, 6, link - 1), near=(0, 4, 6), is_trial=True))
        own = layouts.measures(case, [5, 7, link], [])
        assert {**trial.scores, "unserved": trial.unserved} == pytest.approx(own, rel=1e-3)
