"""Real schedulers and workers, all started here and on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import dask
import pandas as pd
import psutil
import pytest
from distributed import Client

import voltway as vw

HERE_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def users_cluster(folder, workers):
    """Give a scheduler's address and the processes, which are started as a user would."""
    contact = ["--scheduler-file", str(folder / "scheduler.json")]
    commands = [["scheduler", "--port", "0"]]
    commands += [["worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]] * workers
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *contact, *HERE_ONLY],
            cwd=folder,
            stderr=subprocess.DEVNULL,
        )
        for command in commands
    ]
    try:
        with Client(scheduler_file=contact[1], timeout=120, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with users_cluster(tmp_path_factory.mktemp("cluster"), workers=2) as started:
        yield started


@pytest.fixture
def scheduler(cluster):
    return cluster[0]


def assert_same(one, other):
    one, other = (table.drop(columns="seconds") for table in (one, other))
    pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("nguyen-dupuis", {"stations": 2, "method": "exact", "objective": "travel-time"}),
        ("nguyen-dupuis", {"stations": 3, "method": "search", "paths": "all"}),
    ],
)
def test_locate_finds_the_same_on_a_cluster(scheduler, case, options):
    alone = vw.locate(case, **options)
    with Client(scheduler, set_as_default=False) as client:
        before = tasks_done(client)
        shared = vw.locate(case, **options, scheduler=client)
        assert tasks_done(client) > before
    assert (shared.chargers, shared.objective) == (alone.chargers, alone.objective)
    assert (shared.proven, shared.layouts_scored) == (alone.proven, alone.layouts_scored)
    assert_same(shared.history, alone.history)


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_locate_keeps_its_time_limit_on_a_cluster(scheduler):
    with pytest.warns(vw.VoltwayWarning, match="time limit"):
        plan = vw.locate(
            "sioux-falls", stations=8, method="search", time_limit=1, scheduler=scheduler
        )
    assert (plan.status, len(plan.chargers)) == ("limit", 8)


def test_what_cannot_reach_the_workers_is_explained(scheduler, tmp_path, monkeypatch):
    arguments = {"vary": "toll=0,1", "scheduler": scheduler}
    lock = threading.Lock()
    with pytest.raises(vw.InputError, match="cannot be sent to the workers"):
        vw.sweep("assign", "nine-node", extend=lambda m: lock, **arguments)

    (tmp_path / "only_here.py").write_text("def extend(m): pass")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(vw.SolverError, match="No module named 'only_here'"):
        vw.sweep("assign", "nine-node", extend=__import__("only_here").extend, **arguments)


@pytest.mark.filterwarnings("ignore:.*scenarios failed")
def test_nothing_is_lost_when_a_worker_is_killed(cluster, tmp_path):
    """The last to use the shared cluster, which it leaves with one worker."""
    address, (_, *workers) = cluster
    victim, journal = workers[0].pid, tmp_path / ".voltway-sweep.jsonl"

    def die_in_mid_run(m):
        if os.getpid() == victim and journal.exists():
            os.kill(victim, signal.SIGKILL)

    vary = {"demand_scale": [0.5, 1, 1.5, 2, -1], "driving_range[ev]": [1, 10, 20, 30]}
    arguments = {"vary": vary, "extend": die_in_mid_run}
    serial = vw.sweep("assign", "nine-node", **arguments)
    shared = vw.sweep("assign", "nine-node", **arguments, scheduler=address, out=tmp_path)
    assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
    assert set(serial.table["status"]) == {"solved", "infeasible", "error"}
    assert_same(shared.table, serial.table)
    assert vw.sweep("assign", "nine-node", **arguments, out=tmp_path).resumed == 16


def test_a_scheduler_without_workers_is_noticed_and_so_is_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr("voltway.algorithms.cluster.executor._PATIENCE_SECONDS", 0)
    with users_cluster(tmp_path, workers=0) as (address, (process,)):
        monkeypatch.setattr("voltway.algorithms.cluster.executor.warn", lambda _: process.kill())
        with pytest.raises(vw.SolverError, match="scheduler was lost"):
            vw.sweep("assign", "nine-node", vary="toll=0,1", scheduler=address)


def test_an_address_where_nothing_answers(monkeypatch):
    monkeypatch.setattr("voltway.algorithms.cluster.executor._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(vw.InputError, match="no Dask scheduler answers"):
            vw.sweep("assign", "nine-node", vary="toll=0", scheduler=address)


def test_a_local_cluster_is_private_outlives_a_crash_and_leaves_nothing(tmp_path):
    seen = tmp_path / "seen.txt"

    def crash(m):
        os._exit(1)

    def note_listeners(m):
        worker = psutil.Process()
        ports = [*worker.net_connections(), *worker.parent().net_connections()]
        hosts = [port.laddr.ip for port in ports if port.status == psutil.CONN_LISTEN]
        seen.write_text(" ".join([str(worker.pid), *hosts]))

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.warns(vw.VoltwayWarning, match="each worker that took it died"),
    ):
        result = vw.sweep(
            "assign", "nine-node", vary={"extend": [crash, note_listeners]}, workers=1
        )
    assert result.table["status"].tolist() == ["error", "solved"]
    worker, *hosts = seen.read_text().split()
    assert set(hosts) == {"127.0.0.1"}
    assert not psutil.pid_exists(int(worker))
    assert psutil.CONN_LISTEN not in [port.status for port in psutil.Process().net_connections()]
