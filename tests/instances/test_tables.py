import datetime
import json
import zipfile

import networkx as nx
import numpy as np
import openmatrix
import openpyxl
import pandas as pd
import pytest

from tests.instances.cases import DAT, DEMAND, LINKS, chosen, csv_text, ends, trips
from voltway.instances import limits, load
from voltway.instances.errors import VoltwayWarning

pytestmark = pytest.mark.filterwarnings("error::voltway.instances.errors.VoltwayWarning")
MATRIX = [[None, "A", "B", "Köln"], ["A", 0, None, 30.5], ["B", 0, 0, 10]]


@pytest.fixture
def expected(file):
    return load(file("expected.dat", DAT)).fingerprint()


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.mark.parametrize(
    "saved",
    [
        lambda rows: csv_text(rows),
        lambda rows: csv_text(rows, ", ").encode("utf-8-sig"),
        lambda rows: csv_text(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda rows: csv_text(rows, ";").replace(".", ","),
        lambda rows: csv_text(rows, ";").replace(".", ",").replace("1200", "1.200"),
        lambda rows: csv_text(rows, ";").replace(".", ",").replace("1200", "1\xa0200"),
        lambda rows: csv_text(rows).replace("1200", '"1,200"'),
        lambda rows: "sep=|\n" + csv_text(rows, "|"),
        lambda rows: csv_text(rows, "   "),
        lambda rows: csv_text([[f'"{cell}" ' for cell in row] for row in rows]),
        lambda rows: "Demand\nRoads, as of 2020\n\n" + csv_text(rows).replace("\n", "\n,,\n\n"),
        lambda rows: csv_text([["", *row, ""] for row in rows]),
        lambda rows: csv_text([row[::-1] for row in rows]),
        lambda rows: csv_text([[name.upper().replace("_", " ") for name in rows[0]], *rows[1:]]),
        lambda rows: csv_text(rows).replace("length", "Length (km)").replace("\n2,", "\n2.0,"),
        lambda rows: csv_text(rows).replace("link,tail,head", "id,from,to"),
        lambda rows: csv_text(rows).replace("link,tail,head", "LINK,A,B"),
    ],
)
def test_csv_gives_the_same_instance_however_it_was_saved(file, expected, saved):
    assert load(file("a.csv", saved(LINKS)), file("b.csv", saved(DEMAND))).fingerprint() == expected


@pytest.mark.parametrize("corner", ["", "origin", "from/to", "demand"])
def test_demand_may_be_a_matrix(file, expected, corner):
    text = csv_text(MATRIX).replace("None", corner, 1).replace("None", "")
    assert load(file("a.csv", csv_text(LINKS)), file("b.csv", text)).fingerprint() == expected


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("capacity", "capcity", "line 1: unknown symbol capcity. Did you mean capacity?"),
        ("length", "lenght", "Did you mean length?"),
        ("length", "capacity", "duplicate column"),
        ("length", "theta", "different indices"),
        (",3,1200", ",3", "line 3: this row is short"),
        ("1.5", "1,5", "line 2: this row is long"),
        ("1.5", '"1,5"', "has a decimal comma, but 4.25"),
        ("1200", "", "line 3: capacity is missing"),
        ("1200", "#N/A", "line 3: capacity[2] is '#N/A'"),
        ("\n2,", "\n,", "line 3: the link is missing"),
        ("\n2,", "\n1,", "line 3: LINKS[1] is a duplicate"),
        ("\n2,", '\n"2,', "line 3: the quotes"),
        ("link,tail,head,free_time,length,capacity\n", "", "no header"),
    ],
)
def test_a_fault_in_a_table_is_named(file, refusal, old, new, problem):
    assert problem in refusal(file("a.csv", csv_text(LINKS).replace(old, new)))


@pytest.mark.parametrize("text", ['link,capacity\n1,"1,200"\n', "link;capacity\n1;1.200\n"])
def test_a_mark_that_may_mean_thousands_is_not_guessed(file, refusal, text):
    assert "line 2: the mark in 1" in refusal("nine-node", file("a.csv", text))


def test_other_columns_are_named_in_a_warning(file):
    with pytest.warns(VoltwayWarning, match="not used: street"):
        case = load("nine-node", file("a.csv", "link,street,toll\n2,High St,3\n"))
    assert (len(case.links), case.toll[1]) == (18, 3)


def test_ids_stay_text_and_lose_the_guarding_apostrophe(file):
    case = load(file("a.csv", "link,tail,head,free_time,capacity\n007,'=A1,NA,1,2\n'x,NA,''-b,1,2"))
    assert ends(case) == {"007": ("=A1", "NA"), "'x": ("NA", "'-b")}


