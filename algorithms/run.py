"""The limits, the progress display and the Ctrl-C that every driver works under."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass
class Run:
    """One job's clock, threads and progress line. Nested drivers share it."""

    time_limit: float | None = None
    threads: int | None = None
    """None leaves the choice to each solver."""
    report: Callable[[str], None] = lambda line: None
    """Shows one line of progress, in place of the one before."""
    interrupted: threading.Event = field(default_factory=threading.Event)
    """Set by Ctrl-C. Drivers then return their best result, as at the time limit."""
    started: float = field(default_factory=time.perf_counter)

    @property
    def workers(self) -> int:
        """The number of threads for our own kernels."""
        return self.threads or _available_cores()

    @property
    def seconds(self) -> float:
        """Time spent solving so far."""
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        """Seconds left, which is infinite without a time limit."""
        return math.inf if self.time_limit is None else max(0.0, self.time_limit - self.seconds)

    @property
    def stop_reason(self) -> str:
        """Why the work must stop now, or an empty string."""
        if self.interrupted.is_set():
            return "interrupted"
        return f"the time limit of {self.time_limit:g} s was reached" if not self.remaining else ""

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Leave work such as compiling out of `seconds` and the time limit."""
        paused = time.perf_counter()
        try:
            yield
        finally:
            self.started += time.perf_counter() - paused


@contextmanager
def ctrl_c(*, aborts_at: int = 2) -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, which asks for the best result so far. A second aborts.

    A handler that is already in place, such as that of an outer use, stays in charge.
    """
    interrupted, presses = threading.Event(), 0
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield interrupted
        return

    def on_press(*_: object) -> None:
        nonlocal presses
        presses += 1
        interrupted.set()
        if presses >= aborts_at:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_press)
    try:
        yield interrupted
    except Exception:
        # Compiled code can turn the KeyboardInterrupt into another error.
        if presses >= aborts_at:
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
