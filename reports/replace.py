"""Replace several files of a folder in one step, and touch nothing else in it.

The folder itself cannot be swapped: it may be the working directory, and holds the user's files.
So for a moment each name becomes a symbolic link through one shared link, `current`, that leads
to the old files. One rename turns it to the new ones. Whenever the process dies, the names show
either all of the old files or all of the new, and the next writer tidies up.
"""

import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

Writer = Callable[[TextIO], object]

_WORK = ".voltway-writing"


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Wait for other writers to leave the folder, and clear up after one that was killed."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Some network file systems have no locks.
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
        _settle(folder)
        yield


def replace_files(folder: Path, old: Collection[str], new: Mapping[str, Writer]) -> None:
    """Put the `new` files in place of the `old`. Call this as the folder's `sole_writer`."""
    work = folder / _WORK
    try:
        (work / "new").mkdir(parents=True)
        for name, writer in new.items():
            _write_to_disk(work / "new" / name, writer)
        if _prepare_links(folder, old):
            _switch_links(folder, dict.fromkeys([*old, *new]))
        else:
            _retire(folder, old)
    finally:
        _settle(folder)


def _write_to_disk(path: Path, writer: Writer) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer(file)
        file.flush()
        os.fsync(file.fileno())


def _prepare_links(folder: Path, old: Collection[str]) -> bool:
    """Make `current` lead to the old files, or say that this file system cannot."""
    work = folder / _WORK
    if sys.platform == "win32":  # It cannot rename one link to a folder over another.
        return False
    try:
        (work / "old").mkdir()
        for name in old:
            os.link(folder / name, work / "old" / name)
        os.symlink("old", work / "current")
    except OSError:
        return False
    return True


def _switch_links(folder: Path, names: Collection[str]) -> None:
    def point(link: Path, target: str) -> None:
        os.symlink(target, folder / _WORK / "link")
        os.replace(folder / _WORK / "link", link)

    for name in names:
        point(folder / name, f"{_WORK}/current/{name}")
    point(folder / _WORK / "current", "new")


def _retire(folder: Path, old: Collection[str]) -> None:
    """Without links, take every old file out before `_settle` lets any new one in."""
    work = folder / _WORK
    (work / "retired").mkdir()
    for name in old:
        os.replace(folder / name, work / "retired" / name)
    (work / "new").rename(work / "arriving")


def _settle(folder: Path) -> None:
    """Finish a replacement that passed its turning point, or undo one that did not."""
    work = folder / _WORK
    if not work.is_dir():
        return
    for path in list(folder.iterdir()):
        if path.is_symlink() and os.readlink(path) == f"{_WORK}/current/{path.name}":
            if path.exists():
                os.replace(work / "current" / path.name, path)
            else:
                path.unlink()
    due = work / ("arriving" if (work / "arriving").exists() else "retired")
    for path in list(due.glob("*")):
        os.replace(path, folder / path.name)
    shutil.rmtree(work / "retired", ignore_errors=True)  # First, or a kill could bring it back.
    shutil.rmtree(work)
