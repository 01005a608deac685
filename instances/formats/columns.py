"""Tables whose headers are symbols."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, listed, shown, suggestion, warn
from voltway.instances.formats.table import Table, plain_name
from voltway.instances.symbols import BY_FOLDED_NAME, SYMBOLS, Rule, Symbol, find_symbol
from voltway.instances.validation import numbers

_ID_HEADERS = {
    "link": "link links link_id",
    "node": "node nodes node_id",
    "class": "class classes vehicle_class",
    "origin": "origin o from o_zone_id orig_taz",
    "destination": "destination d to d_zone_id dest_taz",
    "depot": "depot depots depot_id",
    "site": "site sites site_id",
    "slot": "slot",
    "charger_type": "charger_type charger_types type",
    "id": "id",
    "name": "name",
    "symbol": "symbol param parameter setting",
    "value": "value",
}
_ROLE_OF = {header: role for role, headers in _ID_HEADERS.items() for header in headers.split()}
_ROLE_OF_SET = {
    "LINKS": "link",
    "NODES": "node",
    "CLASSES": "class",
    "DEPOTS": "depot",
    "SITES": "site",
    "SLOTS": "slot",
    "CHARGER_TYPES": "charger_type",
}
_OTHER_SPELLINGS = {"x_coord": "x", "y_coord": "y", "free_flow_time": "free_time"}
_OTHER_SPELLINGS |= {"init_node": "tail", "term_node": "head", "trips": "demand"}
_REPLACED_WITH = {"LINKS": {"tail", "head"}, "CLASSES": {"share"}}


def is_header(cell: Any) -> bool:
    return plain_name(cell) in _ROLE_OF or _symbol_of(cell) is not None


def _symbol_of(cell: Any) -> Symbol | None:
    name = plain_name(cell)
    return None if name in _ROLE_OF else BY_FOLDED_NAME.get(_OTHER_SPELLINGS.get(name, name))


def column_blocks(table: Table, name: str = "") -> Iterator[Block]:
    return _Columns(table, name).blocks()


class _Columns:
    def __init__(self, table: Table, name: str) -> None:
        self.table, self.name = table, name
        self.symbols: dict[Symbol, Sequence[Any]] = {}
        self.others: dict[int, Any] = {}
        """The headers that nothing has used yet, by position."""
        names = set(map(plain_name, table.header))
        ends = {"a": "tail", "b": "head"} if {"a", "b"} <= names and "tail" not in names else {}
        for i, header in enumerate(table.header):
            symbol = _symbol_of(ends.get(plain_name(header), header))
            if symbol in self.symbols:
                raise self._error(f"{shown(header)} is a duplicate column. Remove one of the two.")
            if symbol:
                self.symbols[symbol] = table.columns[i]
            elif header is not None or any(cell is not None for cell in table.columns[i]):
                self.others[i] = header

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.table.header_place}: {problem}")

    def _has(self, role: str) -> bool:
        return any(_ROLE_OF.get(plain_name(header)) == role for header in self.others.values())

    def _take(self, *roles: str) -> Sequence[Any] | None:
        """The column for the first of the roles that has one. "" is a column with no header."""
        for role in roles:
            spellings = _ID_HEADERS[role].split() if role else [""]
            for spelling in spellings:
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
        yield from self._entries(first.over)

    def _entries(self, over: tuple[str, ...]) -> Iterator[Block]:
        table = self.table
        self._refuse_misspelt(over)
        headers = len(self.others)
        keys = self._keys(over)
        if over == ("LINKS",) and len(self.others) == headers:
            yield table.block("LINKS", ([],))  # row numbers must not inherit from earlier links
        if not over and len(table.lines) > 1:
            raise self._error(f"{next(iter(self.symbols)).name} takes one value. Keep one row.")
        if unused := [header or "one with no header" for header in self.others.values()]:
            warn(
                f"{table.header_place}: columns that are not symbols of this table are not used: "
                f"{listed(unused)}."
            )
        given = {symbol.name for symbol in self.symbols}
        if len(over) == 1 and over[0] in _REPLACED_WITH and _REPLACED_WITH[over[0]] <= given:
            yield table.block(over[0], keys)
        elif len(over) == 1 and over[0] not in ("LINKS", "NODES", "SLOTS"):
            yield replace(table.block(over[0], keys), action="extend")
        numeric = [s for s in self.symbols if isinstance(s.holds, Rule) or s.is_set]
        values = dict(zip(numeric, table.numbers([self.symbols[s] for s in numeric]), strict=True))
        for symbol, cells in self.symbols.items():
            if symbol.is_set:
                yield _marked(table.block(symbol.name, keys, values[symbol]))
            elif symbol in values:
                yield table.block(symbol.name, keys, values[symbol])
            else:
                yield table.block(
                    symbol.name, keys, table.texts(cells, is_id=symbol.holds == "node")
                )

    def _keys(self, over: tuple[str, ...]) -> tuple[list[str], ...]:
        roles = [_ROLE_OF_SET[name] for name in over]
        if over[-2:] == ("NODES", "NODES"):
            roles[-2:] = "origin", "destination"
        keys = []
        for role in roles:
            stand_ins = ["id", ""] if role == "link" else ["id", "name", ""]
            cells = self._take(role, *(stand_ins if len(over) == 1 else []))
            lists_links = {"tail", "head"} <= {symbol.name for symbol in self.symbols}
            if cells is None and (lists_links or over == ("SLOTS",)):
                cells = range(1, len(self.table.lines) + 1)
            if cells is None:
                first = next(iter(self.symbols)).name
                raise self._error(f"{first} needs a column of ids headed `{role}`. Add it.")
            keys.append(self.table.ids(cells, role))
        return tuple(keys)

    def _refuse_misspelt(self, over: tuple[str, ...] | None) -> None:
        absent = [
            symbol.name
            for symbol in BY_FOLDED_NAME.values()
            if over in (symbol.over, None)
            and symbol not in self.symbols
            and symbol.over != (symbol.name,)
        ]
        for header in self.others.values():
            name = plain_name(header)
            longer = [each for each in absent if len(name) > 4 and name in each.split("_")]
            near = suggestion(longer[0] if len(longer) == 1 else name, absent, closeness=0.78)
            if near and name not in _ROLE_OF:
                raise self._error(f"unknown symbol {shown(header)}.{near} Rename or remove it.")

    def _lists(self) -> Iterator[Block]:
        """Each column lists the members of a set."""
        for symbol, cells in self.symbols.items():
            if len(symbol.over) > 1:
                raise self._error("pairs need the columns origin, destination and demand.")
            ids = self.table.texts(cells)
            given = np.array([key is not None for key in ids])
            yield self.table.block(symbol.name, (ids,)).only(given)

    def _members(self) -> Iterator[Block]:
        """One column of ids is the set that heads it, or that the file or sheet is named for."""
        headers = list(self.others.values())
        for name in [self.name, *headers] if len(headers) == 1 else []:
            symbol = BY_FOLDED_NAME.get(plain_name(name))
            if symbol and symbol.is_set and self._has(_ROLE_OF_SET[symbol.over[0]]):
                self.symbols[symbol] = self.table.columns[next(iter(self.others))]
                return self._lists()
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
            if not isinstance(symbol.holds, Rule):
                raise InputError(f"{self.table.place(row)}: {symbol.name} needs its own column.")
            block = replace(
                self.table.block(symbol.name, (), [value]), lines=[self.table.lines[row]]
            )
            yield replace(block, action="fill") if symbol.over else block


def _marked(block: Block) -> Block:
    """A set as a column of yes and no."""
    marks = numbers(block, switch=True)
    odd = (marks > 0) & (marks != 1) | (marks < 0)
    if odd.any():
        row = int(odd.argmax())
        raise block.error(row, f"{block.entry(row)} is {marks[row]:g}. Write 1 for a member, or 0.")
    return replace(block.only(marks == 1), values=None)
