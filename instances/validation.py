"""The checks that every block passes, whichever reader made it."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, repeat
from typing import Any

import numpy as np

from voltway.instances import limits
from voltway.instances.base import Flags, Floats
from voltway.instances.blocks import Block
from voltway.instances.errors import shown
from voltway.instances.shapes import is_shape
from voltway.instances.symbols import SWITCH, Rule, Symbol

_SWITCH_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def validated(block: Block, symbol: Symbol) -> Block:
    """The block with no repeated row, and with its numbers parsed and within their rule."""
    block = replace(block, symbol=symbol.name)
    if isinstance(symbol.holds, Rule):
        block = replace(block, values=numbers(block, switch=symbol.holds is SWITCH))
        check_range(block, symbol.holds)
    elif symbol.holds == "node":
        _check_ids(block, block.values)
    elif symbol.name == "link_shape" and block.ids_are != "made up":
        _check_shapes(block)
    return block


def is_given(block: Block) -> Flags:
    if isinstance(block.values, np.ndarray):
        return ~np.isnan(block.values)
    return np.fromiter(map(operator.is_not, block.values, repeat(None)), bool, len(block))


def numbers(block: Block, *, switch: bool = False) -> Floats:
    """The block's values as numbers, with NaN for those that are not given."""
    cells = block.values
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
        return cells.astype(float)
    try:
        if "_" not in "".join(cells):
            values = np.fromiter(map(float, cells), float, len(cells))
            if not np.isnan(values).any():
                return values
    except (TypeError, ValueError):
        pass
    return np.array([_number(block, row, cell, switch) for row, cell in enumerate(cells)], float)


def _number(block: Block, row: int, cell: Any, switch: bool) -> float:
    if cell is None:
        return math.nan
    text = cell if isinstance(cell, str) else None
    if switch and text and text.casefold() in _SWITCH_WORDS:
        return _SWITCH_WORDS[text.casefold()]
    try:
        value = float(text.replace("\u2212", "-") if text else cell)
        if text is None or not (math.isnan(value) or "_" in text):
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    remedy = "Write a plain number, or . for a value that is not given."
    if text and re.fullmatch(r"[-+]?[\d.,' ]*\d", text):
        remedy = "Write it with a decimal point, and with no mark between thousands."
    raise block.error(row, f"{block.entry(row)} is '{shown(cell)}', not a number. {remedy}")


def check_range(block: Block, rule: Rule) -> None:
    values = block.values
    wrong = (values < rule.least) | (values > rule.most)
    if not rule.may_be_infinite:
        wrong |= np.isinf(values)
    if rule.whole:
        wrong |= np.floor(values) < values
    if wrong.any():
        row = int(wrong.argmax())
        negative = ", which is negative" if values[row] < 0 <= rule.least else ""
        raise block.error(
            row, f"{block.entry(row)} is {values[row]:.12g}{negative}. It must be {rule.words}."
        )
    huge = np.isfinite(values) & (np.abs(values) > limits.MAGNITUDE)
    if huge.any():
        row = int(huge.argmax())
        remedy = "Write Infinity for no limit." if rule.may_be_infinite else "Check its unit."
        raise block.error(
            row,
            f"{block.entry(row)} is {values[row]:g}, beyond the limit of {limits.MAGNITUDE:g}. "
            + remedy,
        )


def _check_shapes(block: Block) -> None:
    for row, text in enumerate(block.values):
        if text is not None and not is_shape(text):
            raise block.error(
                row,
                f"{block.entry(row)} is '{shown(text)}', not a line of longitudes and latitudes. "
                "Write it as in LINESTRING (9.1 48.2, 9.3 48.2).",
            )


def _check_ids(block: Block, column: Sequence[str | None]) -> None:
    if not all(column) and "" in column:
        raise block.error(column.index(""), f"an id in {block.symbol} is empty. Give it a name.")


def check_keys(block: Block) -> None:
    """Refuse an empty id, and two rows with the same ids."""
    for column in block.keys:
        _check_ids(block, column)
    if not block.keys or (len(block.keys) == 1 and len(set(block.keys[0])) == len(block)):
        return
    first = np.zeros(len(block), np.int64)
    for column in block.keys:
        seen: dict[str, int] = {}
        code = np.fromiter(map(seen.setdefault, column, count()), np.int64, len(column))
        _, starts, inverse = np.unique(first * len(block) + code, True, True)
        first = starts[inverse]
    repeated = np.flatnonzero(first != np.arange(len(block)))
    if len(repeated):
        row = int(repeated[0])
        earlier = "" if block.lines is None else f" of {block.unit} {block.lines[first[row]]}"
        raise block.error(
            row,
            f"{block.entry(row)} is a duplicate{earlier}. Remove one of the two, or merge them.",
        )


class Agreement:
    """Refuses two statements of one file that give an entry different values."""

    def __init__(self, first: Block) -> None:
        self._unread = [first]
        self._given: dict[tuple[str, ...], tuple[Block, int]] = {}

    def check(self, later: Block) -> None:
        blocks, self._unread = [*self._unread, later], []
        for block in blocks:
            keys = zip(*block.keys, strict=True) if block.keys else [()] * len(block)
            for row, key in enumerate(keys):
                earlier, its_row = self._given.setdefault(key, (block, row))
                if earlier.values[its_row] != block.values[row]:
                    raise block.error(
                        row,
                        f"{block.entry(row)} is a duplicate of {earlier.place(its_row)}, with "
                        "another value. Remove one, or put the change in a later input.",
                    )
