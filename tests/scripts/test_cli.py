import inspect
import json
import os
import pty
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import voltway as vw
from voltway.scripts.cli import app, solving

VOLTWAY = [sys.executable, "-m", "voltway"]
# Averaging cannot reach this gap, so the solve goes on until it is stopped.
ENDLESS = ["assign", "sioux-falls", "--method", "msa", "--tol", "1e-15"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def voltway(*arguments, code=0):
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == code, done.output
    return done


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "voltway", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "pandas", "pyomo", "scipy", "numba", "rich"}


def test_a_native_assignment_imports_no_modelling_library():
    modules = imported_by("assign", "sioux-falls")
    assert "numba" in modules
    assert not modules & {"pyomo", "highspy", "networkx", "matplotlib"}


def test_version():
    assert voltway("--version").stdout == f"voltway {vw.__version__}\n"


@pytest.mark.parametrize("job", ["assign", "locate", "swap"])
def test_flags_and_keywords_mirror_each_other(job):
    flags = inspect.signature(getattr(solving, job)).parameters
    keywords = inspect.signature(getattr(vw, job)).parameters
    only_python = {"warm_start", "inputs"}
    assert {name: flags[name].default for name in flags.keys() - {"inputs"}} == {
        name: keywords[name].default for name in keywords.keys() - only_python
    }


def test_assign_into_the_working_directory():
    Path("notes.txt").write_text("mine")
    done = voltway("assign", "nine-node", "--paths", "all", "--tol", "1e-9", "--out", ".")
    assert done.stdout.startswith("Solved in")
    assert "6,186.75" in done.stdout
    assert summary(".")["total_travel_time"] == pytest.approx(6186.754, abs=1e-3)
    assert summary(".")["gap"] <= 1e-9
    assert Path("notes.txt").read_text() == "mine"


def test_locate_with_changed_data_and_solvers():
    arguments = "nguyen-dupuis --method alternate --paths all --set driving_range[ev]=30 --out out"
    done = voltway("locate", *arguments.split(), "--solver", "glpk")
    assert "5, 7, 16" in done.stdout
    assert summary()["objective"] == pytest.approx(2067.96, abs=0.01)
    assert summary()["solver"] == "glpk"


def test_swap_with_a_solver_option():
    arguments = "melbourne --tol 0.05 --solver-option random_seed=3 --out out"
    done = voltway("swap", *arguments.split())
    found = summary()
    assert found["bound"] <= 14979.659 <= found["objective"] + 0.002
    assert sum(found["costs"].values()) == pytest.approx(found["objective"])
    assert f"{found['objective']:,.2f}" in done.stdout


def test_quiet_prints_only_warnings():
    done = voltway("assign", "nguyen-dupuis", "--allow-unserved", "--quiet")
    assert done.stdout == ""
    assert done.stderr.startswith("warning: ")


def test_infeasible_is_exit_1():
    done = voltway("assign", "nguyen-dupuis", "--out", "out", code=1)
    assert "infeasible: " in done.stderr
    assert summary()["status"] == "infeasible"
    assert len(pd.read_csv("out/unserved.csv")) == 4


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("assign", "INPUT"),
        ("assign missing.dat", "missing.dat"),
        ("assign melbourne", "Use swap"),
        ("locate melbourne", "Use swap"),
        ("swap nine-node", "Use assign or locate"),
        ("assign nine-node --set capacty[1]=5", "capacity"),
        ("assign nine-node --choice logitt", "logitt"),
        ("assign nine-node --method fast", "fast"),
        ("assign nine-node --paths some", "--paths"),
        ("assign nine-node --paths 0", "paths"),
        ("assign nine-node --tol nan", "tol"),
        ("assign nine-node --threads two", "--threads"),
        ("assign nine-node --time-limit -1", "time limit"),
        ("assign nine-node --solver higgs", "higgs"),
        ("assign nine-node --solver-option presolve", "NAME=VALUE"),
        ("locate nguyen-dupuis --stations -1", "stations"),
        ("locate nguyen-dupuis --objective money", "money"),
        ("swap melbourne --formulation stedy", "stedy"),
        ("swap melbourne --solver-option presolv=off", "presolv"),
    ],
)
def test_bad_usage_is_exit_2_with_the_cause(line, cause):
    done = voltway(*line.split(), code=2)
    assert cause in done.stderr
    assert "Traceback" not in done.output


def test_a_bad_file_is_named_with_its_line():
    Path("fleet.dat").write_text("# Our fleet\n\nparam driving_rang := ev 30;\n")
    done = voltway("assign", "nine-node", "fleet.dat", "--out", "out", code=2)
    assert all(part in done.stderr for part in ("fleet.dat", "3", "driving_range"))
    assert not Path("out").exists()


def test_a_time_limit_is_exit_3():
    done = voltway(*ENDLESS, "--time-limit", "0.5", "--out", "out", code=3)
    assert "Solved" not in done.stdout
    assert "time limit" in done.stderr
    assert summary()["status"] == "limit"


