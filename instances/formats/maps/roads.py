"""A layer of lines as nodes and links."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.formats.columns import marked
from voltway.instances.formats.maps import road_types, topology
from voltway.instances.formats.maps.fields import Fields
from voltway.instances.formats.maps.layer import Layer
from voltway.instances.formats.maps.traffic import Links, Traffic
from voltway.instances.settings import Settings
from voltway.instances.splitting import ADDITIVE, ON_ONE_PIECE
from voltway.instances.symbols import Rule, schema

_WORKED_OUT = ("LINKS", "tail", "head", "free_time", "capacity", "length", "link_shape")


def road_blocks(layer: Layer, settings: Settings) -> Iterator[Block]:
    fields = Fields(layer.table, settings)
    kinds = _road_types(fields, settings)
    pieces, names_nodes = _pieces(layer, fields, kinds, settings)
    forward, backward, is_two_way = topology.directions(pieces, fields, settings, names_nodes)
    if layer.is_directed:
        forward, backward = np.ones_like(forward), np.zeros_like(backward)
    piece, is_back = np.nonzero(np.column_stack([forward, backward]))
    row, km = pieces.feature[piece], pieces.lines.km
    whole_km = np.bincount(pieces.feature, km)[row]
    share = np.divide(
        km[piece], whole_km, out=1 / np.bincount(pieces.feature)[row], where=whole_km > 0
    )
    links = Links(fields, row, is_back > 0, share, km[piece], is_two_way[piece], kinds)
    traffic = Traffic(links, settings)

    source, nodes = layer.table.source, (pieces.nodes,)
    ids_are: Any = "" if names_nodes and layer.has_own_ids else "made up"
    yield from (
        Block(f"{kind}_unit", source, (), [unit]) for kind, unit in traffic.new_units.items()
    )
    yield Block("NODES", source, nodes, ids_are=ids_are)
    for axis, values in zip("xy", topology.node_points(pieces).T, strict=True):
        yield Block(axis, source, nodes, values)
    is_reverse = links.is_back & forward[piece]
    table = Block("LINKS", source, (_link_ids(fields, pieces, piece, is_reverse),))
    table = replace(table, lines=np.asarray(layer.table.lines)[row], unit=layer.table.unit)
    yield table
    ends, names = np.column_stack([pieces.tail, pieces.head]), np.array(pieces.nodes, object)
    yield replace(table, symbol="tail", values=names[ends[piece, is_back]].tolist())
    yield replace(table, symbol="head", values=names[ends[piece, 1 - is_back]].tolist())
    shapes = pieces.lines.taken(piece, links.is_back).wkt()
    yield replace(table, symbol="link_shape", values=shapes, ids_are="made up")
    for name, (values, measure) in traffic.columns.items():
        yield replace(table, symbol=name, values=values, measure=measure)
    yield from _other_symbols(
        links, table, first_of_feature=np.diff(pieces.feature, prepend=-1)[piece] > 0
    )
    traffic.warn_of_assumptions()
    fields.warn_of_unused()


def _road_types(fields: Fields, settings: Settings) -> list[str]:
    field = fields.get("road_type")
    texts = fields.texts(field) if field else [None] * len(fields.table.lines)
    first = {text: (text or "").strip("[]'\" ").split("'")[0].split(";")[0] for text in {*texts}}
    kinds = [first[text] or road_types.OTHER for text in texts]
    road_types.check_types(settings, [*dict.fromkeys(kinds)])
    return kinds


def _pieces(
    layer: Layer, fields: Fields, kinds: list[str], settings: Settings
) -> tuple[topology.Pieces, bool]:
    """Also whether the layer names its nodes."""
    wanted = settings.members("ROAD_TYPES")
    kept = {*kinds} - road_types.NOT_FOR_CARS if wanted is None else {*wanted}
    is_kept = np.array([kind in kept for kind in kinds])
    if not is_kept.any():
        raise InputError(
            f"{layer.table.source} has no road of a type that is read, only "
            f"{listed([*dict.fromkeys(kinds)])}. List those to read in ROAD_TYPES."
        )
    if wanted is None and not is_kept.all():
        warn(
            f"{layer.table.source}: left out {counted(int((~is_kept).sum()), 'line')} that cars "
            f"may not use ({listed(sorted({*kinds} - kept))})."
        )
    parts = np.flatnonzero(is_kept[layer.feature] & (layer.parts.sizes > 0))
    ends = _end_fields(fields)
    lines, feature = topology.joined(
        layer.parts.taken(parts), layer.feature[parts], whole=bool(ends)
    )
    if ends:
        return topology.by_their_fields(lines, feature, *ends), True
    return topology.where_they_meet(lines, feature, settings.value("join_distance")), False


def _end_fields(fields: Fields) -> list[list[str]]:
    found = [fields.get("tail"), fields.get("head")]
    if not any(found) and fields.has("a") and fields.has("b"):
        found = [fields.get("a"), fields.get("b")]
    if not all(found):
        for field in filter(None, found):
            fields.put_back(field)
        return []
    return [fields.table.ids(fields.texts(field), field.name) for field in filter(None, found)]


def _link_ids(fields: Fields, pieces: topology.Pieces, piece: Any, is_reverse: Any) -> list[str]:
    field, rows = fields.get("link"), range(1, len(fields.table.lines) + 1)
    own = fields.texts(field) if field else []
    if field and (None in own or len({*own}) < len(own)):
        warn(
            f"{fields.table.source}: {field.name} is blank or repeated on some features, so the "
            "links are numbered in the order of the file."
        )
        own = []
    own, seen = own or list(map(str, rows)), Counter[int]()
    is_whole = np.bincount(pieces.feature)[pieces.feature] == 1
    ids = [own[row] for row in pieces.feature.tolist()]
    for at in np.flatnonzero(~is_whole).tolist():
        seen[row := int(pieces.feature[at])] += 1
        ids[at] = f"{ids[at]}_{seen[row]}"
    both = zip(piece.tolist(), is_reverse.tolist(), strict=True)
    return [f"{ids[at]}_reverse" if back else ids[at] for at, back in both]


def _other_symbols(links: Links, table: Block, first_of_feature: Any) -> Iterator[Block]:
    for name, symbol in schema().items():
        if symbol.over != ("LINKS",) or name in _WORKED_OUT or links.fields.is_used(name):
            continue
        block = replace(table, symbol=name)
        if symbol.is_set or isinstance(symbol.holds, Rule):
            if (found := links.numbers(name, switch=symbol.is_set)) is None:
                continue
            values = found[0] * (links.share if name in ADDITIVE else 1)
            values = values * (first_of_feature if name in ON_ONE_PIECE else 1)
            block = replace(block, values=values, measure=found[1])
            yield marked(block) if symbol.is_set else block
        elif field := links.fields.get(name):
            texts = links.fields.texts(field)
            yield replace(block, values=[texts[row] for row in links.row.tolist()])
