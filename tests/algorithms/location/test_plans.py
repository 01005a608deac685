"""Plans under a budget: where to build, and how many plugs."""

import pytest

import voltway as vw

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
SITES = {5: (6, 100), 6: (4, 80), 7: (5, 120), 9: (5, 60)}


def case_of(**changes):
    data = {"share[gv]": 0.99, "share[ev]": 0.01, "driving_range[ev]": 22, "toll_weight[ev]": 1}
    data |= {"charge_time[ev]": 0, "charger_utility[ev]": 0, "detour": 0.1, "stations": None}
    data |= {"CANDIDATES": [], "CANDIDATE_NODES": list(SITES)}
    for at, name in enumerate(("stop_price", "site_cost")):
        data[name] = {node: values[at] for node, values in SITES.items()}
    for name, value in {"max_plugs": 4, "session_time": 20, "plug_cost": 10}.items():
        data[name] = dict.fromkeys(SITES, value)
    return vw.load(vw.load("nguyen-dupuis", set=data), set=changes)


def locate(case, **options):
    return vw.locate(case, choice="bounded", quiet=True, **options)


def plugs(plan):
    stations = plan.equilibrium.stations
    return dict(zip(stations.node, stations.plugs, strict=True))


# Computed over all 625 plans by a separate small solver.
@pytest.mark.parametrize(
    ("objective", "budget", "max_wait", "built", "value"),
    [
        ("travel-time", 250, None, {5: 4, 9: 4}, 84757.553),
        ("travel-time", 330, None, {5: 4, 6: 1, 9: 4}, 84614.959),
        ("revenue", 250, 30, {5: 4, 9: 4}, 110),
        ("investment", None, 30, {6: 4, 9: 4}, 220),
        ("investment", None, 10, None, 340),
    ],
)
def test_known_plans(objective, budget, max_wait, built, value):
    plan = locate(case_of(max_wait=max_wait), objective=objective, budget=budget)
    assert (plan.objective, plan.proven) == (pytest.approx(value, rel=1e-6), True)
    assert built in (None, plugs(plan))


def test_a_wide_gap_ends_the_run_without_trying_to_close_each_station():
    plan = locate(case_of(max_wait=10), objective="investment", method="search", gap=0.99)
    assert plan.gap <= 0.99 and plan.equilibrium.stations.stops.min() > 0
    assert plan.layouts_scored == plan.history.scored.max()
