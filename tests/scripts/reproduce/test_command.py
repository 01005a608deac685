"""The command, on short lists of real experiments."""

import json
import signal
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from voltway.scripts.cli import app
from voltway.scripts.reproduce import chapter4, chapter6, schedule
from voltway.scripts.reproduce.study import Study, marked


@pytest.fixture(autouse=True)
def short_chapters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        schedule, "CHAPTERS", {4: (chapter4.table_2_logit,), 6: (chapter6.table_2,)}
    )


def reproduce(*arguments, code=0):
    done = CliRunner().invoke(app, ["reproduce", *arguments])
    assert done.exit_code == code, done.output
    return done


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_it_prints_and_writes_every_chapter():
    shown = reproduce("--out", "out").stdout
    assert shown == Path("out/report.txt").read_text()
    assert "msa*" in shown and "1 by msa stopped at a limit" in shown and "Chapter 6" in shown
    assert summary()["runs"] == {"solved": 2, "limit": 1}
    assert list(pd.read_csv("out/solves.csv").status) == ["solved", "limit", "solved"]
    assert pd.read_csv("out/chapter4_table_2_logit.csv")["ev: thesis"][2] == 70


def test_chosen_chapters_replace_an_earlier_run():
    reproduce("--out", "out")
    assert reproduce("6", "6", "--out", "out", "--quiet").output == ""
    names = ["chapter6_table_2.csv", "report.txt", "solves.csv", "summary.json"]
    assert sorted(path.name for path in Path("out").iterdir()) == names == summary()["files"]


def test_bad_usage_is_refused_before_any_work():
    assert "Choose among 4, 6" in reproduce("4", "3", code=2).stderr
    Path("taken").touch()
    refused = reproduce("--out", "taken", code=2)
    assert "not a folder" in refused.stderr and not refused.stdout


def test_a_default_method_that_stops_short_is_not_called_solved():
    def hurried(lab):
        result = lab.assign("sioux-falls", time_limit=1e-9)
        return Study("Hurried", pd.DataFrame({marked("ours", result): [result.gap]}), [])

    schedule.CHAPTERS[4] = (hurried,)
    done = reproduce("4", "--out", "out", code=3)
    assert "ours*" in done.stdout and "0 of 1 runs solved" in done.stdout
    assert summary()["status"] == "limit" and "chapter4_hurried" in done.stderr


def press_ctrl_c(model):
    signal.raise_signal(signal.SIGINT)


def press_ctrl_c_in_compiled_code(model):
    try:
        press_ctrl_c(model)
    except KeyboardInterrupt as interrupt:
        raise SystemError("returned a result with an exception set") from interrupt


@pytest.mark.parametrize("press", [press_ctrl_c, press_ctrl_c_in_compiled_code])
def test_ctrl_c_within_a_solve_ends_the_command_and_keeps_what_is_done(press):
    def interrupted(lab):
        lab.swap("melbourne", extend=press)

    schedule.CHAPTERS[5] = (interrupted,)
    assert "after 1 of 3" in reproduce("--out", "out", code=3).stderr
    assert summary()["status"] == "limit" and Path("out/chapter4_table_2_logit.csv").exists()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
