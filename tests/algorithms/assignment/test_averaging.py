"""The thesis's own methods, against plain versions of their printed steps."""

import numpy as np
import pytest

from tests import plain
from tests.checks import choice_gap, read_paths, solve
from tests.networks import NINE_NODE_BATTERY, nine_node_battery, two_links
from voltway.algorithms.assignment.battery.conditions import BatteryConditions
from voltway.algorithms.assignment.result import flows_of
from voltway.instances import load


def test_msa_follows_the_printed_steps():
    case, wanted = load("nguyen-dupuis", set=["CHARGERS=1 5 7"]), 5
    result = solve(case, method="msa", tol=1e-3)
    flow, first = np.zeros(len(case.links)), {}
    for iteration in result.history.iteration:
        time, loaded = plain.link_times(case, flow), np.zeros(len(flow))
        for vehicles, demand in zip(case.classes, case.demand, strict=True):
            for *ends, trips in zip(case.origin, case.destination, demand, strict=True):
                quickest = sorted(plain.simple_paths(case, *ends), key=lambda p: time[p].sum())
                feasible = plain.feasible_paths(case, vehicles, *ends, case.length)
                paths = [path for path in quickest[:wanted] if path in feasible]
                fallback = first.setdefault((vehicles.name, *ends), paths)
                paths = paths or fallback
                cost = [plain.path_cost(case, vehicles, p, time, case.length) for p in paths]
                weight = np.exp(-vehicles.theta * np.array(cost))
                for path, share in zip(paths, weight / weight.sum(), strict=True):
                    loaded[path] += trips * share
        flow += (loaded - flow) / iteration
    assert list(result.links.flow) == pytest.approx(flow)


def test_msa_is_solved_only_if_the_true_gap_is_met():
    case = load("nine-node")
    early = solve(case, method="msa", paths="all", tol=1e-4)
    assert early.summary()["own_test"] <= 1e-4 < early.gap
    assert (early.status, "true gap" in early.message) == ("limit", True)
    assert early.gap == pytest.approx(choice_gap(case, read_paths(case, early.paths)[1], "logit"))

    uncongested = solve(load("nine-node", set=["b=0"]), method="msa")
    assert (uncongested.status, len(uncongested.history)) == ("solved", 4)


@pytest.mark.parametrize("choice", ["logit", "path-size", "probit", "deterministic"])
def test_msa_nears_the_equilibrium(choice):
    case = two_links()
    flow = solve(case, choice=choice, method="msa", tol=2e-5).links.flow[0]
    assert flow == pytest.approx(solve(case, choice=choice, tol=5e-3).links.flow[0], rel=0.02)


def test_dual_follows_the_printed_steps():
    case = two_links(battery=26.0, energy_per_length=1.0, energy_per_time=1.0)
    result = solve(case, method="dual", tol=0.05)
    flow, multiplier = np.zeros(2), np.zeros(2)
    for iteration in result.history.iteration:
        time = plain.link_times(case, flow)
        cost = time + multiplier * (case.length + time - 26)
        weight = np.exp(-0.5 * (cost - cost.min()))
        loaded = 300 * weight / weight.sum()
        flow += (loaded - flow) / iteration
        excess = case.length + plain.link_times(case, flow) - 26
        multiplier = np.maximum(0, multiplier + loaded * excess / iteration)
    paths = result.paths.sort_values("links")
    assert list(paths.flow) == pytest.approx(flow)
    assert list(paths.multiplier) == pytest.approx(multiplier)


@pytest.mark.parametrize("choice", ["logit", "probit"])
def test_dual_nears_the_equilibrium_and_reports_the_flow_left_over_the_limit(choice):
    result = solve(nine_node_battery(), method="dual", choice=choice, tol=2e-3)
    assert list(result.links.flow) == pytest.approx(NINE_NODE_BATTERY, abs=8)
    over = result.paths.query("energy > 4 * 1.002")
    assert result.status == "limit"
    assert 0 < result.stranded_trips == pytest.approx(over.flow.sum())
    assert (over.multiplier[over.flow > 0] > 0).all()


def test_dual_under_probit_offers_the_paths_that_the_draws_find():
    result = solve(
        nine_node_battery(battery=6.0), method="dual", choice="probit", paths=1, tol=0.01
    )
    assert "1 6 13 15" in set(result.paths.links)
    assert np.isfinite(result.gap)


def test_a_negative_penalty_on_a_path_with_charge_to_spare_breaks_the_conditions():
    flows = flows_of(solve(two_links(battery=40.0, energy_per_time=1.0)))
    assert BatteryConditions(flows).violation() == 0
    assert BatteryConditions(flows.with_penalty(flows.penalty - 1)).violation() >= 0.5
