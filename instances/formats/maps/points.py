"""A layer of points: the coordinates of nodes, or places to put on the roads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, warn
from voltway.instances.formats.columns import column_blocks
from voltway.instances.formats.maps.fields import Fields
from voltway.instances.formats.maps.layer import Layer, in_degrees
from voltway.instances.formats.objects import key_of
from voltway.instances.formats.places import axis_of, id_column, kind_in_name
from voltway.instances.formats.table import plain_name
from voltway.instances.settings import Settings
from voltway.instances.symbols import schema, symbol_named

_NODE_IDS = ("node_id", "node", "id", "n", "nodeid", "osmid", "feature_id")


def node_coordinates(layer: Layer) -> Iterator[Block] | None:
    """Those of a GeoJSON layer that holds nodes and nothing that needs a setting, as they are."""
    names = [plain_name(header) for header in layer.table.header]
    is_named = "node" in names or "node_id" in names
    if not is_named and (kind_in_name(layer.name) or not {*names} & {*_NODE_IDS}):
        return None
    if not is_named and "id" not in names and "n" not in names and id_column(names):
        return None
    columns = [layer.table.columns[names.index(name)] for name in _NODE_IDS if name in names]
    ids = []
    for row, cells in enumerate(zip(*columns, strict=True)):
        place, node = layer.table.place(row), next((c for c in cells if c is not None), None)
        if node is None:
            raise InputError(
                f"{place}: the point names no node. Give it the property `id` or `node_id`."
            )
        ids.append(key_of(node, place))
    symbols = [symbol_named(name) for name in names]
    if any(each and each.over == ("NODES",) and each.name not in ("x", "y") for each in symbols):
        return None
    points = _one_each(layer).T
    return (layer.table.block(axis, (ids,), points[at]) for at, axis in enumerate("xy"))


def point_blocks(layer: Layer, settings: Settings, *, is_alone: bool) -> Iterator[Block]:
    """The layer as a table of places, whose fields may be symbols of nodes."""
    fields, table = Fields(layer.table, settings), layer.table
    columns: dict[Any, Any] = {}
    names = [plain_name(header) for header in table.header]
    named = id_column(names)
    plain = ["id", "name"] if kind_in_name(layer.name) else [*_NODE_IDS[2:], "name"]
    for header, quantity in [
        *((each, each) for each in ("place", "zone", "node")),
        *([(named[1], names[named[0]])] if named else []),
        *(("name", each) for each in plain),
    ]:
        if field := fields.get(quantity):
            columns[header] = fields.texts(field)
            break
    if not columns and not kind_in_name(layer.name):
        cause = (
            f"{table.source}: the points have no field `node`, `site`, `station` or `zone`, which "
            "would say what they are"
        )
        if is_alone:
            raise InputError(f"{cause}. Add one, or name it, as with `set=field[place]=NAME`.")
        warn(f"{cause}, so they are not used.")
        return
    for name, symbol in schema().items():
        if symbol.over == ("NODES",) and name not in ("x", "y") and (field := fields.get(name)):
            unit = f" ({field.measure.written})" * bool(field.measure.written)
            is_text = symbol.holds == "text"
            columns[name + unit] = fields.texts(field) if is_text else _cells(field.cells)
    for name in names:
        if name in ("x", "y", "feature_id") or axis_of(name):
            fields.get(name)  # the geometry says it better
    columns["lon"], columns["lat"] = _one_each(in_degrees(layer, settings)).T
    yield from column_blocks(
        replace(table, header=[*columns], columns=[*columns.values()]), layer.name
    )
    fields.warn_of_unused()


def _cells(column: Any) -> Any:
    return column.astype(float) if isinstance(column, np.ndarray) else column


def _one_each(layer: Layer) -> np.ndarray:
    if len(layer.feature) > len(layer.table.lines):
        place = layer.table.place(int(np.bincount(layer.feature).argmax()))
        raise InputError(f"{place}: it has several points. Make each a feature of its own.")
    return layer.parts.points
