"""Files as other programs and people write them, which must give the right numbers."""

import itertools

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import voltway as vw
from tests.instances.cases import chosen, ends, trips
from voltway.instances import load
from voltway.instances.closures import links_on_paths

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
LIST = "origin,destination,demand\n"
BOTH_WAYS = {"tail": [1, 2], "head": [2, 1], "free_time": [4, 9], "b": 0}
GMNS = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity"
OSM2GMNS = f"{GMNS},osm_way_id,facility_type,lanes,notes\n"
MODES = "use,description,mode_id\ncar,Cars,c\nwalk,,w\nbicycle,,b\ntransit,,t\nlgv,Trucks,L\n"
GROUPS = 'use_group,uses\nslow,"walk, bike"\nsoft,"slow, bus, soft"\nfast,"sov, truck"\n'
ROAD = {"tail": ["A"], "head": ["B"], "length": 111, "free_time": 80, "b": 0}
ROAD |= {"x": {"A": 9, "B": 9}, "y": {"A": 48, "B": 49}}


def total(*inputs):
    return vw.assign(*inputs, choice="deterministic", quiet=True).total_travel_time


def said(case):
    return "\n".join(case.input_warnings)


@pytest.fixture
def gmns(file):
    def write(link, **others):
        paths = [file(f"net/{n}.csv", text) for n, text in {"link": link, **others}.items()]
        return paths[0].parent

    return write


@pytest.mark.parametrize("spelt", [str, str.upper])
def test_osm2gmns_capacity_is_for_all_lanes(gmns, spelt):
    rows = "1,1,2,1,1,60,5400,10,primary,3,\n2,2,3,1,1,60,1800,11,primary,1,\n"
    case = load(gmns(spelt(OSM2GMNS) + rows), {"demand": {(1, 2): 5400}})
    assert total(case) == pytest.approx(6210)
    assert "capacity is read as that of all lanes" in said(case)


@pytest.mark.parametrize("header", [OSM2GMNS, OSM2GMNS.replace("osm_way_id", "geometry_id")])
def test_other_capacities_stay_per_lane(gmns, header):
    case = load(gmns(header + "1,1,2,1,1,60,1800,10,a,3,\n2,2,3,1,1,60,1800,11,a,1,\n"))
    assert (case.capacity.tolist(), said(case)) == ([5400, 1800], "")


@pytest.mark.parametrize(
    ("uses", "is_open"),
    [
        *((each, False) for each in ("wb", "WB", "tL", "bus, truck", "Slow", "soft", "lgv")),
        *((each, False) for each in ("walk;bike", "bus only", "passenger rail", "slow bus")),
        *((each, True) for each in ("cwb", "ct", "ALL", "fast", "slow, auto", "NaN", "")),
    ],
)
def test_allowed_uses_follow_their_definitions(gmns, uses, is_open):
    rows = f'1,1,3,1,3,60,inf,c\n2,3,2,1,4,60,inf,auto\n3,1,2,1,5,60,inf,"{uses}"\n'
    folder = gmns(f"{GMNS},allowed_uses\n{rows}", use_definition=MODES, use_group=GROUPS)
    for given in (folder, folder / "link.csv"):
        case = load(given, {"demand": {(1, 2): 100}})
        assert (3 in case.links, said(case) == "") == (is_open, is_open)
    assert total(case) == pytest.approx(500 if is_open else 700)


@pytest.mark.parametrize(
    ("uses", "warning"), [("hov2", "do not name them (hov2)"), ("truck", "for trucks are read")]
)
def test_doubtful_uses_stay_open_with_a_warning(gmns, uses, warning):
    assert warning in said(load(gmns(f"{GMNS},allowed_uses\n1,1,2,1,3,60,9,{uses}\n")))


@pytest.mark.parametrize("order", [1, -1])
def test_two_rows_with_one_id_are_the_two_ways_of_a_link(gmns, order):
    rows = ["7,1,2,0,5,60,inf,1\n", "7,2,1,1,5,30,inf,-1\n"][::order]
    case = load(gmns(f"{GMNS},dir_flag\n" + "".join(rows)), {"demand": {(1, 2): 100, (2, 1): 10}})
    assert ends(case) == {7: (1, 2), "7_reverse": (2, 1)}
    assert total(case) == pytest.approx(600)


