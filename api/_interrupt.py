"""What Ctrl-C does during a solve."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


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
