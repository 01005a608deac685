"""Tell the user how the gap closes, and what to do once it no longer does."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from voltway.algorithms.swapping.search import Search
from voltway.instances.errors import warn

STALL_SECONDS = 10.0
"""The gap has stalled if it has not fallen by a fifth in this time."""


@contextmanager
def watching(search: Search) -> Iterator[None]:
    """A solver may be silent for long, so this has a thread of its own."""
    is_over = threading.Event()

    def watch() -> None:
        gap, since = math.inf, search.run.seconds
        while not is_over.wait(STALL_SECONDS / 20):
            if search.gap_now < 0.8 * gap:
                gap, since = search.gap_now, search.run.seconds
            if search.is_searching and search.run.seconds - since > STALL_SECONDS:
                with suppress(Warning):  # where warnings are errors, the plan still matters more
                    warn(_advice(search))
                return

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def _advice(search: Search) -> str:
    gap, tol = search.gap_now, 0.01
    state = f"the search has run for {search.run.seconds:.0f} s"
    if search.tol < gap < 0.5:
        step = 10 ** math.floor(math.log10(gap))
        tol = math.ceil(gap / step) * step
        state = (
            f"the gap has stalled at {gap:.3%}, and a proof to {search.tol:g} may take very long"
        )
    return (
        f"{state}. Ctrl-C ends the search and keeps the best plan. To end sooner another time, "
        f"accept a gap with `tol={tol:g}`, or set a `time_limit`."
    )
