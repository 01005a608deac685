from dataclasses import replace

import numpy as np
import pytest

from tests.networks import corridor, network
from voltway.algorithms.diagnosis import diagnose
from voltway.instances import load
from voltway.instances.unit_checks import unit_warnings


def test_sizes_totals_and_the_range_that_serves_everyone():
    report = diagnose(load("nine-node", set=["demand[1,1]=7"]))
    expected = {"nodes": 9, "links": 18, "pairs with trips": 4, "trips to assign": 200}
    expected |= {"trips within a zone (not assigned)": 7, "unreachable pairs": 0}
    assert expected.items() <= report.facts.items()
    assert report.facts["shortest range that serves everyone in ev"] == 5 + 2 + 6
    assert report.problems == report.notes == []


def test_the_range_needed_counts_chargers_and_the_reserve():
    line = {"tail": [1, 2], "head": [2, 3], "free_time": [4, 10], "capacity": 1, "demand[1,3]": 5}
    key = "shortest range that serves everyone"
    assert diagnose(load(line)).facts[key] == 14
    report = diagnose(load(line, {"driving_range": 12, "reserve": 0.5, "CHARGERS": [2]}))
    assert report.facts[f"{key} in all"] == 18
    assert "1 pair with 5 trips: 1 to 3. Raise it to 18" in report.problems[0]


def test_unreachable_pairs_and_useless_links_are_named():
    links = [(0, 1), (1, 2), (1, 1), (1, 4), (0, 3), (3, 5), (5, 2), (0, 2)]
    case = network(links, {(0, 2): 3, (2, 0): 4}, centroids=[3])
    report = diagnose(replace(case, is_open=np.arange(8) < 7))
    assert "1 pair with 4 trips: 2 to 0" in report.problems[0]
    assert [note.split(": ")[1] for note in report.notes] == ["8.", "3.", "4, 5, 6, 7."]
    assert report.facts["links that cannot be used"] == 6


@pytest.mark.filterwarnings("ignore")
def test_the_warnings_of_the_readers_are_among_the_notes():
    assert "`set=capacity[5]=0`: " in diagnose(load("nine-node", set=["capacity[5]=0"])).notes[0]


def test_a_network_with_no_trips_is_a_problem():
    assert "no trips" in diagnose(load("nine-node", set=["PAIRS="])).problems[0]


NEEDED, OFFERED = "stops that the trips need at least", "stops that the plugs can give"


@pytest.mark.parametrize(("trips", "problems"), [(152, 0), (153, 1)])
def test_the_stops_needed_stand_beside_what_the_plugs_can_give(trips, problems):
    report = diagnose(corridor(trips, pce=2.0))  # one stop each; 51 plugs of six sessions an hour
    assert (report.facts[NEEDED], report.facts[OFFERED]) == (2 * trips, 306)
    assert [report.facts["stations"], report.facts["plugs"]] == [2, 51]
    assert len(report.problems) == problems
    assert all("at least 306 stops" in text for text in report.problems)


def test_too_few_plugs_for_elastic_demand_are_only_a_note():
    report = diagnose(corridor(400, demand_sensitivity=0.1))
    assert not report.problems and "unless elastic demand falls" in report.notes[0]


def test_candidate_stations_are_counted_at_their_largest():
    plan = {"CANDIDATE_NODES": [1, 2], "CANDIDATES": [], "plugs": 0, "max_plugs": 2}
    case, built = load(corridor(30), set=plan), " with every candidate built"
    report = diagnose(case)
    assert (report.facts[NEEDED + built], report.facts[OFFERED + built]) == (30, 24)
    assert NEEDED not in report.facts and "Raise max_plugs" in report.problems[-1]
    assert NEEDED + built not in diagnose(load(case, set=["max_plugs[2]=."])).facts
    untimed = diagnose(load(case, set=["session_time[2]=."]))
    assert "session_time is missing for 1 candidate with max_plugs: 2" in untimed.problems[-1]


def test_swapping_names_what_cannot_be_served():
    report = diagnose(load("melbourne", set=["depot_lat[8]=.", "depot_lon[8]=."]))
    assert (report.facts["depots"], report.facts["swaps a day"]) == (81, pytest.approx(660))
    assert "Box Hill" in report.problems[0]


@pytest.mark.parametrize("name", ["nine-node", "nguyen-dupuis", "sioux-falls", "melbourne"])
def test_the_bundled_cases_raise_no_doubt(name):
    assert unit_warnings(load(name)) == []


@pytest.mark.parametrize(
    ("name", "changes", "doubt"),
    [
        ("nine-node", {"driving_range[ev]": 0.02}, "below the length of most links"),
        ("nine-node", {"driving_range": None, "battery[ev]": 1, "energy_per_time": 1}, "energy"),
        ("sioux-falls", {"length": dict.fromkeys(range(1, 30), 5280)}, "all lengths have one unit"),
        ("sioux-falls", {"length": 0.004}, "fits neither"),
        ("melbourne", {"circuity": 1000}, "distance is in km"),
        ("melbourne", {"site_lon": -37.9}, "exchanged"),
        ("melbourne", {"charge_hours[slow]": 480}, "in hours"),
        ("melbourne", {"battery_kwh": 324_000}, "in kWh"),
    ],
)
def test_units_that_look_wrong_are_doubted(name, changes, doubt):
    (warning,) = unit_warnings(load(name, set=changes))
    assert doubt in warning


@pytest.mark.parametrize("name", ["Anaheim", "Berlin-Friedrichshain", "Chicago-Sketch"])
def test_real_lengths_agree_with_their_coordinates(public_data, name):
    assert unit_warnings(load(public_data / "tntp" / name)) == []


def test_a_range_in_km_on_lengths_in_feet_is_doubted(public_data):
    (warning,) = unit_warnings(load(public_data / "tntp/Anaheim", set={"driving_range": 160}))
    assert "below the length of most links" in warning
