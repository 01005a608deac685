from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis, random_case
from tests.networks import network
from tests.seeds import first
from voltway.algorithms.location.objectives import served
from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.instances.network import VehicleClass


def at_nodes(case):
    nowhere, everywhere = np.zeros(len(case.links), bool), np.ones(len(case.nodes), bool)
    return replace(case, link_is_candidate=nowhere, node_is_candidate=everywhere)


@pytest.mark.parametrize(
    ("driving_range", "stations", "percent", "digits"),
    [
        *((4, n + 1, p, 4) for n, p in enumerate([4.9182, 6.3144, 12.4928, 20.3826, 27.5399])),
        (8, 5, 63.52, 2),
        (12, 5, 66.18, 2),
    ],
)
def test_the_25_node_network(public_data, driving_range, stations, percent, digits):
    """The percentages come from a separate small solver of the flow-refuelling model."""
    edges = pd.read_csv(public_data / "frlm/25-Node_Network_Edges.csv").to_numpy()
    flow = pd.read_csv(public_data / "frlm/25-Node_Network_Traffic_Flow.csv").to_numpy()[:, 1:]
    vehicles = VehicleClass(
        name="ev", driving_range=driving_range, start_charge=0.5, end_charge=0.5
    )
    trips = {pair: flow[pair] for pair in zip(*np.nonzero(flow), strict=True)}
    case = at_nodes(network(edges[:, :2] - 1, trips, [vehicles], free_time=edges[:, 2], b=0))
    plan = locate(case, objective="served", stations=stations, paths=1)
    assert round(100 * plan.objective / flow.sum(), digits) == percent
    assert plan.proven


def test_sioux_falls_at_range_10_by_brute_force():
    case = at_nodes(load("sioux-falls", set={"driving_range[ev]": 10}))
    distance = np.full((24, 24), np.inf)
    distance[case.tail, case.head] = case.length
    np.fill_diagonal(distance, 0)
    for via in range(24):
        distance = np.minimum(distance, distance[:, via, None] + distance[via])

    # By layout and node, whether it has a charger; then the most charge that a driver on any
    # shortest path from the origin can have on leaving each node.
    chosen = np.array(list(combinations(range(24), 4)))
    has_charger = (chosen[:, :, None] == np.arange(24)).any(axis=1)
    trips = np.zeros(len(chosen))
    for origin in range(24):
        charge = np.full(has_charger.shape, -np.inf)
        charge[:, origin] = 10
        for link in np.argsort(distance[origin, case.tail]):
            tail, head, length = case.tail[link], case.head[link], case.length[link]
            if distance[origin, tail] + length == distance[origin, head]:
                left = charge[:, tail] - length
                left = np.where(left < 0, -np.inf, np.where(has_charger[:, head], 10, left))
                charge[:, head] = np.maximum(charge[:, head], left)
        pairs = case.origin == origin
        trips += (charge[:, case.destination[pairs]] >= 0) @ case.demand[1, pairs]

    for method in ("exact", "search"):
        plan = locate(case, objective="served", stations=4, method=method, paths=2)
        layout = [case.nodes.index(node) for node in plan.charger_nodes]
        assert plan.objective == trips.max() == trips[chosen.tolist().index(layout)]
        assert plan.proven == (method == "exact")


@pytest.mark.parametrize("seed", first(8, range(16)))
def test_the_milp_and_the_search_equal_brute_force(seed):
    battery = {"battery": 5.0, "energy_per_length": 0.5, "energy_per_time": 0.4}
    case = random_case(seed, **battery if seed % 4 == 3 else {})
    most = max(layouts.served_by_walks(case, *layout) for layout in layouts.every_layout(case))
    for method, solver in (("exact", "highs"), ("exact", "glpk"), ("search", "highs")):
        plan = locate(case, objective="served", method=method, solver=solver)
        assert plan.objective == pytest.approx(most)
        assert layouts.served_by_walks(case, plan.chargers, plan.charger_nodes) == most
        assert plan.proven or method == "search"


def ladder(rungs):
    """Two equal links between each node and the next make 2 ** rungs tied paths."""
    ends = [(node, node + 1) for node in range(rungs) for _ in range(2)]
    vehicles = VehicleClass(name="ev", driving_range=rungs - 1)
    return network(ends, {(0, rungs): 10}, [vehicles], stations=1)


