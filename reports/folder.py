"""A folder of results, which the user's own files may share.

`summary.json` lists the files of the run that wrote it. Only those are ever replaced or removed.
"""

import json
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from voltway.instances.errors import InputError
from voltway.reports.replace import Writer, replace_files, sole_writer

SUMMARY, PAGE = "summary.json", "report.html"
FORMAT = 1

Folder = str | os.PathLike[str]


class OutputError(InputError, OSError):
    """The results cannot be written where the user asked."""


def check_folder(out: Folder, names: Collection[str]) -> None:
    """Fail now if files of these names could not be written later. Nothing is created."""
    folder = _path(out)
    with explained(folder):
        nearest = next(path for path in [folder, *folder.absolute().parents] if _exists(path))
        if not nearest.is_dir():
            raise OutputError(
                f"cannot write results to {folder}: {nearest} is not a folder. Name a folder."
            )
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"?")
        if folder.is_dir():
            with sole_writer(folder):
                _files_to_replace(folder, names)


def write_folder(out: Folder, files: Mapping[str, Writer]) -> None:
    """Replace the earlier run's files with these: all of them or, on a failure, none."""
    folder = _path(out)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with sole_writer(folder):
            replace_files(folder, _files_to_replace(folder, files), files)


def _path(out: Folder) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "\0" in os.fspath(out):
        raise OutputError(f"out must be the name of a folder, not {out!r}.")
    return Path(os.path.expanduser(out))


def _exists(path: Path) -> bool:
    return path.is_symlink() or path.exists()


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"cannot write results to {folder}: {error.strerror or error}. "
            "Any earlier results there are unchanged. Put that right, or name another folder."
        ) from error


def _files_to_replace(folder: Path, names: Collection[str]) -> list[str]:
    """The earlier run's files, once it is sure that no other is in the way."""
    listed = _listed_files(folder)
    ours = [path.name for path in folder.iterdir() if path.name in listed and path.is_file()]
    foreign = [name for name in names if name not in ours and _exists(folder / name)]
    if foreign:
        raise OutputError(
            f"the results would overwrite {', '.join(foreign)} in {folder}, which no {SUMMARY} "
            "of ours lists as an earlier result. Move what is in the way, or name another folder."
        )
    return ours


def _listed_files(folder: Path) -> list[object]:
    if not (folder / SUMMARY).is_file():
        return []
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (ValueError, RecursionError):
        return []
    return summary["files"] if is_summary(summary) else []


def is_summary(content: object) -> bool:
    match content:
        case {"format": int(), "version": str(), "status": str(), "files": [*_]}:
            return True
    return False
