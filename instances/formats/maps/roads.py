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
from voltway.instances.formats.maps.directions import directions
from voltway.instances.formats.maps.fields import Fields
from voltway.instances.formats.maps.junctions import shared_points, warn_of_missed_junctions
from voltway.instances.formats.maps.layer import Layer
from voltway.instances.formats.maps.traffic import Links, Traffic
from voltway.instances.settings import Settings
from voltway.instances.splitting import ADDITIVE, ON_ONE_PIECE
from voltway.instances.symbols import Rule, schema

_WORKED_OUT = ("LINKS", "tail", "head", "free_time", "capacity", "length", "link_shape")


def road_blocks(layer: Layer, settings: Settings) -> Iterator[Block]:
    fields, source = Fields(layer.table, settings), layer.table.source
    kinds = _road_types(fields, settings)
    pieces = _pieces(layer, fields, kinds, settings)
    links = _links(layer, pieces, fields, kinds, settings)
    traffic = Traffic(links, settings)
    for kind, unit in traffic.new_units.items():
        yield Block(f"{kind}_unit", source, (), [unit])
    if settings.case.mentions("tail"):
        warn(f"{source}: its lines replace the links of {settings.case.entries['tail'][0].source}.")
        yield Block("LINKS", source, ([],))  # they inherit nothing from links of the same ids
    settings.has_read_roads = True
    ids_are: Any = "" if fields.ends() and layer.has_own_ids else "made up"
    if ids_are:
        yield Block("NODES", source, (pieces.nodes,), ids_are=ids_are)
    lines = np.asarray(layer.table.lines)[links.row]
    table = Block("LINKS", source, (_link_ids(pieces, links),), lines=lines, unit=layer.table.unit)
    yield table
    ends, names = np.column_stack([pieces.tail, pieces.head]), np.array(pieces.nodes, object)
    for symbol, side in (("tail", links.is_back), ("head", ~links.is_back)):
        nodes = names[ends[links.piece, side.astype(int)]].tolist()
        yield replace(table, symbol=symbol, values=nodes, ids_are=ids_are)
    yield from coordinate_blocks(pieces, source)
    shapes = pieces.lines.taken(links.piece, links.is_back).wkt()
    yield replace(table, symbol="link_shape", values=shapes, ids_are="made up")
    for name, (values, measure) in traffic.columns.items():
        yield replace(table, symbol=name, values=values, measure=measure)
    yield from _other_symbols(links, table, np.diff(pieces.feature, prepend=-1)[links.piece] > 0)
    traffic.warn_of_assumptions()
    fields.warn_of_unused("capacity")


def coordinate_blocks(pieces: topology.Pieces, source: str) -> Iterator[Block]:
    keys = (pieces.nodes,)
    for axis, values in zip("xy", pieces.node_points.T, strict=True):
        yield Block(axis, source, keys, values, ids_are="made up")


def _links(
    layer: Layer, pieces: topology.Pieces, fields: Fields, kinds: list[str], settings: Settings
) -> Links:
    forward, backward, is_two_way = directions(pieces, fields, settings)
    if layer.is_directed:
        forward, backward = np.ones_like(forward), np.zeros_like(backward)
    piece, side = np.nonzero(np.column_stack([forward, backward]))
    row, km = pieces.feature[piece], pieces.lines.km[piece]
    whole_km = np.bincount(pieces.feature, pieces.lines.km)[row]
    share = np.divide(km, whole_km, out=1 / np.bincount(pieces.feature)[row], where=whole_km > 0)
    return Links(fields, piece, row, side > 0, share, km, is_two_way[piece], kinds)


def _road_types(fields: Fields, settings: Settings) -> list[str]:
    field = fields.get("road_type")
    texts = fields.texts(field) if field else [None] * len(fields.table.lines)
    kinds = [*map({text: road_types.type_in(text) for text in {*texts}}.__getitem__, texts)]
    road_types.check_types(settings, [*dict.fromkeys(kinds)])
    return kinds


def _pieces(layer: Layer, fields: Fields, kinds: list[str], settings: Settings) -> topology.Pieces:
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
    kept_parts = np.flatnonzero(is_kept[layer.feature])
    parts = layer.parts.taken(kept_parts), layer.feature[kept_parts]
    if ends := fields.end_ids():
        return topology.by_their_fields(*topology.chained(*parts), ends[0], ends[1], layer.table)
    lines, feature = topology.joined(*parts)
    if (is_apart := np.diff(feature) == 0).any():
        warn(
            f"{layer.table.place(feature[is_apart.argmax()])}: the parts of the line do not follow "
            f"on. Each part of {counted(len({*feature[1:][is_apart]}), 'such line')} is a road of "
            "its own, with its share of the length and the time."
        )
    # OpenStreetMap's ways run through junctions, and share no point with a bridge.
    is_osm = fields.has("osm_id", "osmid", "fclass", "highway")
    also = shared_points(lines) if is_osm else np.empty(0, int)
    pieces = topology.where_they_meet(lines, feature, settings.value("join_distance"), also)
    warn_of_missed_junctions(pieces, layer.table)
    return pieces


def _link_ids(pieces: topology.Pieces, links: Links) -> list[str]:
    fields = links.fields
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
    both = zip(links.piece.tolist(), (np.diff(links.piece, prepend=-1) == 0).tolist(), strict=True)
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
