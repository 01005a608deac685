"""Lines as links."""

import json
import sqlite3
from contextlib import closing

import networkx as nx
import pytest

import voltway as vw
from tests.instances.cases import ends, trips
from tests.instances.drawing import (
    KM_PER_DEGREE,
    A,
    B,
    C,
    D,
    collection,
    feature,
    line,
    point,
    read,
    said,
    save,
)
from voltway.instances import limits

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")

NODES = {1: A, 2: B, 3: C, 4: D}
LINKS = [(1, 2, 9, 60), (2, 3, 7, 90), (1, 4, 6, 40), (4, 3, 11, 70), (2, 4, 3, 30), (4, 2, 4, 30)]
TRIPS = {"demand": {(1, 3): 150, (4, 2): 20}}
FORMATS = ["gpkg", "shp", "geojson"]
VALUES = {"free_time": 5, "capacity": 100}


@pytest.fixture
def drawn(file):
    return lambda *features, **options: read(
        file("roads.geojson", collection(*features)), **options
    )


def flows(case):
    return vw.assign(case, paths="all", tol=1e-10).links["flow"].tolist()


@pytest.mark.parametrize("crs", [4326, 25832])
@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_and_system_gives_the_flows_of_the_dat(suffix, crs, file, tmp_path):
    rows = "".join(f"{k} {t} {h} {time} {cap}\n" for k, (t, h, time, cap) in enumerate(LINKS, 1))
    dat = file("net.dat", f"param: LINKS: tail head free_time capacity :=\n{rows};")
    expected = pytest.approx(flows(read(dat, TRIPS)), rel=1e-9)
    names = "FROM_NODE_ID", "To_Node_Id", "free_flow_time", "CAPACITY"
    named = [line(NODES[r[0]], NODES[r[1]], **dict(zip(names, r, strict=True))) for r in LINKS]
    assert flows(read(save(tmp_path / f"named.{suffix}", *named, crs=crs), TRIPS)) == expected

    bare = [line(NODES[t], NODES[h], free_time=f, capacity=c, oneway=1) for t, h, f, c in LINKS]
    roads = save(tmp_path / f"bare.{suffix}", *bare, crs=crs)
    nodes = [point(at, id=node) for node, at in NODES.items()]
    nodes = save(tmp_path / f"nodes.{suffix}", *nodes, crs=3857)
    assert flows(read(roads, nodes, TRIPS)) == expected
    assert flows(read(nodes, roads, TRIPS)) == expected


def test_the_public_files_are_read(public_data):
    import geopandas

    gis = public_data / "gis"
    case = read(gis / "network.shp", gis / "nodes.shp")
    lines, nodes = (geopandas.read_file(gis / f"{name}.shp") for name in ("network", "nodes"))
    assert case.length.sum() == pytest.approx(2 * lines.length.sum() / 1000, rel=0.01)
    assert set(case.nodes) == set(nodes["nodeID"]) and "moved" not in said(case)
    marks = {"field[forward_only]": "direction=1", "field[backward_only]": "direction=0"}
    case, lines = (
        read(gis / "network.gpkg", set=marks),
        geopandas.read_file(gis / "network.gpkg", layer=0),
    )
    metres = (lines.length * (1 + (lines["direction"] == 2))).sum()
    assert case.length.sum() == pytest.approx(metres / 1000, rel=0.01)


def test_a_bare_line_is_measured_and_its_assumptions_are_listed(drawn):
    case = drawn(line((*A, 300), (9.0, 48.05, 900), (*B, 350)), set={"road_speed[other]": 30})
    assert ends(case) == {1: ("n1", "n2"), "1_reverse": ("n2", "n1")}
    assert case.length == pytest.approx(0.1 * KM_PER_DEGREE)
    assert case.free_time == pytest.approx(0.2 * KM_PER_DEGREE)
    assert "taken as two-way" in said(case) and "(other 30)" in said(case)


def test_a_file_that_is_one_feature_is_read(file):
    assert len(read(file("road.geojson", json.dumps(line(A, B)))).links) == 2
    assert read("nine-node", file("node.geojson", json.dumps(point(A, id=3)))).x[2] == 9


