import datetime as dt
import math
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.swap_cases import solve
from voltway.instances import convert, load
from voltway.instances.errors import InputError, VoltwayWarning
from voltway.instances.formats.gtfs.trips import bus_trips

pytestmark = pytest.mark.filterwarnings("ignore::voltway.instances.errors.VoltwayWarning")

LEG = 6371.0088 * math.radians(0.1)  # the stops lie along the equator, 0.1 degrees apart
FEED = {
    "routes": "route_id,route_type\nbus,3\nexpress,702\nrail,2",
    "stops": "stop_id,stop_name,stop_lat,stop_lon\n"
    'NA,"West, ""old"" gate",0,0\n007,Mitte,0,0.1\neast,Köln,0,0.2\nopposite,Köln,0.001,0.2',
    "trips": "route_id,service_id,trip_id\n"
    "bus,week,out\nbus,week,back\nexpress,week,night\nrail,week,train\nbus,sunday,short",
    "stop_times": "trip_id,stop_id,stop_sequence,arrival_time,departure_time\n"
    "out,east,10,7:00:00,\nout,NA,1,,6:00:00\nout,007,2,,\n"
    "back,opposite,1,17:00:00,17:00:00\nback,NA,2,18:30:00,18:30:00\n"
    "night,007,1,24:40:00,24:40:00\nnight,east,2,25:10:00,25:10:00\n"
    "train,NA,1,8:00:00,8:00:00\ntrain,east,2,9:00:00,9:00:00\n"
    "short,NA,1,8:00:00,8:00:00\nshort,007,2,9:00:00,9:00:00",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,"
    "start_date,end_date\nweek,1,1,1,1,1,0,0,20240101,20241231\n"
    "sunday,0,0,0,0,0,0,1,20240101,20241231",
    "calendar_dates": "service_id,date,exception_type\nweek,20240101,2",
}


@pytest.fixture
def feed(tmp_path):
    def write(encoding="utf-8", newline="\n", **tables):
        folder = tmp_path / "feed"
        folder.mkdir()
        for name, text in (FEED | tables).items():
            if text is not None:
                (folder / f"{name}.txt").write_text(text, encoding, newline=newline)
        return folder

    return write


def swaps(case):
    return dict(zip(case.depots, case.slot_swaps.sum(axis=1).round(9), strict=True))


def test_each_terminal_takes_half_of_its_routes_rounded_up(feed):
    with pytest.warns(VoltwayWarning, match="Tuesday 2024-01-02, 3 bus trips drive 56 km"):
        case = load(feed(), gtfs={"driving_range": 1})
    halves = {"007": LEG / 2, "NA": 2 * LEG, "east": 2.5 * LEG}
    assert swaps(case) == {stop: math.ceil(km) for stop, km in halves.items()}
    assert case.sites == case.depots
    assert case.site_name == ("Mitte", 'West, "old" gate', "Köln")


def test_terminals_merge_only_within_the_distance(feed):
    folder = feed()
    assert len(load(folder, gtfs={"merge_km": 30}).depots) == 1
    assert swaps(load(folder, gtfs={"merge_km": 0, "driving_range": 1}))["opposite"] == 23


def test_swaps_follow_the_ends_of_trips_round_midnight(feed):
    case = load(feed(), gtfs={"slots": 4, "driving_range": 1})
    expected = [[6, 0, 0, 0], [0, 11.5, 0, 11.5], [5.6, 11.2, 0, 11.2]]
    np.testing.assert_allclose(case.slot_swaps, expected, rtol=1e-4)


def test_frequencies_repeat_a_trip(feed):
    periods = "trip_id,start_time,end_time,headway_secs\nshort,6:00:00,8:00:00,1800\n"
    service = bus_trips(feed(frequencies=periods + "short,8:00:00,8:10:00,3600"))
    assert service.day == dt.date(2024, 1, 7)
    assert (service.trips["end"] / 3600).tolist() == [7, 7.5, 8, 8.5, 9]
    assert service.trips["km"].sum() == pytest.approx(5 * LEG)


