"""Places and zones that are given by their coordinates become nodes of the network."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from voltway.instances import limits
from voltway.instances.blocks import Block, Text
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.geography import KM_PER_UNIT, great_circle_km
from voltway.instances.nearest import is_stray, nearest_points
from voltway.instances.pool import Pool
from voltway.instances.splitting import Roads

_AT_A_NODE_M = 5.0
"""Along the road. A place this near to a node makes no new one."""
_SUMMED = ("plugs", "max_plugs")


class _Place(NamedTuple):
    kind: str
    name: str
    lon: float
    lat: float
    block: Block
    row: int

    def __str__(self) -> str:
        return f"{self.kind} {shown(self.name)}"


def snap_places(pool: Pool) -> dict[str, tuple[str, float]]:
    """Returns each place's node, and how many metres it lies from it."""
    places = [*_given(pool, "place"), *_points_off_a_map(pool), *_given(pool, "zone")]
    if not places:
        return {}
    roads = Roads(pool)
    most = roads.data.scalar("snap_distance")
    places = _that_are_no_nodes(places, roads, most)
    snapped = _snap(places, roads, most) if places else {}
    if snapped:
        far = sorted(snapped, key=lambda name: -snapped[name][1])
        moves = [f"{name} by {snapped[name][1]:,.0f} m to node {snapped[name][0]}" for name in far]
        warn(f"moved {counted(len(far), 'place')} onto the roads, farthest first: {listed(moves)}.")
    return snapped


def _given(pool: Pool, kind: str) -> Iterator[_Place]:
    lat, lon = pool.latest(f"{kind}_lat"), pool.latest(f"{kind}_lon")
    for name, entry in (lon | lat).items():
        if name not in lat or name not in lon:
            raise entry.error(f"{kind} {shown(name)} has only one coordinate. Give both.")
        yield _Place(kind, name, lon[name].value, *entry)


def _is_made_up(pool: Pool) -> bool:
    return "NODES" in pool.sets and pool.sets["NODES"].ids_are == "made up"


def _points_off_a_map(pool: Pool) -> Iterator[_Place]:
    """Where a reader has numbered the nodes, the user's own table of nodes names them."""
    if not _is_made_up(pool) or len(pool.entries.get("x", [])) < 2:
        return
    known = {*pool.members("NODES"), *pool.latest("place_lat")}
    north = {n: y for b in pool.entries["y"][1:] for n, y in zip(b.keys[0], b.values, strict=True)}
    for block in pool.entries["x"][1:]:
        for row, (name, x) in enumerate(zip(block.keys[0], block.values, strict=True)):
            if name not in known and not math.isnan(y := north.get(name, math.nan)):
                yield _Place("place", name, x, y, block, row)


def _that_are_no_nodes(places: list[_Place], roads: Roads, most: float) -> list[_Place]:
    """A place with the id of a node is that node, if nothing speaks against it."""
    at = roads.data.find("NODES", [place.name for place in places])
    is_node = (at >= 0) & [place.kind == "place" for place in places]
    unused = []
    for place, (x, y) in zip(compress(places, is_node), roads.points[at[is_node]], strict=True):
        metres = 1000 * great_circle_km(y, x, np.array(place.lat), np.array(place.lon))
        if place.block.ids_are == "nodes" and not metres <= _AT_A_NODE_M:
            unused.append(place)
        elif metres > most:
            raise place.block.error(
                place.row,
                f"{place} has the id of a node that lies {metres:,.0f} m from it. Rename it.",
            )
    if unused:
        warn(
            f"{unused[0].block.source}: the latitudes and longitudes of "
            f"{listed([each.name for each in unused])} are not used, since these are ids of "
            "nodes. To snap them to the roads, head the ids `place`."
        )
    return [place for place, known in zip(places, is_node, strict=True) if not known]


