"""Write `.dat` that reads back equal, here and in Pyomo."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from voltway.instances.blocks import Block, id_of
from voltway.instances.decoding import name_of, one_line
from voltway.instances.errors import InputError
from voltway.instances.symbols import Rule, schema

_BARE = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_RESERVED = {
    *("data", "set", "param", "end", "store", "load", "table", "include", "namespace"),
    *("default", "tr", "true", "false"),
}
_INFINITY = "1.0e999"  # Pyomo would read the word Infinity as text


def write_blocks(blocks: Iterable[Block], path: Path) -> None:
    """The file appears whole or not at all."""
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        if path.exists() and not path.is_file():
            raise OSError("it is not a plain file")
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            file.writelines(f"{line}\n" for line in _lines(blocks))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{name_of(path)} cannot be written: {error.strerror or error}. Choose another place."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _lines(blocks: Iterable[Block]) -> Iterator[str]:
    yield f"# Data for voltway. A dot is a value that is not given, and {_INFINITY} is infinity."
    for _, group in groupby(list(blocks), key=lambda block: id(block.keys)):
        together = list(group)
        yield ""
        if together[0].keys:
            yield from _table(together)
            continue
        for block in together:
            sign = "default" if block.action == "default" else ":="
            yield f"param {block.symbol} {sign} {_cells(block)[0]};"


def _table(blocks: Sequence[Block]) -> Iterator[str]:
    ids = [_ids(column) for column in blocks[0].keys]
    name = blocks[0].symbol if blocks[0].values is None else None
    parameters = [block for block in blocks if block.values is not None]
    if not parameters:
        members = (
            ids[0] if len(ids) == 1 else [f"({','.join(row)})" for row in zip(*ids, strict=True)]
        )
        yield f"set {name} :="
        yield from ("  " + " ".join(members[i : i + 12]) for i in range(0, len(members), 12))
    else:
        header = " ".join(block.symbol for block in parameters)
        opening = f"param: {name}:" if name else "param:"
        yield f"{opening} {header} :="
        columns = [*ids, *map(_cells, parameters)]
        widths = [min(max(map(len, column), default=0), 40) for column in columns]
        row_format = "  " + " ".join(f"{{:>{width}}}" for width in widths)
        yield from map(row_format.format, *columns)
    yield ";"


def _ids(column: Sequence[str]) -> list[str]:
    written = {key: quoted(key) for key in dict.fromkeys(column)}
    return [written[key] for key in column]


def quoted(key: str) -> str:
    """An id or a name as `.dat` holds it, in quotes wherever it could be taken for more."""
    if isinstance(id_of(key), int) or (_BARE.fullmatch(key) and key.casefold() not in _RESERVED):
        return key
    return '"' + one_line(key).replace('"', '""') + '"'


def _cells(block: Block) -> list[str]:
    if isinstance(schema()[block.symbol].holds, Rule):
        return [_number(value) for value in np.array(block.values, float).tolist()]
    return ["." if value is None else quoted(value) for value in block.values]


def _number(value: float) -> str:
    if math.isfinite(value):
        return repr(value + 0.0).removesuffix(".0")
    return "." if math.isnan(value) else _INFINITY