@pytest.mark.parametrize(
    ("fields", "values", "expected"),
    [
        ({}, ["yes", "-1", None], "><="),
        ({}, [True, False, False], ">=="),
        ({}, [1.0, None, 0.0], ">=="),
        ({}, ["FT", "tf", "B"], "><="),
        ({}, ["t", "t", None], ">>="),
        ({}, ["Y", "N", "N"], ">=="),
        ({"fclass": "primary"}, ["F", "T", "F"], "><>"),
    ],
)
def test_directions(drawn, fields, values, expected):
    rows = zip([(A, B), (B, C), (C, D)], values, strict=True)
    case = drawn(*(line(*points, ONEWAY=way, **fields) for points, way in rows))
    pairs = set(ends(case).values())
    ways = [((f"n{k}", f"n{k + 1}") in pairs, (f"n{k + 1}", f"n{k}") in pairs) for k in (1, 2, 3)]
    assert "".join("?><="[there + 2 * back] for there, back in ways) == expected


def test_a_guessed_direction_is_named(drawn):
    pairs = drawn(line(A, B), line(B, A), line(B, C))
    assert len(pairs.links) == 3 and "1 line with no direction is taken as one-way" in said(pairs)
    named = [line(A, B, source=1, target=2), line(B, C, source=2, target=3)]
    assert "one-way, from source to target" in said(drawn(*named))
    assert len(drawn(*named, set={"two_way": 1}).links) == 4
    assert "no line has 7" in said(drawn(line(A, B, d=1), set={"field[forward_only]": "d=7"}))


def test_a_shapefile_cuts_names_short(tmp_path):
    values = {"capacity_ab": 10, "capacity_ba": 20, "travel_time": 3, "delay_function": "conical"}
    case = read(save(tmp_path / "a.shp", line(A, B, charger_cost=7, **values)))
    assert case.capacity.tolist() == [10, 20] and case.free_time.tolist() == [3, 3]
    assert case.charger_cost.tolist() == [7, 7] and case.delay_function[0] == "conical"


@pytest.mark.parametrize("suffix", FORMATS)
def test_nulls_and_empty_fields(suffix, tmp_path):
    empty = {"source": None, "target": None, "capacity": None, "oneway": 1}
    roads = line(A, B, speed=60, lanes=2, **empty), line(B, C, speed=None, lanes=None, **empty)
    case = read(save(tmp_path / f"a.{suffix}", *roads))
    assert case.capacity.tolist() == [2000, 1000]
    assert (60 * case.length / case.free_time).tolist() == pytest.approx([60, 50])
    assert "road_speed for 1 link " in said(case) and "not used" not in said(case)


def test_no_lanes_close_the_way_back(drawn):
    assert drawn(line(A, B, AB_LANES=2, BA_LANES=0)).is_open.tolist() == [True, False]


def test_a_stated_length_counts_for_the_time(drawn):
    winding = drawn(line(A, B, length=15, speed=60))
    assert winding.free_time == pytest.approx(15) and "taken for km" in said(winding)
    assert "lengths are in m, so a driving_range is too" in said(drawn(line(A, B, length=11120)))
    mapped = drawn(line(A, B, L=12000, V=30), set=["field[length]=L (m)", "field[speed]=V (mph)"])
    assert mapped.length == pytest.approx(12)
    assert mapped.free_time == pytest.approx(24 / 1.609344)


def test_links_keep_their_ids(drawn, tmp_path):
    roads = [line(A, B, oneway=1), line(B, C, oneway=1)]
    assert drawn(roads[0] | {"id": "x"}, roads[1] | {"id": "y"}).links == ("x", "y")
    assert drawn(roads[0] | {"id": "0"}, roads[1] | {"id": "1"}).links == (1, 2)
    path = save(tmp_path / "a.gpkg", line(A, B, link_id=70, oneway=1), FID="link_id")
    assert read(path).links == (70,)


def test_lines_that_are_drawn_backwards_are_turned(drawn):
    rows = [(B, A, 1, 2), (B, A, 2, 1), (B, C, 2, 3), (B, C, 3, 2), (D, C, 3, 4)]
    case = drawn(*(line(p, q, tail=t, head=h) for p, q, t, h in rows))
    assert [*zip(case.x, case.y, strict=True)] == [A, B, C, D]
    assert case.link_shape[0] == "LINESTRING (9.0 48.0, 9.0 48.1)" and "ends" not in said(case)


def test_ids_that_contradict_the_map_are_named(drawn):
    case = drawn(
        line(A, B, **{"from": "Main", "to": "Elm"}), line(C, D, **{"from": "Elm", "to": "Oak"})
    )
    assert "feature 2: the line ends 7,426 m from another line of its node Elm" in said(case)