@pytest.mark.parametrize(
    ("header", "cell", "minutes", "is_said"),
    [
        ("free_flow_time", 8, 8, True),
        ("Free_Flow_Time (s)", 480, 8, False),
        ("VDF_fftt1 (h)", 0.5, 30, False),
        ("free_flow_time", 5.001, 5, False),
        ("free_flow_time", "NaN", 5, False),
    ],
)
def test_a_stated_time_counts(gmns, header, cell, minutes, is_said):
    case = load(gmns(f"{GMNS},{header}\n1,1,2,1,5,60,9,{cell}\n"))
    assert (case.free_time.tolist(), "free_flow_time" in said(case)) == ([minutes], is_said)


@pytest.mark.parametrize(
    "header",
    [
        GMNS.replace("length,free_speed", "length (mi),free_speed (km/h)"),
        GMNS + "\n,,,,mi,kph,veh/h",
    ],
)
def test_gmns_headers_carry_their_units(gmns, header):
    folder = gmns(f"{header}\n1,1,2,1,10,60,9\n", config="long_length,speed\nm,mph\n")
    case = load(folder, set=["length_unit=km"])
    assert [case.length[0], case.free_time[0]] == pytest.approx([16.09344, 16.09344])


def test_gmns_columns_that_may_matter_are_named(gmns):
    folder = gmns(
        f"{GMNS},name,grade,row_width,parking,street,cost,Alpha,flow_limit,oneway\n"
        "1,1,2,1,5,60,9,High,2,20,none,High St,0,0.5,7,T\n",
        node="node_id,z_coord,ctrl_type,zone_id,plugs\n1,5,signal,NaN,2\n2,5,,NaN,\n",
        demand="o_node_id,d_node_id,volume,agent_type\n1,2,5,bus\n2,1,NaN,bus\n",
    )
    case = load(folder)
    for part in ("used: Alpha, flow_limit, oneway.", "used: plugs.", "used: agent_type."):
        assert part in said(case)
    assert "demand.csv, line 3: volume is blank" in said(case)
    assert (trips(case), case.zones) == ({(1, 2): 5}, {})


def test_tntp_columns_and_units(file):
    text = "~ from to capacity length (mi) fftt b power speed toll type penalty\n"
    text += "1 2 9 1 4 0 1 60 0 1 3\n"
    case = load(file("a.tntp", text), set=["length_unit=m"])
    assert (case.length[0], "not used: penalty." in said(case)) == (1609.344, True)
    assert "column 11" in said(load(file("b.tntp", text.partition("\n")[2])))
    assert "standard order" in said(load(file("c.tntp", "~ from to length cap time\n1 2 3 4 5\n")))


def test_errors_name_what_the_file_has(gmns, file, refusal):
    assert "line 2: free_speed is blank" in refusal(gmns(f"{GMNS}\n1,1,2,1,5,,9\n"))
    assert "line 2: length is blank" in refusal(gmns(f"{GMNS}\n1,1,2,1,NaN,5,9\n"))
    assert "link.csv, line 1: there are no rows" in refusal(gmns(GMNS[:40]))
    for cut in ("<NUMBER OF ZONES> 2\n<FIRST THRU", "<NUMBER OF ZONES> 2\n", "<NUMB"):
        assert "ends within its metadata" in refusal(file("a.tntp", cut))


@pytest.mark.parametrize(
    "text",
    [
        "u,v,key,length,free_time,capacity\n1,2,0,5,4,100",
        "A,B,DISTANCE,CAPACITY,FREE_TIME\n1,2,5,100,4",
        "Source,Target,length,free_time,capacity\n1,2,5,4,100",
        "```csv\ntail,head,length \uff08km\uff09,free_time,capacity\n1,2,\uff15\uff0e0,4,100\n```",
    ],
)
def test_other_programs_tables_of_links(file, text):
    case = load(file("a.csv", text), {"demand": {(1, 2): 100}})
    assert (total(case), case.length[0]) == (pytest.approx(460), 5)


