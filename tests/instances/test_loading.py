import hashlib
import math
import os
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from tests.instances.cases import DAT, chosen, ends, trips
from voltway.instances import limits, load
from voltway.instances.bundled import EXAMPLES, bundled_path
from voltway.instances.errors import VoltwayWarning


def test_every_bundled_file_is_listed_and_loads():
    assert {path.stem for path in bundled_path("").parent.iterdir()} == set(EXAMPLES)
    for name in ("nine-node", "nguyen-dupuis", "sioux-falls"):
        assert not np.isnan(load(name).x).any()
    assert load("melbourne", "melbourne-b").land_growth == 0.03


def test_sioux_falls_is_half_electric():
    case = load("sioux-falls")
    classes = [(each.name, each.theta, each.driving_range) for each in case.classes]
    assert classes == [("gv", 0.1, None), ("ev", 0.1, 23)]
    assert case.demand.sum(axis=1).tolist() == [180300, 180300]


def test_sioux_falls_has_the_figures_of_the_tntp_collection(public_data):
    ours, theirs = load("sioux-falls"), load(public_data / "tntp/SiouxFalls")
    assert (ends(ours), trips(ours)) == (ends(theirs), trips(theirs))
    for name in ("free_time", "length", "capacity", "b", "power"):
        assert getattr(ours, name).tolist() == getattr(theirs, name).tolist()
    assert np.allclose([ours.x, ours.y], [theirs.x, theirs.y], rtol=0, atol=1e-4)


def test_a_later_file_overrides_single_entries(file):
    case = load("nine-node", file("a.dat", "param: capacity toll := 2 7 .  3 . 1;"))
    assert (case.capacity[:3].tolist(), case.toll[:3].tolist()) == ([40, 7, 50], [0, 0, 1])


def test_a_set_defined_again_drops_the_entries_of_those_that_left(file):
    first = file("a.dat", "set CHARGERS := 1 18; set LINKS := 18 1; set PAIRS := (1,3);")
    case = load("nine-node", first, {"CLASSES": ["ev"], "share": 1})
    assert ends(case) == {18: (9, 8), 1: (1, 5)}
    assert (trips(case), case.classes[0].driving_range) == ({(1, 3): 20}, 20)
    back = load(case, {"LINKS": [1]}, {"CLASSES": ["ev", "gv"], "share[gv]": 0})
    assert (chosen(back.links, back.link_has_charger), back.classes[1].theta) == ([1], 0.1)


def test_new_links_may_bring_new_nodes(file):
    text = "param: LINKS: tail head free_time capacity := 1 1 5 1 9  99 5 new 2 9;"
    assert ends(load("nine-node", file("a.dat", text))) == {1: (1, 5), 99: (5, "new")}


def test_set_takes_texts_or_a_mapping():
    texts = ["CHARGERS=1,5 7", "driving_range[ev]=.", "theta=2", "demand[1, 2]=7", "stations=."]
    mapping = {"CHARGERS": {7, 5, 1}, "driving_range[ev]": None, "theta": 2, "stations": "."}
    case = load("nguyen-dupuis", set=texts)
    assert chosen(case.links, case.link_has_charger) == [1, 5, 7]
    assert [(each.theta, each.driving_range) for each in case.classes] == [(2, None), (2, None)]
    assert (trips(case)[1, 2], case.stations) == (7, None)
    same = load("nguyen-dupuis", set=mapping | {"demand": {(1, 2): 7}})
    assert same.fingerprint() == case.fingerprint()


def test_an_unindexed_value_sets_every_entry_until_a_later_one():
    case = load("nine-node", set=["capacity[1]=1", "capacity=9", "capacity[2]=3", "demand=4"])
    assert case.capacity[:3].tolist() == [9, 3, 9]
    assert list(trips(case).values()) == [4] * 4


