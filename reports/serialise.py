"""CSV that keeps every digit and holds no formula, and JSON that any parser accepts."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

_ROWS_AT_ONCE = 50_000
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Some spreadsheets also split on semicolons and tabs.
_NEEDS_QUOTES = '",;\t\r\n'


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    """Write the columns of `table`, a block of rows at a time so that memory stays flat."""
    file.write(",".join(_cell(name) for name in table.columns) + "\n")
    for start in range(0, len(table), _ROWS_AT_ONCE):
        block = table.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_cells(column) for _, column in block.items()]
        file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _cells(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        return np.array([_cell(value) for value in distinct.tolist()], dtype=object)[codes].tolist()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return _number_cells(column.to_numpy(float if column.dtype.kind == "f" else None))
    values = column.tolist()
    return values if _is_plain_text(values) else [_cell(value) for value in values]


def _number_cells(numbers: NDArray[Any]) -> list[str]:
    """The shortest digits that read back exactly, ten times quicker than `repr` finds them."""
    array = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)
    cells = array[1:-1].decode().replace("null", "").split(",")
    for row in np.flatnonzero(np.isinf(numbers)):
        cells[row] = str(numbers[row])
    return cells


def _is_plain_text(values: list[Any]) -> bool:
    """Whether every value can be written as it is, found without a look at each."""
    try:
        text = "".join(values)
    except TypeError:
        return False
    return not any(mark in text for mark in _NEEDS_QUOTES + "=+-@")


def _cell(value: object) -> str:
    if type(value) is int:
        return str(value)
    if not isinstance(value, str):
        if pd.isna(value) is True:
            return ""
        if isinstance(value, float | np.number):
            return str(value)
    text = str(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    if any(mark in text for mark in _NEEDS_QUOTES):
        text = '"' + text.replace('"', '""') + '"'
    return text


def to_json(value: object, indent: int | None = None) -> str:
    """JSON has no NaN or infinity, so those become null."""
    return json.dumps(strict(value), indent=indent, allow_nan=False)


def strict(value: object) -> Any:
    """As it reads back from JSON."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    return str(value)
