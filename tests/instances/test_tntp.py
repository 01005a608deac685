import pytest

from tests.instances.cases import chosen, ends, trips
from voltway.instances import load
from voltway.instances.errors import VoltwayWarning

NET = """\
<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t10\t1.5e+003\t3\t4\t0.5\t2\t60\t7\t1\t;
\t10\t2\t20\t5\t0\t0.15\t4\t60\t0\t1;
\t1\t10\t30\t6\t8\t0\t0\t60\t0\t1\t;
"""
TRIPS = """\
<TOTAL OD FLOW> 9.5
<END OF METADATA>
~ a comment
Origin 1
  1 : 2.0;  2 :7.5;
Origin 2
"""


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.replace("\t", " ").replace("\n", "\r\n"),
        lambda text: text.upper().replace(";", ""),
        lambda text: "A title\n" + text,
        lambda text: "\n".join(line for line in text.split("\n") if "~" not in line),
        lambda text: text.replace("init_node", "Init node").replace(
            "_flow_time", " Flow Time (min)"
        ),
    ],
)
def test_links_trips_and_nodes(file, saved):
    nodes = file("c.tntp", "Node\tX\tY\t;\n1\t5\t6\t;\n2\t7\t8\t;\n10 9 9 ;\n77\t0\t0\t;\n")
    case = load(file("b.tntp", saved(TRIPS)), file("a.tntp", saved(NET)), nodes)
    assert ends(case) == {1: (1, 10), 2: (10, 2), 3: (1, 10)}
    first = [getattr(case, name)[0] for name in ("capacity", "length", "free_time", "b", "power")]
    assert [*first, case.toll[0]] == [1500, 3, 4, 0.5, 2, 7]
    assert chosen(case.nodes, case.is_centroid) == [1, 2]
    assert (trips(case), case.intrazonal_trips, case.y.tolist()) == ({(1, 2): 7.5}, 2, [6, 8, 9])


def test_the_header_tells_the_columns(file):
    header = NET.replace("length\tfree_flow_time", "free_flow_time\tlength")
    case = load(file("net.txt", header.replace("toll", "critical_speed")))
    assert (case.free_time[0], case.length[0], case.toll[0]) == (3, 4, 0)


def test_cost_factors_become_the_weights_of_the_classes(file):
    (vehicles,) = load(file("a.tntp", "<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.04\n" + NET)).classes
    assert (vehicles.toll_weight, vehicles.length_weight) == (0.02, 0.04)


def test_an_empty_field_does_not_shift_the_columns(file):
    case = load(file("a.tntp", NET.replace("\t3\t4\t", "\t\t4\t")))
    assert (case.length[0], case.free_time[0], case.b[0]) == (4, 4, 0.5)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("\t20\t5", "\t20", "line 8: this row is short"),
        ("\t20\t5", "\t20\t5\t5", "line 8: this row is long"),
        ("\t20\t", "\t-20\t", "line 8: capacity[2] is -20"),
        ("\t20\t", "\t\t", "line 8: capacity is missing"),
        ("\t20\t", "\tmany\t", "line 8: capacity[2] is 'many'"),
        ("\t10\t2\t", "\t1.5\t2\t", "line 8: '1.5' is not a node"),
        ("LINKS> 3", "LINKS> 4", "line 3: <NUMBER OF LINKS> is 4"),
        ("NODE> 3", "NODE> x", "line 2"),
        ("2 :7.5", "3 :7.5", "line 5: demand[1,3] names the unknown node 3"),
        ("2 :7.5", "1 :7.5", "line 5: PAIRS[1,1] is a duplicate"),
        ("2 :7.5", "2 :", "line 5"),
        ("Origin 1\n", "", "line 4"),
    ],
)
def test_a_fault_is_named_with_its_line(file, refusal, old, new, expected):
    files = file("a.tntp", NET.replace(old, new)), file("b.tntp", TRIPS.replace(old, new))
    assert expected in refusal(*files)


def test_trips_that_miss_their_stated_total_give_a_warning(file):
    with pytest.warns(VoltwayWarning, match="is 9.5, but the trips sum to 2"):
        load(file("a.tntp", NET), file("b.tntp", TRIPS.replace("2 :7.5;", "")))


def test_a_flow_file_is_no_input(file, refusal, tmp_path):
    assert "solution's flows" in refusal(file("a_flow.tntp", "From \tTo \tVolume \tCost\n1 2 3 4"))
    file("a_net.tntp", NET)
    assert len(load(tmp_path).links) == 3


@pytest.mark.filterwarnings("error", "ignore:.*Goldcoast.*not used. lanes")
@pytest.mark.parametrize(
    ("folder", "links", "centroids", "total"),
    [
        ("Anaheim", 914, 38, 104694.40),
        ("Barcelona", 2522, 110, 184679.561),
        ("Berlin-Center", 28376, 865, 168222.302),
        ("Berlin-Friedrichshain", 523, 23, 11205.1),
        ("Braess-Example", 5, 0, 6),
        ("Chicago-Sketch", 2950, 0, 1260907.44),
        ("GoldCoast", 11140, 1068, 0),
        ("SiouxFalls", 76, 0, 360600),
        ("Terrassa-Asymmetric", 3264, 55, 2.52257e7),
    ],
)
def test_public_networks_have_their_published_sizes(public_data, folder, links, centroids, total):
    case = load(public_data / "tntp" / folder)
    assert (len(case.links), case.is_centroid.sum(), case.toll.sum()) == (links, centroids, 0)
    assert case.demand.sum() + case.intrazonal_trips == pytest.approx(total, rel=1e-5)


def test_munich_keeps_its_columns_and_closes_what_cannot_be_driven(public_data):
    with pytest.warns(VoltwayWarning, match=r"munich_net.tntp, line \d+: .* nobody can drive"):
        case = load(public_data / "tntp/Munich")
    assert (set(case.b), set(case.power), max(case.nodes)) == ({0.15}, {4}, 2_146_237_932)
    assert not case.is_open[1418 - 11]
