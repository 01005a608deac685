"""Turn pooled entries into arrays, in the order of their sets."""

import math
from collections.abc import Mapping, Sequence
from itertools import count, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltway.instances import limits
from voltway.instances.base import Flags, Id, Indices, Instance
from voltway.instances.blocks import Block, Rows, ids_of
from voltway.instances.errors import InputError, listed, shown, suggestion
from voltway.instances.pool import Pool
from voltway.instances.symbols import SWITCH, Rule, Symbol, noun_of, symbols_of

_FOR_NODES = {"CHARGERS": "CHARGER_NODES", "CANDIDATES": "CANDIDATE_NODES"}


class Lookup:
    """Reads a finished pool. Unknown ids and missing values are refused here."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.symbols = pool, pool.symbols
        self.pairs: tuple[Indices, Indices] = np.empty(0, np.int32), np.empty(0, np.int32)
        """The origins and destinations that have trips, in order, once the demand is read."""
        self._members: dict[str, Sequence[str]] = {}
        self._index: dict[str, dict[str, int]] = {}
        self._found: dict[tuple[str, int], tuple[object, Rows]] = {}

    def members(self, name: str) -> Sequence[str]:
        if name not in self._members:
            if name not in self.symbols:  # the slots, which are counted
                self._members[name] = [str(slot + 1) for slot in range(int(self.scalar("slots")))]
            else:
                self._members[name] = self.pool.members(name)
        return self._members[name]

    def ids(self, name: str) -> tuple[Id, ...]:
        return ids_of(self.members(name))

    def blocks(self, symbol: str) -> list[Block]:
        return self.pool.entries.get(symbol, [])

    def find(self, name: str, column: Sequence[str]) -> Rows:
        """The position in a set of each id, or -1."""
        if column is self.members(name):
            return np.arange(len(column))
        if name not in self._index:
            self._index[name] = dict(zip(self.members(name), count()))
        key = (name, id(column))  # the columns of a table share their ids
        if key not in self._found:
            found = map(self._index[name].get, column, repeat(-1))
            self._found[key] = column, np.fromiter(found, np.intp, len(column))
        return self._found[key][1]

    def positions(self, block: Block) -> tuple[Rows, ...]:
        """Where each row of a block belongs, along each of its indices."""
        indices = zip(self.symbols[block.symbol].over, block.keys, strict=True)
        return tuple(self.known(name, column, block) for name, column in indices)

    def known(self, name: str, column: Sequence[str], block: Block) -> Rows:
        found = self.find(name, column)
        if (found >= 0).all():
            return found
        row, noun = int(found.argmin()), noun_of(name)
        members = self.members(name)
        if name not in self.symbols:
            remedy = f"Slots run from 1 to {len(members)}: correct it, or raise slots."
        elif name == "NODES" and name not in self.pool.sets:
            remedy = "No link starts or ends there. Correct the id, or add a link."
        elif block.symbol in _FOR_NODES and column[row] in self.members("NODES"):
            remedy = f"It is a node: list it in {_FOR_NODES[block.symbol]}, or name a link."
        else:
            remedy = f"{name} has {listed(members) or 'no members'}. Correct the id, or add it."
        near = "" if column[row].isdigit() else suggestion(column[row], members)
        raise block.error(
            row, f"{block.entry(row)} names the unknown {noun} {shown(column[row])}.{near} {remedy}"
        )

    def link_ends(self, symbol: str) -> Indices:
        """The position of each link's `tail` or `head` among the nodes."""
        nodes = self.values(symbol).tolist()
        found = self.find("NODES", nodes)
        if (found < 0).any():
            self.refuse_missing(symbol, np.array([node is None for node in nodes]))
            link = int(found.argmin())
            raise InputError(
                f"{self.place(symbol, link)}: {symbol}[{shown(self.members('LINKS')[link])}] is "
                f"the unknown node {shown(nodes[link])}. Correct the id, or add it to NODES "
                f"({self.pool.sets['NODES'].source})."
            )
        return found.astype(np.int32)

    def default(self, symbol: str) -> Any:
        block = self.pool.defaults.get(symbol)
        return self.symbols[symbol].blank if block is None else block.values[0]

    def given(self, name: str) -> NDArray[Any]:
        """A symbol along its sets: flags for a set, and else NaN or None where it is not given."""
        symbol = self.symbols[name]
        sizes = [len(self.pairs[0] if a == "PAIRS" else self.members(a)) for a in symbol.axes]
        check_cells(symbol.axes, sizes)
        values: NDArray[Any] = np.full(sizes, False if symbol.is_set else None, symbol.dtype)
        definition = [self.pool.sets[name]] if name in self.pool.sets else []
        for block in filter(len, definition or self.blocks(name)):
            cells = np.ones(len(block), bool) if symbol.is_set else block.values
            cells, at = np.asarray(cells, symbol.dtype), self.positions(block)
            if "PAIRS" in symbol.axes:
                pair = self._pair_of(*at[-2:])
                cells, at = cells[pair >= 0], tuple(each[pair >= 0] for each in (*at[:-2], pair))
            values[at] = cells if at else cells[0]
        return values

    def _pair_of(self, origin: Rows, destination: Rows) -> Rows:
        """The position of each pair, or -1 for one with no trips, whose values do not matter."""
        size = len(self.members("NODES"))
        known, asked = self.pairs[0].astype(np.intp) * size + self.pairs[1], origin * size
        at = np.searchsorted(known, asked + destination)
        return np.where(np.append(known, -1)[at] == asked + destination, at, -1)

    def values(self, name: str) -> NDArray[Any]:
        """The same, with the default where it is not given."""
        values = self.given(name)
        if values.dtype != bool:
            values[_is_missing(values)] = np.asarray(self.default(name), values.dtype)
        return values

    def scalar(self, symbol: str) -> float:
        return float(self.values(symbol))

    def fields(self, kind: type[Instance]) -> dict[str, Any]:
        """The arguments of an instance for all its symbols that are not derived."""
        held: dict[type | None, dict[str, Any]] = {kind: {}, None: {}}
        for symbol in symbols_of(kind.job):
            if not symbol.derived:
                home = kind.home_of(symbol)
                name = symbol.attribute if home else symbol.name
                held.setdefault(home, {})[name] = self._held(symbol, home in kind.records.values())
        for index_set, record in kind.records.items():
            name = self.symbols[index_set].attribute
            held[kind][name] = _records(record, {"name": held[kind][name], **held[record]})
        others = {name: v for name, v in held[None].items() if self._is_mentioned(name)}
        return held[kind] | {"other_symbols": others}

    def _is_mentioned(self, name: str) -> bool:
        implied = self.symbols[name].is_index_set and self.members(name)
        return bool(implied) or self.pool.mentions(name)

    def _held(self, symbol: Symbol, in_records: bool) -> Any:
        if symbol.is_index_set:
            return self.ids(symbol.name)
        values = self.values(symbol.name)
        if symbol.required:
            self.refuse_missing(symbol.name, _is_missing(values))
        if values.dtype == float and values.ndim and not in_records:
            return values
        if in_records or not values.ndim:
            singles = [_single(symbol, value) for value in values.ravel().tolist()]
            return singles if in_records else singles[0]
        if values.dtype == object and self._is_mentioned(symbol.name):
            values.flat[:] = [_single(symbol, value) for value in values.flat]
        return values

    def place(self, symbol: str, position: int = 0) -> str:
        """Where an entry with at most one index was given, or else where its member was."""
        over = self.symbols[symbol].over
        blocks = self.blocks(symbol)[::-1]
        if not over:
            blocks = [*filter(len, blocks), self.pool.defaults.get(symbol) or self.first_block]
            return blocks[0].place()
        siblings = [b for s in self.symbols.values() if s.over == over for b in self.blocks(s.name)]
        definition = [self.pool.sets[over[0]]] if over[0] in self.pool.sets else []
        for block in [*blocks, *definition, *siblings]:
            rows = np.flatnonzero(self.find(over[0], block.keys[0]) == position)
            if len(rows):
                return block.place(int(rows[0]))
        return self.first_block.source

    @property
    def first_block(self) -> Block:
        return next(iter(self.pool.first_of_job.values()))

    def refuse_unpaired(self, first: str, second: str) -> None:
        """Coordinates come both or not at all."""
        missing = {name: np.isnan(self.values(name)) for name in (first, second)}
        self.refuse_missing(first, missing[first] & ~missing[second])
        self.refuse_missing(second, missing[second] & ~missing[first])

    def refuse_missing(self, symbol: str, missing: Flags) -> None:
        if not missing.any():
            return
        if not self.symbols[symbol].over:
            raise InputError(
                f"{self.first_block.source}: {symbol} is missing. "
                f"Add `param {symbol} := VALUE;`, or use `set={symbol}=VALUE`."
            )
        name, total = self.symbols[symbol].over[0], missing.sum()
        position = int(np.argwhere(missing)[0, 0])
        if self.symbols[symbol].axes[0] == "PAIRS":
            position = int(self.pairs[0][position])
        more = f", and for {total - 1:,} more" if total > 1 else ""
        raise InputError(
            f"{self.place(symbol, position)}: {symbol} is missing for {noun_of(name)} "
            f"{shown(self.members(name)[position])}{more}. Give a value, or give all the same "
            f"with `param {symbol} default VALUE;`."
        )


def _is_missing(values: NDArray[Any]) -> Flags:
    return np.asarray(
        np.equal(values, np.array(None)) if values.dtype == object else np.isnan(values)
    )


def _single(symbol: Symbol, value: Any) -> Any:
    """One value in Python's own type, or None if it is not given."""
    if value is None or value != value:
        return None
    if not isinstance(symbol.holds, Rule):
        return value if symbol.is_set else str(value)
    return bool(value) if symbol.holds is SWITCH else int(value) if symbol.holds.whole else value


def _records(record: type, columns: Mapping[str, Sequence[Any]]) -> tuple[Any, ...]:
    rows = zip(*columns.values(), strict=True)
    return tuple(record(**dict(zip(columns, row, strict=True))) for row in rows)


def check_cells(names: Sequence[str], shape: Sequence[int]) -> None:
    if math.prod(shape) > limits.CELLS:
        sizes = " by ".join(f"{n:,} {name.lower()}" for name, n in zip(names, shape, strict=True))
        raise InputError(
            f"{sizes} are above the limit of {limits.CELLS:,} cells. Merge or leave out some."
        )