def test_a_row_with_values_for_each_way_is_two_links(file):
    text = "link,tail,head,free_time,capacity_ab,BA_Capacity\nx,1,2,4,100,80\ny,2,3,1,50,\n"
    case = load(file("a.csv", text), {"demand": {(1, 2): 100}})
    assert ends(case) == {"x": (1, 2), "x_reverse": (2, 1), "y": (2, 3)}
    assert (case.capacity.tolist(), total(case)) == ([100, 80, 50], pytest.approx(460))
    text = "a_node,b_node,direction,free_time,capacity_ab,capacity_ba\n1,2,-1,4,7,8\n2,3,1,4,5,6\n"
    case = load(file("b.csv", text))
    assert (ends(case), case.capacity.tolist()) == ({1: (2, 1), 2: (2, 3)}, [8, 5])


@pytest.mark.parametrize("pair", ["from,to", "Origin,Destination", "u,v", "init_node,term_node"])
def test_a_and_b_are_the_ends_only_if_nothing_else_is(file, pair):
    links = file("a.csv", f"{pair},free_time,capacity,a,b\n1,2,4,100,1,3\n2,3,6,100,2,1\n")
    assert total(links, {"demand": {(1, 3): 100}}) == pytest.approx(2800)


@pytest.mark.parametrize(
    ("corner", "expected"),
    [
        *((each, 490) for each in ("destination", "To/From", "D\\O", "d_zone_id", "Destinations")),
        *((each, 940) for each in ("origin\\destination", "from/to", "trips to work", "to ->", "")),
    ],
)
def test_the_corner_says_what_the_rows_are(file, corner, expected):
    case = load(BOTH_WAYS, file("a.csv", f"{corner},1,2\n1,0,10\n2,100,0\n"))
    assert (total(case), "corner" in said(case)) == (pytest.approx(expected), expected == 490)


def test_rows_may_be_sites_or_the_destinations_of_a_frame(file):
    case = load("melbourne", file("distance.csv", "site,1,2\n1,1,2\n2,30,40\n"))
    assert (case.distance[1, 2], case.distance[2, 1]) == (30, 2)
    frame = pd.DataFrame({"origin": [1], "destination": [2], "demand": [7]})
    matrix = frame.pivot(index="destination", columns="origin", values="demand")
    for each in (matrix, matrix.rename_axis(index=None)):
        assert trips(load(BOTH_WAYS, each)) == {(1, 2): 7}


@pytest.mark.parametrize(("title", "corner"), [("Distance (mi)", None), ("a", "distance_mi")])
def test_a_matrix_carries_its_unit(tmp_path, title, corner):
    book = openpyxl.Workbook()
    book.active.title = title
    book.active.append([corner, 1, 2])
    book.active.append([1, 3, 4])
    book.save(tmp_path / "a.xlsx")
    assert "distance is headed mi" in said(load("melbourne", tmp_path / "a.xlsx"))


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_highs_solves_again_on_other_threads(order):
    case = load(BOTH_WAYS, {"demand": {(1, 2): 100}})
    for threads in order:
        result = vw.assign(case, solver="appsi_highs", threads=threads, quiet=True)
        assert result.total_travel_time == pytest.approx(400)


def test_a_blank_closes_a_link_that_only_leads_back(file, refusal):
    text = "link,tail,head,free_time,capacity\nab,1,2,4,100\nba,2,1,4,\nbc,2,3,6,100\ncb,3,2,6,\n"
    inputs = file("a.csv", text), {"demand": {(1, 3): 100}}
    case = load(*inputs)
    assert (chosen(case.links, ~case.is_open), total(case)) == (["ba", "cb"], pytest.approx(1150))
    assert "missing for link cb" in refusal(*inputs, {"demand": {(3, 2): 1}})
    assert "missing for link ba" in refusal(*inputs, set={"driving_range": 20})


def test_no_link_of_any_simple_path_is_ruled_out():
    rng, ruled_out = np.random.default_rng(0), 0
    for _ in range(15):
        tail, head = rng.integers(6, size=(2, 12))
        origin, destination = rng.permutation(6)[:4].reshape(2, 2)
        graph = nx.DiGraph(zip(tail, head, strict=True))
        graph.add_nodes_from(range(6))
        paths = (
            nx.all_simple_paths(graph, *pair) for pair in zip(origin, destination, strict=True)
        )
        used = {step for path in itertools.chain(*paths) for step in itertools.pairwise(path)}
        for link, asked in enumerate(np.eye(12, dtype=bool)):
            if not links_on_paths(asked, np.ones(12, bool), tail, head, origin, destination).any():
                assert (tail[link], head[link]) not in used
                ruled_out += 1
    assert ruled_out > 30


