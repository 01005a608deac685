"""The warning of a round trip that pays, against a list of all round trips."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import voltway as vw
from tests import plain
from tests.networks import network, random_network
from tests.seeds import first
from voltway.algorithms.round_trips import round_trip_warnings
from voltway.instances.network import VehicleClass


def street(utility, vehicles=(), **more):
    """A round trip on links 1 and 2 takes 4."""
    fields = {"driving_range": 50.0, "charger_utility": utility} | dict(vehicles)
    ends, classes = [(0, 1), (1, 0), (1, 2)], [VehicleClass(name="ev", **fields)]
    return network(ends, {(0, 2): 10}, classes, free_time=2, **more)


def round_trips(case):
    for link, (tail, head) in enumerate(zip(case.tail, case.head, strict=True)):
        if not case.is_centroid[[tail, head]].any():
            yield from ([link, *back] for back in plain.simple_paths(case, head, tail))


@pytest.mark.parametrize("stations", [0, 1, 2])
def test_it_warns_just_where_some_round_trip_has_a_negative_cost(stations):
    verdicts = set()
    for seed in first(40, range(200)):
        case = random_network(seed, charger_utility=-1.0 - seed % 3, charge_time=0)
        case = replace(case, free_time=case.free_time + 1, b=0 * case.b)
        ev = case.classes[1]
        cost = case.free_time + ev.toll_weight * case.toll
        chargers = 1 * case.link_has_charger + case.node_has_charger[case.head]
        pays = any(
            cost[trip].sum()
            < -ev.charger_utility
            * (chargers[trip].sum() + min(stations, case.link_is_candidate[trip].sum()))
            for trip in round_trips(case)
        )
        assert bool(round_trip_warnings(case, stations)) == pays, seed
        verdicts.add(pays)
    assert verdicts == {False, True}


@pytest.mark.parametrize(
    "case",
    [
        street(-4, chargers=[1]),
        street(-9, chargers=[3]),
        street(-5, chargers=[1], centroids=[0]),
        street(-5, chargers=[1], is_banned=np.array([[False, True, False]])),
        street(-5, {"length_weight": 0.5}, chargers=[1]),
        street(-5, {"charge_time": 1.0, "start_charge": 0.5, "end_charge": 0.5}, chargers=[1]),
    ],
)
def test_it_is_quiet_where_no_round_trip_pays(case):
    assert not round_trip_warnings(case)


def test_candidates_count_as_far_as_a_plan_may_build_them():
    case = street(-3, charger_cost=np.array([5.0, 6.0, 1.0]))
    assert not round_trip_warnings(case, stations=1)
    assert not round_trip_warnings(case, stations=2, budget=5.5)
    (warning,) = round_trip_warnings(case, budget=11)
    assert "With 2 new chargers on it, that trip costs -2 on empty roads" in warning


def test_a_candidate_for_a_station_has_no_utility():
    case = street(-5)
    case = replace(case, link_is_candidate=np.zeros(3, bool), node_is_candidate=np.ones(3, bool))
    assert round_trip_warnings(case, stations=1)
    assert not round_trip_warnings(replace(case, max_plugs=np.full(3, 2.0)), stations=1)


@pytest.mark.parametrize(
    ("job", "case", "options"),
    [(vw.assign, street(-5, chargers=[1]), {}), (vw.locate, street(-5), {"stations": 1})],
)
def test_the_warning_comes_before_the_solve(job, case, options, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", vw.VoltwayWarning)
        with pytest.raises(vw.VoltwayWarning, match=r"outweighs a round trip.*stop_price"):
            job(case, out=tmp_path / "out", quiet=True, **options)
    assert not (tmp_path / "out").exists()


def test_check_counts_candidates_only_if_the_data_ask_for_chargers():
    assert "2 links: 1, 2. That trip costs -1" in vw.check(street(-5, chargers=[1])).notes[0]
    assert not vw.check(street(-5)).notes
    assert "With 1 new charger" in vw.check(street(-5, stations=1)).notes[0]


@pytest.mark.parametrize("name", ["nine-node", "nguyen-dupuis", "sioux-falls", "germany-trucks"])
def test_the_bundled_cases_are_quiet(name):
    assert not round_trip_warnings(vw.load(name), stations=100)
