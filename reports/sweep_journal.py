"""The finished scenarios of the sweeps in a folder, kept so that a sweep can resume.

The file has a line of JSON for each, appended as it ends, so a kill can spoil only the last.
Every line names its format. A release that writes another must go on reading this one.
"""

import json
import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from voltway.algorithms.sweeping.rows import Row
from voltway.instances.errors import counted, warn
from voltway.reports.folder import Folder, OutputError

NAME = ".voltway-sweep.jsonl"
_FORMAT = 1


@dataclass(frozen=True)
class _Entry:
    row: Row
    time_limit: float | None
    version: str

    def holds_under(self, time_limit: float | None) -> bool:
        """Another time limit matters only if this one was reached, or that one would be."""
        if time_limit == self.time_limit:
            return True
        in_time = time_limit is None or self.row.figures.get("seconds", 0) <= time_limit
        return self.row.status != "limit" and in_time


class Journal:
    """Rows by the key of their scenario. With no folder, it keeps nothing."""

    def __init__(self, out: Folder | None, restart: bool) -> None:
        self._path = None if out is None else Path(os.path.expanduser(out), NAME)
        self._version = version("voltway")
        self._entries: dict[str, _Entry] = {}
        self.other_versions: set[str] = set()
        """The other releases whose rows `find` has given."""
        try:
            if self._path and restart:
                self._path.unlink(missing_ok=True)
            elif self._path and self._path.exists():
                self._read(self._path.read_bytes().splitlines())
        except OSError as error:
            raise self._failure(error) from error

    def find(self, key: str, time_limit: float | None) -> Row | None:
        entry = self._entries.get(key)
        if entry is None or not entry.holds_under(time_limit):
            return None
        self.other_versions |= {entry.version} - {self._version}
        return entry.row

    def add(self, key: str, time_limit: float | None, row: Row) -> None:
        if self._path is None:
            return
        record = {
            "format": _FORMAT,
            "version": self._version,
            "key": key,
            "time_limit": time_limit,
            **{name: value for name, value in vars(row).items() if name != "refusal"},
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                # The break comes first, so that a line that was cut short cannot spoil this one.
                file.write(b"\n" + json.dumps(record).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._failure(error) from error

    def _read(self, lines: list[bytes]) -> None:
        newer = 0
        for line in lines:
            try:
                record = json.loads(line)
            except (ValueError, RecursionError):
                continue
            match record:
                case {"format": int(number)} if number > _FORMAT:
                    newer += 1
                case {
                    "format": 1,
                    "version": str(release),
                    "key": str(key),
                    "time_limit": None | int() | float() as time_limit,
                    "status": "solved" | "infeasible" | "limit" as status,
                    "message": str(message),
                    "figures": {"seconds": int() | float()} as figures,
                    "notes": [*notes],
                    "solver": str(solver),
                }:
                    row = Row(status, message, dict(figures), list(map(str, notes)), solver)
                    self._entries[key] = _Entry(row, time_limit, release)
        if newer:
            warn(
                f"{self._path} has {counted(newer, 'scenario')} in the format of a later voltway. "
                "They are left as they are and not used. Upgrade to use them."
            )

    def _failure(self, error: OSError) -> OutputError:
        return OutputError(
            f"cannot keep the finished scenarios in {self._path}: {error.strerror or error}. "
            "Put that right and run this again, or name another folder."
        )