def test_an_empty_set_differs_from_an_unset_one():
    assert not load("nine-node", set=["CANDIDATES="]).link_is_candidate.any()
    assert load("nine-node", set=["CANDIDATES=", "CANDIDATES=."]).link_is_candidate.all()
    assert not load("nine-node", set=["CANDIDATE_NODES=5"]).link_is_candidate.any()
    assert load("nine-node", set=["CHARGERS=2"]).link_is_candidate.sum() == 17


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("thetta=1", "Did you mean theta?"),
        ("theta", "NAME=VALUE"),
        ("theta=", "value is missing"),
        ("theta=0,5", "decimal point"),
        ("theta[evv]=1", "Did you mean ev?"),
        ("demand[1]=1", "takes 2 ids"),
        ("stations[1]=1", "takes 0 ids"),
        ("PAIRS=1 2 3", "2 ids"),
        ("share=0.4", "sum to 0.8"),
        ("share[ev]=0.4", "sum to 0.9"),
        ("capacity[3]=.", "capacity is missing for link 3"),
        ("capacity=.", "capacity is missing"),
    ],
)
def test_a_bad_change_is_refused_with_its_text(refusal, change, expected):
    message = refusal("nine-node", set=[change])
    assert f"`set={change}`" in message
    assert expected in message