def test_a_shape_gives_the_length_where_there_is_one(feed):
    trips = "route_id,service_id,trip_id,shape_id\nbus,week,out,bend\nexpress,week,night,"
    shapes = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
    shapes += "bend,0,0.2,10\nbend,0,0,1\nbend,0.1,0,2\nbend,0.1,0.2,3"
    with pytest.warns(VoltwayWarning, match="no usable shape for 1 of 2"):
        service = bus_trips(feed(trips=trips, shapes=shapes))
    assert service.trips["km"].tolist() == pytest.approx([4 * LEG, LEG], rel=5e-3)


@pytest.mark.parametrize("day", ["2024-03-03", "20240303", 20240303, dt.datetime(2024, 3, 3, 9)])
def test_a_day_can_be_chosen(feed, day):
    assert swaps(load(feed(), gtfs={"day": day})) == {"007": 1, "NA": 1}


def test_calendar_dates_alone_are_enough(feed):
    dates = "service_id,date,exception_type\nsunday,20240303,1\nweek,20250505,1"
    assert bus_trips(feed(calendar=None, calendar_dates=dates)).day == dt.date(2025, 5, 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_feed_saved_on_windows_reads_the_same(feed, encoding):
    routes = "Route_ID , route_type\n\nbus, 3\nexpress,702,\nrail,2\n,\n"
    assert load(feed(encoding, "\r\n", routes=routes)).site_name[2] == "Köln"


def test_a_zip_its_inner_folder_and_its_outer_folder_read_the_same(feed, tmp_path):
    folder = feed()
    flat = shutil.make_archive(tmp_path / "a" / "flat", "zip", folder)
    nested = shutil.make_archive(tmp_path / "b" / "nested", "zip", tmp_path, "feed")
    assert len({load(each).fingerprint() for each in (folder, flat, nested, tmp_path / "a")}) == 1
    shutil.copy(nested, tmp_path / "a")
    with pytest.raises(InputError, match=r"several GTFS feeds \(flat.zip, nested.zip\)"):
        load(tmp_path / "a")


def test_other_inputs_in_a_feeds_folder_are_not_passed_over_in_silence(feed):
    folder = feed()
    (folder / "prices.dat").write_text("param robot_price := 7;")
    with pytest.warns(VoltwayWarning, match=r"without prices\.dat"):
        load(folder)


def test_a_user_adds_sites_and_prices(feed, tmp_path):
    (tmp_path / "own.csv").write_text("site,site_lat,site_lon,land_price\nyard,0,0.05,40\n")
    inputs, out = (feed(), tmp_path / "own.csv"), tmp_path / "case.dat"
    case = convert(*inputs, out=out, set={"robot_price": 7}, gtfs={"slots": 6})
    assert (case.sites[-1], len(case.sites), case.robot_price) == ("yard", 4, 7)
    assert load(out).fingerprint() == case.fingerprint()


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("routes", "3\nexpress,702", "4\nexpress,0", "no buses: .* route_type 0, 2, 4"),
        ("routes", "bus,3", "bus,three", "routes.txt, line 2: route_type 'three'"),
        ("routes", "rail,2", "rail,2\nbus,2", "line 5: route_id 'bus' is there twice"),
        ("trips", "express,", "xpress,", "line 4: route_id 'xpress' is not in routes.txt"),
        ("trips", "service_id", "service", "needs the column service_id"),
        ("stops", "Mitte,0,", "Mitte,,", "stops.txt, line 3: stop_lat ''"),
        ("stops", "Mitte,0,", "Mitte,50,", "stop_id 'east' is over 2,000 km from the stop before"),
        ("stops", "007", "7", "stop_times.txt, line 7: stop_id '007' is not in stops.txt"),
        ("stop_times", "18:30:00,", "6.30pm,", "line 6: .*'6.30pm' must be a time"),
        ("calendar", "20241231", "2024-12-31", "calendar.txt, line 2: end_date"),
        ("stops", FEED["stops"], "", "stops.txt is missing or empty"),
    ],
)
def test_a_faulty_feed_is_refused_with_its_cause(feed, table, old, new, message):
    with pytest.raises(InputError, match=message):
        load(feed(**{table: FEED[table].replace(old, new)}))


