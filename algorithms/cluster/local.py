"""A Dask cluster on this machine, which listens on the loopback interface only.

Its workers are programs of their own. Dask's would import the user's script again, which fails
unless that guards its `__main__`, and would die of the terminal's Ctrl-C before they could answer.
"""

import logging
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from voltway.algorithms.cluster import worker
from voltway.algorithms.errors import SolverError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Dask gives a task up when it has been on four workers that died.
_DEATHS_PER_WORKER = 6


class LocalWorkers:
    """The processes that serve one scheduler."""

    def __init__(self, address: str, count: int, cores: int, folder: Path) -> None:
        self.address, self.count, self.cores, self._folder = address, count, cores, folder
        self.deaths = 0
        """Since a task last ended."""
        self._processes: list[subprocess.Popen[bytes]] = []

    def tend(self) -> None:
        """Start the workers that are lacking, at first and after any has died."""
        for process in [each for each in self._processes if each.poll() is not None]:
            self._end(process)
            self.deaths += 1
        if self.deaths > _DEATHS_PER_WORKER * self.count:
            said = (self._folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
            raise SolverError(f"the local workers keep dying ({said}). Try without `workers`.")
        while len(self._processes) < self.count:
            self._processes.append(self._start())

    def close(self) -> None:
        for process in list(self._processes):
            self._end(process)

    def _start(self) -> subprocess.Popen[bytes]:
        # An extension may come from any module that this process can import.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        limits = dict.fromkeys(_THREAD_LIMITS, str(self.cores))
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", worker.__name__, self.address, str(self._folder)],
                env={**limits, **os.environ, "PYTHONPATH": path, "PYTHONUNBUFFERED": "1"},
                stdin=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )

    def _end(self, process: subprocess.Popen[bytes]) -> None:
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)  # With any solver that it started.
        process.kill()
        process.communicate()
        self._processes.remove(process)


@contextmanager
def local_cluster(count: int, cores: int) -> Iterator[LocalWorkers]:
    """A scheduler in this process, and `count` workers that share `cores`."""
    import dask
    from distributed import LocalCluster

    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="voltway-", ignore_cleanup_errors=True)
        )
        with dask.config.set(worker.NO_PAGES):
            scheduler = LocalCluster(
                n_workers=0,
                host=worker.LOOPBACK,
                protocol="tcp",
                dashboard_address=None,
                # Even with no dashboard, it would open port 8787 on every interface.
                scheduler_kwargs={"dashboard_address": f"{worker.LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(scheduler)
        share = max(1, cores // count)
        workers = LocalWorkers(scheduler.scheduler_address, count, share, Path(folder))
        stack.callback(workers.close)
        workers.tend()
        yield workers
