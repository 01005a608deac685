"""The blocks of all inputs, combined in order."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from itertools import chain

import numpy as np

from voltway.instances.blocks import Block, id_of
from voltway.instances.errors import InputError, counted
from voltway.instances.symbols import SYMBOLS, Job, Symbol, find_symbol, schema
from voltway.instances.validation import Agreement, check_keys, is_given, validated


class Pool:
    """What the inputs have said so far. Of two entries with the same ids, the later counts."""

    def __init__(self) -> None:
        self.symbols = schema()
        self.sets: dict[str, Block] = {}
        self.entries: dict[str, list[Block]] = {}
        self.defaults: dict[str, Block] = {}
        self.first_of_job: dict[Job, Block] = {}
        self._checked_keys: object = None
        self._nodes_follow_links = False
        self._of_this_input: set[Block] = set()
        self._agreements: dict[tuple[str, str], Agreement] = {}

    def add_input(self, blocks: Iterable[Block]) -> None:
        self._of_this_input, self._agreements = set(), {}
        for block in blocks:
            self._add(block)

    def members(self, name: str) -> Sequence[str]:
        """The members of a one-dimensional set, defined or implied."""
        defined = self.sets[name].keys[0] if name in self.sets else None
        if name == "NODES" and (defined is None or self._nodes_follow_links):
            return list(dict.fromkeys([*(defined or ()), *self._link_ends()]))
        if defined is not None:
            return defined
        return self._implied(name) or (["all"] if name == "CLASSES" else [])

    def job(self) -> Job:
        """The job that the data are for."""
        if not self.first_of_job:
            raise InputError("the input holds no data. Give a road network, or bus depots.")
        if len(self.first_of_job) > 1:
            first, second = self.first_of_job.values()
            raise InputError(
                f"{second.place()}: {second.symbol} does not go with {first.symbol} "
                f"({first.place()}): one describes a road network and the other battery "
                "swapping. Give the data of one job at a time."
            )
        return next(iter(self.first_of_job))

    def without_declared(self) -> "Pool":
        """What the inputs have said of voltway's own symbols."""
        rest = copy(self)
        rest.symbols = SYMBOLS
        for part in ("sets", "entries", "defaults"):
            said = getattr(self, part).items()
            setattr(rest, part, {n: each for n, each in said if not self.symbols[n].is_declared})
        return rest

    def _implied(self, name: str) -> list[str]:
        if name not in self.symbols:  # the slots, which are counted
            return []
        columns = [
            block.keys[self.symbols[symbol].over.index(name)]
            for symbol in self.symbols[name].implied_by
            for block in self.entries.get(symbol, [])
        ]
        return list(dict.fromkeys(chain(*columns)))

    def _link_ends(self) -> list[str]:
        """Integers by value and then the others by their text, whatever the order of the links."""
        ends: list[str | None] = []
        for symbol in ("tail", "head"):
            blocks = self.entries.get(symbol, [])
            if len(blocks) == 1:
                ends += blocks[0].values
            else:
                latest = dict(chain(*(zip(b.keys[0], b.values, strict=True) for b in blocks)))
                ends += latest.values()
            ends += self.defaults[symbol].values if symbol in self.defaults else []
        ids = {end: id_of(end) for end in dict.fromkeys(ends) if end is not None}
        numbered = [end for end, node in ids.items() if isinstance(node, int)]
        named = [end for end, node in ids.items() if isinstance(node, str)]
        return sorted(numbered, key=int) + sorted(named)

    def _add(self, block: Block) -> None:
        symbol = find_symbol(block.symbol, block.place())
        if block.action == "in order":
            block = self._with_ids(block, symbol)
        block = validated(block, symbol)
        if not symbol.is_declared:
            self.first_of_job.setdefault(symbol.job, block)
        if block.keys is not self._checked_keys:  # the columns of a table share their ids
            check_keys(block)
            self._checked_keys = block.keys
        if symbol.is_set:
            self._define(block)
        elif block.action in ("default", "fill"):
            self._set_default(block)
        else:
            self._give(block)

    def _with_ids(self, block: Block, symbol: Symbol) -> Block:
        name = symbol.over[0]
        numbered = [str(row + 1) for row in range(len(block))]
        members = self.members(name) or numbered
        if len(members) != len(block):
            raise block.error(
                0,
                f"{symbol.name} has {counted(len(block), 'value')}, but {name} has "
                f"{counted(len(members), 'member')}. Give one for each, or a mapping by id.",
            )
        return replace(block, keys=(members,), action="override")

    def _give(self, block: Block) -> None:
        if block.action == "give":
            block = block.only(is_given(block))
            key = block.source, block.symbol
            if key in self._agreements:
                self._agreements[key].check(block)
            else:
                self._agreements[key] = Agreement(block)
        self.entries.setdefault(block.symbol, []).append(block)
        self._of_this_input.add(block)

    def _set_default(self, block: Block) -> None:
        self.defaults[block.symbol] = block
        if not is_given(block)[0]:
            del self.defaults[block.symbol]
        if not self.symbols[block.symbol].over and block.action == "fill":
            self.entries.pop(block.symbol, None)
        elif block.action == "fill":
            # The rows stay, since they may be all that tells which pairs or links there are.
            one = block.values
            self.entries[block.symbol] = [
                Block(block.symbol, block.source, old.keys, many)
                for old in self.entries.get(block.symbol, [])
                for many in [one.repeat(len(old)) if hasattr(one, "repeat") else one * len(old)]
            ]

    def _define(self, block: Block) -> None:
        name = block.symbol
        if block.action == "fill":
            self.sets.pop(name, None)
            return
        if block.action == "extend":
            earlier = self.members(name) if name in self.sets else self._implied(name)
            if len(earlier):
                block = Block(name, block.source, ([*dict.fromkeys([*earlier, *block.keys[0]])],))
        if name == "PAIRS":
            self._keep_pairs(block)
        elif self.symbols[name].is_index_set and (self.entries or self.sets):
            self._drop(name, set(self.members(name)).difference(block.keys[0]))
        if name == "NODES":
            self._nodes_follow_links = False
        elif name == "LINKS" and self.sets.get("LINKS") and "NODES" in self.sets:
            self._nodes_follow_links |= self.sets["NODES"] not in self._of_this_input
        self.sets[name] = block
        self._of_this_input.add(block)

    def _outdated(self, block: Block, name: str) -> bool:
        """Whether a block was written for an earlier definition of a set."""
        return block not in self._of_this_input or self.sets.get(name) in self._of_this_input

    def _drop(self, name: str, left: set[str]) -> None:
        """Drop whatever is indexed by the members that left a set."""

        def remaining(block: Block) -> Block:
            stays = np.ones(len(block), bool)
            for over, column in zip(self.symbols[block.symbol].over, block.keys, strict=True):
                if over == name and self._outdated(block, name):
                    stays &= ~np.fromiter(map(left.__contains__, column), bool, len(column))
            return block.only(stays)

        if left:
            for symbol, old in self.entries.items():
                if name in self.symbols[symbol].over:
                    old[:] = [block for block in map(remaining, old) if len(block)]
            self.sets = {key: remaining(block) for key, block in self.sets.items()}

    def _keep_pairs(self, block: Block) -> None:
        if self.entries.get("demand"):
            pairs = set(zip(*block.keys, strict=True))
            self.entries["demand"] = [
                old.only(np.array([pair in pairs for pair in zip(*old.keys, strict=True)], bool))
                if self._outdated(old, "PAIRS")
                else old
                for old in self.entries["demand"]
            ]
