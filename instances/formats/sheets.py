"""Find the list or the matrix in a sheet of a CSV file or a workbook."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, listed, shown, suggestion, warn
from voltway.instances.formats.columns import column_blocks, is_header
from voltway.instances.formats.margins import data_of, is_unit, without_total_column
from voltway.instances.formats.table import Sheet, Table, measure_in, plain_name
from voltway.instances.lookup import check_cells
from voltway.instances.symbols import SYMBOLS, schema, symbol_named
from voltway.instances.units import NO_MEASURE, Measure, unit_named
from voltway.instances.validation import check_keys

TITLE_ROWS = 30
_MATRICES = ("slot_swaps", "distance", "demand")
_CORNER_WORDS = {
    "origin": "origin orig o from",
    "destination": "destination dest d to",
    "depot": "depot",
    "site": "site",
    "slot": "slot",
    "": "id no zone node taz name trip demand distance swap",
}
_ROLE_OF = {word: role for role, words in _CORNER_WORDS.items() for word in words.split()}


def sheet_blocks(sheet: Sheet, name: str) -> Iterator[Block]:
    """`name` is that of the file or the sheet. It tells what a matrix holds."""
    found = find_table(sheet, name)
    if found is None:
        row = max(
            range(len(sheet.rows[:TITLE_ROWS])),
            key=lambda i: len(_filled(sheet.rows[i])),
            default=None,
        )
        cells = [] if row is None else _filled(sheet.rows[row])
        place = sheet.source if row is None else f"{sheet.source}, {sheet.unit} {sheet.lines[row]}"
        near = next(filter(None, (suggestion(str(cell), schema()) for cell in cells[:50])), "")
        raise InputError(
            f"{place}: found no header of symbols, only {listed(cells) or 'empty cells'}.{near} "
            "Head the columns as in `link,tail,head,free_time,capacity` or "
            "`origin,destination,demand`."
        )
    return found


def find_table(sheet: Sheet, name: str) -> Iterator[Block] | None:
    """The blocks of the table, which may stand under a title and right of empty columns."""
    rows = sheet.rows
    widest = max((len(_filled(row)) for row in rows[: 2 * TITLE_ROWS]), default=0)
    for i, row in enumerate(rows[:TITLE_ROWS]):
        if _starts_matrix(row, rows[i + 1 : i + 200], widest):
            return _matrix_of(sheet.below(i), [name, *(_filled(r)[0] for r in rows[:i])])
        known = sum(map(is_header, row))
        is_label = known and len(_filled(row)) == widest and not any(map(_is_number, row))
        if known > 1 or is_label:
            return column_blocks(sheet.below(i), name)
    return None


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell is not None]


def _starts_matrix(header: Sequence[Any], rows: Sequence[Sequence[Any]], widest: int) -> bool:
    if not rows:
        return False
    margin = min(next(i for i, cell in enumerate(row) if cell is not None) for row in rows)
    corner, *across = header[margin:] or [None]
    ids = [str(cell) for cell in _filled(across)]
    if not ids or len(ids) + 1 < widest or _is_number(corner):
        return False
    down = {str(row[margin]) for row in rows}
    if down & set(ids) or all(map(_is_number, ids)):
        return True
    labelled = (
        corner is None
        or _declared_matrix(corner)
        or plain_name(corner) in _MATRICES
        or _roles_in(corner)
    )
    return bool(labelled) and not any(is_header(cell) or _near_symbol(cell) for cell in ids)


def _roles_in(corner: Any) -> list[str]:
    """What a corner such as `origin\\destination` names, in order. None if it says other things."""
    words = [word.removesuffix("s") for word in re.findall(r"[^\W_]+", plain_name(corner))]
    roles = [_ROLE_OF.get(word) for word in words]
    return [] if None in roles else [role for role in roles if role]


def _is_transposed(corner: Any, symbol: str) -> bool:
    """Whether the corner says that the rows are the symbol's second index."""
    first, second = schema()[symbol].index.split()
    roles, text = _roles_in(corner), str(corner).casefold()
    if not roles or not {*roles} <= {first, second}:
        return first != second and plain_name(corner) == second
    points_across = re.match(r"[\w\s]*-*[>\u2192]\s*($|[/\\|,])", text)
    return roles[0] == (first if points_across else second)


def _unit_of(labels: Sequence[Any]) -> Measure:
    """As in `Distance (mi)`, `distance_mi` or `Distances in miles`."""
    for label in labels:
        words = plain_name(label).split("_")
        if is_unit(measure_in(label).written):
            return measure_in(label)
        if len(words) > 1 and "distance" in plain_name(label) and unit_named(words[-1], "length"):
            return Measure(written=words[-1])
    return NO_MEASURE


def _declared_matrix(label: Any) -> str | None:
    symbol = symbol_named(plain_name(label))
    return symbol.name if symbol and len(symbol.declared_over or ()) == 2 else None


def _near_symbol(text: str) -> bool:
    names = (name for name, symbol in SYMBOLS.items() if symbol.is_original)
    return len(text) > 4 and bool(suggestion(text, names, closeness=0.8))


def _is_number(cell: Any) -> bool:
    return str(cell).replace(".", "", 1).isdigit()


def _matrix_of(table: Table, titles: Sequence[Any]) -> Iterator[Block]:
    used = [
        i
        for i, column in enumerate(table.columns)
        if table.header[i] is not None or _filled(column)
    ]
    table = replace(
        table, header=[table.header[i] for i in used], columns=[table.columns[i] for i in used]
    )
    return matrix_blocks(table, [table.header[0], *titles])


def matrix_blocks(table: Table, labels: Sequence[Any]) -> Iterator[Block]:
    """Row ids stand in the first column. The matrix is demand unless a label names another."""
    named = (symbol for label in labels for symbol in _MATRICES if symbol in plain_name(label))
    declared = (name for label in labels if (name := _declared_matrix(label)))
    symbol = next(
        chain(declared, named), "distance" if "depot" in plain_name(labels[0]) else "demand"
    )
    ids = table.header
    table = data_of(table, [0], range(1, len(ids)))
    units = {
        measure_in(new).written for new, old in zip(table.header, ids, strict=True) if new != old
    }
    if len(units) > 1:
        raise InputError(f"{table.header_place}: the columns have different units. Use one.")
    measure = Measure(written=units.pop()) if units else _unit_of(labels)
    table = without_total_column(replace(table, header=ids))
    down = table.ids(table.columns[0], "row's id")
    across = [table.key(cell, table.header_place) for cell in table.header[1:]]
    check_cells(["rows", "columns"], [len(down), len(across)])
    check_keys(table.block("row", (down,)))
    check_keys(Block("column", table.header_place, (across,)))
    values = [cell for column in table.numbers(table.columns[1:]) for cell in column]
    keys = down * len(across), [key for key in across for _ in down]
    if _is_transposed(ids[0], symbol):
        keys, (first, second) = keys[::-1], schema()[symbol].index.split()
        warn(
            f"{table.header_place}: the corner says {shown(ids[0])}, so each row is read as one "
            f"{second}, and each column as one {first}. For the reverse, write {first} there."
        )
    lines = list(table.lines) * len(across)
    yield replace(table.block(symbol, keys, values), lines=lines, measure=measure)
