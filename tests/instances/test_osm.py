"""OpenStreetMap, osmnx and GraphML."""

import math
import re
from itertools import pairwise

import networkx as nx
import pytest
from typer.testing import CliRunner

from tests.instances.cases import chosen, ends, trips
from tests.instances.drawing import (
    A,
    B,
    C,
    D,
    read,
    said,
)
from voltway.instances import limits
from voltway.scripts.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")

TOWNS = {
    "Vella": (42.5063, 1.5218),
    "Encamp": (42.5360, 1.5828),
    "Soldeu": (42.5769, 1.6677),
    "Ordino": (42.5562, 1.5332),
    "Julia": (42.4637, 1.4913),
    "Pas": (42.5426, 1.7336),
}


def node(number, lon, lat, **tags):
    return f'<node id="{number}" version="1" lat="{lat}" lon="{lon}">{_tags(tags)}</node>'


def way(number, *nodes, highway="primary", **tags):
    refs = "".join(f'<nd ref="{each}"/>' for each in nodes)
    return f'<way id="{number}" version="1">{refs}{_tags({"highway": highway, **tags})}</way>'


def _tags(tags):
    return "".join(f'<tag k="{k.replace("__", ":")}" v="{v}"/>' for k, v in tags.items())


NODES = [node(1, *A), node(2, *B), node(3, *C), node(4, *D)]


@pytest.fixture
def osm(file):
    return lambda *parts: file("a.osm", f'<osm version="0.6">{"".join(parts)}</osm>')


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({}, {1: (70, 1500), 2: (70, 1500)}),
        ({"oneway": "yes", "lanes": 3, "maxspeed": "50 mph"}, {1: (80.4672, 4500)}),
        ({"oneway": "-1", "maxspeed": "DE:urban"}, {2: (70, 1500)}),
        ({"highway": "motorway", "maxspeed": "none"}, {1: (110, 4000)}),
        ({"highway": "motorway", "oneway": "no", "lanes": 4}, {1: (110, 4000), 2: (110, 4000)}),
        ({"junction": "roundabout"}, {1: (70, 1500)}),
        (
            {"lanes": 3, "lanes__forward": 2, "maxspeed__backward": 30},
            {1: (70, 3000), 2: (30, 1500)},
        ),
        ({"access": "no", "motorcar": "yes", "oneway": "1"}, {1: (70, 1500)}),
        ({"access": "private"}, {}),
        ({"oneway": "reversible"}, {}),
        ({"highway": "footway"}, {}),
    ],
)
def test_tags(tags, expected, osm):
    case = read(osm(*NODES, way(7, 1, 2, **tags), way(8, 3, 4)))
    found = {
        case.nodes[case.tail[k]]: (
            round(60 * case.length[k] / case.free_time[k], 6),
            case.capacity[k],
        )
        for k, link in enumerate(case.links)
        if link.startswith("w7_")
    }
    assert found == expected


def test_ways_are_cut_where_they_meet_and_defaults_can_be_changed(osm):
    path = osm(*NODES, way(7, 1, 2, 3, oneway="yes"), way(8, 2, 4, highway="service", oneway="yes"))
    assert ends(read(path)) == {"w7_1": (1, 3)} and "service (1)" in said(read(path))
    case = read(path, set=["ROAD_TYPES=primary service", "lane_capacity[service]=7"])
    assert ends(case) == {"w7_1": (1, 2), "w7_2": (2, 3), "w8_1": (2, 4)} and case.capacity[2] == 7


def test_files_of_overpass_and_of_editors(osm):
    new, road = node(-1, 9, 48.05), way(7, 1, -1, 2, 99, oneway="yes")
    case = read(osm(road, road, *NODES[::-1], new))
    assert ends(case) == {"w7_1": (1, 2)} and "48.05" in case.link_shape[0]
    assert "lacks nodes of 1 way (7)" in said(case)


def test_chargers_move_to_the_nearest_point_of_a_road(osm):
    kind = {"amenity": "charging_station"}
    chargers = [
        node(5, 9.001, 48.05, capacity=6, **kind),
        node(6, 9.001, 48.05001, **kind),
        node(7, 9.001, 48.02, access="private", **kind),
        node(8, 9.5, 48.02, **kind),
    ]
    path = osm(*NODES, *chargers, way(7, 1, 2))
    case = read(path)
    assert case.y[case.node_has_charger] == pytest.approx([48.05]) and "left out 1" in said(case)
    assert read(path, set={"map_chargers": "stations", "session_time": 30}).plugs.sum() == 8
    assert len(read(path, set={"map_chargers": "none"}).nodes) == 2
    assert not read(path, set={"snap_distance": 9}).node_has_charger.any()


def test_limits(osm, monkeypatch, refusal):
    path = osm(*NODES, way(7, 1, 2), way(8, 2, 3))
    monkeypatch.setattr(limits, "FEATURES", 1)
    assert "above the limit of 1." in refusal(path)
    monkeypatch.setattr(limits, "MAP_BYTES", 50)
    assert "above the limit of 50." in refusal(path)


