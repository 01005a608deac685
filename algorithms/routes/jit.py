"""How kernels are compiled and cached."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

from voltway.algorithms.run import Run

Function = TypeVar("Function", bound=Callable[..., Any])
Records = NDArray[Any]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, so threads can share work."""
    return _compiled(function, nogil=True, cache=_cache_folder() is not None)


def inner(function: Function) -> Function:
    """Compile a step of a kernel. It cannot allocate, which spares it all reference counting."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a few lines into each of their callers."""
    return _compiled(
        function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )


def _compiled(function: Function, **options: bool) -> Function:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder() or "")
    try:
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after the kernels' source.

    numba notices a change in a kernel's own file, but not in the files of those that it calls.
    """
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    edition = hashlib.sha256(b"".join(s for s in sources if b"routes.jit import" in s))
    for home in _cache_homes():
        folder = Path(home, f"kernels-{edition.hexdigest()[:12]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_homes() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "voltway")
    if hasattr(os, "getuid"):
        # The cache is code, so a shared place will do only if no one else can write there.
        with suppress(OSError):
            home = Path(tempfile.gettempdir(), f"voltway-{os.getuid()}")
            home.mkdir(mode=0o700, exist_ok=True)
            status = home.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield home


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