def _snap(places: Sequence[_Place], roads: Roads, most: float) -> dict[str, tuple[str, float]]:
    link, fraction, metres = _nearest(places, roads, most)
    cuts: dict[int, dict[float, str]] = defaultdict(dict)
    names = [p.name if p.kind == "place" else Text(f"zone_{p.name}") for p in places]
    nodes = []
    for name, on_link, along in zip(names, link.tolist(), fraction.tolist(), strict=True):
        road, along = roads.road_of(on_link, along)
        ends = {0.0: roads.nodes[roads.tail[road]], 1.0: roads.nodes[roads.head[road]]}
        gap, node = min((abs(at - along), node) for at, node in (ends | cuts[road]).items())
        if 1000 * gap * roads.lines.km[road] > _AT_A_NODE_M:
            node = cuts[road][along] = roads.new_node(name)
        nodes.append(node)
    pool = roads.pool
    renamed = _names_for_nodes(roads, names, nodes)
    _drop_coordinates(pool, {place.name for place in places if place.kind == "place"})
    roads.split({road: on_road for road, on_road in cuts.items() if on_road})
    nodes = [renamed.get(node, node) for node in nodes]
    node_of: dict[str, dict[str, str]] = {"place": {}, "zone": {}}
    for place, node in zip(places, nodes, strict=True):
        node_of[place.kind][place.name] = node
    _warn_of_shared_nodes(node_of["place"])
    _rename(pool, renamed | node_of["place"])
    if zones := node_of["zone"]:
        block = Block("zone_node", places[-1].block.source, ([*zones],), [*zones.values()])
        pool.entries.setdefault("zone_node", []).insert(0, block)
    return dict(zip(names, zip(nodes, metres.tolist(), strict=True), strict=True))


def _nearest(places: Sequence[_Place], roads: Roads, most: float) -> tuple[np.ndarray, ...]:
    first, points = places[0], np.array([(place.lon, place.lat) for place in places])
    is_placed = (np.abs(roads.points) <= [360, 90]).all(axis=1)
    open_ends = roads.tail[roads.may_split], roads.head[roads.may_split]
    is_good = is_placed & ~is_stray(*open_ends, len(roads.nodes))
    usable = roads.may_split & is_good[roads.tail] & is_good[roads.head]
    if not usable.any():
        raise first.block.error(
            first.row,
            f"{first} cannot be put on the network, which has no open link whose ends have a "
            "longitude and latitude as x and y. Give those, or name a node in its place.",
        )
    link, fraction, metres = nearest_points(roads.lines, usable, points)
    for at in np.flatnonzero(metres > most)[:1].tolist():
        place, others = places[at], int((metres > most).sum()) - 1
        is_swapped = nearest_points(roads.lines, usable, points[[at], ::-1])[2][0] <= most
        raise place.block.error(
            place.row,
            f"{place} lies {metres[at]:,.0f} m from the nearest road (link "
            f"{shown(roads.links[link[at]])}), too far for a snap_distance of {most:,g} m"
            + (f", like {others:,} more. " if others else ". ")
            + (
                "Its latitude and longitude look exchanged: exchange them back."
                if is_swapped
                else f"Move it, or use `set=snap_distance={math.ceil(metres.max())}`."
            ),
        )
    return link, fraction, metres


def _names_for_nodes(roads: Roads, names: Sequence[str], nodes: Sequence[str]) -> dict[str, str]:
    """A node whose id no user has written takes that of the first place at it."""
    pool, renamed = roads.pool, dict[str, str]()
    if not _is_made_up(pool):
        return renamed
    own = pool.sets["NODES"].source
    written = {
        node
        for block in [*pool.sets.values(), *pool.blocks()]
        if block.source != own
        for column in _node_columns(pool, block).values()
        for node in column
    }
    are_old = roads.data.find("NODES", nodes) >= 0
    for name, node, is_old in zip(names, nodes, are_old, strict=True):
        if is_old and node not in written and node not in renamed:
            renamed[node] = roads.new_node(name)
    return renamed


