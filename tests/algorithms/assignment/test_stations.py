"""Stations where drivers stop, queue and pay."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests import brute_force
from tests.networks import corridor, two_way
from tests.seeds import first
from voltway.algorithms.assignment.subproblem import solvers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::voltway.VoltwayWarning")
STATIONS = {5: (2, 20, 0), 6: (3, 20, 0), 7: (3, 15, 0), 9: (2, 20, 4), 11: (2, 20, 0)}


def nguyen_dupuis(**changes):
    data = {"share[gv]": 0.99, "share[ev]": 0.01, "driving_range[ev]": 22, "toll_weight[ev]": 1}
    data |= {"charge_time[ev]": 0, "charger_utility[ev]": 0}
    for at, name in enumerate(("plugs", "session_time", "stop_price")):
        data[name] = {node: values[at] for node, values in STATIONS.items()}
    return vw.load(vw.load("nguyen-dupuis", set=data), set=changes)


def assign(case, **options):
    result = vw.assign(case, quiet=True, **options)
    assert result.status == "solved", result.message
    return result


# Computed over all routes by separate small solvers.
@pytest.mark.parametrize("solver", ["native", "ipopt", "highs"])
@pytest.mark.parametrize(
    ("choice", "total_time", "stops", "waits"),
    [
        (
            "bounded",
            84488.308,
            [2.8504, 5.5869, 8.9202, 2.6425, 0],
            [5.8295, 6.7113, 10.8608, 4.813, 0],
        ),
        ("logit", 90988.156, [2.7735, 5.6504, 8.5963, 2.9798, 1.4051], None),
    ],
)
def test_known_answers(solver, choice, total_time, stops, waits):
    paths, tol = "all" if choice == "logit" else None, 1e-9 if solver == "native" else 1e-6
    found = assign(nguyen_dupuis(), choice=choice, paths=paths, solver=solver, tol=tol)
    stations = found.stations.set_index("node").loc[list(STATIONS)]
    assert found.total_travel_time == pytest.approx(total_time, rel=max(2 * tol, 1e-8))
    assert list(stations.stops) == pytest.approx(stops, abs=max(1e-4, 1e3 * tol))
    assert not waits or list(stations.wait) == pytest.approx(waits, abs=max(1e-4, 5e3 * tol))
    assert stations.revenue[9] == pytest.approx(4 * stations.stops[9])


@pytest.mark.parametrize("choice", ["bounded", "logit", "weibit", "deterministic"])
def test_random_networks_meet_the_definitions_over_all_routes(choice):
    spurs = twice = 0
    for seed in range(25):
        paths = "all" if choice in ("logit", "weibit") else None
        found = assign(two_way(seed), choice=choice, paths=paths, tol=1e-9, allow_unserved=True)
        brute_force.assert_equilibrium(found, choice, 1e-7)
        driven = found.paths.query("flow > 0")
        twice += driven.stops.str.contains(" ").any()
        heads = ([found.case.head[int(a) - 1] for a in links.split()] for links in driven.links)
        spurs += any(len(set(nodes)) < len(nodes) for nodes in heads)
    assert spurs and twice  # or else the cases would show too little


@pytest.mark.parametrize("seed", first(10, range(20)))
def test_the_routes_beside_plain_chargers_are_those_of_brute_force(seed):
    case = two_way(seed, plain_chargers=True)
    listed, fifty = (assign(case, paths=k, allow_unserved=True).paths for k in ("all", 50))
    for pair, ends in enumerate(zip(case.origin.tolist(), case.destination.tolist(), strict=True)):
        if routes := brute_force.routes_with_stops(case, 1, *ends):
            expected = sorted(brute_force.key_of(case, route) for route in routes)
            for table in (listed, fifty)[: 1 + (len(routes) <= 50)]:
                rows = table.query(
                    "`class` == 'ev' and origin == @ends[0] and destination == @ends[1]"
                )
                assert sorted(zip(rows.links, rows.stops, strict=True)) == expected, pair


@pytest.mark.parametrize("choice", ["deterministic", "bounded", "probit"])
def test_drivers_queue_at_the_cheap_station_until_the_wait_equals_the_price(choice):
    # M/M/1 waits 10 · a / (1 - a), which is the price of 10 at a = 1/2, or 3 stops an hour.
    case = corridor(12, probit_variance=1e-4)
    stations = assign(case, choice=choice, tol=3e-3 if choice == "probit" else 1e-8).stations
    assert list(stations.stops) == pytest.approx(
        [3, 9], abs=1e-5 if choice == "deterministic" else 0.05
    )
    assert list(stations.charged) == pytest.approx(list(stations.stops * [10, 20]))


@pytest.mark.parametrize("choice", ["logit", "path-size", "bounded", "deterministic", "weibit"])
def test_a_battery_uses_no_energy_at_a_stop(choice):
    battery = corridor(
        12, driving_range=None, battery=21.0, energy_per_length=0.5, energy_per_time=0.5
    )
    found, expected = (assign(case, choice=choice).stations for case in (battery, corridor(12)))
    assert list(found.stops) == pytest.approx(list(expected.stops), abs=1e-3)


@pytest.mark.parametrize("most_groups", [200, 0])
@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_an_extension_caps_a_station_and_finds_its_price(monkeypatch, solver, most_groups):
    monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", most_groups)

    def cap(m):
        m.cap = pyo.Constraint(expr=m.stop_flow[7] <= 6)

    found = assign(nguyen_dupuis(), choice="bounded", extend=cap, solver=solver, tol=1e-6)
    assert found.value("stop_flow")[7] == pytest.approx(6, rel=1e-5)
    priced = assign(nguyen_dupuis(**{"stop_price[7]": -found.dual("cap")}), choice="bounded")
    assert list(priced.stations.stops) == pytest.approx(list(found.stations.stops), abs=3e-3)


def test_an_edit_to_the_plugs_counts():
    def grow(m):
        m.plugs[7] = 5

    found = assign(nguyen_dupuis(), choice="bounded", extend=grow)
    expected = assign(nguyen_dupuis(**{"plugs[7]": 5}), choice="bounded")
    assert list(found.stations.wait) == pytest.approx(list(expected.stations.wait), abs=5e-3)


@pytest.mark.parametrize("seed", first(6, range(12)))
def test_a_warm_start_is_exact_after_stations_or_the_range_change(seed):
    case, options = two_way(seed), {"choice": "bounded", "tol": 1e-9, "allow_unserved": True}
    before = assign(case, **options)
    longer = case.classes[0], replace(case.classes[1], driving_range=15.0)
    for changed in (
        replace(case, plugs=np.roll(case.plugs, 1)),
        replace(case, plugs=0 * case.plugs),
        replace(case, classes=longer),
    ):
        brute_force.assert_equilibrium(
            assign(changed, warm_start=before, **options), "bounded", 1e-7
        )
    without = assign(replace(case, plugs=0 * case.plugs), **options)
    brute_force.assert_equilibrium(assign(case, warm_start=without, **options), "bounded", 1e-7)


def test_an_overloaded_station_is_named_with_the_plugs_that_it_needs():
    case = replace(corridor(20), plugs=np.array([0, 2, 0, 0]))
    with pytest.warns(vw.VoltwayWarning, match="1 has 2 plugs and would need 4"):
        assert vw.assign(case, quiet=True).summary()["overloaded"] == [1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plugs[8]": 2}, "session_time is missing for node 8"),
        ({"plugs[5]": 1.5}, "whole number"),
        ({"CHARGER_NODES": [5]}, "both a station and a plain charger"),
    ],
)
def test_bad_stations_are_refused(changes, words):
    with pytest.raises(vw.InputError, match=words):
        nguyen_dupuis(**changes)
