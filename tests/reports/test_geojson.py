import pytest

import voltway as vw


def features(read_json, path):
    found = read_json(path)
    assert found["type"] == "FeatureCollection"
    return [(each["properties"], each["geometry"]) for each in found["features"]]


def test_links_and_chargers_are_in_longitude_and_latitude(city, tmp_path, read_json):
    city.write(tmp_path)
    links = features(read_json, tmp_path / "links.geojson")
    assert [properties for properties, _ in links] == city.links.to_dict("records")
    ends = [[-96.77042, 43.61283], [-96.71125, 43.60581]]
    assert links[0][1] == {"type": "LineString", "coordinates": ends}
    (on_link, middle), (at_node, node) = features(read_json, tmp_path / "chargers.geojson")
    assert on_link == {"kind": "link", "charger": 4, "new": False}
    assert middle["coordinates"] == pytest.approx([-96.711445, 43.5967], abs=1e-9)
    assert at_node["charger"] == 10
    assert node == {"type": "Point", "coordinates": [-96.73144, 43.54527]}


def test_a_layouts_chargers_are_marked_as_new(tmp_path, read_json):
    arguments = {"stations": 1, "method": "alternate", "set": ["CHARGERS=4"]}
    plan = vw.locate("sioux-falls", **arguments, out=tmp_path)
    chargers = features(read_json, tmp_path / "chargers.geojson")
    assert {row["charger"]: row["new"] for row, _ in chargers} == {4: False, plan.chargers[0]: True}


def test_an_allocation_joins_its_depot_to_its_station(melbourne, tmp_path, read_json):
    melbourne.write(tmp_path)
    depots, stations = (
        {row[key]: at["coordinates"] for row, at in features(read_json, tmp_path / f"{n}.geojson")}
        for n, key in [("depots", "depot"), ("stations", "site")]
    )
    assert (len(depots), list(stations)) == (81, melbourne.stations["site"].tolist())
    assert all(144 < lon < 146 and -39 < lat < -37 for lon, lat in stations.values())
    lines = features(read_json, tmp_path / "allocation.geojson")
    assert sum(row["swaps"] for row, _ in lines) == pytest.approx(660)
    assert all(at["coordinates"] == [depots[r["depot"]], stations[r["site"]]] for r, at in lines)


@pytest.mark.filterwarnings("ignore:.*link is closed")
def test_a_link_without_coordinates_or_a_time_has_nulls(tmp_path, read_json):
    (tmp_path / "spur.dat").write_text("param: tail head free_time capacity := 77 1 99 1 0;")
    more = {"LINKS": [*range(1, 78)], "NODES": [*range(1, 25), 99]}
    vw.assign("sioux-falls", more, tmp_path / "spur.dat", out=tmp_path)
    properties, geometry = features(read_json, tmp_path / "links.geojson")[-1]
    assert (properties["link"], properties["time"], geometry) == (77, None, None)


def test_a_sketch_has_no_map_files_and_leaves_none_of_an_earlier_run(city, layout, tmp_path):
    city.write(tmp_path)
    layout.write(tmp_path)
    assert not list(tmp_path.glob("*.geojson"))


def test_a_users_map_file_stops_the_solve(tmp_path):
    (tmp_path / "links.geojson").write_text("mine")
    with pytest.raises(vw.InputError, match=r"links\.geojson"):
        vw.assign("sioux-falls", out=tmp_path, extend=pytest.fail)


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
def test_a_line_across_the_antimeridian_is_cut(tmp_path, read_json):
    (tmp_path / "fiji.dat").write_text(
        "param: LINKS: tail head free_time length capacity := 1 a b 40 48 100  2 b a 40 48 100;"
        "param: x y := a 179.85 -16.75  b -179.75 -16.95; param demand := a b 5; set CHARGERS := 1;"
    )
    vw.assign(tmp_path / "fiji.dat", out=tmp_path)
    there, back = (each for _, each in features(read_json, tmp_path / "links.geojson"))
    at = pytest.approx(-16.825)
    parts = [[[179.85, -16.75], [180, at]], [[-180, at], [-179.75, -16.95]]]
    assert there == {"type": "MultiLineString", "coordinates": parts}
    assert back["coordinates"] == [part[::-1] for part in parts[::-1]]
    [(_, charger)] = features(read_json, tmp_path / "chargers.geojson")
    assert charger["coordinates"] == pytest.approx([-179.95, -16.85])
