"""A layer of points: the coordinates of nodes, or places to put on the roads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, warn
from voltway.instances.formats.columns import column_blocks
from voltway.instances.formats.maps.fields import Fields
from voltway.instances.formats.maps.layer import Layer, in_degrees
from voltway.instances.formats.objects import key_of
from voltway.instances.formats.places import id_column, kind_in_name
from voltway.instances.formats.table import Table, plain_name
from voltway.instances.settings import Settings
from voltway.instances.symbols import schema

_NODE_IDS = ("node_id", "node", "nodeid")
_ALL_IDS = ("node_id", "node", "id", "n", "nodeid", "osmid", "feature_id")


@dataclass
class Seen:
    """What the other inputs hold, which tells how a GeoJSON file of points is meant."""

    has_map: bool = False
    has_nodes: bool = False
    has_places: bool = False

    def note(self, layers: list[Layer]) -> None:
        """The lines of a file that also has points may yet be passed over."""
        points = next((layer for layer in layers if layer.is_of_points), None)
        if points is None:
            self.has_map |= bool(layers)
        elif _looks_like_nodes(points):
            self.has_nodes = True
        else:
            self.has_places = True


def point_blocks(
    layer: Layer, seen: Seen, settings: Settings, *, is_alone: bool
) -> Iterator[Block]:
    fields = Fields(layer.table, settings)
    ids = {kind: fields.texts(field) for kind in ("place", "zone") if (field := fields.get(kind))}
    symbols = node_symbols(fields)
    if not ids and _is_of_nodes(layer, seen, settings, bool(symbols)):
        placed = in_degrees(layer, settings) if _needs_degrees(layer, seen, settings) else layer
        yield from _node_blocks(placed, _node_ids(fields), symbols)
    elif ids := ids or _ids_of_places(layer, fields):
        lon, lat = _one_each(in_degrees(layer, settings)).T
        yield from column_blocks(
            _with(layer.table, ids | symbols | {"lon": lon, "lat": lat}), layer.name
        )
    else:
        cause = (
            f"{layer.table.source}: the points have no field `node`, `site`, `station` or `zone`, "
            "which would say what they are"
        )
        if is_alone:
            raise InputError(f"{cause}. Add one, or name it, as with `set=field[place]=NAME`.")
        warn(f"{cause}, so they are not used.")
        return
    fields.warn_of_unused("site_cost" if ids else "node_zone")


def _has(layer: Layer, *names: str) -> bool:
    return any(plain_name(header) in names for header in layer.table.header)


def _is_named_for_places(layer: Layer) -> bool:
    return bool(kind_in_name(layer.name)) and "node" not in layer.name.casefold()


def _is_headed_as_places(layer: Layer) -> bool:
    return id_column([*map(plain_name, layer.table.header)]) is not None


def _looks_like_nodes(layer: Layer) -> bool:
    """Of a GeoJSON file beside a table of links."""
    is_plain = _has(layer, "id", "n") or not _is_headed_as_places(layer)
    return _has(layer, *_NODE_IDS) or (is_plain and not _is_named_for_places(layer))


def _is_of_nodes(layer: Layer, seen: Seen, settings: Settings, has_symbols: bool) -> bool:
    if "node" in settings.entries("field"):
        return True
    if not _has(layer, *_ALL_IDS):
        return False
    if layer.is_geojson and not seen.has_map:
        can_snap = seen.has_nodes or settings.is_mentioned("x")
        return _looks_like_nodes(layer) or not can_snap
    is_named, is_headed = _is_named_for_places(layer), _is_headed_as_places(layer)
    if _has(layer, *_NODE_IDS):
        return not (is_named and is_headed)
    return "node" in layer.name.casefold() or not (is_named or is_headed or has_symbols)


def _needs_degrees(layer: Layer, seen: Seen, settings: Settings) -> bool:
    """The nodes of a table keep a GeoJSON file's coordinates, unless they must fit others."""
    if not layer.is_geojson or seen.has_map or settings.is_mentioned("crs"):
        return True
    must_fit = settings.is_mentioned("link_shape", "place_lat", "zone_lat")
    return bool(layer.crs) and (must_fit or (seen.has_places and seen.has_nodes))


def _node_blocks(layer: Layer, ids: list[str], symbols: dict[str, Any]) -> Iterator[Block]:
    table, points, keys = layer.table, _one_each(layer), (ids,)
    yield from (table.block(axis, keys, points[:, at]) for at, axis in enumerate("xy"))
    if symbols:
        yield from column_blocks(_with(table, {"node": ids} | symbols))
    elif _is_named_for_places(layer):
        warn(
            f"{table.source}: the points are read only as the coordinates of the nodes with their "
            "ids. To make them more, add a field such as CANDIDATE_NODES or plugs."
        )


def _node_ids(fields: Fields) -> list[str]:
    """Each point has the first of its ids."""
    table = fields.table
    mapped = fields.get("node")
    found = [mapped] if mapped else fields.all_named(*_ALL_IDS)
    columns = [np.asarray(each.cells, object).tolist() for each in found]
    ids = []
    for row in range(len(table.lines)):
        cells = (column[row] for column in columns)
        if (node := next((c for c in cells if c is not None and c == c), None)) is None:
            raise InputError(
                f"{table.place(row)}: the point names no node. Give it the property `id` or "
                "`node_id`."
            )
        ids.append(key_of(node, table.place(row)))
    return ids


def _ids_of_places(layer: Layer, fields: Fields) -> dict[str, Any]:
    """The fields that may hold them. The table of places chooses."""
    names = [*map(plain_name, layer.table.header)]
    plain = next((name for name in ("id", "name") if name in names), None)
    wanted = [name for name in names if id_column([name]) or name == plain]
    ids = {name: fields.texts(field) for name in wanted if (field := fields.named(name))}
    if not ids and kind_in_name(layer.name):
        own = fields.named("feature_id")
        return {"id": fields.texts(own) if own else range(1, len(layer.table.lines) + 1)}
    return ids


def node_symbols(fields: Fields) -> dict[str, Any]:
    """The fields that are symbols of nodes, as the columns of a table."""
    columns = {}
    for name, symbol in schema().items():
        if symbol.over == ("NODES",) and name not in ("x", "y") and (field := fields.get(name)):
            unit = f" ({field.measure.written})" * bool(field.measure.written)
            columns[name + unit] = fields.texts(field) if symbol.holds == "text" else field.cells
    return columns


def _with(table: Table, columns: dict[str, Any]) -> Table:
    return replace(table, header=[*columns], columns=[*columns.values()])


def _one_each(layer: Layer) -> np.ndarray:
    if len(layer.feature) > len(layer.table.lines):
        place = layer.table.place(int(np.bincount(layer.feature).argmax()))
        raise InputError(f"{place}: it has several points. Make each a feature of its own.")
    return layer.parts.points
