"""Tables of links as other programs write them: other names, and two directions in one row."""

import re
from dataclasses import replace
from typing import Any

from voltway.instances.errors import InputError, shown, warn
from voltway.instances.formats.table import Table, measure_in, plain_name
from voltway.instances.symbols import symbol_named

_OWN_ENDS = [("tail", "head"), ("init_node", "term_node")]
_TRIP_ENDS = [("from", "to"), ("origin", "destination"), ("o", "d")]
_OTHER_ENDS = [
    *(("from_node", "to_node"), ("fromnode", "tonode"), ("a_node", "b_node"), ("anode", "bnode")),
    *(("u", "v"), ("source", "target")),
]
_IDS = ("link", "links", "link_id", "id")
_OF_ONE_WAY = re.compile(r"(ab|ba)_(.+)|(.+)_(ab|ba)")
_WAYS = {"0": ("ab", "ba"), "1": ("ab",), "-1": ("ba",)}


def with_link_symbols(table: Table) -> Table:
    """A table of links with our names for its columns. Any other table stays as it is."""
    names = [plain_name(header) for header in table.header]
    held = {_parted(name)[0] for name in names}
    has_values = any(_is_of_links(name) for name in held)
    renamed = _ends(table, names, held) if has_values else {}
    if has_values and "distance" in names and "length" not in held and _is_ours("distance"):
        renamed["distance"] = "length"
    header = [_renamed(h, renamed.get(n)) for h, n in zip(table.header, names, strict=True)]
    return replace(table, header=header)


def is_of_one_way(header: Any) -> bool:
    return bool(_parted(plain_name(header))[1])


def _is_ours(name: str) -> bool:
    return not ((symbol := symbol_named(name)) and symbol.is_declared)


def _is_of_links(name: str) -> bool:
    symbol = symbol_named("free_time" if name == "free_flow_time" else name)
    return symbol is not None and symbol.over == ("LINKS",)


def _renamed(header: Any, name: str | None) -> Any:
    unit = measure_in(header).written
    return header if name is None else f"{name} ({unit})" if unit else name


def _parted(name: str) -> tuple[str, str]:
    """A column's symbol, and the direction that it is for, if it is for one."""
    found = _OF_ONE_WAY.fullmatch(name)
    if not found or symbol_named(name) or not _is_of_links(found[2] or found[3]):
        return name, ""
    return found[2] or found[3], found[1] or found[4]


def _ends(table: Table, names: list[str], held: set[str]) -> dict[str, str]:
    """The columns to rename as `tail` and `head`. `b` is a symbol too, so A and B come last."""
    if any(name in names for pair in _OWN_ENDS for name in pair):
        return {}
    # A table that only changes links by their ids may use such names for something else.
    is_whole = not held & {*_IDS} or ("capacity" in held and held & {"free_time", "free_flow_time"})
    choices = [*_TRIP_ENDS, *(_OTHER_ENDS if is_whole else []), ("a", "b")]
    pairs = [pair for pair in choices if {*pair} <= {*names} and all(map(_is_ours, pair))]
    if len(pairs) > 1 and pairs[-1] == ("a", "b"):
        warn(
            f"{table.header_place}: {' and '.join(pairs[0])} are read as the ends of the links, "
            "and b as the symbol. If a and b are the ends, head them tail and head."
        )
    return dict(zip(pairs[0], ("tail", "head"), strict=True)) if pairs else {}


def one_row_each_way(table: Table) -> Table:
    """Columns such as `capacity_ab` and `capacity_ba` make two links of a row."""
    names = [plain_name(header) for header in table.header]
    parts = [_parted(name) for name in names]
    spare = {name for name, _ in parts if all((name, way) in parts for way in ("", "ab", "ba"))}
    split = {name for name, way in parts if way} - spare
    ends = next((pair for pair in _OWN_ENDS if {*pair} <= {*names}), None)
    if not split or not ends or len({*parts}) < len(parts):
        return table
    at = {part: i for i, part in enumerate(parts)}
    flag = next((names.index(each) for each in ("direction", "dir") if each in names), None)
    rows = _ways(table, flag, [(i, way) for (name, way), i in at.items() if way and name in split])
    id_name = next((name for name in _IDS if name in names), None)
    swapped = dict(zip(ends, ends[::-1], strict=True))

    def cell(name: str, row: int, way: str) -> Any:
        own = swapped.get(name, name) if way == "ba" else name
        i = at.get((own, way), at.get((own, "")))
        value = None if i is None or (name, way) == ("link_shape", "ba") else table.columns[i][row]
        if name == id_name and way == "ba" and value is not None:
            return f"{table.key(value, table.place(row))}_reverse"
        return value

    header: dict[str, Any] = {}
    for i, (name, _) in enumerate(parts):
        if name in split:
            new = _renamed(table.header[i], name)
            if header.setdefault(name, new) != new:
                raise InputError(
                    f"{table.header_place}: the columns of {name} name different units. Give both "
                    "directions the same."
                )
        elif i != flag and name == names[i]:
            header[name] = table.header[i]
    return replace(
        table,
        header=[*header.values()],
        columns=[[cell(name, *each) for each in rows] for name in header],
        lines=[table.lines[row] for row, _ in rows],
    )


def _ways(table: Table, flag: int | None, own: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Each row with each of its directions: as its flag says, or else those that have values."""
    flags = [None] * len(table.lines) if flag is None else table.texts(table.columns[flag])
    has_ab, found = any(way == "ab" for _, way in own), []
    for row, word in enumerate(flags):
        if word is not None and word not in _WAYS:
            raise InputError(
                f"{table.place(row)}: the direction is '{shown(word)}'. Write 1 for ab, -1 for ba, "
                "or 0 for both."
            )
        filled = {way for i, way in own if table.columns[i][row] not in (None, ".")}
        ways = sorted(filled if has_ab and filled else filled | {"ab"})
        found += [(row, way) for way in (ways if word is None else _WAYS[word])]
    return found
