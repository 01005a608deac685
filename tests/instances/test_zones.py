"""Zones 1 and 2 have the centroids 101 and 102, and other nodes have the ids 1 and 2."""

import h5py
import pytest

import voltway as vw
from voltway.instances import load, write_dat
from voltway.instances.errors import VoltwayWarning

pytestmark = pytest.mark.filterwarnings("error")
LINKS = "from_node_id,to_node_id,directed,length,free_speed,capacity\n" + "".join(
    f"{tail},{head},1,{km},60,1e9\n" for tail, head, km in [(101, 1, 2), (1, 2, 5), (2, 102, 3)]
)
BY_ZONE = "o_zone_id,d_zone_id,volume\n1,2,100\n"


@pytest.fixture
def net(file):
    file("net/node.csv", "node_id,zone_id,node_type\n1,1,\n2,2,\n101,1,centroid\n102,2,centroid\n")
    return file("net/link.csv", LINKS).parent


def trips(case):
    return dict(zip(case.ids("PAIRS"), case.demand.sum(axis=0).tolist(), strict=True))


def test_trips_by_zone_may_come_from_anywhere_in_any_order(net, file, tmp_path):
    demand = file("elsewhere/demand.csv", BY_ZONE)
    write_dat(load(net), tmp_path / "net.dat")
    for inputs in [
        (net, demand),
        (demand, net),
        (load(net), demand),
        (tmp_path / "net.dat", demand),
    ]:
        assert trips(load(*inputs)) == {(101, 102): 100}
    result = vw.assign(net, demand, quiet=True)
    assert result.total_travel_time == pytest.approx(100 * (2 + 5 + 3))
    assert result.case.zones == {1: 101, 2: 102}
    assert trips(load(result.case, {})) == {(101, 102): 100}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("matrix.csv", "origin,1,2\n1,0,100\n2,0,0\n"),
        ("list.csv", "origin,destination,demand\n1,2,100\n"),
        ("trips.tntp", "<END OF METADATA>\nOrigin 1\n2 : 100;\n"),
        ("trips.dat", "param demand := 1 2 100;"),
        ("trips.omx", ""),
    ],
)
def test_ids_that_could_be_either_are_zones_and_that_is_said(name, text, net, file):
    path = file(name, text)
    if not text:
        with h5py.File(path, "w") as matrices:
            matrices["data/demand"] = [[0, 100], [0, 0]]
    with pytest.warns(VoltwayWarning, match="those of zones, and also of other nodes"):
        assert trips(load(net, path)) == {(101, 102): 100}


def test_nodes_stay_nodes(net, file):
    assert trips(load(net, file("a.csv", "origin,101,102\n101,0,7\n"))) == {(101, 102): 7}
    by_node = load(net, file("b.csv", "o_node_id,d_node_id,volume\n1,2,7\n"))
    assert trips(by_node) == trips(load(by_node, {})) == {(1, 2): 7}
    with pytest.warns(VoltwayWarning, match="the zones are not written"):
        write_dat(by_node, written := file("c.dat", ""))
    assert trips(load(written)) == {(1, 2): 7}


def test_a_later_table_by_zone_replaces_one_by_node(net, file):
    by_node = file("b.csv", "o_node_id,d_node_id,volume\n1,2,7\n")
    assert trips(load(net, by_node, file("c.csv", BY_ZONE))) == {(101, 102): 100}


def test_zones_that_share_a_node_add_their_trips(net, file):
    zones = file("zones.csv", "zone,zone_node\nold town,101\nharbour,101\nhill,102\n")
    demand = file(
        "a.csv", "origin,destination,demand\nold town,hill,5\nharbour,hill,6\nharbour,old town,1\n"
    )
    case = load(net, zones, demand, set=["demand[harbour,hill]=10"])
    assert (trips(case), case.intrazonal_trips) == ({(101, 102): 15}, 1)


def test_a_zone_with_no_one_node_is_refused_until_it_gets_one(net, file, refusal):
    file("net/node.csv", "node_id,zone_id\n1,7\n2,8\n101,7\n102,9\n")
    demand = file("a.csv", "o_zone_id,d_zone_id,volume\n8,9,1\n7,9,1\n")
    assert "a.csv, line 3: zone 7 has several nodes (1, 101)" in refusal(net, demand)
    assert trips(load(net, demand, set=["zone_node[7]=101"])) == {(2, 102): 1, (101, 102): 1}
    assert "unknown node 55" in refusal(net, demand, set=["zone_node[7]=55"])


def test_a_declared_set_may_be_called_zones(net, file):
    extend = vw.extension(sets={"ZONES": None}, params={"cap": "ZONES"})(lambda m: None)
    case = load(net, file("a.csv", BY_ZONE), file("b.csv", "zone,cap\ninner,5\n"), extend=extend)
    assert (trips(case), case.declared["cap"]["entries"]) == ({(101, 102): 100}, {("inner",): 5})
