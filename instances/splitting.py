"""New nodes along links. Both directions of a road are cut at the same ones."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import listed, warn
from voltway.instances.geography import in_space
from voltway.instances.lookup import Lookup
from voltway.instances.pool import Pool
from voltway.instances.shapes import Lines

ADDITIVE = ("free_time", "length", "toll")
"""What the pieces of a link share among them. Each piece has all the rest."""
ON_ONE_PIECE = ("CHARGERS", "CANDIDATES")
SPLIT = "a split link"
_SAME_ROAD_M = 2.0

Cuts = Mapping[int, Mapping[float, str]]
"""By link and by fraction of its length, the new node."""


class _Piece(NamedTuple):
    link: int
    begin: float
    end: float
    tail: str
    head: str
    is_middle: bool
    """The one that keeps the link's id, and any charger on it."""


class Roads:
    """The links of a pool, before it is an instance."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.data = pool, Lookup(pool)
        data, self.nodes, self.links = self.data, self.data.members("NODES"), pool.members("LINKS")
        self.tail, self.head = data.link_ends("tail"), data.link_ends("head")
        self.points = np.column_stack([self._coordinates(axis) for axis in "xy"])
        self.is_centroid, self.length = self._flags("CENTROIDS", "NODES"), data.values("length")
        is_closed = np.isinf(data.values("free_time")) | np.isinf(self.length)
        is_closed |= (data.values("capacity") == 0) & (data.values("b") > 0)
        is_connector = self.is_centroid[self.tail] | self.is_centroid[self.head]
        self.may_split = ~is_closed & (~is_connector | is_connector.all())
        self._shapes = data.values("link_shape")
        self._taken = {*self.nodes}

    def _coordinates(self, axis: str) -> np.ndarray:
        """Ids that are not those of nodes yet may be those of places."""
        found = np.full(len(self.nodes) + 1, self.data.default(axis), float)
        for block in self.data.blocks(axis):
            found[self.data.find("NODES", block.keys[0])] = block.values
        return found[:-1]

    def _flags(self, name: str, among: str) -> np.ndarray:
        found = np.zeros(len(self.data.members(among)) + 1, bool)
        if name in self.pool.sets:
            found[self.data.find(among, self.pool.sets[name].keys[0])] = True
        return found[:-1]

    @cached_property
    def lines(self) -> Lines:
        return Lines.of_links(self._shapes.tolist(), self.points[self.tail], self.points[self.head])

    @cached_property
    def twin(self) -> np.ndarray:
        """By link, the other direction of its road, or -1."""
        middles = np.nan_to_num(in_space(self.lines.middles())) * self._shapes.astype(bool)[:, None]
        return twins(self.tail, self.head, middles, np.nan_to_num(self.length))

    def road_of(self, link: int, fraction: float) -> tuple[int, float]:
        """The same point, on the first of the two directions."""
        twin = int(self.twin[link])
        return (twin, 1 - fraction) if 0 <= twin < link else (link, fraction)

    def new_node(self, wanted: str) -> str:
        return _unused(wanted, self._taken)

    def split(self, cuts: Cuts) -> None:
        """Change the pool, which leaves this object out of date."""
        back = {
            int(self.twin[link]): {1 - at: node for at, node in on_link.items()}
            for link, on_link in cuts.items()
            if self.twin[link] >= 0
        }
        has_charger = np.any([self._flags(name, "LINKS") for name in ON_ONE_PIECE], axis=0)
        pieces = [
            piece
            for link, on_link in sorted({**cuts, **back}.items())
            for piece in self._pieces(link, on_link, has_charger[link])
        ]
        if pieces:
            self._add_nodes(pieces)
            self._add_links(pieces)

    def _pieces(self, link: int, cuts: Mapping[float, str], has_charger: bool) -> list[_Piece]:
        """A charger stands in the middle of its link. One more cut keeps it where it was."""
        stops = [(0.0, self.nodes[self.tail[link]]), *sorted(cuts.items())]
        stops.append((1.0, self.nodes[self.head[link]]))
        middle = sum(at <= 0.5 for at, _ in stops) - 1
        begin, end = stops[middle][0], stops[middle + 1][0]
        if has_charger and abs(begin + end - 1) > 1e-9:
            at = 1 - begin if begin + end > 1 else 1 - end
            stops.insert(middle + 1, (at, self.new_node(f"{self.links[link]}_by_charger")))
            middle += begin + end < 1
        return [
            _Piece(link, begin, end, tail, head, number == middle)
            for number, ((begin, tail), (end, head)) in enumerate(pairwise(stops))
        ]

    def _add_nodes(self, pieces: Sequence[_Piece]) -> None:
        new = {piece.tail: piece for piece in pieces if piece.begin > 0}
        points = np.array([self.lines.part(p.link, p.begin, p.begin)[0] for p in new.values()])
        if self.pool.mentions("x"):
            for axis, values in zip("xy", points.T, strict=True):
                self._give(axis, [*new], values)
        if "NODES" in self.pool.sets:
            self._define("NODES", ([*self.nodes, *new],))

    def _add_links(self, pieces: Sequence[_Piece]) -> None:
        taken, ids_of = {*self.links}, defaultdict[str, list[str]](list)
        for piece in pieces:
            whole = self.links[piece.link]
            number = len(ids_of[whole]) + 1
            ids_of[whole] += [whole if piece.is_middle else _unused(f"{whole}_{number}", taken)]
        ids = [each for of_link in ids_of.values() for each in of_link]
        for name, values in self._values_of(pieces).items():
            self._give(name, ids, values)
        for name, block in self.pool.sets.items():
            if name not in ("LINKS", *ON_ONE_PIECE):
                self.pool.sets[name] = self._on_all_pieces(block, ids_of)
        for name, blocks in self.pool.entries.items():
            if len(self.pool.symbols[name].over) > 1:
                blocks[:] = [self._on_all_pieces(block, ids_of) for block in blocks]
        self._define("LINKS", ([each for old in self.links for each in ids_of.get(old, [old])],))
        symbols = (self.pool.symbols[name] for name in self.pool.entries)
        if theirs := [each.name for each in symbols if "LINKS" in (each.declared_over or ())]:
            warn(
                f"each piece of a split link has the whole link's {listed(theirs)}. If that should "
                "be shared among them, convert the network first, and then give it by piece."
            )

    def _values_of(self, pieces: Sequence[_Piece]) -> dict[str, Any]:
        link = np.array([piece.link for piece in pieces])
        share = np.array([piece.end - piece.begin for piece in pieces])
        names = [n for n, s in self.pool.symbols.items() if s.over == ("LINKS",) and not s.is_set]
        values = {n: self.data.values(n)[link] for n in names if self.pool.mentions(n)}
        values |= {name: _shared(values[name], share) for name in ADDITIVE if name in values}
        values |= {end: [getattr(piece, end) for piece in pieces] for end in ("tail", "head")}
        if "link_shape" in values:
            parts = [self.lines.part(*piece[:3]) for piece in pieces]
            texts = Lines.of(np.concatenate(parts), [*map(len, parts)]).wkt()
            values["link_shape"] = np.where(
                values["link_shape"].astype(bool), np.array(texts, object), np.array(None)
            )
        if "delay_function" in values:  # Akçelik's queue does not grow with a link's length
            is_free = np.array([not piece.is_middle for piece in pieces])
            is_free &= np.char.lower(values["delay_function"].astype(str)) == "akcelik"
            values["delay_function"][is_free] = "bpr"
            values["b"] = np.where(is_free, 0, self.data.values("b")[link])
        return values

    def _on_all_pieces(self, block: Block, ids_of: Mapping[str, list[str]]) -> Block:
        for axis, name in enumerate(self.pool.symbols[block.symbol].over):
            if name == "LINKS":
                new = [ids_of.get(link, [link]) for link in block.keys[axis]]
                block = block.rows(np.repeat(np.arange(len(new)), [*map(len, new)]))
                keys = [*block.keys]
                keys[axis] = [each for of_link in new for each in of_link]
                block = replace(block, keys=tuple(keys))
        return block

    def _give(self, name: str, ids: list[str], values: Any) -> None:
        cells = values.tolist() if getattr(values, "dtype", None) == np.dtype(object) else values
        self.pool.entries.setdefault(name, []).append(Block(name, SPLIT, (ids,), cells))

    def _define(self, name: str, keys: tuple[list[str]]) -> None:
        old = self.pool.sets.get(name, Block(name, SPLIT))
        self.pool.sets[name] = replace(old, keys=keys, lines=None)


def _shared(whole: Any, share: Any) -> Any:
    """A closed link stays closed, also on a piece of no length."""
    return whole * np.where(np.isinf(whole), 1, share)


def twins(tail: Any, head: Any, middles: Any, length: Any) -> np.ndarray:
    """By line, one that runs back along it, or -1. Among parallel ones, those of like length."""
    is_back = tail > head
    road = np.minimum(tail, head).astype(np.int64) << 32 | np.maximum(tail, head)
    order = np.lexsort([length, is_back, road])
    first, twin = np.flatnonzero(np.diff(road[order], prepend=-1)), np.full(len(road), -1)
    sizes = np.diff(first, append=len(road))

    def are_twins(one: Any, other: Any) -> Any:
        is_opposite = (is_back[one] != is_back[other]) | (tail[one] == head[one])
        apart = np.linalg.norm(middles[one] - middles[other], axis=-1)
        return is_opposite & (apart <= _SAME_ROAD_M)

    one, other = order[first[sizes == 2]], order[first[sizes == 2] + 1]
    fits = are_twins(one, other)
    twin[one[fits]], twin[other[fits]] = other[fits], one[fits]
    for at, size in zip(first[sizes > 2].tolist(), sizes[sizes > 2].tolist(), strict=True):
        group = order[at : at + size]
        for line in group.tolist():
            free = group[(twin[group] < 0) & (group != line) & are_twins(line, group)]
            if twin[line] < 0 and len(free):
                mate = free[np.abs(length[free] - length[line]).argmin()]
                twin[line], twin[mate] = mate, line
    return twin


def _unused(wanted: str, taken: set[str]) -> str:
    names = (f"{wanted}_{number}" if number > 1 else wanted for number in count(1))
    taken.add(name := next(each for each in names if each not in taken))
    return name