def test_a_feed_without_days_says_so(feed):
    with pytest.raises(InputError, match="no bus service on any day"):
        load(feed(calendar=None, calendar_dates=None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"day": "2024-01-01"}, "no bus service on 2024-01-01. .* from 2024-01-02 to 2024-12-31"),
        ({"day": "2024-01-06"}, "no bus service on 2024-01-06"),
        ({"day": "Monday"}, "must be a date"),
        ({"driving_range": 0}, "range must be"),
        ({"merge_km": -1}, "merge_km must be"),
        ({"slots": 2.5}, "slots must be"),
        ({"range": 100}, "range is not an option"),
    ],
)
def test_a_bad_option_is_refused(feed, options, message):
    with pytest.raises(InputError, match=message):
        load(feed(), gtfs=options)


def test_cairns_kilometres_agree_with_its_trip_statistics(public_data):
    published = pd.read_csv(public_data / "gtfs" / "cairns_trip_stats.csv", index_col="trip_id")
    trips = bus_trips(public_data / "gtfs" / "cairns_gtfs.zip").trips
    assert len(trips) == 636
    np.testing.assert_allclose(trips["km"], published["distance"][trips["trip_id"]], rtol=1e-6)


def test_the_busiest_day_agrees_with_gtfs_kit(public_data):
    import gtfs_kit

    folder = public_data / "gtfs" / "seattle-area-2017-11-16"
    theirs, ours = gtfs_kit.read_feed(folder, dist_units="ft"), bus_trips(folder)
    buses = theirs.routes.query("route_type == 3")["route_id"]
    theirs.trips = theirs.trips[theirs.trips["route_id"].isin(buses)]
    by_day = {day: set(theirs.get_trips(day)["trip_id"]) for day in theirs.get_dates()}
    busiest = max(by_day, key=lambda day: len(by_day[day]))
    assert (f"{ours.day:%Y%m%d}", set(ours.trips["trip_id"])) == (busiest, by_day[busiest])


@pytest.mark.parametrize(
    "name",
    [
        *("cairns_gtfs.zip", "region-nord-v2", "sample-feed-1.zip", "seattle-area-2017-11-16"),
        *("spo_gtfs.zip", "trimet-vermont-2018-02-06"),
    ],
)
def test_a_real_feed_becomes_a_plan(public_data, name):
    case = load(public_data / "gtfs" / name, gtfs={"slots": 12})
    plan = solve(case, tol=0.05)
    assert plan.status == "solved"
    by_slot = plan.schedule.groupby("slot")["swaps"].sum()
    np.testing.assert_allclose(by_slot, case.slot_swaps.sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("slots", [{}, {"slots": 4}])
def test_each_kind_of_day_is_a_scenario(feed, slots):
    """From 2 January to 31 December 2024 there are 261 weekdays, 52 Saturdays and 52 Sundays."""
    folder, options = feed(), {"driving_range": 2, **slots}
    case = load(folder, gtfs={"scenarios": True, **options})
    assert case.scenarios == ("Mon_to_Fri", "no_service", "Sun")
    assert (365 * case.probability).tolist() == pytest.approx([261, 52, 52])
    for day, of_kind in zip(("2024-01-02", "2024-01-07"), case.scenario_swaps[[0, 2]], strict=True):
        alone = load(folder, gtfs={"day": day, **options}).slot_swaps
        assert of_kind.sum(axis=0) == pytest.approx(alone.sum(axis=0))
    assert not case.scenario_swaps[1].any()
    assert solve(case, tol=0.01).mean_day["fails_in"] == ["Mon_to_Fri"]
    with pytest.raises(InputError, match="Leave out the day"):
        load(folder, gtfs={"scenarios": True, "day": "2024-01-02"})
