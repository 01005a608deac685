import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import voltway as vw
from voltway.reports.page.writing import scene_in
from voltway.scripts.cli import app

pytestmark = pytest.mark.filterwarnings("error")
STORED = Path(__file__).parents[1] / "compatibility" / "stored"
OLD = sorted([*(STORED / "folders").iterdir(), *(STORED / "sweeps").iterdir()])
ROADS = {"tail": ["007", "=A"], "head": ["=A", "NA"], "free_time": 1, "capacity": 9}


def text(file):
    return file.read_text(encoding="utf-8")


def test_a_folder_reads_back_as_it_was_written(tmp_path):
    live = vw.assign(ROADS, {"demand": {("007", "NA"): 5}}, out=tmp_path, quiet=True)
    stored = vw.read_result(tmp_path)
    assert stored.summary().items() >= live.summary().items()
    assert stored.objective == live.objective
    assert stored.tables().keys() == live.tables().keys()
    for name in ("links", "paths", "pairs"):
        assert stored.tables()[name].to_dict("list") == live.tables()[name].to_dict("list")
    assert stored.links["tail"].tolist() == ["007", "=A"]


@pytest.mark.parametrize(("job", "case"), [("assign", "sioux-falls"), ("swap", "melbourne")])
def test_the_page_of_a_folder_is_the_one_that_the_run_wrote(job, case, tmp_path):
    getattr(vw, job)(case, tol=0.01, out=tmp_path, quiet=True)
    vw.read_result(tmp_path).report(tmp_path / "again.html")
    first = text(tmp_path / "report.html")
    assert text(tmp_path / "again.html") == first
    (tmp_path / "report.html").unlink()
    vw.read_result(tmp_path).report(tmp_path / "again.html")
    redrawn, scene = scene_in(text(tmp_path / "again.html")), scene_in(first)
    assert (redrawn.points, redrawn.amounts) == (scene.points, scene.amounts)


@pytest.mark.parametrize("folder", OLD, ids=lambda folder: f"{folder.parent.name} {folder.name}")
def test_the_first_releases_folders_open_whole_and_get_a_page(folder, tmp_path):
    stored = vw.read_result(folder)
    assert stored.summary() == json.loads(text(folder / "summary.json"))
    for file in folder.glob("*.csv"):
        assert stored.tables()[file.stem].shape == pd.read_csv(file).shape
    stored.report(tmp_path / "page.html")
    page = text(tmp_path / "page.html")
    assert str(stored) in page and "<figure" in page
    assert (scene_in(page) is None) == (folder.parent.name == "sweeps")


def test_two_results_are_compared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = vw.assign("sioux-falls", out="before", quiet=True)
    after = vw.assign("sioux-falls", set={"demand_scale": 1.1}, out="after", quiet=True)
    assert CliRunner().invoke(app, ["report", "before", "after"]).exit_code == 0
    page, change = text(Path("before-and-after.html")), after.links.flow - before.links.flow
    growth = after.total_travel_time / before.total_travel_time - 1
    assert "From before to after: trips served up 10.0%" in page and f"({growth:+.1%})" in page
    assert "demand_scale=1.1" in page
    shown = [float(each.replace(",", "")) for each in scene_in(page).facts["change"][:76]]
    assert shown == pytest.approx(change.tolist(), abs=0.5)


def test_what_is_no_result_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "folders" / "assign", tmp_path / "out")
    stored, summary = vw.read_result(folder), json.loads(text(folder / "summary.json"))
    (mine := tmp_path / "mine.html").write_text("mine")
    with pytest.raises(vw.InputError, match="not a page of ours"):
        stored.report(mine)
    assert text(mine) == "mine"
    with pytest.raises(vw.InputError, match="nothing to compare"):
        stored.report(tmp_path / "a.html", vw.read_result(STORED / "folders" / "swap"))
    (folder / "links.csv").unlink()
    for content, cause in [
        (json.dumps(summary), "links.csv is missing"),
        (json.dumps(summary | {"format": 2}), "format that this release does not know"),
        ("[1]", "not the summary"),
        ("{", "is damaged"),
    ]:
        (folder / "summary.json").write_text(content)
        with pytest.raises(vw.InputError, match=cause):
            vw.read_result(folder)
    with pytest.raises(vw.InputError, match="holds no summary"):
        vw.read_result(tmp_path)
