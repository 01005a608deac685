"""Python's own values as data: numbers, ids, collections and mappings of symbols."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from voltway.instances.blocks import Block, Text
from voltway.instances.decoding import one_line
from voltway.instances.errors import InputError, counted, shown
from voltway.instances.symbols import Rule, Symbol


@dataclass(frozen=True)
class Written:
    """An id that came from text, where 7 means the integer."""

    key: str


def is_blank(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT)):
        return True
    return isinstance(value, float | np.floating) and bool(np.isnan(value))


def key_of(value: Any, source: str) -> str:
    """The text by which an id is matched."""
    if isinstance(value, Written):
        return value.key
    if isinstance(value, str):
        return Text(one_line(value))
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 1e100:
        return str(int(value))
    if isinstance(value, float | np.floating) and np.isfinite(value):
        return str(int(value) if float(value).is_integer() else value)
    problem = "an id is missing" if is_blank(value) else f"{shown(value)} is not an id"
    raise InputError(f"{source}: {problem}. Give an integer or text.")


def cell_of(value: Any, symbol: Symbol, source: str) -> Any:
    if is_blank(value):
        return None
    return value if isinstance(symbol.holds, Rule) else key_of(value, source)


def symbol_blocks(symbol: Symbol, value: Any, source: str) -> Iterator[Block]:
    """A set from its members; a parameter from one value for all, or from values by id."""
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    many &= getattr(value, "ndim", 1) > 0
    if symbol.is_set:
        members = [] if value is None else list(value) if many else [value]
        if isinstance(value, set | frozenset):
            members.sort(key=lambda each: (0, each) if isinstance(each, Real) else (1, str(each)))
        keys = _key_columns(symbol, members, source)
        yield Block(symbol.name, source, keys, action="fill" if value is None else "give")
    elif not many:
        yield Block(symbol.name, source, (), [cell_of(value, symbol, source)], action="fill")
    elif symbol.over and hasattr(value, "items"):
        entries = _flat(value.items())
        keys = _key_columns(symbol, [key for key, _ in entries], source)
        cells = [cell_of(cell, symbol, source) for _, cell in entries]
        yield Block(symbol.name, source, keys, cells, action="override")
    elif len(symbol.over) == 1 and not isinstance(value, set | frozenset):
        cells = [cell_of(cell, symbol, source) for cell in value]
        yield Block(symbol.name, source, (), cells, action="in order")
    else:
        remedy = "Give one value, or a mapping from ids to values" if symbol.over else "Give one"
        raise InputError(f"{source}: {symbol.name} cannot take a collection of values. {remedy}.")


def _flat(items: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Entries by tuples of ids, from a mapping that may hold a mapping for each first id."""
    entries = []
    for key, value in items:
        first = key if isinstance(key, tuple) else (key,)
        if isinstance(value, Mapping):
            entries += [((*first, *rest), cell) for rest, cell in _flat(value.items())]
        else:
            entries.append((first, value))
    return entries


def _key_columns(symbol: Symbol, members: list[Any], source: str) -> tuple[list[str], ...]:
    rows = [each if isinstance(each, tuple | list) else (each,) for each in members]
    for row in rows:
        if len(row) != len(symbol.over):
            raise InputError(
                f"{source}: {symbol.name} takes {counted(len(symbol.over), 'id')} for each "
                f"entry, not {shown(row)}. Give one from each of {', '.join(symbol.over)}."
            )
    return tuple([key_of(row[i], source) for row in rows] for i in range(len(symbol.over)))
