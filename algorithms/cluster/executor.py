"""Hands pieces of work to a Dask cluster, the user's or a local one, and collects the answers."""

import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from voltway.algorithms.checks import check_whole
from voltway.algorithms.cluster import worker
from voltway.algorithms.cluster.local import LocalWorkers, local_cluster
from voltway.algorithms.errors import SolverError
from voltway.algorithms.run import Run
from voltway.instances.decoding import needs_extra
from voltway.instances.errors import InputError, shown, warn

Item = TypeVar("Item")
Answer = TypeVar("Answer")

MOST_WORKERS = 512
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 0.5
_PATIENCE_SECONDS = 10


class Crash:
    """In place of the answer to work that ended every worker that took it."""

    message = "each worker that took it died, perhaps for want of memory"


def wants_cluster(workers: object, scheduler: object) -> bool:
    """Whether `workers` or `scheduler` is given. What cannot work is refused here."""
    if workers is None and scheduler is None:
        return False
    if workers is not None and scheduler is not None:
        raise InputError("`workers` starts a cluster and `scheduler` names yours. Give only one.")
    check_whole("`workers`", workers, 1, MOST_WORKERS)
    if find_spec("distributed") is None:
        raise needs_extra("`scheduler`" if workers is None else "`workers`", "cluster")
    if scheduler is not None:
        from distributed import Client

        is_address = isinstance(scheduler, str) and scheduler.strip()
        if not is_address and not isinstance(scheduler, Client):
            raise InputError(
                "`scheduler` must be an address such as tcp://127.0.0.1:8786, or in Python a "
                f"Dask Client, not {shown(repr(scheduler))}."
            )
    return True


class Cluster:
    """Gives each worker one piece at a time. Dask moves the piece of one that dies to another."""

    def __init__(self, client: Any, run: Run, local: LocalWorkers | None) -> None:
        self._client, self._run, self._local = client, run, local
        self._session = uuid.uuid4().hex
        self._size, self._counted = 0, -math.inf
        self._warn_at = math.inf if local else time.monotonic() + _PATIENCE_SECONDS
        self._stopped = False

    def size(self) -> int:
        """How many workers there are now."""
        if self._local:
            self._local.tend()
        had_none = not self._size
        if had_none or time.monotonic() > self._counted + _RECOUNT_SECONDS:
            with self._explained():
                if self._client.status != "running":
                    raise ConnectionError
                self._size, self._counted = len(self._client.nthreads()), time.monotonic()
        if had_none:
            self._run.report("solving on the cluster" if self._size else "waiting for a worker")
        if not self._size and self._counted > self._warn_at:
            self._warn_at = math.inf
            warn("the scheduler has no workers. Waiting for one: start it with `dask worker`.")
        return self._size

    def each(
        self, work: Callable[[Item, Run], Answer], items: Iterable[Item], grace: float = 0
    ) -> Iterator[tuple[int, Answer | Crash]]:
        """Each item's position and answer, as they come.

        Once the run must stop, the work under way has `grace` seconds to answer.
        """
        waiting, deadline = enumerate(items), math.inf
        running: dict[Any, int] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        try:
            while True:
                if not self._run.stop_reason:
                    for at, item in islice(waiting, max(0, max(1, self.size()) - len(running))):
                        future = self._submit(work, item)
                        running[future] = at
                        future.add_done_callback(ended.put)
                elif deadline == math.inf:
                    deadline = time.monotonic() + grace
                    self.stop()
                if not running or time.monotonic() >= deadline:
                    return
                try:
                    future = ended.get(timeout=_POLL_SECONDS)
                    answer = self._answer(future)
                except Empty:
                    continue
                except TimeoutError:  # Its worker died with the answer, which Dask makes again.
                    future.add_done_callback(ended.put)
                    continue
                future.release()
                yield running.pop(future), answer
        finally:
            for future in running:
                future.release()

    def stop(self) -> None:
        """Ask the solves under way to end with what they have."""
        if not self._stopped and self._client.status == "running":
            self._stopped = True
            with suppress(Exception):  # A cluster that is out of reach has nothing to tell us.
                self._client.run(worker.stop, self._session, on_error="ignore", callback_timeout=5)

    def _submit(self, work: Callable[[Item, Run], Answer], item: Item) -> Any:
        import cloudpickle

        try:
            parcel = cloudpickle.dumps((work, item))
        except Exception as error:
            raise InputError(
                f"an extension or option cannot be sent to the workers ({shown(error, 200)}). "
                "Let it refer to plain data only, or run without workers."
            ) from error
        details = self._session, worker.own_version(), self._local and self._local.cores
        with self._explained(), warnings.catch_warnings():
            # Data that were scattered instead would be lost with the worker that held them.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"voltway-{uuid.uuid4().hex}"
            return self._client.submit(worker.perform, parcel, *details, key=key)

    def _answer(self, future: Any) -> Any:
        from distributed import KilledWorker

        if self._local:
            self._local.deaths = 0
        if future.status != "error":
            with self._explained(but=TimeoutError):
                return future.result(timeout=2)
        if isinstance(error := future.exception(), KilledWorker):
            return Crash()
        raise SolverError(
            f"the cluster cannot run this work ({shown(error, 300)}). Its scheduler and workers "
            f"need voltway {worker.own_version()}, this Python, and what an extension imports."
        ) from error

    @contextmanager
    def _explained(self, but: type[Exception] | tuple[()] = ()) -> Iterator[None]:
        try:
            yield
        except but:
            raise
        except Exception as error:
            raise SolverError(
                "the connection to the Dask scheduler was lost. Start it, and run this again."
            ) from error


@contextmanager
def open_cluster(workers: int | None, scheduler: Any, run: Run) -> Iterator[Cluster]:
    """Start a cluster of `workers`, or join the user's, which is left running."""
    with ExitStack() as stack:
        with run.off_the_clock():
            run.report("starting the workers" if workers else "connecting to the scheduler")
            local = stack.enter_context(local_cluster(workers, run.workers)) if workers else None
            client = local.address if local else scheduler
            if isinstance(client, str):
                client = stack.enter_context(_connect(client))
            cluster = Cluster(client, run, local)
            if not local:
                stack.callback(cluster.stop)
            while local and not cluster.size() and not run.interrupted.is_set():
                time.sleep(_POLL_SECONDS)
        yield cluster


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {shown(address)} ({shown(error, 200)}). "
            "Give the address that `dask scheduler` prints, or use `workers`."
        ) from error
