"""The blocks of all inputs, combined in order."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from voltway.instances.blocks import Block, id_of
from voltway.instances.errors import InputError
from voltway.instances.symbols import SYMBOLS, Job, Symbol, find_symbol
from voltway.instances.validation import check_no_duplicates, is_given, validated

# A set that no input defines has the ids that these parameters are given for.
_IMPLIED_BY = {
    "LINKS": ["tail", "head"],
    "CLASSES": ["share", "class_demand"],
    "DEPOTS": ["swaps", "slot_swaps"],
    "SITES": ["distance", "site_lat"],
    "CHARGER_TYPES": ["charge_hours"],
}


class Pool:
    """What the inputs have said so far. Of two entries with the same ids, the later counts."""

    def __init__(self) -> None:
        self.sets: dict[str, Block] = {}
        self.entries: dict[str, list[Block]] = {}
        self.defaults: dict[str, Block] = {}
        self.first_of_job: dict[Job, Block] = {}
        self._checked_keys: object = None
        self._this_input: dict[str, list[Block]] = {}

    def add_input(self, blocks: Iterator[Block] | Sequence[Block]) -> None:
        self._this_input = {}
        for block in blocks:
            self._add(block)

    def members(self, name: str) -> Sequence[str]:
        """The members of a one-dimensional set, defined or implied."""
        if name in self.sets:
            return self.sets[name].keys[0]
        if name == "NODES":
            return self._link_ends()
        columns = [
            block.keys[SYMBOLS[symbol].over.index(name)]
            for symbol in _IMPLIED_BY.get(name, [])
            for block in self.entries.get(symbol, [])
        ]
        return list(dict.fromkeys(chain(*columns))) or (["all"] if name == "CLASSES" else [])

    def _link_ends(self) -> list[str]:
        ends: list[str | None] = []
        for symbol in ("tail", "head"):
            blocks = self.entries.get(symbol, [])
            latest = dict(chain(*(zip(b.keys[0], b.values, strict=True) for b in blocks)))
            ends += latest.values()
            ends += self.defaults[symbol].values if symbol in self.defaults else []
        return in_node_order([end for end in dict.fromkeys(ends) if end is not None])

    def _add(self, block: Block) -> None:
        symbol = find_symbol(block.symbol, block.place())
        block = validated(block, symbol)
        self.first_of_job.setdefault(symbol.job, block)
        if block.keys is not self._checked_keys:  # the columns of a table share their ids
            check_no_duplicates(block)
            self._checked_keys = block.keys
        if symbol.is_set:
            self._define(block, symbol)
        elif block.action in ("default", "fill"):
            self._set_default(block)
        else:
            if block.action == "give":
                block = block.only(is_given(block))
                self._check_no_conflict(block)
            self.entries.setdefault(symbol.name, []).append(block)

    def _set_default(self, block: Block) -> None:
        self.defaults[block.symbol] = block
        if not is_given(block)[0]:
            del self.defaults[block.symbol]
        if block.action == "fill":
            # The rows stay, since they may be all that tells which pairs or links there are.
            self.entries[block.symbol] = [
                Block(block.symbol, block.source, old.keys, _repeated(block, len(old)))
                for old in self.entries.get(block.symbol, [])
            ]

    def _check_no_conflict(self, block: Block) -> None:
        """Two statements of one file must not give one entry different values."""
        earlier = self._this_input.setdefault(block.symbol, [])
        earlier.append(block)

    def _define(self, block: Block, symbol: Symbol) -> None:
        name = symbol.name
        if name == "PAIRS" and block.action != "fill":
            self._keep_pairs(block)
        elif symbol.over == (name,) and block.action != "fill":
            if name in self.sets or self._has_earlier_input():
                self._drop(name, set(self.members(name)).difference(block.keys[0]))
        self.sets[name] = block
        if block.action == "fill":
            del self.sets[name]

    def _has_earlier_input(self) -> bool:
        return sum(map(len, self.entries.values())) > sum(map(len, self._this_input.values()))

    def _drop(self, name: str, left: set[str]) -> None:
        """Drop whatever is indexed by the members that left a set."""

        def remaining(block: Block) -> Block:
            stays = np.ones(len(block), bool)
            for over, column in zip(SYMBOLS[block.symbol].over, block.keys, strict=True):
                if over == name:
                    stays &= ~np.fromiter(map(left.__contains__, column), bool, len(column))
            return block.only(stays)

        if left:
            self.sets = {key: remaining(block) for key, block in self.sets.items()}
            self.entries = {key: [*map(remaining, old)] for key, old in self.entries.items()}

    def _keep_pairs(self, block: Block) -> None:
        if self.entries.get("demand") and ("PAIRS" in self.sets or self._has_earlier_input()):
            pairs = set(zip(*block.keys, strict=True))
            self.entries["demand"] = [
                old.only(np.array([pair in pairs for pair in zip(*old.keys, strict=True)], bool))
                for old in self.entries["demand"]
            ]

    def job(self) -> Job:
        """The job that the data are for."""
        if not self.first_of_job:
            raise InputError("the input holds no data. Give a network or bus depots.")
        if len(self.first_of_job) > 1:
            first, second = self.first_of_job.values()
            raise InputError(
                f"{second.place()}: {second.symbol} does not go with {first.symbol} "
                f"({first.place()}): one describes a road network and the other battery "
                "swapping. Give the data of one job at a time."
            )
        return next(iter(self.first_of_job))


def in_node_order(nodes: list[str]) -> list[str]:
    """Nodes that no set lists: integers by value, then the others by their text."""
    ids = {node: id_of(node) for node in nodes}
    return sorted(nodes, key=lambda node: (isinstance(ids[node], str), ids[node]))


def _repeated(block: Block, times: int) -> object:
    one = block.values
    return np.repeat(one, times) if isinstance(one, np.ndarray) else list(one) * times
