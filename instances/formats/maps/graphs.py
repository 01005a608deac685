"""The graphs of osmnx, and GraphML files of any graph."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.blocks import Block, id_of
from voltway.instances.errors import InputError, shown
from voltway.instances.formats.columns import column_blocks
from voltway.instances.formats.frames import attribute_blocks
from voltway.instances.formats.maps.fields import Fields
from voltway.instances.formats.maps.layer import Layer, check_count, feature_table, in_degrees
from voltway.instances.formats.maps.points import node_symbols
from voltway.instances.formats.maps.roads import road_blocks
from voltway.instances.formats.objects import is_blank
from voltway.instances.settings import Settings
from voltway.instances.shapes import Lines

_UNITS = {"length": "length (m)", "travel_time": "free_time (s)", "travel_tim": "free_time (s)"}
_OF_NO_USE = ("geometry", "osmid", "reversed", "name", "ref", "id", "key", "u", "v", "from", "to")
_TIMES = ("free_time", "free_flow_time")


def is_from_osmnx(graph: Any) -> bool:
    """One whose edges have a `free_time` has been made ready by the user, and is a plain graph."""
    edges = [data for *_, data in graph.edges(data=True)]
    is_osm = "crs" in graph.graph and any("osmid" in data or "highway" in data for data in edges)
    return is_osm and not any(name in data for data in edges for name in _TIMES)


def with_osmnx_meanings(layer: Layer) -> Layer:
    """The edges that osmnx saves have its units, and run from `from` to `to` if they have those."""
    given = dict(zip(layer.table.header, layer.table.columns, strict=True))
    if not given.keys() >= {"u", "v", "osmid"}:
        return layer
    fields = {_UNITS.get(name, name): given[name] for name in given if name not in _OF_NO_USE}
    ends = ("from", "to") if given.keys() >= {"from", "to"} else ("u", "v")
    fields |= {"tail": given[ends[0]], "head": given[ends[1]]}
    table = replace(layer.table, header=[*fields], columns=[*fields.values()])
    return replace(layer, table=table, has_own_ids=False)


def osmnx_blocks(graph: Any, source: str, settings: Settings) -> Iterator[Block]:
    check_count(graph.number_of_edges(), source)
    edges = [_as_drawn(graph, *edge) for edge in graph.edges(data=True)]
    fields = {_UNITS.get(n, n): cells for n, cells in _columns([e[2] for e in edges]).items()}
    fields |= {"tail": [edge[0] for edge in edges], "head": [edge[1] for edge in edges]}
    table = replace(feature_table(source, fields, range(1, len(edges) + 1)), unit="edge")
    courses = [_course(graph, *edge, table.place(row)) for row, edge in enumerate(edges)]
    lines = Lines.of(np.concatenate(courses), [*map(len, courses)])
    layer = Layer("edges", table, lines, np.arange(len(edges)), str(graph.graph["crs"]))
    layer = replace(layer, has_own_ids=False, is_directed=graph.is_directed())
    yield from road_blocks(in_degrees(layer, settings), settings)
    yield from _node_blocks(graph, source, settings)
    yield from attribute_blocks(graph, source)


def _node_blocks(graph: Any, source: str, settings: Settings) -> Iterator[Block]:
    """The symbols that the user has added to the nodes."""
    nodes = {node: data for node, data in graph.nodes(data=True) if graph.degree(node)}
    table = feature_table(source, _columns([*nodes.values()]), range(1, len(nodes) + 1))
    if symbols := node_symbols(Fields(table, settings)):
        header, columns = ["node", *symbols], [[*nodes], *symbols.values()]
        yield from column_blocks(replace(table, header=header, columns=columns, unit="node"))


def _columns(records: list[Any]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for data in records for name in data if name not in _OF_NO_USE)
    return {str(name): [_cell(data.get(name)) for data in records] for name in names}


def _as_drawn(graph: Any, tail: Any, head: Any, data: Any) -> tuple[Any, Any, Any]:
    """An undirected graph of osmnx keeps the direction of each road in `from` and `to`."""
    is_turned = not graph.is_directed() and str(data.get("from")) == str(head)
    return (head, tail, data) if is_turned else (tail, head, data)


def _cell(value: Any) -> Any:
    """osmnx lists the values of the ways that it has joined, in no fixed order."""
    if isinstance(value, str) and value.startswith("["):  # as GraphML holds a list
        value = re.findall(r"[^][,' ][^][,']*", value)
    if isinstance(value, list):
        value = ";".join(sorted(map(str, value))) or None
    return None if is_blank(value) else value if isinstance(value, int | float) else str(value)


def _course(graph: Any, tail: Any, head: Any, data: Any, place: str) -> np.ndarray:
    try:
        ends = np.array([[graph.nodes[n][axis] for axis in "xy"] for n in (tail, head)], float)
        if (shape := data.get("geometry")) is None:
            return ends
        text = str(shape).partition("(")[2].rstrip(") ")
        points = np.array([point.split()[:2] for point in text.split(",")], float).reshape(-1, 2)
        is_backwards = np.hypot(*(points[0] - ends[0])) > np.hypot(*(points[-1] - ends[0]))
        return ends if len(points) < 2 else points[::-1] if is_backwards else points
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(
            f"{place}: the edge from {shown(tail)} to {shown(head)} lacks the x and y of its "
            "nodes, or its geometry is no line. Make the graph again."
        ) from None


def read_graphml(text: str, source: str) -> Any:
    import networkx as nx

    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise InputError(f"{source} declares XML entities, which are not read. Export it again.")
    try:
        graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text), node_type=id_of)
    except Exception as error:  # a damaged file can raise almost anything
        raise InputError(
            f"{source}: this is not GraphML ({shown(error, 200)}). Export it again."
        ) from None
    for kind, members in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        usual = graph.graph.pop(f"{kind}_default", {})
        for *_, data in members:
            data.update(usual | data)
    edges = [data for *_, data in graph.edges(data=True) if "id" in data]
    if len({data["id"] for data in edges}) < graph.number_of_edges():  # the keys of a multigraph
        for data in edges:
            del data["id"]
    return graph
