"""The blocks of all inputs, combined in order."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from voltway.instances.blocks import Block, id_of
from voltway.instances.errors import InputError, counted
from voltway.instances.quantities import UNIT_SYMBOLS, by_unit, with_usual_name
from voltway.instances.symbols import SYMBOLS, Job, Symbol, find_symbol, schema
from voltway.instances.units import SIZES
from voltway.instances.validation import Agreement, check_keys, is_given, validated


class Entry(NamedTuple):
    value: Any
    block: Block
    row: int

    def error(self, problem: str) -> InputError:
        return self.block.error(self.row, problem)


class Pool:
    """What the inputs have said so far. Of two entries with the same ids, the later counts."""

    def __init__(self) -> None:
        self.symbols = schema()
        self.sets: dict[str, Block] = {}
        self.entries: dict[str, list[Block]] = {}
        self.defaults: dict[str, Block] = {}
        self.first_of_job: dict[Job, Block] = {}
        self.units_named: dict[str, set[str]] = {kind: set() for kind in SIZES}
        """Each value that `length_unit` and `time_unit` have had."""
        self.before_pairs = 0
        """How many blocks of demand are older than the last definition of PAIRS."""
        self._checked_keys: object = None
        self._nodes_follow_links = False
        self._of_this_input: set[Block] = set()
        self._agreements: dict[tuple[str, str], Agreement] = {}

    def add_input(self, blocks: Iterable[Block]) -> None:
        self._of_this_input, self._agreements = set(), {}
        for block in blocks:
            self._add(block)
        own = [b for b in self._of_this_input if self._names_unit(b)]
        if stated := {UNIT_SYMBOLS[b.symbol]: b.values[0] for b in own if b.values[0]}:
            self._stamp(stated)

    def _stamp(self, units: dict[str, str]) -> None:
        """An input's plain numbers are in the units that it states, whatever a later one says."""

        def stamped(block: Block) -> Block:
            is_own = block in self._of_this_input
            return replace(block, measure=block.measure.filled(units)) if is_own else block

        self.entries = {name: list(map(stamped, old)) for name, old in self.entries.items()}
        self.defaults = {name: stamped(block) for name, block in self.defaults.items()}
        for kind, unit in units.items():
            self.units_named[kind].add(unit)

    def blocks(self) -> Iterator[Block]:
        """Of all parameters."""
        return chain(self.defaults.values(), *self.entries.values())

    def mentions(self, name: str) -> bool:
        return bool(self.entries.get(name)) or name in self.sets or name in self.defaults

    def is_ours(self, name: str) -> bool:
        """Whether a symbol is known, and not hidden by a declared one."""
        return name in self.symbols and not self.symbols[name].is_declared

    def latest(self, name: str, *, has_default: bool = False) -> dict[Any, Entry]:
        """The entries that count of a parameter of ours with one index. A default is under None."""
        if not self.is_ours(name):
            return {}
        found: dict[str | None, Entry] = {
            key: Entry(value, block, row)
            for block in self.entries.get(name, [])
            for row, (key, value) in enumerate(zip(block.keys[0], block.values, strict=True))
        }
        if usual := self.defaults.get(name):
            if not has_default:
                raise usual.error(0, f"{name} takes no value for all. Write {name}[ID]=VALUE.")
            found[None] = Entry(usual.values[0], usual, 0)
        return {
            key: each
            for key, each in found.items()
            if each.value is not None and each.value == each.value
        }

    def units(self) -> dict[str, str]:
        """Those of "length" and "time" that are given."""
        said = (b for b in self.blocks() if self._names_unit(b))
        return {UNIT_SYMBOLS[block.symbol]: block.values[0] for block in said if block.values[0]}

    def _names_unit(self, block: Block) -> bool:
        is_ours = block.symbol in UNIT_SYMBOLS and self.is_ours(block.symbol)
        return is_ours and len(block) > 0

    def forget(self, *names: str) -> None:
        for part in (self.sets, self.entries, self.defaults):
            for name in names:
                part.pop(name, None)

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

    def only(self, is_wanted: Callable[[Symbol], bool]) -> "Pool":
        """A copy with what the inputs have said of some symbols."""
        rest = copy(self)
        for part in ("sets", "entries", "defaults"):
            said = getattr(self, part).items()
            setattr(rest, part, {n: each for n, each in said if is_wanted(self.symbols[n])})
        rest.entries = {name: [*blocks] for name, blocks in rest.entries.items()}
        rest.first_of_job, rest.units_named = {**self.first_of_job}, deepcopy(self.units_named)
        return rest

    def without_declared(self) -> "Pool":
        """What the inputs have said of voltway's own symbols."""
        rest = self.only(lambda symbol: not symbol.is_declared)
        rest.symbols = SYMBOLS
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
        block = replace(block, symbol=symbol.name)
        if self._names_unit(block):
            block = with_usual_name(block)
        parts = [validated(part, symbol) for part in by_unit(block, symbol)]
        if not symbol.is_declared and symbol.job != "reading":
            self.first_of_job.setdefault(symbol.job, block)
        if block.keys is not self._checked_keys:  # the columns of a table share their ids
            check_keys(block)
            self._checked_keys = block.keys
        for part in parts:
            if symbol.is_set:
                self._define(part)
            elif part.action in ("default", "fill"):
                self._set_default(part)
            else:
                self._give(part)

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
        self._of_this_input.add(block)
        if not is_given(block)[0]:
            del self.defaults[block.symbol]
        if not self.symbols[block.symbol].over and block.action == "fill":
            self.entries.pop(block.symbol, None)
        elif block.action == "fill":
            # The rows stay, since they may be all that tells which pairs or links there are.
            one = block.values
            self.entries[block.symbol] = [
                replace(old, source=block.source, values=many, lines=None, measure=block.measure)
                for old in self.entries.get(block.symbol, [])
                for many in [one.repeat(len(old)) if hasattr(one, "repeat") else one * len(old)]
            ]
            self._of_this_input.update(self.entries[block.symbol])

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
        old_demand = self.entries.get("demand", [])
        self.before_pairs = sum(self._outdated(old, "PAIRS") for old in old_demand)
        if old_demand:
            pairs = set(zip(*block.keys, strict=True))
            self.entries["demand"] = [
                old.only(np.array([pair in pairs for pair in zip(*old.keys, strict=True)], bool))
                if self._outdated(old, "PAIRS")
                else old
                for old in self.entries["demand"]
            ]
