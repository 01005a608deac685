"""Lines as the shapes of links that an earlier input has given."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import counted, warn
from voltway.instances.formats.maps import topology
from voltway.instances.formats.maps.fields import Fields
from voltway.instances.formats.maps.layer import Layer
from voltway.instances.formats.maps.roads import coordinate_blocks
from voltway.instances.geography import in_space
from voltway.instances.lookup import Lookup
from voltway.instances.pool import Pool
from voltway.instances.settings import Settings
from voltway.instances.shapes import AT_ONE_SPOT_M

Ends = tuple[Any, Any]


def course_blocks(layer: Layer, settings: Settings) -> list[Block]:
    """Nothing if the lines are a network of their own: by their values, or since none fits."""
    if settings.has_read_roads or not settings.case.mentions("tail") or _is_whole(layer, settings):
        return []
    data, fields, table = Lookup(settings.case), Fields(layer.table, settings), layer.table
    ends_of: dict[str, Ends] = dict(
        zip(
            data.members("LINKS"),
            zip(*map(data.values, ("tail", "head")), strict=True),
            strict=True,
        )
    )
    field = fields.get("link")
    ids: list[Any] = fields.texts(field) if field else [None] * len(table.lines)
    roads = {pair for ends in ends_of.values() if all(ends) for pair in (ends, ends[::-1])}
    ends: list[Ends] = [*zip(*fields.end_ids(), strict=True)]
    if not ends and roads.isdisjoint(ends := _nodes_at_the_ends(layer, settings.case)):
        ends = [ends_of.get(link, (None, None)) for link in ids]
    fits = np.array([pair in roads for pair in ends])
    if not fits.any():
        return []
    parts = np.flatnonzero(fits[layer.feature])
    lines, rows = topology.chained(layer.parts.taken(parts), layer.feature[parts])
    tails, heads = map(list, zip(*ends, strict=True))
    pieces = topology.by_their_fields(lines, rows, tails, heads, table)
    chosen = _line_of_each(ends_of, [(ends[row], ids[row]) for row in rows.tolist()])
    shapes = pieces.lines.taken(*map(np.array, zip(*chosen.values(), strict=True))).wkt()
    warn(
        f"{table.source}: the lines are read only as the shapes of {len(chosen):,} of the "
        f"{counted(len(ends_of), 'link')} of {data.blocks('tail')[0].source}."
    )
    if not fits.all():
        warn(
            f"{table.place(int(fits.argmin()))}: no link has the ends or the id of this line, so "
            f"{counted(int((~fits).sum()), 'such line')} cannot be used. Add the links, or correct "
            "the ids."
        )
    fields.warn_of_unused("")
    block = Block("link_shape", table.source, ([*chosen],), shapes, ids_are="made up")
    return [block, *coordinate_blocks(pieces, table.source)]


def _is_whole(layer: Layer, settings: Settings) -> bool:
    fields = Fields(layer.table, settings)
    needed = ("free_time", "speed"), ("capacity", "lanes")
    return all(any(fields.get(name, "ab") for name in either) for either in needed)


def _nodes_at_the_ends(layer: Layer, pool: Pool) -> list[Ends]:
    from scipy.spatial import KDTree

    x, y = pool.latest("x"), pool.latest("y")
    if not (nodes := [node for node in x if node in y]):
        return []
    tree = KDTree(in_space(np.array([(x[node].value, y[node].value) for node in nodes])))
    names, lines = np.array([*nodes, None]), topology.chained(layer.parts, layer.feature)[0]
    at = (tree.query(in_space(end), distance_upper_bound=AT_ONE_SPOT_M)[1] for end in lines.ends)
    return [*zip(*(names[each] for each in at), strict=True)]


def _line_of_each(
    ends_of: dict[str, Ends], lines: list[tuple[Ends, Any]]
) -> dict[str, tuple[int, bool]]:
    """By link, its line and whether that is turned. Parallel links go by id, or else in order."""
    between, seen = defaultdict[Ends, list[int]](list), Counter[Ends]()
    for line, (ends, _) in enumerate(lines):
        between[ends].append(line)
    chosen = {}
    for link, ends in ends_of.items():
        own, back = between[ends], between[ends[::-1]]
        named = [line for line in own + back if lines[line][1] == link]
        for line in (named or (own or back)[seen[ends] :])[:1]:
            chosen[link] = line, line not in own
        seen[ends] += 1
    return chosen
