"""Layers of points: nodes, sites and zones."""

import pytest

from tests.instances.cases import chosen, ends, trips
from tests.instances.drawing import (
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

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")

ROADS = line(A, B), line(B, C)
NAMED = line(A, B, tail=1, head=2), line(B, C, tail=2, head=3)
RELEASED = "aae5fa3e0ecc848dd501e972c0845c5cfd9407f05ebdabd3f7f59b8c815553a9"
"""As release 917e57f gave it for the table below, with nodes at (1.5, 2) and (3, 4)."""
MIDDLE = 9.0, 48.05
UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
POLYGON = feature("Polygon", [[A, B, C, A]], id=3)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("nodes", collection(point((1.5, 2), ID=1), point((3, 4, 9), id="2", name="x"))),
        ("nodes", collection(point((1.5, 2)) | {"id": 1}, point((3, 4), N=2.0))),
        ("nodes", collection(point((1.5, 2), id=9, node_id=1), point((3, 4), id=2), crs=UTM)),
        ("nodes", collection(point((1.5, 2), id=1), point((3, 4), id=2), crs={"type": "link"})),
        ("zones", collection(point((1.5, 2), id=1), point((3, 4), id=2), POLYGON)),
        ("nodes", collection(point((1.5, 2), id=1, zone_id=4), point((3, 4), id=2, site="a"))),
        (
            "all",
            collection(point((1.5, 2), id=1), NAMED[0], point((3, 4), id=2), {"geometry": None}),
        ),
    ],
)
def test_node_files_of_the_first_release_keep_their_fingerprint(name, text, file):
    table = file("links.csv", "tail,head,free_time,capacity\n1,2,4,100\n2,3,4,100\n")
    nodes = file(f"{name}.geojson", text)
    assert read(table, nodes).fingerprint() == read(nodes, table).fingerprint() == RELEASED


def test_features_that_are_not_read_are_named(file):
    sites = file("sites.geojson", collection(point(A, id=1), POLYGON))
    assert "feature 2: its geometry is Polygon" in said(
        read("sioux-falls", sites, set={"snap_distance": 1e8})
    )


def test_nodes_in_another_system_than_the_lines(file, tmp_path):
    nodes = [point(A, id=1, site_cost=5), point(B, id=2), point(C, id=3), point(D, id=4)]
    nodes = save(tmp_path / "nodes.geojson", *nodes, crs=25832)
    case = read(file("roads.geojson", collection(*NAMED)), nodes)
    assert case.y == pytest.approx([48, 48.1, 48.1]) and case.site_cost.tolist() == [5, 0, 0]
    table = file("links.csv", "tail,head,free_time,capacity\n1,2,4,100\n")
    assert read(table, nodes).x[0] == pytest.approx(500_000)
    for sites in (
        file("sites.csv", "site,lat,lon\nInn,48.05,9\n"),
        file("sites.geojson", collection(point(MIDDLE, name="Inn"))),
    ):
        assert read(table, nodes, sites).free_time == pytest.approx([2, 2])


def test_coordinates_that_contradict_the_lines(file, refusal):
    named, bare = file("a.geojson", collection(*NAMED)), file("b.geojson", collection(*ROADS))
    projected = file("nodes.csv", "node,x,y\n1,500000,5316300\n")
    case = read(named, projected)
    assert case.x[0] == 9 and "no longitude and latitude" in said(case)
    assert "nodes.csv, line 2: the x and y of node 1 are no longitude" in refusal(bare, projected)
    moved = read(named, file("points.geojson", collection(point(MIDDLE, id=1))))
    assert "feature 1: node 1 lies 5,560 m from the end of its lines" in said(moved)


def test_the_users_ids_may_be_those_that_the_reader_makes_up(file):
    nodes = file("nodes.csv", "node,x,y\nn3,9,48\nn1,9.1,48.1\n")
    case = read(file("a.geojson", collection(*ROADS)), nodes, {"demand": {("n3", "n1"): 4}})
    assert ends(case)[1] == ("n3", "n2") and ends(case)[2] == ("n2", "n1")
    assert trips(case) == {("n3", "n1"): 4}


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_numbered_sites_and_zones_are_not_taken_for_nodes(suffix, tmp_path):
    roads = save(tmp_path / f"roads.{suffix}", *NAMED, crs=3857)
    site = point(MIDDLE, ID=1, zone=2, site_cost=40, max_plugs=3)
    sites = save(tmp_path / f"sites.{suffix}", site, crs=25832)
    zones = save(tmp_path / f"zones.{suffix}", point(C, id=1), point(A, id=2))
    case = read(roads, sites, zones, {"demand": {(2, 1): 9}, "session_time": 20})
    assert chosen(case.nodes, case.node_is_candidate) == ["candidate_1"]
    assert case.site_cost[case.node_is_candidate] == 40 and trips(case) == {(1, 3): 9}


def test_all_in_one_geopackage(tmp_path):
    path = save(tmp_path / "town.gpkg", point(A, NodeID=10), point(C, NodeID=30), layer="junctions")
    save(path, *ROADS, layer="roads", crs=25832)
    save(path, point(MIDDLE, NAME="Inn", PLUGS=4, session_time=25), layer="chargers")
    save(path, point(D, height=3), layer="trees")
    case = read(path, {"demand": {(10, 30): 5}}, set={"candidate_spacing": 5})
    assert chosen(case.nodes, case.plugs == 4) == ["Inn"] and trips(case) == {(10, 30): 5}
    assert "layer trees: the points have no field" in said(case)


def test_a_field_of_ids_can_be_named(file, refusal):
    inputs = (
        file("a.geojson", collection(*ROADS)),
        file("b.geojson", collection(point(MIDDLE, K="x"))),
    )
    assert "field[place]=NAME" in refusal(*inputs)
    assert "x" in read(*inputs, set={"field[place]": "K"}).snapped
    assert "x" in read(*inputs, set={"field[node]": "K"}).nodes
    assert "no layer that could give it" in refusal(inputs[0], set={"field[capacity]": "CAP"})
