"""Rows of cells from any tabular source, and the ids and numbers in them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.decoding import one_line
from voltway.instances.errors import InputError, counted, shown
from voltway.instances.formats.objects import key_of
from voltway.instances.units import NO_MEASURE, Measure

_UNIT = re.compile(r"(?<=\w)\s*[(\[]([^()\[\]]*)[)\]]$")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GUARDED = re.compile(r"'['\s]*[=+\-@]")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)[.,]0{1,2}")
_NOTATIONS = {
    mark: re.compile(
        rf"[-+\u2212]?(\d*|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def _text_of(header: Any) -> str:
    return str(header or "")[:200].strip().translate(_FULL_WIDTH)


def without_unit(header: Any) -> str:
    return _UNIT.sub("", _text_of(header))


def measure_in(header: Any) -> Measure:
    """The unit that a header has in brackets, not yet understood."""
    found = _UNIT.search(_text_of(header))
    return Measure(written=found[1].strip()) if found else NO_MEASURE


def plain_name(header: Any) -> str:
    """A header in the spelling of a symbol: `Free time (min)` gives `free_time`."""
    return re.sub(r"[\s\-]+", "_", without_unit(header).casefold())


@dataclass
class Sheet:
    """Rows with their numbers. An empty cell is None, and empty rows are left out."""

    source: str
    separator: str = ""
    """Of a text file, whose rows must be whole and whose numbers are text."""
    unit: str = "line"
    rows: list[Sequence[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def add(self, line: int, cells: Sequence[Any]) -> None:
        if cells.count(None) < len(cells):
            self.rows.append(cells)
            self.lines.append(line)

    def below(self, header_row: int) -> "Table":
        """The table that has this row for its header."""
        header, rows = list(self.rows[header_row]), self.rows[header_row + 1 :]
        lines, place = self.lines[header_row + 1 :], f"{self.source}, {self.unit}"
        while header[-1] is None:
            header.pop()
        width = len(header)
        for i, row in enumerate(rows):
            if len(row) == width:
                continue
            short = len(row) < width and self.separator
            if short or any(cell is not None for cell in row[width:]):
                remedy = (
                    "Add the missing cells, even if they are empty, or remove the row."
                    if short
                    else "Name its last columns, or quote a cell that holds the separator."
                )
                raise InputError(
                    f"{place} {lines[i]}: this row is {'short' if short else 'long'}: it has "
                    f"{counted(len(row), 'cell')} under {width} headers. {remedy}"
                )
            rows[i] = [*row, *[None] * (width - len(row))][:width]
        columns: list[Sequence[Any]] = [[row[i] for row in rows] for i in range(width)]
        header_place = f"{place} {self.lines[header_row]}"
        return Table(self.source, header_place, header, columns, lines, self.unit, self.separator)


@dataclass
class Table:
    """Columns under a header."""

    source: str
    header_place: str
    header: list[Any]
    columns: list[Sequence[Any]]
    lines: Sequence[int]
    unit: str = "line"
    separator: str = ""
    is_typed: bool = False
    """Whether the text "7" differs from the integer, as it does in Python."""

    def place(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def block(self, symbol: str, keys: tuple[Sequence[str], ...], values: Any = None) -> Block:
        return Block(symbol, self.source, keys, values, self.lines, unit=self.unit)

    def key(self, cell: Any, place: str, *, is_id: bool = True) -> str:
        if not isinstance(cell, str):
            return key_of(cell, place)
        if self.is_typed:
            return key_of(cell, place)
        if is_id and (whole := _WHOLE.fullmatch(cell)):  # an integer that went through a float
            return whole[1]
        return one_line(cell[1:] if _GUARDED.match(cell) else cell)

    def texts(self, cells: Sequence[Any], *, is_id: bool = True) -> list[Any]:
        """Ids or names, with None for a blank."""
        known: dict[Any, str | None] = {None: None, ".": "." if self.is_typed else None}
        for row, cell in enumerate(cells):
            if cell.__hash__ is None or cell not in known:
                known[cell] = self.key(cell, self.place(row), is_id=is_id)
        return [known[cell] for cell in cells]

    def ids(self, cells: Sequence[Any], what: str) -> list[str]:
        keys = self.texts(cells)
        if None in keys:
            place = self.place(keys.index(None))
            raise InputError(f"{place}: the {what} is missing. Give it, or remove the row.")
        return keys

    def numbers(self, columns: Sequence[Sequence[Any]]) -> list[Any]:
        """The columns with decimal points. All of them together tell the table's notation."""
        marked: dict[str, int] = {}
        for column in columns:
            if not isinstance(column, np.ndarray):
                texts = ((cell, row) for row, cell in enumerate(column) if isinstance(cell, str))
                marked |= {cell: row for cell, row in texts if not cell.isdigit()}
        if wide := {
            c: n for c in marked if not c.isascii() and (n := c.translate(_FULL_WIDTH)) != c
        }:
            return self.numbers([_replaced(column, wide) for column in columns])
        mark = self._decimal_mark(marked)
        plain: dict[str, str | None] = {".": None}
        for cell in marked:
            if cell != "." and _NOTATIONS[mark].fullmatch(cell):
                plain[cell] = re.sub(rf"[^\d{mark}eE+\-\u2212]", "", cell).replace(",", ".")
        return [_replaced(column, plain) for column in columns]

    def _decimal_mark(self, marked: dict[str, int]) -> str:
        if self.separator != ";" and not any("," in cell for cell in marked):
            return "."
        proof: dict[str, str] = {}
        doubtful: dict[str, str] = {}
        for cell in marked:
            fits = [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(cell)]
            if len(fits) == 1 and cell != ".":
                proof.setdefault(fits[0], cell)
            elif len(fits) == 2 and ("," in cell or "." in cell):
                doubtful.setdefault("," if "," in cell else ".", cell)
        if len(proof) == 2:
            raise InputError(
                f"{self.place(marked[proof[',']])}: {shown(proof[','])} has a decimal comma, but "
                f"{shown(proof['.'])} ({self.unit} {self.lines[marked[proof['.']]]}) has a "
                "decimal point. Use one of the two throughout."
            )
        usual = "," if self.separator == ";" else "."
        odd = doubtful.get("." if usual == "," else ",")
        if odd and not proof:
            raise InputError(
                f"{self.place(marked[odd])}: the mark in {shown(odd)} may stand before decimals "
                "or between thousands. Write thousands with no mark, or add a fourth decimal."
            )
        return next(iter(proof), usual)


def _replaced(column: Any, texts: Mapping[str, str | None]) -> Any:
    if isinstance(column, np.ndarray):
        return column
    return [texts.get(cell, cell) if isinstance(cell, str) else cell for cell in column]
