"""The time spent compiling kernels, which is no part of a run's time."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from numba.core import event

from voltway.algorithms.run import Run


class _Watcher(event.Listener):  # type: ignore[misc]
    """Keeps a context open for as long as any thread is inside one kind of numba event."""

    def __init__(self, enter: Callable[[ExitStack], object]) -> None:
        self._enter, self._open = enter, ExitStack()
        self._depth, self._lock = 0, threading.Lock()

    def on_start(self, _: object) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._enter(self._open)

    def on_end(self, _: object) -> None:
        with self._lock:
            self._depth = max(0, self._depth - 1)
            if not self._depth:
                self._open.close()


@contextmanager
def compiling_off_the_clock(run: Run) -> Iterator[None]:
    """Tell the user when kernels are compiled, and do not count it as solving."""
    pause = _Watcher(lambda stack: stack.enter_context(run.off_the_clock()))
    announce = _Watcher(lambda _: run.report("compiling kernels, which only the first run does"))
    with (
        event.install_listener("numba:compiler_lock", pause),
        event.install_listener("numba:compile", announce),
    ):
        yield
