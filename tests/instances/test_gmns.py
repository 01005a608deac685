import pytest

from tests.instances.cases import chosen, ends, trips
from voltway.instances import load
from voltway.instances.errors import VoltwayWarning

FILES = {
    "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,"
    "allowed_uses\n"
    'a 1,1,2,TRUE,1000,60,900,2,"auto, bus"\nb,2,3,0,2000,30,800,,\n',
    "node": "node_id,x_coord,y_coord,zone_id,node_type\n1,500000,0,10,centroid\n2,501000,0,10,\n"
    "3,503000,0,20,\n",
    "config": "dataset_name,long_length,speed\nsmall,meter,kph\n",
    "demand": "o_zone_id,d_zone_id,volume\n10,20,5\n",
}


@pytest.fixture
def folder(file, tmp_path):
    def write(old="", new=""):
        for name, text in FILES.items():
            file(f"{name}.csv", text.replace(old, new))
        return tmp_path

    return write


@pytest.mark.filterwarnings("error")
def test_two_way_links_lanes_units_and_zones(folder):
    case = load(folder())
    assert ends(case) == {"a 1": (1, 2), "b": (2, 3), "b_reverse": (3, 2)}
    assert case.free_time == pytest.approx([1, 4, 4])
    assert (case.capacity.tolist(), case.length[0]) == ([1800, 800, 800], 1000)
    assert (trips(case), chosen(case.nodes, case.is_centroid)) == ({(1, 3): 5}, [1])
    one_by_one = load(*(folder() / f"{name}.csv" for name in ("node", "link", "demand")))
    assert one_by_one.fingerprint() == case.fingerprint()
    assert load(folder("kph", "mph")).free_time[0] == pytest.approx(1 / 1.609344)


def test_only_tables_named_after_a_symbol_are_read_beside_the_network(folder, file):
    file("lane.csv", "lane_id,link_id\n1,b\n")
    file("classes.csv", "class,share\nev,1\n")
    assert load(folder()).classes[0].name == "ev"


@pytest.mark.parametrize(
    ("old", "new", "warning", "links"),
    [
        ("800,,", ",,walk", "line 3: left out 1 link", 1),
        ("3,0,2000", "3,,2000", "line 3: directed is blank", 2),
        ("800,,", ",0,", "line 3: capacity is 0", 3),
        ("meter", "mile", "look like feet or metres", 3),
    ],
)
def test_what_is_assumed_is_said(folder, old, new, warning, links):
    with pytest.warns(VoltwayWarning, match=warning):
        assert len(load(folder(old, new)).links) == links


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("a 1,1,2", "a 1,1,4", "link.csv, line 2: head[a 1] is the unknown node 4"),
        ("TRUE", "maybe", "link.csv, line 2: directed is 'maybe'"),
        (",60,", ",-60,", "link.csv, line 2: free_speed is -60"),
        (",900,", ",,", "link.csv, line 2: capacity is missing"),
        ("kph", "knots", "config.csv, line 2: speed is 'knots'"),
        ("10,centroid", "10,", "demand.csv, line 2: zone 10 has several nodes (1, 2)"),
        ("10,20,5", "10,30,5", "demand.csv, line 2: zone 30 has no node"),
        ("to_node_id", "to", "to_node_id is missing"),
    ],
)
def test_a_fault_is_named(folder, refusal, old, new, problem):
    assert problem in refusal(folder(old, new))


def test_the_path4gmns_dialect_gives_sioux_falls(public_data):
    ours, theirs = load("sioux-falls"), load(public_data / "gmns/Sioux_Falls")
    assert (ends(ours), trips(ours)) == (ends(theirs), trips(theirs))
    for name in ("free_time", "length", "capacity", "b", "power"):
        assert getattr(ours, name).tolist() == getattr(theirs, name).tolist()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["Lima", "Arlington_Signals_Errors"])
def test_public_lengths_in_feet_are_noticed(public_data, name):
    with pytest.warns(VoltwayWarning, match="look like feet or metres"):
        load(public_data / "gmns" / name)
