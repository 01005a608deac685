"""Time and memory, measured in one way for every benchmark."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Answer = TypeVar("Answer")


def cpu_seconds() -> float:
    """Of this process, and of the executables that it has run."""
    uses = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(use.ru_utime + use.ru_stime for use in uses)


class Stopwatch:
    """The CPU and the wall-clock seconds of a `with` block."""

    def __enter__(self) -> None:
        self.cpu, self.wall = cpu_seconds(), time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.cpu, self.wall = cpu_seconds() - self.cpu, time.perf_counter() - self.wall


def timed(work: Callable[[], Answer], runs: int = 1) -> tuple[float, Answer]:
    """The least CPU time of some runs, which stop once they have taken ten seconds."""
    times: list[float] = []
    while len(times) < runs and sum(times) < 10:
        started = cpu_seconds()
        answer = work()
        times.append(cpu_seconds() - started)
    return min(times), answer


def peak_bytes() -> int:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def in_fresh_process(work: Callable[..., Answer], *arguments: Any) -> Answer:
    """So that the peak memory is that of this work alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()
