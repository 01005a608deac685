"""Zones: trips may be given between them, in any file, and then start and end at their nodes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from voltway.instances.blocks import FROM_INSTANCE, Block, merged
from voltway.instances.errors import InputError, listed, shown, warn
from voltway.instances.lookup import Lookup
from voltway.instances.pool import Pool

Choices = Mapping[str, Sequence[str]]
"""By zone, the nodes that could stand for it."""

_SUMMED = ("demand", "class_demand")


def put_trips_on_nodes(pool: Pool) -> dict[str, str]:
    """Returns the node of each zone that has one."""
    if not any(pool.is_ours(name) and pool.mentions(name) for name in ("zone_node", "node_zone")):
        return {}
    data = Lookup(pool)
    choices, nodes = _choices(data), set(data.members("NODES"))
    node_of = {zone: found[0] for zone, found in choices.items() if len(found) == 1}
    by_source = defaultdict(list)
    for block in [*pool.sets.values(), *pool.blocks()]:
        if block.keys and "PAIRS" in pool.symbols[block.symbol].axes:
            by_source[block.source, block.ids_are].append(block)
    of_zones = {
        block
        for blocks in by_source.values()
        if _is_by_zone(blocks, choices, nodes)
        for block in blocks
    }
    if of_zones:
        _move(pool, of_zones, node_of)
    is_loose = len(node_of) < len(choices) and _are_namesakes(choices, choices, nodes)
    return {} if is_loose else node_of


def _choices(data: Lookup) -> Choices:
    members, centroids = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    nodes = data.members("NODES")
    zones = data.values("node_zone") if data.pool.is_ours("node_zone") else [None] * len(nodes)
    for node, zone, is_centroid in zip(nodes, zones, data.values("CENTROIDS"), strict=True):
        if zone is not None:
            members[zone].append(node)
            centroids[zone] += [node] * bool(is_centroid)
    found = {zone: centroids[zone] or members[zone] for zone in members}
    for zone, entry in data.pool.latest("zone_node").items():
        if data.find("NODES", [entry.value])[0] >= 0:
            found[zone] = [entry.value]
        elif entry.block.source != FROM_INSTANCE:  # whose nodes a later input may have replaced
            raise entry.error(
                f"zone_node[{shown(zone)}] is the unknown node {shown(entry.value)}. "
                "Correct the id."
            )
    return found


def _are_namesakes(zones: Iterable[str], choices: Choices, nodes: set[str]) -> bool:
    """Whether all zones have the id of a node, and most of them hold that node."""
    holds = [zone in choices.get(zone, ()) for zone in zones]
    return 2 * sum(holds) > len(holds) and nodes.issuperset(zones)


def _is_by_zone(blocks: Sequence[Block], choices: Choices, nodes: set[str]) -> bool:
    first = blocks[-1]
    ids = [*dict.fromkeys(end for block in blocks for ends in block.keys[-2:] for end in ends)]
    if first.ids_are == "nodes" or not choices:
        return False
    if first.ids_are != "zones":
        ids = [each for each in ids if each in nodes or each in choices]
        if nodes.issuperset(ids) and not all(each in choices for each in ids):
            return False
    unclear = [zone for zone in ids if len(choices.get(zone, ())) != 1]
    if unclear and _are_namesakes(ids, choices, nodes):
        if first.ids_are == "zones":
            warn(
                f"{first.source}: some zones ({listed(unclear)}) have several nodes or none, so "
                "each zone's trips use the node with the zone's own id. Paths may pass through "
                "such a node unless it is a centroid."
            )
        return False
    doubtful = [zone for zone in ids if zone in nodes and list(choices.get(zone, ())) != [zone]]
    if unclear and first.ids_are != "zones" and nodes.issuperset(ids):
        warn(
            f"{first.source}: the ids ({listed(doubtful)}) are read as nodes, but are also those "
            f"of zones. If they are zones, give each its node, as in zone_node[{unclear[0]}]."
        )
        return False
    if unclear:
        raise _no_node(blocks, unclear[0], choices)
    if first.ids_are != "zones" and doubtful and nodes.issuperset(ids):
        warn(
            f"{first.source}: the ids ({listed(doubtful)}) are those of zones, and also of other "
            f"nodes. They are read as zones, so {shown(doubtful[0])} means node "
            f"{shown(choices[doubtful[0]][0])}. For nodes, list the trips under o_node_id and "
            "d_node_id."
        )
    return True


def _no_node(blocks: Sequence[Block], zone: str, choices: Choices) -> InputError:
    block, ends = next((b, ends) for b in blocks for ends in b.keys[-2:] if zone in ends)
    found = f"several nodes ({listed(choices[zone])})" if choices.get(zone) else "no node"
    return block.error(
        ends.index(zone),
        f"zone {shown(zone)} has {found}. Give exactly one node that zone_id and the node_type "
        f"centroid, or name one with `set=zone_node[{shown(zone)}]=NODE`.",
    )


def _move(pool: Pool, of_zones: set[Block], node_of: Mapping[str, str]) -> None:
    is_shared = len(set(node_of.values())) < len(node_of)

    def moved(block: Block) -> Block:
        if block not in of_zones:
            return block
        ends = ([node_of.get(zone, zone) for zone in column] for column in block.keys[-2:])
        return replace(block, keys=(*block.keys[:-2], *ends), ids_are="nodes")

    pool.sets = {name: moved(block) for name, block in pool.sets.items()}
    if "PAIRS" in pool.sets and pool.before_pairs:
        pairs = set(zip(*pool.sets["PAIRS"].keys, strict=True))
        for at, old in enumerate(map(moved, pool.entries["demand"][: pool.before_pairs])):
            stays = [pair in pairs for pair in zip(*old.keys, strict=True)]
            pool.entries["demand"][at] = old.only(np.array(stays, bool))
    for name, blocks in pool.entries.items():
        theirs = [block for block in blocks if block in of_zones]
        if is_shared and name in _SUMMED and theirs:  # zones that share a node add their trips
            of_zones.add(whole := merged(theirs))
            blocks[blocks.index(theirs[-1])] = moved(whole).summed()
            blocks[:] = [block for block in blocks if block not in of_zones]
        blocks[:] = map(moved, blocks)
