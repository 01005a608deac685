"""Places and zones that are given by their coordinates become nodes of the network."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from voltway.instances import limits
from voltway.instances.blocks import Block, Text
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.geography import KM_PER_UNIT, great_circle_km, in_space
from voltway.instances.nearest import is_stray, nearest_points
from voltway.instances.node_ids import (
    drop_coordinates,
    has_made_up_nodes,
    is_the_maps,
    node_columns,
    points_off_the_map,
    rename,
)
from voltway.instances.pool import Pool
from voltway.instances.splitting import Roads

_AT_A_NODE_M = 5.0
"""Along the road. A place this near to a node makes no new one."""
_ON_A_NODE_M = 1.0
"""A place this near to a node has been put there, even if it is a centroid or a dead end."""


class _Place(NamedTuple):
    kind: str
    name: str
    lon: float
    lat: float
    block: Block
    row: int

    @property
    def is_from_nodes(self) -> bool:
        """Whether it is a row of a table of nodes."""
        return self.block.symbol == "x" or self.block.ids_are == "nodes"

    def __str__(self) -> str:
        return f"{self.kind} {shown(self.name)}"


def snap_places(pool: Pool) -> dict[str, tuple[str, float]]:
    """Returns each place's node, and how many metres it lies from it."""
    given = {place.name: place for place in _given(pool, "place")}
    points = points_off_the_map(pool).items()
    nodes = [_Place("place", name, *point) for name, point in points if name not in given]
    places = [*nodes, *given.values(), *_given(pool, "zone")]
    if not places:
        return {}
    roads = Roads(pool)
    most = roads.data.scalar("snap_distance")
    places = _that_are_no_nodes(places, roads, most)
    snapped = _snap(places, roads, most) if places else {}
    rows = {place.name for place in places if place.is_from_nodes}
    if far := [name for name in snapped if name not in rows or snapped[name][1] > _ON_A_NODE_M]:
        far.sort(key=lambda name: -snapped[name][1])
        moves = [f"{name} by {snapped[name][1]:,.0f} m to node {snapped[name][0]}" for name in far]
        warn(f"moved {counted(len(far), 'place')} onto the roads, farthest first: {listed(moves)}.")
    return snapped


def _given(pool: Pool, kind: str) -> Iterator[_Place]:
    lat, lon = pool.latest(f"{kind}_lat"), pool.latest(f"{kind}_lon")
    for name, entry in (lon | lat).items():
        if name not in lat or name not in lon:
            raise entry.error(f"{kind} {shown(name)} has only one coordinate. Give both.")
        yield _Place(kind, name, lon[name].value, *entry)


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
    names = [p.name if p.kind == "place" else Text(f"zone_{p.name}") for p in places]
    found, cuts = _on_nodes(places, roads), defaultdict[int, dict[float, str]](dict)
    if rest := [at for at in range(len(places)) if at not in found]:
        nearest = (each.tolist() for each in _nearest([places[at] for at in rest], roads, most))
        for at, link, fraction, moved in zip(rest, *nearest, strict=True):
            found[at] = _node_at(*roads.road_of(link, fraction), names[at], roads, cuts), moved
    nodes, metres = map(list, zip(*(found[at] for at in range(len(places))), strict=True))
    pool = roads.pool
    renamed = _names_for_nodes(roads, names, nodes)
    drop_coordinates(pool, {place.name for place in places if place.kind == "place"})
    roads.split({road: on_road for road, on_road in cuts.items() if on_road})
    nodes = [renamed.get(node, node) for node in nodes]
    node_of: dict[str, dict[str, str]] = {"place": {}, "zone": {}}
    for place, node in zip(places, nodes, strict=True):
        node_of[place.kind][place.name] = node
    _warn_of_shared_nodes(node_of["place"])
    rename(pool, renamed | node_of["place"])
    if zones := node_of["zone"]:
        block = Block("zone_node", places[-1].block.source, ([*zones],), [*zones.values()])
        pool.entries.setdefault("zone_node", []).insert(0, block)
    return dict(zip(names, zip(nodes, metres, strict=True), strict=True))


def _on_nodes(places: Sequence[_Place], roads: Roads) -> dict[int, tuple[str, float]]:
    """By their position, the places that lie right on a node: that node, and the metres."""
    from scipy.spatial import KDTree

    points, found = in_space(np.array([(place.lon, place.lat) for place in places])), {}
    is_placed = (np.abs(roads.points) <= [360, 90]).all(axis=1)
    is_joined = ~is_stray(roads.tail, roads.head, len(roads.nodes), "weak")
    is_row, is_zone = np.array([(p.is_from_nodes, p.kind == "zone") for p in places]).T
    for among, may_take in [  # the last that fits counts
        (is_joined & ~roads.is_centroid, ~is_row),
        (roads.is_centroid, is_zone),
        (is_placed, is_row),
    ]:
        if len(nodes := np.flatnonzero(among & is_placed)) and may_take.any():
            metres, nearest = KDTree(in_space(roads.points[nodes])).query(points)
            for at in np.flatnonzero(may_take & (metres <= _ON_A_NODE_M)).tolist():
                found[at] = roads.nodes[nodes[nearest[at]]], float(metres[at])
    return found


def _node_at(
    road: int, along: float, name: str, roads: Roads, cuts: Mapping[int, dict[float, str]]
) -> str:
    """A node nearby, or else a new one, which joins the `cuts`."""
    ends = {0.0: roads.nodes[roads.tail[road]], 1.0: roads.nodes[roads.head[road]]}
    gap, node = min((abs(at - along), node) for at, node in (ends | cuts[road]).items())
    if 1000 * gap * roads.lines.km[road] > _AT_A_NODE_M:
        node = cuts[road][along] = roads.new_node(name)
    return node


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
    if not has_made_up_nodes(pool):
        return renamed
    written = {
        node
        for block in [*pool.sets.values(), *pool.blocks()]
        if not is_the_maps(block)
        for column in node_columns(pool, block).values()
        for node in column
    }
    are_old = roads.data.find("NODES", nodes) >= 0
    for name, node, is_old in zip(names, nodes, are_old, strict=True):
        if is_old and node not in written and node not in renamed:
            renamed[node] = roads.new_node(name)
    return renamed


def _warn_of_shared_nodes(node_of: Mapping[str, str]) -> None:
    at_node = defaultdict(list)
    for name, node in node_of.items():
        at_node[node].append(name)
    if shared := [" and ".join(names) for names in at_node.values() if len(names) > 1]:
        warn(
            f"some places fall on one node: {listed(shared)}. In a table their plugs add up, and "
            "of their other values the last counts."
        )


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
