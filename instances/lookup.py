"""Turn pooled entries into arrays, in the order of their sets."""

import math
from collections.abc import Sequence
from itertools import count, repeat
from typing import Any

import numpy as np

from voltway.instances import limits
from voltway.instances.base import Flags, Floats, Id
from voltway.instances.blocks import Block, Rows, ids_of
from voltway.instances.errors import InputError, listed, shown, suggestion
from voltway.instances.pool import Pool
from voltway.instances.symbols import MEMBER_NOUNS, SYMBOLS

_FOR_NODES = {"CHARGERS": "CHARGER_NODES", "CANDIDATES": "CANDIDATE_NODES"}


class Lookup:
    """Reads a finished pool. Unknown ids and missing values are refused here."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._members: dict[str, Sequence[str]] = {}
        self._index: dict[str, dict[str, int]] = {}
        self._found: dict[tuple[str, int], tuple[object, Rows]] = {}

    def members(self, name: str) -> Sequence[str]:
        if name not in self._members:
            if name == "SLOTS":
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
        indices = zip(SYMBOLS[block.symbol].over, block.keys, strict=True)
        return tuple(self.known(name, column, block) for name, column in indices)

    def known(self, name: str, column: Sequence[str], block: Block) -> Rows:
        found = self.find(name, column)
        if (found >= 0).all():
            return found
        row, noun = int(found.argmin()), MEMBER_NOUNS[name]
        members = self.members(name)
        if name == "SLOTS":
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

    def default(self, symbol: str) -> Any:
        block = self.pool.defaults.get(symbol)
        return SYMBOLS[symbol].default if block is None else block.values[0]

    def numbers(self, symbol: str) -> Floats:
        """A parameter over all its indices, with its default where it is not given."""
        values = self.given(symbol)
        return np.where(np.isnan(values), self.default(symbol), values)

    def given(self, symbol: str) -> Floats:
        """The same with NaN in place of the default."""
        over = SYMBOLS[symbol].over
        shape = [len(self.members(name)) for name in over]
        check_cells(over, shape)
        values = np.full(shape, np.nan)
        for block in self.blocks(symbol):
            if len(block):
                values[self.positions(block)] = block.values if over else block.values[0]
        return values

    def scalar(self, symbol: str) -> float:
        return float(self.numbers(symbol))

    def required(self, symbol: str) -> Floats:
        values = self.numbers(symbol)
        self.refuse_missing(symbol, np.isnan(values))
        return values

    def texts(self, symbol: str) -> list[Any]:
        """A parameter that holds text or ids, with None where it is not given."""
        values = np.full(len(self.members(SYMBOLS[symbol].over[0])), None, object)
        for block in self.blocks(symbol):
            values[self.positions(block)] = np.fromiter(block.values, object, len(block))
        if symbol in self.pool.defaults:
            return [self.default(symbol) if value is None else value for value in values]
        return list(values)

    def flags(self, subset: str) -> Flags:
        """Which members of its parent set a subset holds."""
        flags = np.zeros(len(self.members(SYMBOLS[subset].over[0])), bool)
        if subset in self.pool.sets:
            flags[self.positions(self.pool.sets[subset])] = True
        return flags

    def place(self, symbol: str, position: int = 0) -> str:
        """Where an entry with at most one index was given, or else where its member was."""
        over = SYMBOLS[symbol].over
        blocks = self.blocks(symbol)[::-1]
        if not over:
            blocks = [*filter(len, blocks), self.pool.defaults.get(symbol) or self.first_block]
            return blocks[0].place()
        siblings = [b for s in SYMBOLS.values() if s.over == over for b in self.blocks(s.name)]
        definition = [self.pool.sets[over[0]]] if over[0] in self.pool.sets else []
        for block in [*blocks, *definition, *siblings]:
            rows = np.flatnonzero(self.find(over[0], block.keys[0]) == position)
            if len(rows):
                return block.place(int(rows[0]))
        return self.first_block.source

    @property
    def first_block(self) -> Block:
        return next(iter(self.pool.first_of_job.values()))

    def refuse_missing(self, symbol: str, missing: Flags) -> None:
        if not missing.any():
            return
        if not SYMBOLS[symbol].over:
            raise InputError(
                f"{self.first_block.source}: {symbol} is missing. "
                f"Add `param {symbol} := VALUE;`, or use --set {symbol}=VALUE."
            )
        name, position, total = SYMBOLS[symbol].over[0], int(missing.argmax()), missing.sum()
        more = f", and for {total - 1:,} more" if total > 1 else ""
        raise InputError(
            f"{self.place(symbol, position)}: {symbol} is missing for {MEMBER_NOUNS[name]} "
            f"{shown(self.members(name)[position])}{more}. Give a value, or give all the same "
            f"with `param {symbol} default VALUE;`."
        )


def check_cells(names: Sequence[str], shape: Sequence[int]) -> None:
    if math.prod(shape) > limits.CELLS:
        sizes = " by ".join(f"{n:,} {name.lower()}" for name, n in zip(names, shape, strict=True))
        raise InputError(
            f"{sizes} are above the limit of {limits.CELLS:,} cells. Merge or leave out some."
        )
