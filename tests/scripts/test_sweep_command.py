import inspect
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

from voltway.scripts.cli import app, solving
from voltway.scripts.cli.sweep import sweep

JOURNAL = Path("out", ".voltway-sweep.jsonl")
# Averaging cannot reach the second gap, so that solve goes on until it is stopped.
ENDLESS = ["assign", "sioux-falls", "--vary", "tol=0.1,1e-15,0.2;method=auto,msa,auto"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def voltway_sweep(*arguments, code=0):
    done = CliRunner().invoke(app, ["sweep", *arguments])
    assert done.exit_code == code, done.output
    return done


@contextmanager
def in_its_second_scenario(*arguments):
    """The command, in a process group of its own, as a terminal would start it."""
    with subprocess.Popen(
        [sys.executable, "-m", "voltway", "sweep", *ENDLESS, "--out", "out", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: JOURNAL.exists() or process.poll() is not None)
            time.sleep(1)
            yield process
        finally:
            process.kill()


def wait_until(happened):
    deadline = time.monotonic() + 300
    while not happened():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("job", [solving.assign, solving.locate, solving.swap])
def test_it_has_every_flag_of_each_job(job):
    assert inspect.signature(job).parameters.keys() <= inspect.signature(sweep).parameters.keys()


def test_a_grid_with_an_infeasible_row_succeeds():
    vary = ["--vary", "CHARGERS=1 5 7,", "--vary", "demand_scale=1,0.5"]
    done = voltway_sweep("assign", "nguyen-dupuis", *vary, "--paths", "all", "--out", "out")
    assert "2 solved, 2 infeasible" in done.stdout
    table = pd.read_csv("out/sweep.csv")
    assert table["demand_scale"].tolist() == [1, 0.5, 1, 0.5]
    assert table["total_travel_time"][0] == pytest.approx(110284.678, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--vary", "driving_range[ev]=0.1,0.2"], 1, "2 of 2 scenarios proved infeasible"),
        (["--vary", "choice=logit,logitt"], 2, "1 of 2 scenarios failed"),
        (["--vary", "demand_scal=1"], 2, "Did you mean demand_scale"),
        (["--vary", "toll=1", "--stations", "2"], 2, "It is for locate"),
        (["--vary", "toll=1,2", "--solver", "gurobbi"], 2, "error: There is no solver"),
        (["--vary", "tol=0.1,1e-15", "--method", "msa", "--time-limit", "0.01"], 3, "at a limit"),
    ],
)
def test_exit_codes(arguments, code, words):
    done = voltway_sweep("assign", "sioux-falls", *arguments, "--quiet", code=code)
    assert words in done.stderr
    assert not done.stdout


def test_ctrl_c_reaches_the_workers_and_their_best_is_written():
    with in_its_second_scenario("--workers", "1") as process:
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(120) == 3
        assert process.stderr.read().splitlines() == [
            "warning: interrupted with 2 of 3 scenarios unfinished. Run it again to resume."
        ]
    table = pd.read_csv("out/sweep.csv")
    assert table["status"].tolist() == ["solved", "limit", "limit"]
    assert table["objective"].notna().tolist() == [True, True, False]


def test_a_killed_sweep_takes_its_workers_along_and_resumes():
    with in_its_second_scenario("--workers", "1") as process:
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert workers
    wait_until(lambda: all(map(has_ended, workers)))
    done = voltway_sweep(*ENDLESS[:-1], "tol=0.1,0.2", "--out", "out")
    assert "2 solved; 1 from an earlier run" in done.stdout
