import math
import warnings

import numpy as np
import pytest

from tests.seeds import first
from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.instances.formats.gtfs.trips import bus_trips

DEGREE = 6371.0088 * math.pi / 180
LEG = DEGREE / 10


def north(*tenths):
    return [(48 + tenth / 10, 11) for tenth in tenths]


def clock(minutes):
    return "" if minutes is None else f"{8 + minutes // 60}:{minutes % 60:02}:00"


@pytest.fixture
def read(tmp_path):
    """The runs and the warnings of one trip through the stops S0, S1 and so on."""

    def read(stops, shape=(), minutes=None, turns=None, marks=((), ()), **tables):
        minutes = minutes or [30 * k for k in range(len(stops))]
        turns = turns or range(len(stops))
        at_stop, at_point = (dict(enumerate(each)) for each in marks)
        files = {
            "routes": ["route_id,route_type", "r,3"],
            "trips": ["route_id,service_id,trip_id,shape_id", "r,d,t,line"],
            "calendar_dates": ["service_id,date,exception_type", "d,20240101,1"],
            "stops": ["stop_id,stop_lat,stop_lon"]
            + [f"S{k},{lat},{lon}" for k, (lat, lon) in enumerate(stops)],
            "stop_times": ["trip_id,stop_id,stop_sequence,arrival_time,shape_dist_traveled"]
            + [f"t,S{k},{n},{clock(minutes[k])},{at_stop.get(k, '')}" for k, n in enumerate(turns)],
            "shapes": ["shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence,shape_dist_traveled"]
            + [f"line,{y},{x},{k},{at_point.get(k, '')}" for k, (y, x) in enumerate(shape)],
        }
        for name, lines in (files | tables).items():
            (tmp_path / f"{name}.txt").write_text("\n".join(lines))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trips = bus_trips(tmp_path).trips
        return trips, " ".join(str(each.message) for each in caught)

    return read


def km(value):
    return [pytest.approx(value, rel=5e-3)]


CROSSING = [*north(0, 1, 2), (48.2, 11.1), (48.05, 11.1), (48.05, 10.9)]
RING = [(0, 30), (0.1, 30), (0.1, 30.1), (0, 30.1), (0, 30)]
DATE_LINE = [(0, 179.9), (0, 179.95), (0, -179.95), (0, -179.5)]
TWO_ZONES = [(48, 11.9), (48, 11.98), (48, 12.3)]


@pytest.mark.parametrize(
    ("stops", "shape", "legs"),
    [
        (north(0, 1), CROSSING, 1),
        (north(0, 1), north(0, 1, 2, 3, 4, 3, 2, 1, 0), 1),
        (north(1, 0), north(0, 1, 2, 3, 4), 1),
        (north(3, 2, 1), north(0, 4), 2),
        (north(1, 2, 1, 3), north(0, 2, 1, 4, 0, 4), 4),
        ([(48, 11), (48.1, 11.0003)], [*north(0, 4), (48.4, 11.0003), (48, 11.0003)], 1),
        ([RING[0], RING[0]], RING, 4),
        ([RING[3], RING[1]], RING, 2),
        (RING + RING[1:], RING, 8),
        (DATE_LINE[:3:2], DATE_LINE, 1.5),
        (TWO_ZONES[:2], TWO_ZONES, 0.8 * math.cos(math.radians(48))),
    ],
)
def test_only_the_part_of_a_shape_that_is_driven_counts(read, stops, shape, legs):
    trips, said = read(stops, shape)
    assert (trips["km"].tolist(), said) == (km(legs * LEG), "")


@pytest.mark.parametrize("seed", first(8, range(200)))
def test_a_stretch_of_a_winding_shape_has_the_length_of_its_steps(read, seed):
    random = np.random.default_rng(seed)
    heading = random.normal(0, 0.6, 300).cumsum()
    lat = random.uniform(-70, 70) + np.cumsum(0.2 * np.cos(heading)) / DEGREE
    east = np.cumsum(0.2 * np.sin(heading) / np.cos(np.radians(lat))) / DEGREE
    shape = np.column_stack([lat, (random.choice([0, 192, 77]) + east) % 360 - 180])
    called = random.integers(100) + 4 * np.arange(40)
    trips, _ = read(shape[called], shape, minutes=list(range(0, 80, 2)))
    assert trips["km"].item() == pytest.approx(0.2 * 4 * 39, rel=0.025)


