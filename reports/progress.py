"""One line on the terminal that says what a long job is doing."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from voltway.reports.text import printable

_FIRST_SHOWN_AFTER = 0.3
_REDRAWN_EVERY = 0.1
FIRST_LOGGED_AFTER = 5.0


@contextmanager
def progress_line(
    quiet: bool, interrupted: threading.Event | None = None
) -> Iterator[Callable[[str], None]]:
    """Give a function that shows its line in place of the one before, if there is a terminal."""
    if quiet:
        yield lambda line: None
    elif not _is_terminal(sys.stderr):
        yield _Log().show
    else:
        # Solvers redirect the standard streams while they run, so draw through a copy.
        handle = os.dup(sys.stderr.fileno())
        with open(handle, "w", encoding=sys.stderr.encoding, errors="replace") as terminal:
            spinner = _Spinner(terminal, interrupted or threading.Event())
            spinner.start()
            try:
                yield spinner.show
            finally:
                spinner.finished.set()
                spinner.join()


def _is_terminal(stream: TextIO) -> bool:
    try:
        return stream.isatty() and os.isatty(stream.fileno()) and os.getenv("TERM") != "dumb"
    except (AttributeError, OSError, ValueError):  # No stream, or one that imitates a terminal.
        return False


class _Log:
    """A log or a notebook learns why the first run is slow, and now and then how a gap stands."""

    def __init__(self) -> None:
        self._started, self._next, self._said = time.monotonic(), FIRST_LOGGED_AFTER, set[str]()

    def show(self, line: str) -> None:
        seconds = time.monotonic() - self._started
        if line.lower().startswith("compiling") and line not in self._said:
            self._said.add(line)
            print(line, file=sys.stderr, flush=True)
        elif seconds >= self._next and re.search(r"gap \S+%", line):
            self._next = min(2 * seconds, seconds + 300)
            print(f"{seconds:.0f} s  {printable(line)}", file=sys.stderr, flush=True)


class _Spinner(threading.Thread):
    """Redraws on its own thread, so that the clock runs while a solver is silent."""

    def __init__(self, terminal: TextIO, interrupted: threading.Event) -> None:
        super().__init__(daemon=True)
        self.finished = threading.Event()
        self._terminal = terminal
        self._interrupted = interrupted
        self._line = ""

    def show(self, line: str) -> None:
        self._line = line

    def run(self) -> None:
        started = time.monotonic()
        if self.finished.wait(_FIRST_SHOWN_AFTER):
            return
        while not self.finished.is_set():
            self._draw(time.monotonic() - started)
            self.finished.wait(_REDRAWN_EVERY)
        self._overwrite("")

    def _draw(self, seconds: float) -> None:
        stopping = "stopping (Ctrl-C again to abort): " if self._interrupted.is_set() else ""
        mark = "|/-\\"[int(seconds / _REDRAWN_EVERY) % 4]
        self._overwrite(f"{mark} {seconds:.0f} s  {stopping}{printable(self._line)}")

    def _overwrite(self, text: str) -> None:
        from rich.cells import set_cell_size

        width = (os.get_terminal_size(self._terminal.fileno()).columns or 80) - 1
        self._terminal.write(f"\r{set_cell_size(text, max(width, 1))}\r")
        self._terminal.flush()