def test_osmnx_gives_one_network_in_all_its_forms(osm, tmp_path):
    import osmnx as ox

    bend = node(5, 8.95, 48.05)
    roads = way(7, 1, 5, 2, lanes=4, maxspeed=60), way(8, 3, 2, oneway="yes", maxspeed="30 mph")
    path = osm(*NODES, bend, *roads, way(9, 2, 4, highway="residential", maxspeed=30))

    def values(case):
        columns = zip(case.length, case.free_time, case.capacity, strict=True)
        return sorted((*pair, *row) for pair, row in zip(ends(case).values(), columns, strict=True))

    graph = ox.add_edge_travel_times(ox.add_edge_speeds(ox.graph_from_xml(path)))
    ox.save_graphml(graph, tmp_path / "a.graphml")
    ox.save_graph_geopackage(graph, tmp_path / "a.gpkg")
    ox.save_graph_geopackage(graph, tmp_path / "b.gpkg", directed=True)
    forms = [graph, ox.project_graph(graph), ox.convert.to_undirected(graph)]
    expected = [pytest.approx(row, rel=1e-3) for row in values(read(path))]
    for form in [*forms, *(tmp_path / name for name in ("a.graphml", "a.gpkg", "b.gpkg"))]:
        assert values(read(form)) == expected

    graph.nodes[2]["CHARGER_NODES"], graph.graph["demand"] = 1, {(1, 4): 5}
    graph.edges[2, 4, 0]["highway"] = ["footway", "residential"]
    case = read(graph)
    assert chosen(case.nodes, case.node_has_charger) == [2] and trips(case) == {(1, 4): 5}
    assert len(case.links) == 5


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_plain_graphml(kind, tmp_path):
    graph = kind(
        [(1, 2, {"free_time": 3, "capacity": 9}), (2, "c", {"free_time": 4, "capacity": 8})]
    )
    nx.write_graphml(graph, tmp_path / "a.graphml")
    assert read(tmp_path / "a.graphml").fingerprint() == read(graph).fingerprint()


def _plain_reading(path):
    """Every piece of every road, with distances from pyproj's ellipsoid."""
    import osmium
    import pyproj

    kinds = "motorway|trunk|primary|secondary|tertiary|unclassified|road|residential|living_street"
    graph, earth = nx.DiGraph(), pyproj.Geod(ellps="WGS84")
    for each in (
        osmium.FileProcessor(path).with_locations().with_filter(osmium.filter.KeyFilter("highway"))
    ):
        tags = each.tags
        if each.is_way() and re.match(kinds, tags["highway"]) and tags.get("access") != "private":
            one_way = tags.get("oneway", "yes" if tags.get("junction") == "roundabout" else "no")
            for p, q in pairwise((n.lat, n.lon) for n in each.nodes if n.location.valid()):
                pairs = {"no": [(p, q), (q, p)], "-1": [(q, p)]}.get(one_way, [(p, q)])
                graph.add_edges_from(pairs, km=earth.inv(*p[::-1], *q[::-1])[2] / 1000)
    return graph.subgraph(max(nx.strongly_connected_components(graph), key=len)).copy()


def test_distances_in_andorra_agree_with_a_plain_reading(public_data):
    path = public_data / "osm" / "andorra.osm.pbf"
    plain = _plain_reading(path)
    spots = {town: min(plain, key=lambda p, at=at: math.dist(p, at)) for town, at in TOWNS.items()}
    given = {
        f"place_{a}": {t: p[k] for t, p in spots.items()} for k, a in enumerate(["lat", "lon"])
    }
    case, ours = read(path, given), nx.MultiDiGraph()
    for pair, km in zip(ends(case).values(), case.length, strict=True):
        ours.add_edge(*pair, km=km)
    pairs = [(a, b) for a in TOWNS for b in TOWNS if a != b][::3]
    assert len(pairs) == 10
    for pair in pairs:
        expected = nx.shortest_path_length(plain, *(spots[town] for town in pair), "km")
        found = nx.shortest_path_length(ours, *(case.snapped[town][0] for town in pair), "km")
        assert found == pytest.approx(expected, rel=0.01)


def test_one_command_goes_from_a_real_map_to_a_plan(public_data, file, tmp_path, monkeypatch):
    import pyogrio

    rows = [f"{town},{lat},{lon}\n" for town, (lat, lon) in TOWNS.items()]
    file("sites.csv", "site,lat,lon\n" + "".join(rows[:4]))
    file("zones.csv", "zone,lat,lon\n" + "".join(rows[4:]))
    file("trips.csv", "origin,destination,demand\nJulia,Pas,100\nPas,Julia,80\n")
    file("andorra.osm.pbf", (public_data / "osm" / "andorra.osm.pbf").read_bytes())
    monkeypatch.chdir(tmp_path)
    inputs = "andorra.osm.pbf sites.csv zones.csv trips.csv --set driving_range=30"
    done = CliRunner().invoke(app, f"locate {inputs} --stations 2 --out plan.gpkg")
    assert done.exit_code == 0
    chargers = pyogrio.read_dataframe("plan.gpkg", layer="chargers")
    assert len(chargers) == 2 and {*chargers["charger"]} < {*TOWNS} and chargers["new"].all()