@pytest.mark.parametrize(
    ("stop_unit", "shape_unit", "legs"), [(1, 1, 3), (3281, 3281, 3), (1, 1000, 1), (1000, 1, 1)]
)
def test_marks_in_any_one_unit_choose_between_passes(read, stop_unit, shape_unit, legs):
    marks = np.array([0, 3]) * stop_unit, np.array([0, 2, 4]) * shape_unit
    trips, _ = read(north(0, 1), north(0, 2, 0), marks=marks)
    assert trips["km"].tolist() == km(legs * LEG)


@pytest.mark.parametrize(
    ("stops", "shape", "legs", "words"),
    [
        (north(0, 2), [*north(0, 0.5), (0, 0), *north(1.5, 2)], 2, "points far from the way"),
        (north(0, 1, 2), [*north(0), (0, 0), (11, 48), *north(2)], 2, "points far from the way"),
        (north(0, 1), [*north(0, 0.1, 0.2), (48, 11.2), *north(0.3, 0.4, 1)], 1, "points far"),
        (north(0, 2), [(11, 48), (11, 48.2)], 2, "do not fit the places in stops.txt: line"),
        (north(0, 1, 2, 3), north(0, 2), 3, "out of its order: S3"),
        ([*north(0), (48.1, 11.2), *north(2)], north(0, 2), 2, "out of its order: S1"),
        (north(0, 1), north(0, 1, 0, 1), 1, "both in part and as a whole: line"),
        (RING[::3], [RING[0], (0.2, 30), (0.2, 30.1), RING[3]], 5, "3 times as long"),
        ([(5.6, -0.2), (0, 0), (5.7, -0.2)], [(5.6, -0.2), (5.7, -0.2)], 1, "in time: S1"),
        ([(41, 29), (29, 41.05), (41.1, 29)], [], 1, "in time: S1"),
        ([*north(0), (0, 0), (0, 0), (0, 0), *north(1)], [], 1, "in time: S1, S2, S3"),
        (north(0, 8), [], 8, "130 km/h: S0 to S1"),
    ],
)
def test_a_fault_is_named_and_does_not_count(read, stops, shape, legs, words):
    trips, said = read(stops, shape)
    assert trips["km"].tolist() == km(legs * LEG)
    assert words in said


@pytest.mark.parametrize("minutes", [[0, None, 60], [None] * 3, [0] * 3, [950, -480, -460]])
def test_a_stray_stop_is_found_whatever_the_times(read, minutes):
    trips, said = read([(5.6, -0.2), (0, 0), (5.7, -0.2)], minutes=minutes)
    assert trips["km"].tolist() == km(LEG)
    assert "in time: S1" in said


@pytest.mark.parametrize(
    "stops", [[(0, 0), (5.6, 0), (5.7, 0)], [(0, 0), (5.6, 0), (5.7, 0), (0, 0)]]
)
def test_a_stray_terminal_is_refused(read, stops):
    with pytest.raises(InputError, match="'S1' is over 622 km from the stop before, 'S0'"):
        read(stops)


def test_a_coach_may_drive_far_and_back(read):
    trips, said = read(north(0, 50, 0), north(0, 50, 0), minutes=[0, 400, 800])
    assert (trips["km"].tolist(), said) == (km(100 * LEG), "")


def test_calls_with_one_sequence_number_go_by_their_times(read):
    trips, said = read(north(2, 0, 1, 3), minutes=[20, 0, 10, 30], turns=[1, 1, 1, 4])
    assert (trips["km"].tolist(), trips["first_stop"].item()) == (km(3 * LEG), "S1")
    assert "same stop_sequence" in said
    with pytest.raises(InputError, match="line 3: stop_sequence '1' is there twice"):
        read(north(0, 1, 2), minutes=[0, None, 30], turns=[1, 1, 2])


def test_times_that_go_back_are_named(read):
    assert "line 4: a call is earlier" in read(north(0, 2, 1), minutes=[0, 40, 20])[1]


def test_a_repeated_trip_is_timed_from_its_departure(read):
    calls = ["trip_id,stop_id,stop_sequence,arrival_time,departure_time"]
    calls += ["t,S0,1,7:40:00,8:00:00", "t,S1,2,8:30:00,8:45:00"]
    periods = ["trip_id,start_time,end_time,headway_secs", "t,6:00:00,8:00:00,3600"]
    trips, _ = read(north(0, 1), stop_times=calls, frequencies=periods)
    assert (trips["end"] / 3600).tolist() == [6.5, 7.5]


@pytest.mark.filterwarnings("ignore::voltway.instances.errors.VoltwayWarning")
@pytest.mark.parametrize(
    ("name", "start"), [("cairns_gtfs.zip", "dfc913ed"), ("spo_gtfs.zip", "a802af60")]
)
def test_a_sound_feed_keeps_its_fingerprint(public_data, name, start):
    assert load(public_data / "gtfs" / name).fingerprint().startswith(start)
