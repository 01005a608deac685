"""CSV that keeps every digit and holds no formula, and JSON that any parser accepts."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any, TextIO

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

_ROWS_AT_ONCE = 5_000
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Some spreadsheets also split on semicolons and tabs.
_NEEDS_QUOTES = '",;\t\r\n'


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    """Write the columns of `table`, a block of rows at a time so that memory stays flat."""
    file.write(",".join(_cell(name) for name in table.columns) + "\n")
    for parts in zip(*_parts_of_rows(table), strict=True):
        step = 2 * len(parts)
        pieces = ([","] * (step - 1) + ["\n"]) * len(parts[0])
        for at, part in enumerate(parts):
            pieces[2 * at :: step] = part
        file.write("".join(pieces))


def _parts_of_rows(table: pd.DataFrame) -> Iterator[Iterator[list[str]]]:
    """The blocks of each column. Neighbours that hold one kind of number are written as one."""
    blocks = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(table), _ROWS_AT_ONCE)]
    for kind, columns in groupby((column for _, column in table.items()), _kind_of_number):
        if kind:
            yield _numbers([column.to_numpy(f"{kind}8") for column in columns], blocks)
        else:
            yield from (_texts(column, blocks) for column in columns)


def _kind_of_number(column: pd.Series) -> str:
    is_number = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu"
    return str(column.dtype.kind) if is_number else ""


def _numbers(columns: list[NDArray[Any]], blocks: list[slice]) -> Iterator[list[str]]:
    """The shortest digits that read back exactly, ten times quicker than `repr` finds them."""
    for block in blocks:
        numbers = np.column_stack([column[block] for column in columns])
        text = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)
        if not np.isfinite(numbers).all():
            text = text.translate(None, b"null")  # No number has these letters.
        rows = str(memoryview(text)[2:-2], "ascii").split("],[")
        for row, column in np.argwhere(np.isinf(numbers)).tolist():
            own = rows[row].split(",")
            own[column] = str(numbers[row, column])
            rows[row] = ",".join(own)
        yield rows


def _texts(column: pd.Series, blocks: list[slice]) -> Iterator[list[str]]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        cells = np.array([_cell(value) for value in distinct.tolist()], dtype=object)
        yield from (cells[codes[block]].tolist() for block in blocks)
        return
    for block in blocks:
        values = column.iloc[block].tolist()
        yield values if _is_plain_text(values) else [_cell(value) for value in values]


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
