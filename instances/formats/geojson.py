"""Node coordinates from the points of a GeoJSON file."""

import json
from collections.abc import Iterator
from typing import Any

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError
from voltway.instances.formats.objects import is_blank, key_of

_ID_PROPERTIES = ("node_id", "node", "id", "n")


def read_geojson(text: str, source: str) -> Iterator[Block]:
    try:
        features = _member(json.loads(text), "features")
    except (ValueError, RecursionError) as error:
        line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        cause = getattr(error, "msg", "too deep or too long")
        raise InputError(f"{source}{line}: this is not JSON ({cause}). Export it again.") from None
    numbers, nodes, points = [], [], []
    for number, feature in enumerate(features if isinstance(features, list) else [], 1):
        geometry, place = _member(feature, "geometry"), f"{source}, feature {number}"
        if _member(geometry, "type") != "Point":
            continue
        point = _member(geometry, "coordinates")
        if not isinstance(point, list) or len(point) < 2 or any(map(is_blank, point[:2])):
            raise InputError(f"{place}: a point needs two coordinates. Give them, or remove it.")
        numbers.append(number)
        nodes.append(_node(feature, place))
        points.append(point)
    if not nodes:
        raise InputError(
            f"{source} holds no Point features. GeoJSON gives the coordinates of nodes: "
            "export the nodes as points, and the links as a table."
        )
    keys = (nodes,)
    for column, axis in enumerate("xy"):
        yield Block(axis, source, keys, [p[column] for p in points], numbers, unit="feature")


def _member(value: Any, name: str) -> Any:
    if not isinstance(value, dict):
        return None
    return next((each for key, each in value.items() if key.casefold() == name), None)


def _node(feature: Any, place: str) -> str:
    properties = _member(feature, "properties")
    for node in [*(_member(properties, name) for name in _ID_PROPERTIES), _member(feature, "id")]:
        if node is not None:
            return key_of(node, place)
    raise InputError(f"{place}: the point names no node. Give it the property `id` or `node_id`.")
