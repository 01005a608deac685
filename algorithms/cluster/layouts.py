"""Scores the layouts of `locate` on a cluster."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from voltway.algorithms.cluster.executor import Cluster, Crash, open_cluster, wants_cluster
from voltway.algorithms.errors import SolverError
from voltway.algorithms.location.archive import Mapper
from voltway.algorithms.location.lower_level import Evaluation, LowerLevel, Task
from voltway.algorithms.run import Run

# Long against Dask's delay, and short because a search drops the rest at its first gain.
_BATCH_SECONDS = 0.2


@contextmanager
def layout_mapper(workers: int | None, scheduler: Any, run: Run) -> Iterator[Mapper]:
    """The plain `map`, unless `workers` or `scheduler` is given."""
    if not wants_cluster(workers, scheduler):
        yield map
        return
    with open_cluster(workers, scheduler, run) as cluster:
        yield _Batches(cluster)


class _Batches:
    """A lazy `map` that keeps the order, and sends quick tasks several at a time."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._task_seconds = _BATCH_SECONDS

    def __call__(
        self, lower: Callable[[Task], Evaluation], tasks: Sequence[Task]
    ) -> Iterator[Evaluation]:
        if tasks and _starts_here(lower, tasks[0]):
            # A search most often gains by its first task, and so never asks for the rest.
            yield lower(tasks[0])
            tasks = tasks[1:]
        done = 0
        for score in self._from_workers(lower, tasks) if len(tasks) > 1 else ():
            done += 1
            yield score
        # What is left is a lone task, or stops at once, or raises its error as it would anyway.
        yield from map(lower, tasks[done:])

    def _from_workers(self, lower: Any, tasks: Sequence[Task]) -> Iterator[Evaluation]:
        sent: list[Sequence[Task]] = []
        arrived: dict[int, list[Evaluation]] = {}
        due = 0
        for at, answer in self._cluster.each(partial(_score, lower), self._cut(tasks, sent)):
            if isinstance(answer, Crash):
                raise SolverError(f"a layout cannot be scored: {answer.message}.")
            arrived[at], seconds = answer
            self._task_seconds = max(seconds / len(sent[at]), 1e-6)
            while due in arrived:
                scores = arrived.pop(due)
                yield from scores
                if len(scores) < len(sent[due]):
                    return
                due += 1

    def _cut(self, tasks: Sequence[Task], sent: list[Sequence[Task]]) -> Iterator[Sequence[Task]]:
        start, fair = 0, math.ceil(len(tasks) / max(1, self._cluster.size()))
        while start < len(tasks):
            size = min(math.ceil(_BATCH_SECONDS / self._task_seconds), fair)
            sent.append(tasks[start : start + size])
            start += size
            yield sent[-1]


def _starts_here(lower: Any, task: Task) -> bool:
    """Whether this process holds the task's warm start, which a worker would have to solve."""
    return task.near is not None and lower.at_hand(task.near) is not None


def _score(lower: LowerLevel, tasks: Sequence[Task], run: Run) -> tuple[list[Evaluation], float]:
    """The scores up to the first that fails or is cut short, and the seconds that they took."""
    lower.run = replace(run, time_limit=lower.run.time_limit, threads=lower.run.threads)
    scores, started = [], time.perf_counter()
    with suppress(Exception):
        for task in tasks:
            score = lower(task)
            if lower.run.stop_reason:
                break
            scores.append(score)
    return scores, time.perf_counter() - started
