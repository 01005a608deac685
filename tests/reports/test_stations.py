"""Stations in the terminal, on the page, in the figures and in the files."""

import csv
import re
import shlex
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import voltway as vw
from tests.networks import corridor

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")


@pytest.fixture(scope="module")
def traffic():
    """Nine trips an hour stop for 10 minutes at both: node 1 has one plug, and node 2 has two."""
    places = {"x": 9.1 + np.arange(4) / 10, "y": np.array([48.1, 48.2, 48.1, 48.3])}
    case = replace(corridor(9, driving_range=10.0), plugs=np.array([0, 1, 2, 0]), **places)
    return vw.assign(case)


@pytest.fixture(params=["assign", "locate"])
def result(request, traffic, layout):
    plan = replace(layout, case=traffic.case, equilibrium=traffic)
    return traffic if request.param == "assign" else plan


WAIT = 10 * 0.75**2 / (1 - 0.75**2)  # M/M/2


def test_the_summary_names_the_overloaded_and_the_busiest(result, traffic):
    lines = [" ".join(line.split()) for line in str(result).splitlines()]
    assert {"stops 18.00", "overloaded stations 1"} <= set(lines)
    assert f"longest wait {traffic.stations.wait.max():,.2f}" in lines
    header, first, second = lines[lines.index("Busiest stations") + 1 :][:3]
    assert header == "node plugs stops utilisation wait revenue"
    assert (first[:13], second) == ("1 1 9.00 1.50", f"2 2 9.00 0.75 {WAIT:.2f} 90.00")


def test_a_case_without_stations_says_nothing_of_them(city):
    assert "station" not in str(city) and "wait" not in str(city)


def test_the_page_and_the_map_file_have_each_station(result, traffic, tmp_path, read_json):
    result.write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {"Stations", "Use of the stations"} <= set(re.findall("<h2>(.*?)</h2>", page))
    first, second = re.findall("<title>(Station .*?)</title>", page)
    assert first.startswith("Station 1, plugs 1, stops 9, use 150%, wait overloaded")
    assert second.startswith(f"Station 2, plugs 2, stops 9, use 75%, wait {WAIT:.1f}")
    assert "but 1 station cannot cope: 1." in page
    points = read_json(tmp_path / "stations.geojson")["features"]
    assert [point["properties"] for point in points] == traffic.stations.to_dict("records")
    assert points[1]["geometry"] == {"type": "Point", "coordinates": pytest.approx([9.3, 48.1])}


def test_the_chart_and_the_map_grade_the_stations_alike(traffic):
    plt.switch_backend("agg")
    chart, roads = traffic.plot("stations", "flow").axes
    plt.close("all")
    assert [bar.get_width() for bar in chart.patches] == pytest.approx([1.5, 0.75])
    assert [label.get_text() for label in chart.get_yticklabels()] == ["1 (1)", "2 (2)"]
    discs = roads.collections[-1]
    assert [bar.get_facecolor() for bar in chart.patches] == list(map(tuple, discs.get_facecolor()))
    key = [text.get_text() for text in roads.get_legend().texts]
    assert key[-2:] == ["station, under 80% use", "station, overloaded"]


def test_a_later_run_without_stations_removes_their_files(traffic, city, tmp_path):
    traffic.write(tmp_path)
    assert len(list(tmp_path.glob("stations.*"))) == 2
    city.write(tmp_path)
    assert not list(tmp_path.glob("stations.*"))


@pytest.mark.parametrize("name", ["stations.csv", "stations.geojson"])
def test_a_users_file_of_stations_stops_the_solve(traffic, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(vw.InputError, match=name):
        vw.assign(traffic.case, out=tmp_path, extend=pytest.fail)


@pytest.mark.parametrize("ids", [(7, 250), ("007", "1e3"), ("Köln, Süd", "$x^$"), (-3, "=A1")])
def test_stops_come_back_from_the_file_as_the_ids_of_their_nodes(ids, tmp_path):
    ends = {"origin": np.zeros(3, np.int32), "destination": np.arange(1, 4, dtype=np.int32)}
    case = replace(corridor(1, driving_range=10.0), nodes=("A", *ids, "B"))
    vw.assign(replace(case, demand=np.ones((1, 3)), **ends), out=tmp_path)
    with (tmp_path / "paths.csv").open(encoding="utf-8", newline="") as file:
        cells = [row["stops"].removeprefix("'") for row in csv.DictReader(file)]
    assert [shlex.split(cell) for cell in cells] == [list(map(str, ids[:n])) for n in range(3)]