def test_the_paths_are_not_capped():
    plan = locate(ladder(30), objective="served", paths=2)
    assert (plan.objective, plan.proven, plan.gap) == (10, True, 0)


def names_the_paths(m):
    m.feasible.setub(1)
    m.served.setlb(0.01)


def test_capped_paths_prove_nothing_for_an_extension_that_needs_them():
    options = {"objective": "served", "paths": 2, "extend": names_the_paths}
    whole, capped = (locate(ladder(rungs), **options) for rungs in (7, 8))
    assert (whole.objective, whole.proven, whole.gap) == (10, True, 0)
    assert (capped.objective, capped.proven, np.isnan(capped.gap)) == (10, False, True)
    assert "1 group were capped at the 200 shortest" in capped.notes[0]


def test_a_detour_serves_more():
    found, most = [], []
    for case in (nguyen_dupuis(15, detour=d, CANDIDATES=list(range(3, 15))) for d in (0, 0.5)):
        paths = layouts.short_paths(case)
        found.append(locate(case, objective="served").objective)
        most.append(max(layouts.served(case, *each, paths) for each in layouts.every_layout(case)))
    assert found == most
    assert found[0] < found[1]


def test_served_ranks_by_its_objective_alone():
    # Link 1 serves the 10 trips on their shortest path. Link 3 serves those and 5 more, by detours.
    ends, length = [(0, 1), (0, 2), (2, 3), (3, 1), (4, 2), (4, 1)], [7, 3, 2, 3, 3, 7]
    vehicles = VehicleClass(name="ev", driving_range=4)
    case = network(ends, {(0, 1): 10, (4, 1): 5}, [vehicles], free_time=length, stations=1)
    plan = locate(case, objective="served")
    assert (plan.chargers, plan.objective, plan.equilibrium.unserved_trips) == ([1], 10, 5)
    assert locate(case, objective="travel-time").chargers == [3]


def test_a_loose_gap_is_not_a_proof():
    case = at_nodes(load("sioux-falls", set={"driving_range[ev]": 6, "detour": 0.2}))
    plan = locate(case, objective="served", stations=4, tol=0.5, paths=2)
    assert (plan.status, plan.proven) == ("solved", False)
    assert 1e-6 < plan.gap <= 0.5


@pytest.mark.parametrize("method", ["exact", "search"])
def test_a_user_can_require_that_a_pair_is_served(method):
    case = nguyen_dupuis(20, stations=1)
    paths, pair = layouts.short_paths(case), (case.nodes[case.origin[3]], 3)
    only_that_pair = replace(case, demand=case.demand * (np.arange(4) == 3))
    most = max(
        layouts.served(case, *layout, paths)
        for layout in layouts.every_layout(case)
        if layouts.served(only_that_pair, *layout, paths)
    )
    plan = locate(
        case, objective="served", method=method, extend=lambda m: m.served["ev", *pair].fix(1)
    )
    assert plan.objective == most < locate(case, objective="served").objective


def test_every_method_takes_a_replaced_objective():
    def fewest_stations_that_serve_all(m):
        m.served.fix(1)
        m.station_count.deactivate()
        m.objective.deactivate()
        m.stations = pyo.Objective(expr=sum(m.charger.values()))

    options = {"objective": "served", "extend": fewest_stations_that_serve_all}
    plan = locate(nguyen_dupuis(), **options)
    assert (plan.objective, plan.measures["served"], plan.proven) == (
        len(plan.chargers),
        1000,
        True,
    )
    assert (
        locate(nguyen_dupuis(), objective="served", stations=len(plan.chargers) - 1).objective
        < 1000
    )
    few = nguyen_dupuis(CANDIDATES=sorted({1, 2, 19, *plan.chargers}))
    for method in ("exact", "search"):
        assert locate(few, method=method, **options).objective == plan.objective


def test_too_many_paths_matter_only_where_they_are_listed(monkeypatch):
    monkeypatch.setattr(served, "MOST_MILP_PATHS", 2)
    plan = locate(nguyen_dupuis(), objective="served")
    assert (plan.settings["method"], plan.proven, plan.objective) == ("exact", True, 1000)
    with pytest.raises(InputError, match="`method=search`"):
        locate(nguyen_dupuis(), objective="served", method="exact", extend=lambda m: m.flow)