@pytest.mark.parametrize(
    ("name", "first", "then"),
    [
        ("nine-node", ["demand_scale=3"], ["demand_scale=2"]),
        ("nine-node", ["share[gv]=1", "share[ev]=0"], ["share[gv]=0.25", "share[ev]=0.75"]),
        ("nine-node", ["length=.", "demand[1,1]=3"], ["free_time[1]=77", "demand_scale=2"]),
        ("nine-node", ["CHARGERS=1"], ["CHARGERS=2"]),
        ("nine-node", ["capacity[1]=0"], ["capacity[1]=5"]),
        ("melbourne", [], ["circuity=1.5", "slots=24", "site_lat[0]=-38"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*nobody can drive")
def test_changing_an_instance_equals_changing_its_files(name, first, then):
    case = pickle.loads(pickle.dumps(load(name, set=first)))
    assert load(case, set=then).fingerprint() == load(name, set=first + then).fingerprint()


def test_an_instance_is_frozen_even_after_pickling():
    case = pickle.loads(pickle.dumps(load("nine-node")))
    assert load(case) is case
    with pytest.raises(ValueError, match="read-only"):
        case.capacity[0] = 1
    with pytest.raises(FrozenInstanceError):
        case.stations = 1


def test_replaced_fields_survive_a_later_change_and_are_checked(refusal):
    case = load("nine-node", set=["demand[1,1]=3"])
    changed = replace(case, demand=case.demand * [[1], [3]], capacity=case.capacity * 2)
    again = load(changed, set={"stations": 4})
    assert again.fingerprint() == replace(changed, stations=4).fingerprint() != case.fingerprint()
    assert "capacity[1] is -40" in refusal(replace(case, capacity=-case.capacity))
    assert "shape (18,)" in refusal(replace(case, toll=np.zeros(3)))
    assert "positions" in refusal(replace(case, head=case.head + 5))


def test_demand_divides_by_share_beside_a_class_with_its_own():
    changes = {"CLASSES": ["gv", "ev", "van"], "class_demand": {"van": {(3, 3): 1, (5, 4): 2}}}
    case = load("nine-node", changes, set={"demand_scale": 2, "demand[2,2]": 5})
    assert (trips(case, 0)[1, 3], trips(case, 2)) == (20, {(5, 4): 4})
    assert case.intrazonal_trips == 12


def test_links_that_nobody_can_drive_are_closed(file):
    with pytest.warns(VoltwayWarning) as caught:
        case = load(
            "nine-node", set=["capacity[2]=0", "free_time[3]=inf", "capacity[4]=0", "b[4]=0"]
        )
    assert chosen(case.links, ~case.is_open) == [2, 3]
    assert "free_time is infinite on 1 link (3)" in str(caught[0].message)
    assert np.isfinite(case.free_time).all()
    assert case.capacity[3] == math.inf


def test_a_blank_capacity_is_accepted_where_no_trip_can_go(file):
    text = DAT.replace(";", "4 B dead_end 1 1 .\n;", 1)
    with pytest.warns(VoltwayWarning, match="line 5: capacity is missing .* no trip can use"):
        assert load(file("a.dat", text)).is_open.tolist() == [True, True, True, False]


def test_two_spellings_of_a_node_are_pointed_out(file):
    with pytest.warns(VoltwayWarning, match="both 'A' and 'a'"):
        load(file("a.dat", DAT.replace("3  A", "3  a")))


@pytest.mark.filterwarnings("ignore:.*cannot be used")
def test_swap_distances_and_slots():
    changes = ["DEPOTS=0 1", "SITES=0 1 2", "distance[0,0]=9", "site_lat[2]=.", "site_lon[2]=."]
    changes += ["depot_lat[1]=0", "depot_lon[1]=0", "site_lat[1]=1", "site_lon[1]=0"]
    with pytest.warns(VoltwayWarning, match=r"swaps is not used for 1 depot \(0\)"):
        case = load("melbourne", set=[*changes, "slots=3", "slot_swaps=0", "slot_swaps[0,2]=5"])
    assert case.slot_swaps.tolist() == [[0, 5, 0], [3, 3, 3]]
    assert (case.distance[0, 0], case.distance[0, 2]) == (9, math.inf)
    assert case.distance[1, 1] == pytest.approx(1.2 * 40030.2 / 360, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("slots=1e9", "limit of 1440"),
        ("energy_price[13]=1", "Slots run from 1 to 12"),
        ("battery_kwh=.", "battery_kwh is missing"),
        ("swaps[3]=.", "swaps is missing for depot 3"),
        ("site_lat[0]=145", "-90 to 90"),
        ("site_lon[0]=.", "site_lon is missing"),
        ("land_growth=3", "such as 0.03"),
        ("land_growth=0.9", "such as 0.03"),
        ("SITES=", "no SITES"),
    ],
)
def test_bad_swap_data_are_refused(refusal, change, expected):
    assert expected in refusal("melbourne", set=[change])


def test_a_tariff_with_gaps_is_pointed_out():
    with pytest.warns(VoltwayWarning, match="free in slots 1, 3"):
        case = load("melbourne", set=["slots=3", "energy_price[2]=0.2"])
    assert case.energy_price.tolist() == [0, 0.2, 0]


def test_each_input_has_a_hash(file):
    path = file("a.dat", "param stations := 1;")
    hashes = load("nine-node", path, {"detour": 1}).input_hashes
    assert list(hashes) == ["nine-node", str(path), "mapping 3"]
    assert hashes[str(path)] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert load("nine-node", path, {"detour": 2}).input_hashes["mapping 3"] != hashes["mapping 3"]


def test_a_folder_gives_its_files_once_each(file, refusal, tmp_path):
    file("case/net.dat", DAT)
    file("case/main.dat", "include net.dat; param capacity := 1 7;")
    file("case/notes.md", "anything")
    assert load(tmp_path / "case").capacity[0] == 7
    file("case/other.dat", DAT)
    assert "Name the files" in refusal(tmp_path / "case")
    assert "holds no" in refusal(tmp_path)


def test_what_is_no_input_is_refused(file, refusal, tmp_path):
    assert "Did you mean sioux-falls?" in refusal("siouxfalls")
    assert "no input" in refusal()
    assert "not an input" in refusal(3)
    assert "is empty" in refusal(file("a.dat", " \n"))
    assert "not a text file" in refusal(file("b.dat", bytes(range(256))))
    assert "no LINKS" in refusal(file("c.dat", "param stations := 1;"))
    assert "Save it as .xlsx" in refusal(file("d.xls", "x"))
    assert "GTFS" in refusal("nine-node", gtfs={"day": "2020-01-01"})
    os.mkfifo(tmp_path / "pipe.dat")
    assert "not a plain file" in refusal(tmp_path / "pipe.dat")


def test_sizes_past_a_limit_are_refused_before_they_are_read(file, refusal):
    path = file("large.dat", "")
    os.truncate(path, limits.TEXT_BYTES + 1)
    assert "above the limit" in refusal(path)
    many = {"DEPOTS": range(20_000), "SITES": range(20_000), "swaps": 1}
    assert "20,000 depots by 20,000 sites" in refusal("melbourne", many)


def test_messages_hold_no_control_characters(refusal):
    assert "unknown class \\x1b[2J" in refusal("nine-node", {"theta": {"\x1b[2J": 1}})


def test_loading_imports_nothing_heavy():
    script = (
        "import sys, voltway.instances.errors, voltway.instances.bundled\n"
        "assert 'numpy' not in sys.modules\n"
        "voltway.instances.load('sioux-falls')\n"
        "assert not {'pandas', 'scipy', 'pyomo', 'networkx', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