def _node_columns(pool: Pool, block: Block) -> dict[int, Sequence[str]]:
    """By their position among the keys, with -1 for the values."""
    symbol = pool.symbols[block.symbol]
    columns = {at: ids for at, ids in enumerate(block.keys) if symbol.over[at] == "NODES"}
    return columns | ({-1: block.values} if symbol.holds == "node" else {})


def _drop_coordinates(pool: Pool, names: set[str]) -> None:
    for axis in "xy":
        pool.entries[axis] = [
            block.only(np.array([node not in names for node in block.keys[0]], bool))
            for block in pool.entries.get(axis, [])
        ]


def _warn_of_shared_nodes(node_of: Mapping[str, str]) -> None:
    at_node = defaultdict(list)
    for name, node in node_of.items():
        at_node[node].append(name)
    if shared := [" and ".join(names) for names in at_node.values() if len(names) > 1]:
        warn(
            f"some places fall on one node: {listed(shared)}. In a table their plugs add up, and "
            "of their other values the last counts."
        )


def _rename(pool: Pool, new: Mapping[str, str]) -> None:
    new = {old: node for old, node in new.items() if old != node}
    zones = {*pool.latest("zone_lat"), *pool.latest("zone_node")}

    def renamed(block: Block) -> Block:
        keys, values = [*block.keys], block.values
        columns = _node_columns(pool, block)
        if "PAIRS" in pool.symbols[block.symbol].axes and block.ids_are != "nodes":
            is_by_zone = zones and all(map(zones.issuperset, columns.values()))
            columns = {} if is_by_zone else columns
        if all(new.keys().isdisjoint(column) for column in columns.values()):
            return block
        for at, column in columns.items():
            changed = [new.get(node, node) for node in column]
            if at < 0:
                values = changed
            else:
                keys[at] = changed
        block = replace(block, keys=tuple(keys), values=values)
        return block.summed() if block.symbol in (*_SUMMED, "demand", "class_demand") else block

    pool.sets = {name: renamed(block) for name, block in pool.sets.items()}
    pool.entries = {name: [*map(renamed, blocks)] for name, blocks in pool.entries.items()}


def space_candidates(pool: Pool, units: Mapping[str, str]) -> None:
    """Put candidate nodes at equal steps along each link that is longer than their spacing."""
    if not (pool.is_ours("candidate_spacing") and pool.mentions("candidate_spacing")):
        return
    roads = Roads(pool)
    spacing, place = roads.data.scalar("candidate_spacing"), roads.data.place("candidate_spacing")
    if np.isnan(roads.length).all():
        raise InputError(f"{place}: candidate_spacing needs the length of the links. Give it.")
    if "length" not in units:
        warn(f"{place}: the lengths are taken for km. If they are not, give length_unit.")
    km = roads.length * KM_PER_UNIT[units.get("length", "km")]
    is_long = roads.may_split & (km > spacing * (1 + 1e-9))
    is_long &= ~((roads.twin >= 0) & (roads.twin < np.arange(len(km))) & is_long[roads.twin])
    parts = np.ceil(km[is_long] / spacing - 1e-9)
    if (parts - 1).sum() > limits.NEW_NODES:
        raise InputError(
            f"{place}: a candidate every {spacing:g} km makes {(parts - 1).sum():,.0f} nodes, "
            f"above the limit of {limits.NEW_NODES:,}. Put them farther apart."
        )
    cuts = {
        link: {at / n: roads.new_node(f"{roads.links[link]}_at_{at}") for at in range(1, n)}
        for link, n in zip(np.flatnonzero(is_long).tolist(), map(int, parts), strict=True)
    }
    roads.split(cuts)
    if new := [node for on_link in cuts.values() for node in on_link.values()]:
        pool.add_input([Block("CANDIDATE_NODES", place, (new,), action="extend")])
    else:
        warn(f"{place}: no link is longer than {spacing:g} km, so no candidate is added.")