def test_the_parts_of_a_line(drawn):
    at = [(9.0, 48 + k / 10) for k in range(5)]
    mixed = [at[1:3], at[4:2:-1], at[:2], at[2:4]]
    case = drawn(feature("MultiLineString", mixed, tail=1, head=2))
    assert case.length == pytest.approx([0.4 * KM_PER_DEGREE]) and case.y.tolist() == [48, 48.4]
    assert len(drawn(feature("MultiLineString", [at[:2], at[1:3]], oneway=1)).links) == 1
    apart = drawn(feature("MultiLineString", [at[:2], at[2:]], oneway=1, free_time=9))
    assert apart.free_time == pytest.approx([3, 6]) and "do not follow on" in said(apart)


def test_where_lines_meet(drawn):
    middle, west, east = (9.0, 48.05), (8.9, 48.05), (9.1, 48.05)
    assert len(drawn(line(A, B), line((9.000004, 48.1), C)).nodes) == 3
    assert len(drawn(line(A, middle, B), line(middle, east)).links) == 6
    bridge = drawn(line(A, B), line(west, east))
    assert len(bridge.links) == 4 and "feature" not in said(bridge)
    for gap in (line(middle, east), line((9.00002, 48.1), C)):
        assert "of another, but does not meet it" in said(drawn(line(A, B), gap))
    crossing = drawn(line(A, middle, B), line(west, middle, east))
    assert len(crossing.links) == 4 and "No node is made at 1 such crossing" in said(crossing)
    ways = line(A, middle, B, fclass="primary"), line(west, middle, east, fclass="primary")
    assert len(drawn(*ways).links) == 8
    assert len(drawn(ways[0], line(B, middle, A, fclass="primary")).links) == 2


TABLE = "link,tail,head,free_time,capacity\na,1,2,4,100\nb,2,1,5,100\nc,2,3,6,100\n"
BENT = "LINESTRING (9.0 48.0, 8.9 48.05, 9.0 48.1)", "LINESTRING (9.0 48.1, 8.9 48.05, 9.0 48.0)"


@pytest.mark.parametrize("fields", [{"init_node": 1, "term_node": 2}, {"link_id": "a"}, {}])
def test_lines_after_a_table_are_its_shapes(fields, file):
    inputs = [file("links.csv", TABLE)]
    inputs += [file("nodes.csv", "node,x,y\n1,9,48\n2,9,48.1\n3,9.1,48.1\n")] * (not fields)
    case = read(*inputs, file("a.geojson", collection(line(A, (8.9, 48.05), B, **fields))))
    assert case.links == ("a", "b", "c") and case.free_time.tolist() == [4, 5, 6]
    assert case.link_shape.tolist() == [*BENT, None] and case.y[:2].tolist() == [48, 48.1]
    assert "shapes of 2 of the 3 links" in said(case) and not case.units


def test_a_whole_network_replaces_the_links_before_it(file):
    table = file("links.csv", "tail,head,free_time,capacity,toll\n1,2,4,100,9\n")
    case = read(table, file("a.geojson", collection(line(A, B, tail=1, head=2, **VALUES))))
    assert (case.free_time[0], case.toll[0]) == (5, 0) and "replace the links" in said(case)


def test_a_folder_passes_over_lines_that_repeat_its_links(file, tmp_path):
    links = "~ init_node term_node capacity length free_flow_time b power ;\n1 2 100 5 4 0.15 4 ;"
    file("town_net.tntp", "<NUMBER OF LINKS> 1\n<END OF METADATA>\n" + links)
    file("town_trips.tntp", "<END OF METADATA>\nOrigin 1\n2 : 100;")
    file("town.geojson", collection(line(A, B, init_node=1, term_node=2)))
    file("town_nodes.geojson", collection(point(A, id=1), point(B, id=2)))
    assert vw.assign(tmp_path).links.eval("flow * time").sum() == pytest.approx(460)
    save(tmp_path / "sites.gpkg", point(A, site="Inn"))
    assert "maps are not read: sites.gpkg" in said(read(tmp_path))


def test_a_folder_of_maps(file, tmp_path, refusal):
    file("town.geojson", collection(line(A, B), point(A, id=7), point(B, id=8)))
    file("trips.csv", "origin,destination,demand\n7,8,5\n")
    vw.assign(tmp_path, out=tmp_path / "plan.gpkg")
    assert trips(read(tmp_path)) == {(7, 8): 5}
    save(tmp_path / "town.gpkg", line(A, B))
    assert "give LINKS" in refusal(tmp_path)


