"""Snapping, and the splitting of links."""

import math

import pytest
from typer.testing import CliRunner

import voltway as vw
from tests.instances.cases import chosen
from tests.instances.drawing import (
    KM_PER_DEGREE,
    A,
    collection,
    line,
    read,
    said,
)
from voltway.scripts.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")

NET = """
param: LINKS: tail head free_time length capacity toll delay_function b power :=
  ab A B 40 55 300 6 bpr 0.3 3      ba B A 45 55 200 0 conical . 4
  bc B C 30 37 250 0 akcelik 0.9 .  cb C B 30 37 250 2 akcelik 0.4 .
  ad A D 35 37 150 3 conical . 5    dc D C 50 55 100 0 bpr . .
  ac A C 90 80 100 0 bpr . .        ca C A 95 80 100 0 bpr . .;
param: x y := A 9 48  B 9 48.5  C 9.5 48.5  D 9.5 48;
param: PAIRS: demand := A C 600  C A 300  B C 50;
param: CLASSES: share toll_weight driving_range charge_time :=
  car 0.5 1 . .  van 0.2 2 . .  ev 0.3 1 65 0.2;
set BANNED := (van, ab) (van, ba);
set CHARGERS := ab ba dc;
"""
ROAD = "param: LINKS: tail head free_time length capacity := 1 A B 60 111 9  2 B A 80 111 9;"
ROAD += "param: x y := A 9 48  B 9 49;"


def places(**spots):
    return {
        f"place_{a}": {n: at[k] for n, at in spots.items()} for k, a in enumerate(["lon", "lat"])
    }


@pytest.mark.parametrize("choice", ["logit", "deterministic"])
@pytest.mark.parametrize(
    "cuts",
    [
        {"candidate_spacing": 30},
        {"candidate_spacing": 11},
        places(p=(9.001, 48.05), q=(9.4, 48.5), r=(9.5, 48.45), s=(9.1, 48), t=(9, 48.4)),
    ],
)
def test_splitting_changes_no_flow_or_time(cuts, choice, file):
    whole, split = read(file("a.dat", NET)), read(file("a.dat", NET), cuts)
    assert len(split.links) >= len(whole.links) + 8
    before, after = (
        vw.assign(c, choice=choice, paths="all", tol=1e-9).links for c in (whole, split)
    )
    after["whole"] = after["link"].str[:2]
    pieces = after.groupby("whole", sort=False)
    for flow in (pieces["flow"].min(), pieces["flow"].max()):
        assert flow.tolist() == pytest.approx(before["flow"].tolist(), abs=1e-3)
    assert pieces["time"].sum().tolist() == pytest.approx(before["time"].tolist(), rel=1e-5)
    assert split.toll.sum() == pytest.approx(11)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8])
def test_a_charger_stays_half_way_along_its_road(share, file):
    case = read(file("a.dat", ROAD), {"CHARGERS": [1]}, places(p=(9, 48 + share)))
    at = case.links.index(1)
    assert chosen(case.links, case.link_has_charger) == [1]
    assert case.length[:at].sum() + case.length[at] / 2 == pytest.approx(55.5)


def test_convert_puts_candidates_along_links(file, tmp_path):

    out = tmp_path / "out.dat"
    assert (
        CliRunner()
        .invoke(
            app,
            ["convert", str(file("a.dat", ROAD)), "--candidates-every", "40", "--out", str(out)],
        )
        .exit_code
        == 0
    )
    case = read(out)
    assert case.length == pytest.approx([37] * 6)
    assert case.y[case.node_is_candidate] == pytest.approx([48 + 1 / 3, 48 + 2 / 3])


def test_distances_are_those_of_spherical_trigonometry(file):
    case = read(file("a.dat", ROAD), places(beside=(9.01, 48.25), beyond=(9, 49.005)))
    across = math.asin(math.cos(math.radians(48.25)) * math.sin(math.radians(0.01)))
    assert case.snapped["beside"] == ("beside", pytest.approx(6371008.8 * across, abs=0.01))
    assert case.snapped["beyond"] == ("B", pytest.approx(5 * KM_PER_DEGREE, abs=0.01))
    assert case.free_time == pytest.approx([15, 45, 60, 20]) and "beside by 740 m" in said(case)


def test_a_place_follows_the_shape_of_a_road(file):
    road = file("a.geojson", collection(line(A, (9, 48.1), (9.3, 48.1), oneway=1)))
    case = read(road, places(p=(9.001, 48.08)))
    assert case.length[0] == pytest.approx(0.08 * KM_PER_DEGREE)
    assert case.link_shape[1] == "LINESTRING (9.0 48.08, 9.0 48.1, 9.3 48.1)"


def test_a_road_across_the_antimeridian(file):
    road = file("a.geojson", collection(line((179.9, 0), (-179.7, 0))))
    case = read(road, places(p=(-179.9, 0.001)))
    assert case.x[case.nodes.index("p")] == pytest.approx(-179.9)
    assert case.length == pytest.approx([0.2 * KM_PER_DEGREE] * 4)


def test_too_far_is_refused(file, refusal):
    road, sites = file("a.dat", ROAD), file("sites.csv", "site,lat,lon\nA1,48.5,9\nA2,49.01,9\n")
    assert "sites.csv, line 3: place A2 lies 1,112 m from the nearest road" in refusal(road, sites)
    assert read(road, sites, set={"snap_distance": 1112}).snapped["A2"][0] == "B"
    assert "look exchanged" in refusal(road, places(p=(48.5, 9)))
    assert "no open link whose ends have a longitude" in refusal(
        "nine-node", {"x": 1e5, "y": 1e5}, places(p=A)
    )


def test_scraps_and_connectors_are_passed_over_unless_a_place_is_on_their_node(file):
    street = [
        line((9, 48 + k / 1000), (9, 48 + (k + 1) / 1000), tail=k, head=k + 1) for k in range(120)
    ]
    scrap = line((9.002, 48.01), (9.002, 48.02), tail="s", head="t")
    connector = line((9.004, 48.05), (9, 48.05), tail="z", head=50)
    entry = line((9.004, 48.07), (9, 48.07), tail="in", head=70, oneway=1)
    roads = file("a.geojson", collection(*street, scrap, connector, entry))
    zones = file("zones.csv", "zone,lat,lon\nZ,48.05,9.004\nE,48.07,9.004\n")
    case = read(roads, zones, places(p=(9.002, 48.01), q=(9.003, 48.05)), {"CENTROIDS": ["z"]})
    assert (case.snapped["p"][0], case.snapped["q"][0]) == (10, 50)
    assert case.zones == {"Z": "z", "E": "in"}