def test_tables_of_classes_sets_and_scalars(file):
    case = load(
        "nine-node",
        file("a.csv", "class,share,driving_range\ngv,0.25,\nbus,0.75,9\n"),
        file("b.csv", "node,CHARGER_NODES,x,y\n5,yes,1,2\n6,0,3,4\n"),
        file("c.csv", "CANDIDATES,CENTROIDS\n4,1\n7,\n"),
        file("chargers.csv", "link\n2\n"),
        file("d.csv", "symbol,value\nstations,2\nb,0.5\n"),
        file("e.csv", "detour,demand_scale\n0.1,2\n"),
    )
    assert [(each.name, each.driving_range) for each in case.classes] == [("gv", 100), ("bus", 9)]
    assert chosen(case.nodes, case.node_has_charger) == [5]
    assert chosen(case.nodes, case.is_centroid) == [1]
    assert chosen(case.links, case.link_is_candidate) == [4, 7]
    assert chosen(case.links, case.link_has_charger) == [2]
    assert (case.stations, case.detour, case.b[0], trips(case, 1)[1, 3]) == (2, 0.1, 0.5, 30)


def test_tables_that_could_be_misread_are_not(file, refusal):
    assert "CHARGER_NODES" in refusal("nine-node", file("chargers.csv", "node\n5\n"))
    assert "free_time is missing" in refusal("nine-node", file("a.csv", "from,to,toll\n1,3,2\n"))
    case = load("nine-node", file("b.csv", "name,value\ntheta,0.5\n"))
    assert [each.theta for each in case.classes] == [0.5, 0.5]
    with pytest.warns(VoltwayWarning, match=r"1 site \(1o\) cannot be used"):
        load("melbourne", file("c.csv", "site,land_price\n1o,5\n"))


def test_a_table_of_sites_adds_to_those_there_are(file):
    sites = file("a.csv", "site,site_name,land_price\nnew,1.0,5\n0,,7\n")
    case = load("melbourne", sites, file("distance.csv", "depot,new,0\n3,2,4\n"))
    assert (case.sites[-1], case.site_name[-1], case.land_price[0]) == ("new", "1.0", 7)
    assert (case.distance[3, -1], case.distance[3, 0], len(case.sites)) == (2, 4, 120)


def test_a_workbook_has_a_table_on_each_sheet(workbook, expected):
    links = [["Roads"], [], *([None, *row] for row in LINKS)]
    assert load(workbook(Roads=links, OD=[["Trips a day"], *MATRIX])).fingerprint() == expected
    with pytest.warns(VoltwayWarning, match="sheet Notes"):
        case = load(workbook(Notes=[["Made in 2020"]], Roads=LINKS, Trips=DEMAND))
    assert case.fingerprint() == expected


def test_faults_in_a_workbook_are_named(workbook, refusal, file, monkeypatch):
    def with_cell(value):
        return workbook(Roads=[*LINKS, [4, "A", "B", 1, value, 9]])

    assert "sheet Roads, row 5: the formula in E5" in refusal(with_cell("=1+1"))
    assert "row 5: length[4]" in refusal(with_cell(datetime.date(2020, 5, 1)))
    assert "cannot be read" in refusal(file("a.xlsx", "no zip"))
    with zipfile.ZipFile(file("b.xlsx", ""), "w") as archive:
        archive.writestr("a", "b")
    assert "cannot be read" in refusal(archive.filename)
    monkeypatch.setattr(limits, "TEXT_BYTES", 10_000)
    assert "unpacks to" in refusal(with_cell(1))


def test_frames_mappings_and_graphs_give_the_same_instance(expected):
    links, demand = (pd.DataFrame(rows[1:], columns=rows[0]) for rows in (LINKS, DEMAND))
    matrix = demand.pivot(index="origin", columns="destination", values="demand")
    by_pair = demand.set_index(["origin", "destination"])
    for inputs in [
        (links, demand),
        (links.set_index("link"), matrix),
        (links.drop(columns="link"), by_pair),
        ({"LINKS": links.convert_dtypes(), "demand": by_pair["demand"]},),
        (links.drop(columns="link").to_dict("list"), {"demand": matrix}),
        (links.set_index("link").to_dict(), {"demand": {"A": {"Köln": 30.5}, "B": {"Köln": 10}}}),
    ]:
        assert load(*inputs).fingerprint() == expected
    graph = nx.from_pandas_edgelist(links, "tail", "head", True, nx.MultiDiGraph)
    graph.graph["demand"] = matrix
    assert load(graph, {"LINKS": [1, 2, 3]}).fingerprint() == expected