@pytest.mark.parametrize(("mark", "kind"), [(99999, "i4"), (-1, "f8"), (9999.9, "f4")])
def test_omx_cells_marked_as_missing_are_no_trips(tmp_path, mark, kind):
    with h5py.File(tmp_path / "a.omx", "w") as omx:
        omx["data/m"] = np.array([[mark, 5], [mark, 0]], kind)
        omx["data/m"].attrs["NA"] = mark
    case = load(BOTH_WAYS, tmp_path / "a.omx")
    assert (trips(case), case.intrazonal_trips) == ({(1, 2): 5}, 0)


def test_one_blank_among_values_is_named_with_its_line(file):
    links = file("a.csv", "tail,head,free_time,length,b\n1,2,4,7,0\n2,1,9,,0\n")
    case = load(links, file("b.csv", f"{LIST}1,2,5\n2,1,\n"))
    assert "a.csv, line 3: length is missing" in said(case)
    assert "b.csv, line 3: demand is blank" in said(case)
    assert said(load(links, set={"length[2]": 3})) == said(load(case, set={"b": 0})) == ""


@pytest.mark.parametrize("row", ["-,,h,mi,veh/h", ",,(hours),[miles],", "node,node,h,mi,vph"])
def test_a_row_of_units_acts_like_units_in_the_header(file, refusal, row):
    text = f"tail,head,free_time,length,capacity\n{row}\n1,2,2,100,900\n"
    case = load(file("a.csv", text), set=["length_unit=km", "time_unit=min"])
    assert (case.length.tolist(), case.free_time.tolist()) == ([160.9344], [120])
    assert "line 2: this row is read as the units" in said(case)
    assert "names another" in refusal(file("b.csv", text.replace("length", "length (km)")))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{LIST}1,2,5\n2,1,7\nTotal,,12\n", "line 4: this row holds totals"),
        (f"{LIST}SUM,,13\n1,2,5\n2,1,7\n", "line 2: this row holds totals"),
        (f"{LIST}1,2,5\n2,1,7\n,,12\n", "line 4: this row holds totals"),
        ("o_node_id,d_node_id,volume\n1,2,5\n2,1,7\nTotal,,12\n", "line 4: this row holds totals"),
        (",1,2,Total\n1,0,5,5\n2,7,0,7\nTotal,7,5,12\n", "column Total holds totals"),
        (",1,2\n1,-,5\n2,7,-\n", "line 2: '-' under 1"),
        (f"{LIST}1,2,5\n1,1,N/A\n2,1,7\n", "line 3: 'N/A' under demand"),
    ],
)
def test_totals_and_words_for_blanks_are_passed_over_with_a_note(file, text, note):
    case = load(BOTH_WAYS, file("a.csv", text))
    assert (trips(case), note in said(case)) == ({(1, 2): 5, (2, 1): 7}, True)


def test_ids_that_look_like_units_or_totals_stay(file):
    case = load(file("a.csv", "tail,head,free_time,b\nm,s,1,0\ns,Total,1,0\n"))
    assert ends(case) == {1: ("m", "s"), 2: ("s", "Total")}
    text = "station,lat,lon,plugs,session_time\nP,48.2,9,2,30\nQ,48.4,9,2,30\nTotal,{},4,60\n"
    assert load(ROAD, file("b.csv", text.format("48.6,9"))).plugs.sum() == 8
    assert load(ROAD, file("b.csv", text.format("96.6,18"))).plugs.sum() == 4


@pytest.mark.parametrize("other", ["Port.", "PORT", "\uff30ort", "**Port**", "<b>Port</b>"])
def test_a_node_that_is_spelt_almost_like_another(file, other):
    text = f"tail,head,free_time,b\nPort,A,1,0\nA',{other},1,0\n"
    assert "which count as two nodes" in said(load(file("a.csv", text)))
    assert said(load(file("a.csv", text.replace(other, "Port")))) == ""
