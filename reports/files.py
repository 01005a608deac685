"""The files that a solve leaves behind."""

import json
import math
from collections.abc import Iterable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.results import Result
from voltway.instances.base import Instance
from voltway.reports.csv_files import write_csv
from voltway.reports.folder import SUMMARY, Folder, check_folder, write_folder
from voltway.reports.replace import Writer

_FORMAT = 1


def check_destination(out: Folder, tables: Iterable[str]) -> None:
    """Fail before a solve if a result with these tables could not be written after it."""
    check_folder(out, [SUMMARY, *(f"{name}.csv" for name in tables)])


def write_result(out: Folder, result: Result, case: Instance) -> None:
    """Write every file of a result."""
    write_outcome(out, result.summary(), result.tables(), case)


def write_outcome(
    out: Folder, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], case: Instance
) -> None:
    """Write a summary and its tables, which a solve with no result has too."""
    files: dict[str, Writer] = {
        f"{name}.csv": partial(write_csv, table) for name, table in tables.items()
    }
    content = {
        "format": _FORMAT,
        **summary,
        "version": version("voltway"),
        "inputs": case.input_hashes,
        "files": sorted([SUMMARY, *files]),
    }
    text = json.dumps(_strict(content), indent=2, allow_nan=False) + "\n"
    write_folder(out, {**files, SUMMARY: lambda file: file.write(text)})


def _strict(value: object) -> object:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
