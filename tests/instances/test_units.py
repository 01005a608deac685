"""The expected values follow from 1 mi = 1.609344 km and 1 ft = 0.3048 m."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import voltway as vw
from voltway.instances import load, write_dat
from voltway.instances.errors import VoltwayWarning

pytestmark = pytest.mark.filterwarnings("error")
MILE = 1.609344
METRIC = ["length_unit=km", "time_unit=min"]
TRIP = {"demand": {(1, 2): 10}}


def road(**columns):
    return pd.DataFrame({"tail": [1], "head": [2], "capacity": 900, **columns})


PLAIN = road(length=10, free_time=12)


@pytest.mark.parametrize(
    ("change", "field", "value"),
    [
        ("driving_range=250 km", "driving_range", 250),
        ("driving_range[all]=100mi", "driving_range", 100 * MILE),
        ("driving_range=1e5 Metres", "driving_range", 100),
        ("driving_range=1000 ft", "driving_range", 0.3048),
        ("theta=6 1/h", "theta", 0.1),
        ("cost_band=90 s", "cost_band", 1.5),
        ("charger_utility=-0.5 h", "charger_utility", -30),
        ("length_weight=60 s/mi", "length_weight", 1 / MILE),
        ("charge_time=30 s per km", "charge_time", 0.5),
        ("toll_weight=0.1 h/EUR", "toll_weight", 6),
        ("energy_per_length=2 kWh/mi", "energy_per_length", 2 / MILE),
    ],
)
def test_a_value_with_its_unit_is_converted_whenever_the_unit_is_given(change, field, value):
    for changes in ([*METRIC, change], [change, *METRIC]):
        assert getattr(load(PLAIN, set=changes).classes[0], field) == pytest.approx(value)


def test_a_unit_may_stand_in_a_header_a_cell_or_a_dat_file(file):
    links = "tail,head,Length (mi),free_time [h],capacity (veh/h)\n1,2,10,0.5,9\n2,3,500 m,90 s,9\n"
    fleet = file("fleet.dat", 'param driving_range := all "5 mi"; param max_wait := "30 s";')
    scalars = file(
        "scalars.csv", "symbol,value\nperiod (h),24\nlength_unit,km\ntime_unit,minutes\n"
    )
    case = load(file("links.csv", links), fleet, scalars)
    assert [*case.length, *case.free_time] == pytest.approx([10 * MILE, 0.5, 30, 1.5])
    assert (case.classes[0].driving_range, case.max_wait, case.period) == (5 * MILE, 0.5, 1440)


@pytest.mark.parametrize("choice", ["logit", "bounded", "deterministic"])
def test_a_network_in_miles_and_hours_gives_the_flows_of_one_in_km(choice, tmp_path):
    metric = load("nguyen-dupuis", set=[*METRIC, "CHARGERS=1 5 7", "length_weight=0.3"])
    write_dat(load(metric, set=["length_unit=mi", "time_unit=h"]), tmp_path / "miles.dat")
    miles = load(tmp_path / "miles.dat")
    assert miles.length * MILE == pytest.approx(metric.length)
    assert (miles.period, miles.classes[0].theta) == pytest.approx(
        (1, 60 * metric.classes[0].theta)
    )
    one, other = (vw.assign(each, choice=choice, tol=1e-10, quiet=True) for each in (metric, miles))
    assert [*other.links.flow] == pytest.approx([*one.links.flow], abs=1e-3)
    assert 60 * other.total_travel_time == pytest.approx(one.total_travel_time)


def test_a_charge_time_is_by_length_only_for_a_range(refusal):
    fleet = {"share": {"a": 0.5, "b": 0.5}, "driving_range[a]": 9, "battery[b]": 9}
    case = load(PLAIN, fleet, {"charge_time": 2, "energy_per_length": 1}, set=METRIC)
    in_miles = load(case, set=["length_unit=mi", "time_unit=s"])
    assert [each.charge_time for each in in_miles.classes] == pytest.approx([120 * MILE, 120])
    assert load(case, set=["charge_time[b]=30 s/kWh"]).classes[1].charge_time == 0.5
    assert "cannot be in min/km" in refusal(case, set=["charge_time[b]=1 min/km"])


def test_each_file_keeps_its_own_unit(file):
    links = file(
        "a.dat",
        "param length_unit := mi;"
        "param: LINKS: tail head length free_time capacity := 1 1 2 10 9 9;",
    )
    fleet = file("b.dat", "param length_unit := km; param driving_range := all 250;")
    case = load(links, fleet)
    assert (case.length[0], case.classes[0].driving_range) == (10 * MILE, 250)
    with pytest.warns(VoltwayWarning, match="driving_range has no unit of its own"):
        load(links, {"driving_range": 250}, set=["length_unit=km"])


@pytest.mark.parametrize(("unit", "hour"), [("h", 1), ("min", 60), ("s", 3600)])
def test_the_period_is_an_hour_unless_it_is_given(unit, hour):
    assert load(PLAIN, set={"time_unit": unit}).period == hour
    assert load(load(PLAIN, set={"time_unit": unit, "period": 60}), {}).period == 60


def test_a_unit_that_is_only_stated_labels_and_converts_nothing(file):
    stated = load(road(**{"length (mi)": 10, "free_time (s)": 12}))
    assert stated.fingerprint() == load(PLAIN).fingerprint()
    for same in (stated, load(stated, TRIP), pickle.loads(pickle.dumps(stated))):
        assert (same.units, same.length_unit) == ({"length": "mi", "time": "s"}, None)
    with pytest.warns(VoltwayWarning, match="length in mi .* nothing is converted"):
        case = load(stated, file("fleet.csv", "class,driving_range (km)\nall,250\n"))
    assert (case.length[0], case.classes[0].driving_range, case.units.get("length")) == (
        10,
        250,
        None,
    )


def test_a_gmns_config_labels_and_is_converted_on_request(file):
    file("net/config.csv", "long_length,speed\nmile,mph\n")
    links = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity\n1,1,2,1,30,60,9\n"
    folder = file("net/link.csv", links).parent
    assert load(folder).units == {"length": "mi", "time": "min"}
    case = load(folder, set=["length_unit=km", "time_unit=h"])
    assert (case.length[0], case.free_time[0]) == pytest.approx((30 * MILE, 0.5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["driving_range=250 km"], "no length_unit to convert it to"),
        ([*METRIC, "driving_range=4 h"], "is '4 h', not a number. Its unit is length"),
        ([*METRIC, "driving_range=4 furlongs"], "km, mi, m, ft"),
        ([*METRIC, "driving_range=-4 km"], "negative"),
        ([*METRIC, "capacity=4 km"], "not a number"),
        (["length_unit=min"], "Use one of km, mi, m, ft"),
        (["time_unit=days"], "Use one of h, min, s"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(changes, message, refusal):
    assert message in refusal(PLAIN, set=changes)


def test_a_header_that_cannot_be_converted_is_refused(refusal):
    links = road(**{"length (yd)": 10, "free_time": 12})
    assert load(links).length[0] == 10
    assert "cannot be in yd" in refusal(links, set=METRIC)


def test_flows_of_different_periods_are_named(file):
    trips = file("trips.csv", "origin,destination,demand (trips/day)\n1,2,5\n")
    with pytest.warns(VoltwayWarning, match="capacity in veh/h .* demand in trips/day"):
        load(PLAIN.rename(columns={"capacity": "capacity (veh/h)"}), trips)


def test_the_symbols_of_swap_keep_their_fixed_units(file):
    assert load("melbourne", set=["swap_minutes=90 s"]).swap_minutes == 1.5
    case = load("melbourne")
    rows = f"depot,site,distance (mi)\n{case.depots[0]},{case.sites[0]},3\n"
    with pytest.warns(VoltwayWarning, match="distance is headed mi, but is read in km"):
        assert np.isclose(load(case, file("far.csv", rows)).distance[0, 0], 3)


def test_results_are_labelled(tmp_path):
    result = vw.assign(PLAIN, TRIP, set=METRIC, out=tmp_path, quiet=True)
    assert "total travel time (min)" in str(result) and " time (min)\n" in str(result)
    assert "time (min)" in (tmp_path / "report.html").read_text(encoding="utf-8")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["units"] == {"length": "km", "time": "min"}
    assert vw.check(result.case).facts["unit of length"] == "km"
