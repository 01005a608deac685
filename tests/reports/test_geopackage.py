import sqlite3
from contextlib import closing

import pandas as pd
import pyogrio
import pytest
from typer.testing import CliRunner

import voltway as vw
from voltway.scripts.cli import app

BENT = "LINESTRING (-96.77042 43.61283, -96.75 43.7, -96.71125 43.60581)"


def layer(path, name):
    return pyogrio.read_dataframe(path, layer=name)


def test_every_table_of_each_job_reads_back(city, layout, melbourne, tmp_path):
    for name, result in {"city": city, "layout": layout, "melbourne": melbourne}.items():
        result.write(tmp_path / name)
        result.write(path := tmp_path / f"{name}.gpkg")
        for table in (tmp_path / name).glob("*.csv"):
            expected = pd.read_csv(table)
            found = layer(path, table.stem)
            assert len(found) == len(expected)
            for column in expected.select_dtypes("float").dropna(axis=1, how="all"):
                assert found[column].tolist() == pytest.approx(
                    expected[column].tolist(), nan_ok=True
                )
        assert "version" in layer(path, "voltway_summary")["name"].tolist()
    depots = layer(tmp_path / "melbourne.gpkg", "depots")
    assert depots.crs == 4326 and depots.geometry.x.between(144, 146).all()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("assign nine-node", "links"),
        ("locate nguyen-dupuis --method alternate", "links"),
        ("swap melbourne --tol 0.05", "stations"),
    ],
)
def test_the_commands_write_one_file(command, name, tmp_path):
    assert (
        CliRunner().invoke(app, [*command.split(), "--out", str(tmp_path / "plan.gpkg")]).exit_code
        == 0
    )
    assert [each.name for each in tmp_path.iterdir()] == ["plan.gpkg"]
    assert len(layer(tmp_path / "plan.gpkg", name))


def test_links_keep_their_shape(tmp_path, read_json):
    result = vw.assign("sioux-falls", set={"link_shape[1]": BENT}, out=tmp_path / "a.gpkg")
    assert layer(tmp_path / "a.gpkg", "links").geometry[0].wkt == BENT
    result.write(tmp_path)
    first = read_json(tmp_path / "links.geojson")["features"][0]
    assert first["geometry"]["coordinates"][1] == [-96.75, 43.7]


def test_only_an_earlier_result_is_replaced(city, layout, tmp_path):
    path = tmp_path / "plan.gpkg"
    city.write(path)
    theirs = layer(path, "chargers")
    layout.write(path)
    assert len(layer(path, "links")) == len(layout.case.links)

    def add_styles():
        with closing(sqlite3.connect(path)) as base:
            base.execute("create table layer_styles (styleQML text)")

    for change in (
        lambda: path.write_text("mine"),
        lambda: pyogrio.write_dataframe(theirs, path, layer="notes"),
        lambda: (path.unlink(), pyogrio.write_dataframe(theirs, path, layer="links")),
        add_styles,
    ):
        path.unlink()
        city.write(path)
        change()
        before = path.read_bytes()
        with pytest.raises(vw.InputError, match="would overwrite"):
            vw.assign("nine-node", out=path, extend=pytest.fail)
        assert path.read_bytes() == before


def test_odd_names_and_cases_with_no_map(odd_traffic, odd_plan, odd_names, tmp_path):
    odd_traffic.write(tmp_path / "a.gpkg")
    assert layer(tmp_path / "a.gpkg", "links")["link"][:4].tolist() == odd_names
    odd_plan.write(tmp_path / "b.gpkg")
    assert len(layer(tmp_path / "b.gpkg", "stations")) == 1


def test_classes_that_differ_only_in_case(tmp_path):
    shares = {"CLASSES": ["ev", "EV"], "share": {"ev": 0.25, "EV": 0.75}}
    result = vw.assign("nine-node", shares, out=tmp_path / "a.gpkg")
    assert layer(tmp_path / "a.gpkg", "links").shape == result.links.shape