def test_the_layers_of_a_geopackage(tmp_path, refusal):
    path = save(tmp_path / "a.gpkg", line(A, B), layer="roads")
    save(path, line(A, B), line(B, C), layer="rails")
    assert "several layers of lines: roads, rails" in refusal(path)
    assert "Did you mean roads?" in refusal(f"{path}#road")
    assert len(read(f"{path}#rails").links) == 4
    assert "a path with ! or ;" in refusal(path.rename(tmp_path / "b!a.gpkg"))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (line(B), "feature 2: a line needs two points or more"),
        (line(B, ("x", 1)), "feature 2: a line needs two points or more"),
        ({"type": "Feature", "geometry": None}, "feature 2: it has no geometry"),
        (line(B, (5e5, 5e6)), "names no coordinate system. Name it"),
        (line(B, C, oneway="often"), "feature 2: oneway is often"),
        (line(B, C, capacity="lots"), "feature 2: capacity is 'lots', not a number"),
        (line(B, C, tail=2, head=3), "feature 1: the tail is missing"),
        (line(B, C, free_time=-1), "feature 2: free_time[2] is -1"),
    ],
)
def test_an_error_names_the_feature(bad, message, file, refusal):
    found = refusal(file("a.geojson", collection(line(A, B), bad)))
    assert message in found and "a.geojson, feature 2" in found.replace("feature 1", "feature 2")


def test_a_shapefile_with_missing_parts(tmp_path, refusal):
    path = save(tmp_path / "a.shp", line(A, B, k=1), crs=25832)
    path.with_suffix(".prj").unlink()
    assert "set=crs=" in refusal(path)
    assert read(path, set={"crs": "EPSG:25832"}).y == pytest.approx([48, 48.1])
    path.with_suffix(".dbf").unlink()
    assert "lacks its .dbf" in refusal(path)


@pytest.mark.parametrize("suffix", FORMATS)
def test_limits_come_before_the_reading(suffix, tmp_path, monkeypatch, refusal):
    path = save(tmp_path / f"a.{suffix}", line(A, B), line(B, C))
    monkeypatch.setattr("pyogrio.raw.read", pytest.fail)
    monkeypatch.setattr(limits, "FEATURES", 1)
    assert "2 features, above the limit of 1" in refusal(path)
    monkeypatch.setattr("pyogrio.list_layers", pytest.fail)
    monkeypatch.setattr(limits, "TEXT_BYTES" if suffix == "geojson" else "MAP_BYTES", 50)
    assert "bytes, above the limit of 50" in refusal(path)


def test_nothing_that_a_file_refers_to_is_opened(file, tmp_path, refusal):
    other = save(tmp_path / "other.shp", line(A, B), crs=25832)
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    vrt = file("a.gpkg", f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    assert "is not a .gpkg file inside" in refusal(vrt)

    prj = str(other.with_suffix(".prj"))
    for crs in ({"type": "link", "properties": {"href": prj}}, {"properties": {"name": prj}}):
        assert "is not known" in refusal(file("a.geojson", collection(line(A, B), crs=crs)))

    virtual = save(tmp_path / "b.gpkg", line(A, B))
    with closing(sqlite3.connect(virtual)) as base, base:
        base.execute("pragma writable_schema = on")
        sql = f"CREATE VIRTUAL TABLE t USING VirtualOGR('{other}')"
        base.execute("insert into sqlite_master values ('table', 't', 't', 0, ?)", [sql])
    assert "the table t is virtual" in refusal(virtual)

    entity = f'<!DOCTYPE g [<!ENTITY e SYSTEM "{prj}">]>'
    graphml = file("a.graphml", f'{entity}<graphml><graph><node id="&e;"/></graph></graphml>')
    assert "declares XML entities" in refusal(graphml)
    assert "cannot be read" in refusal(file("a.osm", f'{entity}<osm version="0.6">&e;</osm>'))

    graph = nx.DiGraph([(1, 2, {"osmid": 1})], crs=f"+proj=longlat +nadgrids={prj}")
    nx.set_node_attributes(graph, {1: {"x": 9, "y": 48}, 2: {"x": 9, "y": 49}})
    assert "refers to another file" in refusal(graph)
