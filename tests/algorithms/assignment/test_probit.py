"""Probit equilibrium, against closed forms and a plain Monte Carlo loading."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from tests import plain
from tests.checks import assert_equilibrium, solve
from tests.networks import network, random_network, two_links
from voltway.algorithms.assignment import sampling
from voltway.instances import load
from voltway.instances.network import VehicleClass


@pytest.fixture(autouse=True, params=[True, False], ids=["in lanes", "one by one"])
def in_lanes(request, monkeypatch):
    monkeypatch.setattr(sampling, "_LEAST_LINKS", 0 if request.param else np.inf)
    return request.param


def parallel_links(variance=0.5):
    vehicles = VehicleClass(name="all", probit_variance=variance)
    return network([(0, 1)] * 2, {(0, 1): 300}, [vehicles], free_time=[10, 12], capacity=[100, 150])


def test_two_links():
    result = solve(parallel_links(), choice="probit")
    first = result.links.iloc[0]
    assert (result.status, result.objective) == ("solved", result.total_travel_time)
    assert 0 < first.standard_error <= 0.15
    assert first.flow == pytest.approx(135.56, abs=3 * first.standard_error)


@pytest.mark.parametrize("b", [0, 0.15])
def test_the_standard_error_is_not_too_small_against_the_closed_form(b):
    """Two classes from a large and a small origin share two links, with or without congestion."""
    classes = [VehicleClass(name=name, probit_variance=0.5) for name in ("one", "other")]
    ends, trips = [(0, 1), (0, 1), (2, 0), (3, 0)], {(2, 1): 280, (3, 1): 20}
    case = network(
        ends, trips, classes, free_time=[10, 12, 1, 1], capacity=[100, 150, 1e9, 1e9], b=b
    )

    def surplus(flow):
        first, second = plain.link_times(case, [flow, 300 - flow, 0, 0])[:2]
        return 300 * norm.cdf((second - first) / np.sqrt(0.5 * (first + second))) - flow

    results = [solve(case, choice="probit", tol=6e-3, draws=50, seed=seed) for seed in range(25)]
    flow, error = np.array([r.links.loc[0, ["flow", "standard_error"]] for r in results], float).T
    assert np.mean((flow - brentq(surplus, 0, 300)) ** 2) < 1.2 * np.mean(error**2)


def test_loadings_in_which_all_draws_agree_do_not_pass_for_an_equilibrium():
    result = solve(parallel_links(variance=1e-4), choice="probit", tol=0.02)
    assert result.links.time[0] == pytest.approx(result.links.time[1], rel=0.02)


def test_a_battery_binds_with_the_penalty_of_the_closed_form():
    case = two_links(battery=26.0, energy_per_length=1.0, energy_per_time=1.0)
    result = solve(case, choice="probit")
    assert result.status == "solved"
    assert_equilibrium(case, result.paths, "probit", 1e-3)
    penalty = 20 - 16 - norm.ppf(141.421 / 300) * np.sqrt(0.2 * (16 + 20))
    assert result.paths.flow[0] == pytest.approx(141.421, abs=0.2)
    assert result.paths.penalty[0] == pytest.approx(penalty, abs=0.15)


def plain_loading(case, groups, draws=4000):
    rng, flow = np.random.default_rng(0), np.zeros(len(case.links))
    for group in groups:
        vehicles, time = group.vehicles, group.time
        paths = plain.feasible_paths(case, vehicles, *group.ends, group.drain) or group.paths
        seen = rng.normal(time, np.sqrt(vehicles.probit_variance * time), (draws, len(time)))
        incidence = np.array([np.bincount(path, minlength=len(time)) for path in paths])
        cost = [plain.path_cost(case, vehicles, path, time, group.drain) for path in paths]
        chosen = (cost + (seen.clip(0) - time) @ incidence.T).argmin(axis=1)
        flow += group.demand * incidence[chosen].mean(axis=0)
    return flow


def test_random_networks_are_fixed_points_of_a_plain_loading(in_lanes):
    for seed in range(1, 4 if in_lanes else 9):
        case = random_network(seed)
        case = replace(case, free_time=case.free_time + 1)  # no ties between paths
        result = solve(case, choice="probit", tol=4e-3, allow_unserved=True)
        assert result.status == "solved"
        link_flow, groups = assert_equilibrium(case, result.paths, "probit")
        assert np.abs(plain_loading(case, groups) - link_flow).sum() < 0.02 * link_flow.sum()


def test_a_ban_a_range_and_car_equivalents_give_the_closed_form():
    """Of three links, lorries may not drive the first, and the third is too long for them."""
    classes = [VehicleClass(name="car"), VehicleClass(name="lorry", pce=3, driving_range=15.0)]
    banned = np.array([[False, False, False], [True, False, False]])
    columns = {"free_time": [10, 50, 11], "length": [1, 1, 20], "b": 0, "is_banned": banned}
    links = solve(network([(0, 1)] * 3, {(0, 1): 200}, classes, **columns), choice="probit").links
    share = norm.cdf(1 / np.sqrt(0.2 * 21))
    assert list(links.flow_lorry) == pytest.approx([0, 100, 0])
    assert list(links.flow_car) == pytest.approx([100 * share, 0, 100 * (1 - share)], abs=1)


def test_few_loadings_tell_the_noise_only_if_the_flows_vary_in_many_ways():
    def loadings_needed(ways):
        noise, rng, count = sampling.Noise(np.zeros(100)), np.random.default_rng(0), 0
        while not noise.is_known:
            noise.add(np.repeat(rng.normal(50, 1, ways), 100 // ways))
            count += 1
        return count

    assert (loadings_needed(1), loadings_needed(100)) == (15, 8)


def test_a_seed_gives_one_result_on_any_number_of_threads():
    def flows(**options):
        return list(
            solve(load("sioux-falls"), choice="probit", tol=0.1, draws=9, **options).links.flow
        )

    assert flows(seed=3, threads=1) == flows(seed=3, threads=3) != flows(seed=4, threads=1)
