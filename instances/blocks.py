"""The one form in which every reader hands over what it found."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from voltway.instances.base import Id
from voltway.instances.errors import InputError, shown
from voltway.instances.units import NO_MEASURE, Measure

Rows = NDArray[np.intp]
FROM_INSTANCE = "the instance"
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_INTEGERS = re.compile(f"(?:(?:{_INTEGER.pattern})\n)*+")


class Text(str):
    """An id that was given as text, and stays text even if it looks like an integer."""

    __slots__ = ()


def id_of(key: str) -> Id:
    """An id as it was written: 7 is an integer, while 007 and "7" are text."""
    return int(key) if type(key) is str and _INTEGER.fullmatch(key) else str(key)


def ids_of(keys: Sequence[str]) -> tuple[Id, ...]:
    """The same for many, and quick where all are integers."""
    if set(map(type, keys)) == {str} and _INTEGERS.fullmatch("\n".join(keys) + "\n"):
        return tuple(map(int, keys))
    return tuple(map(id_of, keys))


@dataclass(frozen=True, eq=False)
class Block:
    """The members of one set, or some entries of one parameter, in columns.

    Ids are matched by their text. A value is text or a number, and None or NaN if not given.
    """

    symbol: str
    source: str
    keys: tuple[Sequence[str], ...] = ()
    values: Any = None
    """A sequence with one value for each row; None for a set."""
    lines: Any = None
    """The line of each row, where the source has lines."""
    action: Literal["give", "default", "fill", "override", "in order", "extend"] = "give"
    """`default` and `fill` hold one value: for the entries not given, or for all.

    With `fill` and `override`, a value that is not given unsets what was there.
    `in order` has no ids, but one value for each member of its set.
    `extend` adds members to a set.
    """
    table: str = ""
    """The table that the block is a column of, for messages."""
    unit: str = "line"
    """What `lines` counts."""
    measure: Measure = NO_MEASURE
    """The units that the values are in, as far as their source says."""
    ids_are: Literal["", "nodes", "zones", "made up"] = ""
    """What the source says of ids that could be those of nodes or of zones, or are a reader's."""
    blank_columns: str = ""
    """Where values are worked out from other columns, those whose blanks left some out."""

    def __len__(self) -> int:
        return len(self.keys[0] if self.values is None else self.values)

    def place(self, row: int = 0) -> str:
        if self.lines is None or row >= len(self.lines):
            return self.source
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def entry(self, row: int) -> str:
        """A row's name, such as `demand[1,3]`."""
        index = ",".join(shown(column[row]) for column in self.keys)
        return f"{self.symbol}[{index}]" if self.keys else self.symbol

    def error(self, row: int, problem: str) -> InputError:
        table = f", in {self.table}" if self.table else ""
        return InputError(f"{self.place(row)}{table}: {problem}")

    def only(self, wanted: NDArray[np.bool_]) -> "Block":
        """The block with only the wanted rows."""
        return self if wanted.all() else self.rows(np.flatnonzero(wanted))

    def summed(self) -> "Block":
        """The block with one row for each id, and there the total of its numbers."""
        total: dict[tuple[str, ...], float] = {}
        for key, value in zip(zip(*self.keys, strict=True), self.values, strict=True):
            total[key] = total[key] + value if key in total else value
        if len(total) == len(self):
            return self
        keys = tuple(map(list, zip(*total, strict=True)))
        return replace(self, keys=keys, values=np.array([*total.values()]), lines=None)

    def rows(self, rows: Rows) -> "Block":
        return replace(
            self,
            keys=tuple(_taken(column, rows) for column in self.keys),
            values=_taken(self.values, rows),
            lines=_taken(self.lines, rows),
        )


def merged(blocks: Sequence[Block]) -> Block:
    """The blocks of one parameter as one, in which the later of two entries counts."""
    if len(blocks) == 1:
        return blocks[0]
    entries: dict[tuple[str, ...], Any] = {}
    for block in blocks:
        keys = zip(*block.keys, strict=True) if block.keys else [()] * len(block)
        entries.update(zip(keys, block.values, strict=True))
    ids = tuple(zip(*entries, strict=True)) or blocks[-1].keys
    return replace(blocks[-1], keys=ids, values=list(entries.values()), lines=None)


def _taken(column: Any, rows: Rows) -> Any:
    if column is None:
        return None
    return column[rows] if isinstance(column, np.ndarray) else [column[i] for i in rows.tolist()]
