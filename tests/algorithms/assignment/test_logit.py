"""Logit and path-size logit, against known answers and the definitions."""

from dataclasses import replace

import numpy as np
import pytest

from tests import plain
from tests.checks import assert_equilibrium, assert_has_cheapest, solve, written_paths
from tests.networks import network, random_network, two_links
from tests.seeds import first
from voltway.algorithms.assignment import floors
from voltway.algorithms.errors import InfeasibleError
from voltway.instances import load
from voltway.instances.network import VehicleClass


def test_nine_node():
    result = solve(load("nine-node"), paths="all")
    assert result.status == "solved"
    assert result.total_travel_time == pytest.approx(6186.754, abs=1e-3)
    printed = [16, 14, 70, 0, 0, 86, 0, 0, 14, 0, 35, 42, 9, 5, 18, 0, 1, 0]
    assert list(result.links.flow_ev) == pytest.approx(printed, abs=0.7)


def test_floors_spare_searches_and_change_no_flow(monkeypatch):
    case, spared, in_doubt = load("sioux-falls"), [], floors.Floors.in_doubt

    def counting(self, position, of_class, search):
        fewer = in_doubt(self, position, of_class, search)
        spared.append(1 - fewer.groups.sum() / search.groups.sum())
        return fewer

    monkeypatch.setattr(floors.Floors, "in_doubt", counting)
    quick = solve(case, tol=1e-10)
    monkeypatch.setattr(floors.Floors, "in_doubt", lambda *arguments: arguments[-1])
    thorough = solve(case, tol=1e-10)
    assert spared[-1] > 0.9
    assert list(quick.paths.links) == list(thorough.paths.links)
    assert list(quick.paths.flow) == pytest.approx(list(thorough.paths.flow), abs=1e-6)


def test_two_links():
    assert solve(two_links()).links.flow[0] == pytest.approx(159.641, abs=1e-3)


@pytest.mark.parametrize("choice", ["logit", "path-size"])
@pytest.mark.parametrize("electric", [{}, {"stranding_cost": 2.0}], ids=["hard", "soft"])
def test_random_networks_meet_the_definition(choice, electric):
    for seed in first(10, range(20)):
        case = random_network(seed, **electric)
        result = solve(case, choice=choice, paths=3, allow_unserved=True, tol=1e-9)
        assert result.status == "solved"
        link_flow, groups = assert_equilibrium(case, result.paths, choice, 1e-9)
        assert_has_cheapest(case, groups, 3)
        assert list(result.links.flow) == pytest.approx(link_flow)
        assert list(result.links.flow_gv + result.links.flow_ev) == pytest.approx(link_flow)
        assert result.paths.flow.sum() + result.unserved_trips == pytest.approx(case.demand.sum())


def test_all_paths_are_those_of_brute_force():
    for seed in range(10):
        case = random_network(seed)
        _, groups = assert_equilibrium(case, solve(case, paths="all", allow_unserved=True).paths)
        for group in groups:
            every = plain.feasible_paths(case, group.vehicles, *group.ends, case.length)
            assert not every or sorted(group.paths) == sorted(every)


def test_path_size_counts_two_near_copies_as_one_route():
    # Two of the three routes share all but a link of length 0.
    case = network([(0, 2), (0, 1), (1, 2), (1, 2)], {(0, 2): 60}, free_time=[5, 5, 0, 0], b=0)
    assert solve(case).links.flow[0] == pytest.approx(20)
    assert solve(case, choice="path-size").links.flow[0] == pytest.approx(30)


def test_the_objective_is_that_of_the_subproblem():
    result = solve(two_links(), tol=1e-10)
    short, long = flow = result.links.flow
    integrals = 10 * short * (1 + 0.03 * (short / 100) ** 4) + 20 * long
    assert result.objective == pytest.approx(integrals + (flow * (np.log(flow) - 1)).sum() / 0.5)


def test_unserved_trips_stop_the_solve_and_name_the_range_that_they_need():
    case = load("nguyen-dupuis")
    with pytest.raises(InfeasibleError, match="ev from 1 to 2 needs a range of 29") as raised:
        solve(case)
    assert raised.value.tables["unserved"].demand.sum() == 1000

    rest = solve(case, allow_unserved=True)
    assert (rest.status, rest.summary()["unserved"]) == ("solved", 1000)
    assert list(rest.unserved.range_needed) == [29, 32, 31, 32]
    assert not rest.links.flow_ev.any()
    assert "not assigned" in rest.notes[0]


def test_a_pair_that_no_road_joins_is_named():
    case = network([(0, 1), (2, 1)], {(0, 2): 5})
    with pytest.raises(InfeasibleError, match="all from 0 to 2 has no way through"):
        solve(case)
    for choice in ("logit", "path-size", "deterministic", "probit"):
        nothing = solve(case, choice=choice, allow_unserved=True)
        assert (nothing.status, nothing.objective, nothing.unserved_trips) == ("solved", 0, 5)
        assert [len(table) for table in nothing.tables().values()] == [0, 2, 0, 0, 0, 1]


def test_a_driver_goes_out_to_a_charger_and_back_when_nothing_else_is_feasible():
    ends, vehicles = [(0, 1), (1, 2), (1, 3), (3, 1)], VehicleClass(name="ev", driving_range=10)
    case = network(ends, {(0, 2): 9}, [vehicles], charger_nodes=[3], free_time=[8, 8, 2, 2])
    assert list(solve(case).paths.links) == ["1 3 4 2"]


@pytest.mark.parametrize(("name", "driving_range"), [("SiouxFalls", 23), ("Anaheim", 100_000)])
def test_city_networks_meet_the_definition(tntp, name, driving_range, tmp_path):
    electric = VehicleClass(name="ev", driving_range=driving_range)
    case = tntp(name, VehicleClass(name="gv"), electric)
    paths = written_paths(case, tmp_path, tol=1e-9)
    assert_equilibrium(case, paths, tol=1e-9)
    assert paths.flow.sum() == pytest.approx(case.demand.sum())
    longest = paths.groupby("class").length.max()
    assert longest["ev"] <= driving_range < longest["gv"]


def test_logit_nears_the_deterministic_flows_as_theta_grows():
    case = load("sioux-falls")
    target = solve(case, choice="deterministic", tol=1e-10).links.flow
    distances = []
    for theta in (0.1, 1.0, 10.0, 1000.0):
        classes = tuple(replace(vehicles, theta=theta) for vehicles in case.classes)
        result = solve(replace(case, classes=classes))
        assert result.status == "solved"
        distances.append((result.links.flow - target).abs().sum() / target.sum())
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 1e-4
