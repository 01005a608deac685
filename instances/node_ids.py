"""The nodes of a map, against the user's own ids and coordinates for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import counted, shown, warn
from voltway.instances.geography import great_circle_km
from voltway.instances.pool import Pool
from voltway.instances.shapes import AT_ONE_SPOT_M
from voltway.instances.splitting import SPLIT

_SUMMED = ("plugs", "max_plugs", "demand", "class_demand")


class Point(NamedTuple):
    lon: float
    lat: float
    block: Block
    row: int


def has_made_up_nodes(pool: Pool) -> bool:
    return "NODES" in pool.sets and pool.sets["NODES"].ids_are == "made up"


def is_the_maps(block: Block) -> bool:
    return block.ids_are == "made up" or block.source == SPLIT


def points_off_the_map(pool: Pool) -> dict[str, Point]:
    """Where a reader has numbered the nodes, the user's own points of nodes must be snapped."""
    if len({block.ids_are == "made up" for block in pool.entries.get("x", [])}) < 2:
        return {}
    drawn, given = _points(pool, of_the_map=True), _points(pool, of_the_map=False)
    if odd := {node: p for node, p in given.items() if abs(p.lon) > 360 or abs(p.lat) > 90}:
        _pass_over(pool, odd)
    metres = {
        node: 1000 * float(great_circle_km(*np.array([*p[1::-1], *drawn[node][1::-1]])))
        for node, p in given.items()
        if node in drawn and node not in odd
    }
    if has_made_up_nodes(pool):
        namesakes = {node: f"map_{node}" for node in metres if metres[node] > AT_ONE_SPOT_M}
        rename(pool, namesakes, only_the_maps=True)
        nodes = {*pool.members("NODES")}
        return {node: point for node, point in given.items() if node not in nodes}
    if far := [node for node in metres if metres[node] > AT_ONE_SPOT_M]:
        point = given[far[0]]
        warn(
            f"{point.block.place(point.row)}: node {shown(far[0])} lies {metres[far[0]]:,.0f} m "
            f"from the end of its lines. If the {counted(len(far), 'such point')} of this input "
            "should be sites or zones, head their ids `site` or `zone`."
        )
    return {}


def _points(pool: Pool, *, of_the_map: bool) -> dict[str, Point]:
    east, north = (
        [b for b in pool.entries.get(a, []) if is_the_maps(b) == of_the_map] for a in "xy"
    )
    lat = {node: y for block in north for node, y in zip(block.keys[0], block.values, strict=True)}
    return {
        node: Point(lon, lat[node], block, row)
        for block in east
        for row, (node, lon) in enumerate(zip(block.keys[0], block.values, strict=True))
        if not math.isnan(lon + lat.get(node, math.nan))
    }


def _pass_over(pool: Pool, odd: Mapping[str, Point]) -> None:
    node, point = next(iter(odd.items()))
    cause = f"the x and y of node {shown(node)} are no longitude and latitude, as the map's are"
    if has_made_up_nodes(pool):
        raise point.block.error(point.row, f"{cause}. Give degrees, or a layer of points.")
    warn(f"{point.block.place(point.row)}: {cause}, so the ends of the lines take their place.")
    drop_coordinates(pool, {*odd})


def node_columns(pool: Pool, block: Block) -> dict[int, Sequence[str]]:
    """By their position among the keys, with -1 for the values."""
    symbol = pool.symbols[block.symbol]
    columns = {at: ids for at, ids in enumerate(block.keys) if symbol.over[at] == "NODES"}
    return columns | ({-1: block.values} if symbol.holds == "node" else {})


def drop_coordinates(pool: Pool, names: set[str]) -> None:
    """Those that the user has given."""
    for axis in "xy":
        pool.entries[axis] = [
            block
            if is_the_maps(block)
            else block.only(np.array([node not in names for node in block.keys[0]], bool))
            for block in pool.entries.get(axis, [])
        ]


def rename(pool: Pool, new: Mapping[str, str], *, only_the_maps: bool = False) -> None:
    """Wherever a node is named. Plugs and trips that come together add up."""
    new = {old: node for old, node in new.items() if old != node}
    zones = {*pool.latest("zone_lat"), *pool.latest("zone_node")}

    def renamed(block: Block) -> Block:
        if only_the_maps and not is_the_maps(block):
            return block
        keys, values = [*block.keys], block.values
        columns = node_columns(pool, block)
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
        return block.summed() if block.symbol in _SUMMED else block

    pool.sets = {name: renamed(block) for name, block in pool.sets.items()}
    pool.entries = {name: [*map(renamed, blocks)] for name, blocks in pool.entries.items()}
