"""Tables whose headers are symbols."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, listed, shown, suggestion, warn
from voltway.instances.formats.link_columns import (
    is_of_one_way,
    one_row_each_way,
    with_link_symbols,
)
from voltway.instances.formats.margins import data_of, warn_of_blank_trips
from voltway.instances.formats.places import axis_of, find_places, id_column
from voltway.instances.formats.table import Table, measure_in, plain_name, without_unit
from voltway.instances.symbols import (
    INDEX_SETS,
    SYMBOLS,
    Rule,
    Symbol,
    find_symbol,
    schema,
    symbol_named,
)
from voltway.instances.units import NO_MEASURE, Measure
from voltway.instances.validation import numbers

_ID_HEADERS = {
    "link": "link links link_id",
    "node": "node nodes node_id",
    "class": "class classes vehicle_class",
    "origin": "origin o from o_zone_id orig_taz",
    "destination": "destination d to d_zone_id dest_taz",
    "depot": "depot depots depot_id",
    "site": "site sites site_id",
    "charger_type": "charger_type charger_types type",
    "symbol": "symbol param parameter setting",
}
_ROLE_OF = {header: role for role, headers in _ID_HEADERS.items() for header in headers.split()}
_OTHER_SPELLINGS = {"x_coord": "x", "y_coord": "y", "free_flow_time": "free_time"}
_OTHER_SPELLINGS |= {"init_node": "tail", "term_node": "head", "trips": "demand"}
_REPLACED_WITH = {"LINKS": {"tail", "head"}, "CLASSES": {"share"}}


def is_header(cell: Any) -> bool:
    return bool(_role_of(cell) or _symbol_of(cell) or axis_of(cell))


def _role_of(cell: Any) -> str | None:
    """What a column holds, if it is not the values of a symbol."""
    name = plain_name(cell)
    if own := next((kind for kind, names in _declared_headers().items() if name in names), None):
        return own
    return name if name in (*INDEX_SETS, "id", "name", "value") else _ROLE_OF.get(name)


def _declared_headers() -> dict[str, list[str]]:
    """What may head the ids of each set that an extension declares."""
    sets = (each for each in schema().values() if each.is_declared and each.is_index_set)
    return {each.index: [each.index, each.name.casefold(), f"{each.index}_id"] for each in sets}


def _symbol_of(cell: Any) -> Symbol | None:
    name = plain_name(cell)
    return None if _role_of(cell) else symbol_named(_OTHER_SPELLINGS.get(name, name))


def _header_symbols(headers: Sequence[Any]) -> list[Symbol | None]:
    """The symbol of each column.

    Users' tables have columns of their own, which a symbol added to the schema must not capture.
    Beside original symbols, it therefore needs its exact name and their index.
    """
    found = [_symbol_of(header) for header in headers]
    indices = {symbol.index for symbol in found if symbol and symbol.is_original}
    if "origin destination" in indices and "class" in map(_role_of, headers):
        indices = {"class origin destination"}

    def is_meant(symbol: Symbol, header: Any) -> bool:
        is_named = symbol.is_declared or without_unit(header) == symbol.name
        return symbol.is_original or (is_named and symbol.index in indices) or not indices

    return [s if s and is_meant(s, h) else None for s, h in zip(found, headers, strict=True)]


def column_blocks(table: Table, name: str = "") -> Iterator[Block]:
    table = one_row_each_way(_data_of(with_link_symbols(table)))
    if places := find_places(table, name, _header_symbols(table.header)):
        return places.blocks(_Columns(places.rest, name).blocks() if places.has_values else ())
    return _Columns(table, name).blocks()


def _data_of(table: Table) -> Table:
    ids, numeric = [], []
    for i, (header, symbol) in enumerate(
        zip(table.header, _header_symbols(table.header), strict=True)
    ):
        if (symbol and isinstance(symbol.holds, Rule)) or axis_of(header) or is_of_one_way(header):
            numeric.append(i)
        elif symbol.holds == "node" if symbol else _names_ids(header):
            ids.append(i)
    return data_of(table, ids, numeric)


def _names_ids(header: Any) -> bool:
    return _role_of(header) not in (None, "value") or bool(id_column([plain_name(header)]))


class _Columns:
    def __init__(self, table: Table, name: str) -> None:
        self.table, self.name = table, name
        self.symbols: dict[Symbol, Sequence[Any]] = {}
        self.units: dict[Symbol, Measure] = {}
        self.others: dict[int, Any] = {}
        """The headers that nothing has used yet, by position."""
        for i, symbol in enumerate(_header_symbols(table.header)):
            header = table.header[i]
            if symbol in self.symbols:
                raise self._error(f"{shown(header)} is a duplicate column. Remove one of the two.")
            if symbol:
                self.symbols[symbol] = table.columns[i]
                self.units[symbol] = measure_in(header)
            elif header is not None or any(cell is not None for cell in table.columns[i]):
                self.others[i] = header

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.table.header_place}: {problem}")

    def _has(self, role: str) -> bool:
        return any(_role_of(header) == role for header in self.others.values())

    def _take(self, *roles: str) -> Sequence[Any] | None:
        """The column for the first of the roles that has one. "" is a column with no header."""
        for role in roles:
            for spelling in _declared_headers().get(role) or _ID_HEADERS.get(role, role).split(" "):
                found = [i for i, header in self.others.items() if plain_name(header) == spelling]
                if found and (role or found[0] == min(self.others)):
                    del self.others[found[0]]
                    return self.table.columns[found[0]]
        return None

    def blocks(self) -> Iterator[Block]:
        if not self.table.lines:
            raise self._error("there are no rows under this header. Check that the file is whole.")
        if not self.symbols and (values := self._take("value")) is not None:
            yield from self._named_values(values)
            return
        if not self.symbols:
            yield from self._members()
            return
        given = {symbol.name for symbol in self.symbols}
        if "demand" in given and self._has("class"):
            trips = self.symbols.pop(SYMBOLS["demand"])
            self.symbols[SYMBOLS["class_demand"]] = trips
        first = next(iter(self.symbols))
        if all(symbol.is_set for symbol in self.symbols) and not self.others:
            yield from self._lists()
            return
        if odd := next((symbol for symbol in self.symbols if symbol.over != first.over), None):
            raise self._error(
                f"{first.name} and {odd.name} have different indices. Put them in two tables."
            )
        if first.over == ("LINKS",) and not given & {"tail", "head"}:
            for end, role in (("tail", "origin"), ("head", "destination")):
                if (column := self._take(role)) is not None:
                    self.symbols[SYMBOLS[end]] = column
        yield from self._entries(first)

    def _entries(self, first: Symbol) -> Iterator[Block]:
        table, over = self.table, first.over
        self._refuse_misspelt(over)
        headers = len(self.others)
        names = " ".join(map(plain_name, self.others.values()))
        ids_are: Any = "zones" if "_zone_id" in names or "_taz" in names else ""
        keys = self._keys(first)
        if over == ("LINKS",) and len(self.others) == headers:
            yield table.block("LINKS", ([],))  # row numbers must not inherit from earlier links
        if not over and len(table.lines) > 1:
            raise self._error(f"{first.name} takes one value. Keep one row.")
        if unused := [header or "one with no header" for header in self.others.values()]:
            warn(
                f"{table.header_place}: columns that are not symbols of this table are not used: "
                f"{listed(unused)}."
            )
        given = {symbol.name for symbol in self.symbols}
        if len(over) == 1 and over[0] in _REPLACED_WITH and _REPLACED_WITH[over[0]] <= given:
            yield table.block(over[0], keys)
        elif (
            len(over) == 1 and over[0] not in ("LINKS", "NODES", "SLOTS") and first.job != "reading"
        ):
            yield replace(table.block(over[0], keys), action="extend")
        numeric = [s for s in self.symbols if isinstance(s.holds, Rule) or s.is_set]
        values = dict(zip(numeric, table.numbers([self.symbols[s] for s in numeric]), strict=True))
        for symbol, cells in self.symbols.items():
            if symbol.name in ("demand", "class_demand"):
                warn_of_blank_trips(table, symbol.name, cells)
            if symbol.is_set:
                yield marked(table.block(symbol.name, keys, values[symbol]))
            elif symbol in values:
                block = table.block(symbol.name, keys, values[symbol])
                yield replace(block, measure=self.units.get(symbol, NO_MEASURE), ids_are=ids_are)
            else:
                yield table.block(
                    symbol.name, keys, table.texts(cells, is_id=symbol.holds == "node")
                )

    def _keys(self, symbol: Symbol) -> tuple[list[str], ...]:
        over = symbol.over
        keys = []
        for role in symbol.index.split():
            stand_ins = ["id", ""] if role == "link" else ["id", "name", ""]
            if len(over) > 1:  # two ids of one kind may be headed `from` and `to`
                stand_ins = ["origin", "destination"] * (symbol.index.split().count(role) > 1)
            cells = self._take(role, *stand_ins)
            lists_links = {"tail", "head"} <= {symbol.name for symbol in self.symbols}
            if cells is None and (lists_links or over == ("SLOTS",)):
                cells = range(1, len(self.table.lines) + 1)
            if cells is None:
                raise self._error(f"{symbol.name} needs a column of ids headed `{role}`. Add it.")
            keys.append(self.table.ids(cells, role))
        return tuple(keys)

    def _refuse_misspelt(self, over: tuple[str, ...] | None) -> None:
        absent = [
            symbol.name
            for symbol in schema().values()
            if over in (symbol.over, None)
            and symbol not in self.symbols
            and symbol.over != (symbol.name,)
            and (symbol.is_original or not any(each.is_original for each in self.symbols))
        ]
        for header in self.others.values():
            name = plain_name(header)
            longer = [each for each in absent if len(name) > 4 and name in each.split("_")]
            near = suggestion(longer[0] if len(longer) == 1 else name, absent, closeness=0.78)
            if near and not _role_of(header):
                raise self._error(f"unknown symbol {shown(header)}.{near} Rename or remove it.")

    def _lists(self) -> Iterator[Block]:
        """Each column lists the members of a set."""
        for symbol, cells in self.symbols.items():
            if len(symbol.over) > 1:
                columns = ", ".join(symbol.index.split())
                values = "demand" if symbol.name == "PAIRS" else symbol.name
                raise self._error(f"{symbol.name} needs the columns {columns} and {values}.")
            ids = self.table.texts(cells)
            given = np.array([key is not None for key in ids])
            yield self.table.block(symbol.name, (ids,)).only(given)

    def _members(self) -> Iterator[Block]:
        """Columns of ids alone are the set that heads them, or that the table is named for."""
        headers = list(self.others.values())
        for name in [self.name, *headers]:
            symbol = symbol_named(plain_name(name))
            roles = symbol.index.split() if symbol and symbol.is_set else []
            if symbol and len(roles) == len(headers) and all(map(self._has, roles)):
                if len(roles) == 1:
                    self.symbols[symbol] = self.table.columns[next(iter(self.others))]
                    return self._lists()
                if not symbol.derived:
                    return iter([self.table.block(symbol.name, self._keys(symbol))])
        self._refuse_misspelt(None)
        raise self._error(
            f"no column of {listed(headers)} holds values of a symbol. Head each with its symbol, "
            "such as demand, capacity or CHARGER_NODES."
        )

    def _named_values(self, cells: Sequence[Any]) -> Iterator[Block]:
        """Rows of a symbol and its one value."""
        names = self._take("symbol", "name")
        if names is None:
            raise self._error("`value` needs a column headed `symbol`. Or rename it to a symbol.")
        for row, value in enumerate(self.table.numbers([cells])[0]):
            symbol = find_symbol(plain_name(names[row]), self.table.place(row))
            if symbol.holds == "text" and not symbol.derived:
                value = self.table.texts([cells[row]], is_id=False)[0]
            elif not isinstance(symbol.holds, Rule):
                raise InputError(f"{self.table.place(row)}: {symbol.name} needs its own column.")
            block = replace(
                self.table.block(symbol.name, (), [value]),
                lines=[self.table.lines[row]],
                measure=measure_in(names[row]),
            )
            yield replace(block, action="fill") if symbol.over else block


def marked(block: Block) -> Block:
    """A set as a column of yes and no."""
    marks = numbers(block, switch=True)
    odd = (marks > 0) & (marks != 1) | (marks < 0)
    if odd.any():
        row = int(odd.argmax())
        raise block.error(row, f"{block.entry(row)} is {marks[row]:g}. Write 1 for a member, or 0.")
    return replace(block.only(marks == 1), values=None)
