"""Tables of candidates, stations and zones that are given by latitude and longitude."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block, id_of
from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.formats.table import Table, plain_name
from voltway.instances.symbols import Symbol
from voltway.instances.validation import numbers

_AXES = {"lat": "lat", "latitude": "lat", "lon": "lon", "longitude": "lon"}
_AXES |= {"lng": "lon", "long": "lon"}
_KINDS = {"candidate": "candidate", "station": "station", "charger": "station"}
_KINDS |= {"zone": "zone", "taz": "zone", "site": "candidate", "place": "place"}
_PLAIN_IDS = ("node", "node_id", "id", "name", "")


def axis_of(header: Any) -> str | None:
    return _AXES.get(plain_name(header))


def kind_in_name(name: str) -> str | None:
    """What a file or a layer says that it holds, as `candidate_sites` does."""
    words = {word.removesuffix("s") for word in re.split(r"[\W_]+", name.casefold())}
    return next((kind for word, kind in _KINDS.items() if word in words), None)


def id_column(names: Sequence[str]) -> tuple[int, str] | None:
    """The position of a column such as `site` or `zone_id`, and the word that heads it."""
    words = [re.sub(r"_?(id|name)$|s$", "", name) for name in names]
    return next(((words.index(word), word) for word in _KINDS if word in words), None)


@dataclass(frozen=True)
class Places:
    kind: str
    """`node` for ids that may be those of the network's own nodes."""
    coordinates: dict[str, Block]
    rest: Table
    """The ids, headed `node`, and the columns that are no coordinates."""
    symbols: set[Symbol]

    @property
    def has_values(self) -> bool:
        return bool(self.symbols)

    def blocks(self, values: Iterable[Block]) -> Iterator[Block]:
        prefix = "zone" if self.kind == "zone" else "place"
        for axis, block in self.coordinates.items():
            ids_are: Any = "nodes" if self.kind == "node" else ""
            yield replace(block, symbol=f"{prefix}_{axis}", ids_are=ids_are)
            if self.kind == "node" and not any(each.is_original for each in self.symbols):
                yield replace(block, symbol="x" if axis == "lon" else "y")
        names, ids = {symbol.name for symbol in self.symbols}, replace(block, values=None)
        sets = {"CANDIDATE_NODES", "CHARGER_NODES"}
        for each in values:
            yield (
                replace(each, action="extend")
                if each.symbol in sets and self.kind != "node"
                else each
            )
        if self.kind == "candidate" and not names & sets:
            yield replace(ids, symbol="CANDIDATE_NODES", action="extend")
        elif self.kind == "station" and not names & {*sets, "plugs"}:
            yield replace(ids, symbol="CHARGER_NODES", action="extend")
        if not self.symbols and (unused := [each for each in self.rest.header[1:] if each]):
            warn(
                f"{self.rest.header_place}: columns that are not symbols of this table are not "
                f"used: {listed(unused)}."
            )


def find_places(table: Table, name: str, symbols: Sequence[Symbol | None]) -> Places | None:
    """None unless the table has both coordinates, and otherwise only symbols of nodes."""
    axes, given = [axis_of(each) for each in table.header], {each for each in symbols if each}
    if sorted(filter(None, axes)) != ["lat", "lon"] or not table.lines:
        return None
    if any(each.over != ("NODES",) or each.name in ("x", "y") for each in given):
        return None
    names = [
        plain_name(each) if symbol is None else "?"
        for each, symbol in zip(table.header, symbols, strict=True)
    ]
    at, kind = _ids_and_kind(names, name, given)
    if kind == "zone" and given:
        raise InputError(
            f"{table.header_place}: {next(iter(given)).name} belongs to nodes, not to zones. "
            "Give it in a table of its own, with the ids headed `place`."
        )
    ids = table.ids(range(1, len(table.lines) + 1) if at is None else table.columns[at], kind)
    if kind not in ("zone", "node") and any(isinstance(id_of(each), int) for each in ids):
        ids = [f"{kind}_{each}" if isinstance(id_of(each), int) else each for each in ids]
        warn(
            f"{table.source}: the numbers of {counted(len(ids), kind)} become ids such as "
            f"{next(each for each in ids if each.startswith(kind))}, to tell them from nodes."
        )
    columns = table.numbers([table.columns[axes.index(axis)] for axis in ("lat", "lon")])
    blocks = {a: table.block(a, (ids,), c) for a, c in zip(("lat", "lon"), columns, strict=True)}
    for block in blocks.values():
        if kind != "node" and (blank := np.isnan(numbers(block))).any():
            row = int(blank.argmax())
            raise block.error(row, f"{block.entry(row)} is missing. Give it, or remove the row.")
    others = [i for i, axis in enumerate(axes) if not axis and i != at]
    rest = replace(
        table,
        header=["node", *(table.header[i] for i in others)],
        columns=[ids, *(table.columns[i] for i in others)],
    )
    return Places(kind, blocks, rest, given)


def _ids_and_kind(names: Sequence[str], title: str, given: set[Symbol]) -> tuple[int | None, str]:
    plain = next((names.index(each) for each in _PLAIN_IDS if each in names), None)
    by_title, has_original = kind_in_name(title), any(each.is_original for each in given)
    if plain is not None and (names[plain].startswith("node") or has_original):
        return plain, "node"
    at, word = id_column(names) or (plain, "")
    if plain is not None and by_title and _KINDS.get(word) != by_title and word in ("zone", "taz"):
        at, word = plain, ""  # the zone that a site lies in
    if word and word not in ("site", "place"):
        return at, _KINDS[word]
    held = {each.name for each in given}
    if held & {"max_plugs", "site_cost", "plug_cost"}:
        return at, "candidate"
    if "plugs" in held and by_title != "candidate":
        return at, "station"
    return at, by_title or _KINDS.get(word) or ("place" if at is None else "node")
