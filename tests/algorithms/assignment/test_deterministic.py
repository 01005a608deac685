"""Deterministic equilibrium, against published objectives and brute force."""

import pytest

from tests import plain
from tests.checks import assert_equilibrium, assert_has_cheapest, solve
from tests.networks import network, random_network
from voltway.algorithms.routes import finder
from voltway.algorithms.routes.pair_search import Effort
from voltway.instances import load
from voltway.instances.network import VehicleClass


@pytest.mark.parametrize(
    ("name", "weights", "published"),
    [
        ("SiouxFalls", {}, 4231335.287107),
        ("Anaheim", {}, 1286032.171096),
        ("Barcelona", {}, 1265654.922032),
        ("Chicago-Sketch", {"toll_weight": 0.02, "length_weight": 0.04}, 17313018.738748),
    ],
)
def test_published_objectives(tntp, name, weights, published):
    result = solve(
        tntp(name, VehicleClass(name="all", **weights)), choice="deterministic", tol=1e-10
    )
    assert result.status == "solved"
    assert result.objective == pytest.approx(published, rel=1e-10)


@pytest.mark.parametrize("paths", [None, 3, "all"])
def test_random_networks_meet_the_definition(paths):
    for seed in range(20):
        case = random_network(seed)
        result = solve(case, choice="deterministic", paths=paths, allow_unserved=True, tol=1e-10)
        assert result.status == "solved"
        _, groups = assert_equilibrium(case, result.paths, "deterministic", 1e-10)
        assert_has_cheapest(case, groups, 1)


def test_sioux_falls_with_a_short_range_and_chargers():
    changes = ["driving_range[ev]=11", "charge_time[ev]=0.5", "CHARGER_NODES=5 10 12 15 18 21"]
    case = load("sioux-falls", set=changes)
    result = solve(case, choice="deterministic", tol=1e-10, allow_unserved=True)
    assert result.status == "solved"
    assert_equilibrium(case, result.paths, "deterministic", 1e-10)
    assert result.charging.energy.sum() > 0


@pytest.mark.parametrize("power", [0.3, 1, 16.83])
def test_times_are_equal_on_parallel_links_of_any_curvature(power):
    case = network([(0, 1)] * 3, {(0, 1): 900}, free_time=[10, 10.5, 11], b=2, power=power)
    result = solve(case, choice="deterministic", tol=1e-12)
    times = plain.link_times(case, result.links.flow)
    assert list(times) == pytest.approx([times[0]] * 3, rel=1e-9)


def test_a_search_that_gave_up_leaves_the_gap_unproven(monkeypatch):
    monkeypatch.setattr(finder, "_effort", lambda *_: Effort(1, 3, 1000, 0, 2))
    case = load("sioux-falls", set=["charger_utility[ev]=-20", "CHARGERS=1 3 28 43"])
    result = solve(case, choice="deterministic", allow_unserved=True)
    assert (result.status, "gave up" in result.message) == ("limit", True)
    assert result.summary()["cut_short"] > 0


def test_the_gap_of_a_stopped_run_counts_the_paths_that_it_had_not_found():
    case = network([(0, 1)] * 2, {(0, 1): 300}, free_time=[10, 12])
    result = solve(case, choice="deterministic", time_limit=1e-9)
    assert (result.status, list(result.links.flow)) == ("limit", [300, 0])
    assert result.gap == pytest.approx(1 - 12 / result.links.time[0])