def test_an_undirected_graph_has_links_both_ways():
    graph = nx.Graph([(0, 1, {"free_time": 2, "capacity": 9, "link": "a"})], stations=1)
    graph.add_node(0, pos=(3, 4), CENTROIDS=True)
    graph.add_node("5", x=0, y=1)
    case = load(graph)
    assert (ends(case), case.nodes) == ({"a": (0, 1), "a_reverse": (1, 0)}, (0, 1, "5"))
    assert (case.y[0], case.is_centroid.tolist(), case.stations) == (4, [True, False, False], 1)


def test_faults_in_python_objects_are_named(refusal):
    frame = pd.DataFrame({"link": [1, 2], "toll": [1, -1]})
    assert "the DataFrame, row 2: toll[2] is -1" in refusal("nine-node", frame)
    assert "is not an id" in refusal(nx.grid_2d_graph(2, 2))
    assert "2 values, but LINKS has 18" in refusal("nine-node", {"toll": [1, 2]})
    assert "takes 2 ids" in refusal("nine-node", {"demand": {1: 2}})


def write_omx(path, zones=None, **matrices):
    with openmatrix.open_file(str(path), "w") as omx:
        for name, matrix in matrices.items():
            omx[name] = np.array(matrix, float)
        if zones:
            omx.create_mapping("taz", zones)
    return path


def test_omx_demand_replaces_the_earlier_one(tmp_path):
    case = load("nine-node", write_omx(tmp_path / "a.omx", [3, 1, 99], m=np.diag([5, 0], -1)))
    assert trips(case) == {(1, 3): 5}
    assert trips(load("nine-node", write_omx(tmp_path / "b.omx", m=[[0, 2], [0, 0]]))) == {
        (1, 2): 2
    }


def test_one_of_several_matrices_must_be_named(tmp_path, refusal, file):
    path = write_omx(tmp_path / "a.omx", [1, 3], gv=[[0, 1], [0, 0]], ev=[[0, 2], [0, 0]])
    assert "several matrices: ev, gv" in refusal("nine-node", path)
    assert "no matrix 'bus'" in refusal("nine-node", f"{path}#bus")
    assert trips(load("nine-node", f"{path}#ev")) == {(1, 3): 2}
    case = load("nine-node", f"{path}#gv,ev", set=["PAIRS=", "share=."])
    assert case.demand.tolist() == [[1], [2]]
    assert "cannot be read" in refusal("nine-node", file("b.omx", "text"))


def test_omx_reads_no_other_file_and_no_huge_matrix(tmp_path, refusal):
    import h5py

    other = write_omx(tmp_path / "other.omx", m=[[0, 1], [0, 0]])
    with h5py.File(tmp_path / "a.omx", "w") as omx:
        omx.create_group("data")["m"] = h5py.ExternalLink(str(other), "/data/m")
    assert "no matrix of its own" in refusal("nine-node", tmp_path / "a.omx")
    with h5py.File(tmp_path / "b.omx", "w") as omx:
        omx.create_dataset("data/m", (10**6, 10**6), "f8", chunks=(10, 10))
    assert "above the limit" in refusal("nine-node", tmp_path / "b.omx")


def test_the_public_omx_file_has_the_values_that_openmatrix_reads(public_data):
    path = public_data / "omx/example.omx"
    with openmatrix.open_file(str(path)) as omx:
        matrix, zones = np.array(omx["FARE"]), [int(zone) for zone in omx.mapping("NO")]
    ring = {"tail": zones, "head": np.roll(zones, 1), "free_time": 1, "capacity": 1}
    found = trips(load(ring, f"{path}#FARE"))
    cells = zip(*np.nonzero(matrix), strict=True)
    assert found == {(zones[i], zones[j]): matrix[i, j] for i, j in cells if i != j}


def test_geojson_gives_coordinates(file, refusal):
    point = {"properties": {"ID": 2}, "geometry": {"type": "Point", "coordinates": [7.5, 50, 9]}}
    case = load("nine-node", file("a.geojson", json.dumps({"features": [point]})))
    assert (case.x[1], case.y[1]) == (7.5, 50)
    assert "line 2: this is not JSON" in refusal("nine-node", file("b.geojson", "{\n,"))
    point["geometry"]["coordinates"][0] = None
    assert "two coordinates" in refusal(
        "nine-node", file("d.geojson", json.dumps({"features": [point]}))
    )
    assert "no Point" in refusal("nine-node", file("c.json", '{"features": [1]}'))