def test_a_crash_is_not_mistaken_for_infeasibility(monkeypatch):
    monkeypatch.setattr("voltway._job.load", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in voltway("assign", "nine-node", code=4).stderr


def test_ids_stay_text_on_the_terminal_and_in_csv():
    Path("odd.dat").write_text(
        "param: LINKS: tail head free_time capacity := '=1+1' '[red]a\u202e' Köln 1 1;\n"
        "param: PAIRS: demand := '[red]a\u202e' Köln 1;",
        encoding="utf-8",
    )
    assert r"[red]a\u202e" in voltway("assign", "odd.dat", "--out", "out").stdout
    assert "'=1+1,[red]a\u202e,Köln," in Path("out/links.csv").read_text(encoding="utf-8")
    plain = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"K\xf6ln" in subprocess.check_output([*VOLTWAY, "assign", "odd.dat"], env=plain)


def test_a_closed_pipe_keeps_the_exit_code():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*VOLTWAY, "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_terminal_shows_progress_and_ctrl_c_writes_the_best_result():
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*VOLTWAY, *ENDLESS, "--time-limit", "60", "--out", "out"],
        stdout=terminal,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"iteration" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):  # The terminal closes with the process.
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert process.returncode == 3
    assert b"Stopped at a limit" in shown
    assert (summary()["status"], summary()["message"]) == ("limit", "interrupted")
    assert pd.read_csv("out/links.csv")["flow"].sum() > 0


def test_every_example_is_listed():
    listed = {line.split()[0] for line in voltway("examples").stdout.splitlines() if line}
    assert listed >= {"nine-node", "nguyen-dupuis", "sioux-falls", "melbourne", "melbourne-b"}


def test_solvers_says_which_work():
    rows = [line.split()[:2] for line in voltway("solvers").stdout.splitlines()]
    assert ["highs", "yes"] in rows
    assert ["native", "yes"] in rows


def test_check_reports_problems_without_solving():
    assert "problem: the range of class ev" in voltway("check", "nguyen-dupuis").stdout
    mended = voltway("check", "nguyen-dupuis", "--set", "driving_range[ev]=32").stdout
    assert "Nothing looks wrong" in mended
    assert "missing.dat" in voltway("check", "missing.dat", code=2).stderr


def test_a_strict_check_fails_on_a_problem():
    assert "problem: the range" in voltway("check", "nguyen-dupuis", "--strict", code=1).stdout
    voltway("check", "nguyen-dupuis", "--strict", "--set", "driving_range[ev]=32")


def test_convert_writes_what_reads_back_equal():
    done = voltway("convert", "sioux-falls", "--set", "demand_scale=2", "--out", "city.dat")
    assert "24 nodes, 76 links" in done.stdout
    doubled = vw.load("sioux-falls", set={"demand_scale": 2})
    assert vw.load("city.dat").fingerprint() == doubled.fingerprint()
    refused = voltway("convert", "nine-node", "--day", "2024-01-01", "--out", "a.dat", code=2)
    assert "GTFS" in refused.stderr


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
def test_convert_hands_its_flags_to_the_gtfs_reader(public_data):
    feed = str(public_data / "gtfs" / "sample-feed-1.zip")
    flags = "--day 2007-06-05 --range 40 --merge-km 1 --slots 6 --out buses.dat"
    assert "depots" in voltway("convert", feed, *flags.split()).stdout
    options = {"day": "2007-06-05", "driving_range": 40, "merge_km": 1, "slots": 6}
    assert vw.load("buses.dat").fingerprint() == vw.load(feed, gtfs=options).fingerprint()
    assert vw.load("buses.dat").slots == 6


@pytest.mark.parametrize(
    ("command", "message", "printed"),
    [
        ("assign", "`allow_unserved`, `allow_unserved=True`", "--allow-unserved, --allow-unserved"),
        ("assign", "`paths=all` or `solver_options`", "--paths all or --solver-option"),
        ("assign", "`set=driving_range[ev]=.`", "--set 'driving_range[ev]=.'"),
        ("assign", "`warm_start`, `inputs`, `stations=2`", "`warm_start`, `inputs`, `stations=2`"),
        ("locate", "`stations=2` and `quiet`", "--stations 2 and --quiet"),
        ("convert --out a.dat", "`driving_range=90`, `merge_km`", "--range 90, --merge-km"),
        ("sweep assign --vary tol=1", "`vary=tol`, `restart`", "--vary tol, --restart"),
    ],
)
def test_a_message_names_the_flags_of_its_command(command, message, printed, monkeypatch):
    def refuse(*_, **__):
        warnings.warn(message, vw.VoltwayWarning, stacklevel=1)
        raise vw.InputError(message)

    monkeypatch.setitem(vars(vw), command.split()[0], refuse)
    done = voltway(*command.split(), "nine-node", code=2)
    assert done.stderr == f"warning: {printed}\nerror: {printed}\n"
