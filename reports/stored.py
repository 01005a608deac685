"""Read a folder of results back, whichever release wrote it."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from voltway.instances.blocks import id_of
from voltway.instances.decoding import name_of, read_bytes
from voltway.instances.errors import InputError, shown
from voltway.instances.shapes import Lines
from voltway.reports.folder import FORMAT, SUMMARY, Folder, is_summary
from voltway.reports.layers import Layer
from voltway.reports.record import Record

_IDS = ["link", "tail", "head", "node", "origin", "destination", "class", "charger"]
_IDS += ["site", "depot", "hub", "scenario"]
_TEXTS = ["name", "chargers", "charger_nodes", "component", "index", "message", "notes"]
_GUARD = re.compile(r"^'(?=['\s]*[=+\-@])")


def read_folder(folder: Folder) -> tuple[Path, Record]:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"a result is read from the name of its folder, not {shown(folder)}.")
    path = Path(os.path.expanduser(folder))
    path = path.parent if path.name == SUMMARY else path
    if not os.path.isfile(path / SUMMARY):
        raise InputError(
            f"{name_of(path)} holds no {SUMMARY}. Give a folder that a run with `out` has written."
        )
    if not is_summary(summary := _json(path / SUMMARY)):
        raise InputError(f"{name_of(path / SUMMARY)} is not the summary of a voltway result.")
    if summary["format"] > FORMAT:
        raise InputError(
            f"{name_of(path)} was written by voltway {shown(summary['version'])}, in a format that "
            "this release does not know. Install that version or a later one."
        )
    return path, Record(summary, _Tables(path, summary["files"]))


def _json(path: Path) -> Any:
    try:
        return json.loads(read_bytes(path))
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name_of(path)} is damaged: {shown(error)}. Solve it again.") from None


class _Tables(Mapping[str, pd.DataFrame]):
    """Each is read when it is first asked for."""

    def __init__(self, folder: Path, files: list[Any]) -> None:
        names = (re.fullmatch(r"(\w+)\.csv", str(file)) for file in files)
        self._paths = {name[1]: folder / name[0] for name in names if name}
        self._read: dict[str, pd.DataFrame] = {}
        for path in self._paths.values():
            if not path.is_file():
                raise InputError(
                    f"{name_of(path)} is missing, though {SUMMARY} lists it. Put it back, or "
                    "solve the case again."
                )

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            self._read[name] = _table(self._paths[name])
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def _table(path: Path) -> pd.DataFrame:
    ids = [] if path.stem == "sweep" else _IDS
    texts = _TEXTS + ["links", "stops"] * (path.stem == "paths")
    options: dict[str, Any] = {"keep_default_na": False}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # whose default loses a digit
        options["float_precision"] = "round_trip"
    try:
        numbers = pd.read_csv(path, nrows=0).columns.difference([*ids, *texts])
        types, blanks = dict.fromkeys([*ids, *texts], str), dict.fromkeys(numbers, ("",))
        table = pd.read_csv(path, dtype=types, na_values=blanks, **options)
    except (OSError, ValueError) as error:
        raise InputError(f"{name_of(path)} cannot be read: {shown(error, 200)}.") from None
    for name in table.columns.intersection([*ids, *texts]):
        codes, distinct = pd.factorize(table[name])
        plain = [_GUARD.sub("", text) for text in distinct]
        values = [*map(id_of, plain)] if name in ids else plain
        table[name] = pd.Series(np.array(values, object)[codes]).infer_objects()
    return table


def read_layer(folder: Path, record: Record, name: str) -> Layer | None:
    """A feature with no place has NaN for its coordinates."""
    if (file := f"{name}.geojson") not in record.summary["files"] or not (folder / file).is_file():
        return None
    features = _json(folder / file)["features"]
    shapes = [feature["geometry"] or {"type": ""} for feature in features]
    rows = pd.DataFrame([feature["properties"] for feature in features])
    if name in ("stations", "depots", "chargers"):
        return Layer(rows, np.array([each.get("coordinates", [np.nan] * 2) for each in shapes]))
    lines = [
        np.concatenate(each["coordinates"])
        if each["type"] == "MultiLineString"
        else np.array(each.get("coordinates", np.full((2, 2), np.nan)))
        for each in shapes
    ]
    return Layer(rows, Lines.of(np.concatenate([np.empty((0, 2)), *lines]), [*map(len, lines)]))
