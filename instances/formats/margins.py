"""What people put around a table's data: a row of units, a row of totals, and `n/a`."""

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.errors import InputError, counted, shown, warn
from voltway.instances.formats.table import Table, measure_in, without_unit
from voltway.instances.units import SIZES, SPEED, parse_unit, unit_named

_DASH = re.compile(r"[(\[]?[-\u2013\u2014]*[)\]]?")
_NOT_GIVEN = {"n/a", "na", "n.a.", "n.a", "null", "none", "-", "--", "\u2013", "\u2014"}
_TOTAL = re.compile(
    r"(grand |row |column )?(totals?|totale?|totaal|sum|summe|gesamt)( trips| demand)?:?", re.I
)
_OTHER_UNITS = re.compile(
    r"[$€£¥%°#]|(veh|vehicle|car|pcu|pce|trip|person|swap|day|year|yr|deg|degree|dollar|euro|cent"
    r"|plug|lane|count|number)s?\.?|vph|vphpl|vpd|[km]?wh?|usd|eur|gbp|aud|cad|chf|cny|money"
)


def is_unit(text: str) -> bool:
    words = re.split(r"[/\s]+", text.casefold())
    return bool(parse_unit(text, SPEED)) or any(
        _OTHER_UNITS.fullmatch(word) or any(unit_named(word, kind) for kind in SIZES)
        for word in words
    )


def data_of(table: Table, ids: Collection[int], numeric: Collection[int]) -> Table:
    """The table with its data alone. The positions are those of its ids and of its numbers."""
    if any(isinstance(column, np.ndarray) for column in table.columns):  # nobody typed these
        return table
    table = _with_blanks(_with_units(table, numeric), numeric)
    for row in (len(table.lines) - 1, 0):
        if len(table.lines) > 1 and _holds_totals(table, row, ids, numeric):
            warn(f"{table.place(row)}: this row holds totals, so it is not used.")
            return _without_row(table, row)
    return table


def without_total_column(matrix: Table) -> Table:
    if len(matrix.header) < 3 or not _is_total(matrix.header[-1]):
        return matrix
    *parts, totals = matrix.numbers(matrix.columns[1:])
    if not _add_up(list(zip(*parts, strict=True)), totals):
        return matrix
    warn(f"{matrix.header_place}: the column {shown(matrix.header[-1])} holds totals: not used.")
    return replace(matrix, header=matrix.header[:-1], columns=matrix.columns[:-1])


def warn_of_blank_trips(table: Table, name: str, cells: Sequence[Any]) -> None:
    if blank := [row for row, cell in enumerate(cells) if cell is None]:
        warn(
            f"{table.place(blank[0])}: {name} is blank on {counted(len(blank), 'row')}, from "
            "which no trips are read. Give the number, or write 0 for none."
        )


def _without_row(table: Table, row: int) -> Table:
    *columns, lines = ([*each[:row], *each[row + 1 :]] for each in (*table.columns, table.lines))
    return replace(table, columns=list(columns), lines=lines)


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and bool(_DASH.fullmatch(cell)))


def _with_units(table: Table, numeric: Collection[int]) -> Table:
    """A row of units under the header moves into it."""
    if len(table.lines) < 2 or not numeric:
        return table
    cells = {i: each[0] for i, each in enumerate(table.columns) if not _is_empty(each[0])}
    if any(not isinstance(c, str) or re.match(r"[-+.]?\d(?! ?/)", c) for c in cells.values()):
        return table
    units = {i: cell.strip("()[] ") for i, cell in cells.items() if i in numeric}
    if cells and not any(is_unit(unit) or cells[i][0] in "([" for i, unit in units.items()):
        return table
    header = list(table.header)
    for i, unit in units.items():
        own = measure_in(header[i]).written
        if is_unit(own) and _spelt(own) != _spelt(unit):
            raise InputError(
                f"{table.place(0)}: the unit {shown(unit)} stands under the header "
                f"{shown(header[i])}, which names another. Keep one of the two."
            )
        header[i] = f"{without_unit(header[i])} ({unit})"
    warn(f"{table.place(0)}: this row is read as the units of the columns, and not as data.")
    return replace(_without_row(table, 0), header=header)


def _spelt(text: str) -> list[str]:
    """The units of length and time in a text, by their usual names."""
    speed = parse_unit(text, SPEED)
    words = [speed.length, speed.time] if speed else re.split(r"[/\s]+", text)
    return [unit for word in words for kind in SIZES if (unit := unit_named(word, kind))]


def _with_blanks(table: Table, numeric: Collection[int]) -> Table:
    """`n/a` becomes the mark of a value that is not given."""
    columns, found = list(table.columns), []
    for i in numeric:
        texts = {cell for cell in columns[i] if isinstance(cell, str) and not cell[-1:].isdigit()}
        if words := {text for text in texts if text.casefold() in _NOT_GIVEN}:
            hits = [isinstance(cell, str) and cell in words for cell in columns[i]]
            found += [(row, i) for row, hit in enumerate(hits) if hit]
            columns[i] = ["." if hit else c for hit, c in zip(hits, columns[i], strict=True)]
    if found:
        row, i = min(found)
        more = f", and so are {len(found) - 1:,} more such cells" * (len(found) > 1)
        warn(
            f"{table.place(row)}: '{table.columns[i][row]}' under {shown(table.header[i])} is read "
            f"as a value that is not given{more}."
        )
    return replace(table, columns=columns)


def _is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def _holds_totals(table: Table, row: int, ids: Collection[int], numeric: Collection[int]) -> bool:
    """A place may be called Total, so its row must also lack an id, or add up."""
    cells = [column[row] for column in table.columns]
    if not all(_is_empty(cells[i]) or _is_total(cells[i]) for i in ids):
        return False
    is_labelled = any(map(_is_total, cells))
    lacks_id = any(_is_empty(cells[i]) and sum(map(_is_empty, table.columns[i])) == 1 for i in ids)
    if is_labelled and lacks_id:
        return True
    if not is_labelled and not (lacks_id and len(table.lines) > 2):
        return False
    columns = table.numbers([table.columns[i] for i in numeric])
    return _add_up([[*c[:row], *c[row + 1 :]] for c in columns], [c[row] for c in columns])


def _add_up(parts: Sequence[Sequence[Any]], totals: Sequence[Any]) -> bool:
    """Whether each total that is given is the sum of its parts, but for rounding."""
    with suppress(TypeError, ValueError, OverflowError):
        given = [
            (float(total), sum(float(cell) for cell in cells if cell is not None))
            for cells, total in zip(parts, totals, strict=True)
            if total is not None
        ]
        return bool(given) and all(
            math.isclose(total, exact, rel_tol=5e-3) or total == round(exact)
            for total, exact in given
        )
    return False
