"""What runs in a worker's process. As a program, it is one worker of a local cluster."""

import asyncio
import os
import pickle
import shutil
import signal
import sys
import threading
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from voltway.algorithms.errors import SolverError
from voltway.algorithms.run import Run

LOOPBACK = "127.0.0.1"
# With no pages to show it, a profile would only interrupt the work a hundred times a second.
NO_PAGES = {
    "distributed.scheduler.http.routes": (),
    "distributed.worker.http.routes": (),
    "distributed.worker.profile.enabled": False,
}

_ONE_AT_A_TIME = threading.Lock()  # Pyomo and some solvers keep global state.
_stops: dict[str, threading.Event] = {}


@dataclass
class WorkerRun(Run):
    """A run whose kernels keep to one worker's share of the machine."""

    cores: int = 1

    @property
    def workers(self) -> int:
        return self.threads or self.cores


@cache
def own_version() -> str:
    return version("voltway")


def perform(parcel: bytes, session: str, wanted_version: str, cores: int | None) -> Any:
    """Call a pickled function with its item and a run."""
    from distributed import get_worker

    if own_version() != wanted_version:
        raise SolverError(f"a worker has voltway {own_version()}, not {wanted_version}")
    with _ONE_AT_A_TIME:
        work, item = pickle.loads(parcel)
        share = cores or get_worker().state.nthreads
        return work(item, WorkerRun(interrupted=_stop_of(session), cores=share))


def stop(session: str) -> None:
    """Dask cannot cancel a task that has begun, so its solver is asked to stop."""
    _stop_of(session).set()


def _stop_of(session: str) -> threading.Event:
    return _stops.setdefault(session, threading.Event())


async def _serve(scheduler: str, folder: str) -> None:
    import dask
    from distributed import Worker

    dask.config.set(NO_PAGES)
    async with Worker(
        scheduler,
        nthreads=1,
        host=LOOPBACK,
        protocol="tcp",
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=folder,
        memory_limit=0,
    ) as worker:
        await worker.finished()


def _end_with_parent(folder: str) -> None:
    """Standard input closes when the parent ends, even if that is killed."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # With any solver that it started.
    os._exit(0)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    address, scratch = sys.argv[1:]
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    asyncio.run(_serve(address, scratch))
