"""DataFrames and networkx graphs. Neither library is imported here: the caller has it."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from voltway.instances.blocks import Block
from voltway.instances.formats.columns import column_blocks, is_header
from voltway.instances.formats.objects import is_blank, key_of, symbol_blocks
from voltway.instances.formats.sheets import matrix_blocks
from voltway.instances.formats.table import Table, plain_name
from voltway.instances.symbols import SYMBOLS, symbol_named


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_graph(value: Any) -> bool:
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def frame_blocks(frame: Any, source: str, name: str = "") -> Iterator[Block]:
    """A frame whose columns are symbols, or else a matrix. Its index may hold the ids."""
    header, index = list(frame.columns), frame.index
    columns = [_cells(column) for _, column in frame.items()]
    levels = [_cells(index.get_level_values(i)) for i in range(index.nlevels)]
    if header and not any(map(is_header, header)):
        corner = index.name or {"origin": "destination", "depot": "site"}.get(
            plain_name(frame.columns.name)
        )
        table = _table(source, [corner, *header], [levels[0], *columns])
        return matrix_blocks(table, [name, index.name])
    kinds = {
        kind for symbol in SYMBOLS.values() if symbol.is_original for kind in symbol.index.split()
    }
    has_ids = any(plain_name(each) in {*kinds, "id"} - {"destination"} for each in header)
    is_count = type(index).__name__ == "RangeIndex" and index.start == 0
    if any(index.names) or not (has_ids or is_count):
        names = list(index.names)
        if names == [None, None]:
            names = ["origin", "destination"]
        header, columns = [*names, *header], [*levels, *columns]
    return column_blocks(_table(source, header, columns), name)


def _cells(column: Any) -> Sequence[Any]:
    return [None if is_blank(cell) else cell for cell in column.tolist()]


def _table(source: str, header: list[Any], columns: list[Sequence[Any]]) -> Table:
    lines = range(1, len(columns[0]) + 1 if columns else 1)
    return Table(source, source, header, columns, lines, unit="row", is_typed=True)


def graph_blocks(graph: Any, source: str = "the graph") -> Iterator[Block]:
    """Attributes of edges, nodes and the graph are symbols. An undirected edge is two links."""
    nodes = [key_of(node, f"{source}'s nodes") for node in graph]
    yield Block("NODES", source, (nodes,))
    edges = [{**data, "tail": tail, "head": head} for tail, head, data in graph.edges(data=True)]
    if not graph.is_directed():
        edges = [each for edge in edges for each in (edge, _reversed(edge))]
    yield from column_blocks(replace(_records(edges, f"{source}'s edges"), unit="edge"))
    records = [{**_positions(data), "node": node} for node, data in graph.nodes(data=True)]
    if any(symbol_named(plain_name(name)) for record in records for name in record):
        yield from column_blocks(replace(_records(records, f"{source}'s nodes"), unit="node"))
    yield from attribute_blocks(graph, source)


def attribute_blocks(graph: Any, source: str) -> Iterator[Block]:
    """The symbols among the attributes of the graph itself."""
    for name, value in graph.graph.items():
        if (symbol := symbol_named(plain_name(name))) and symbol.job != "reading":
            if is_frame(value):
                yield from frame_blocks(value, f"{source}'s {symbol.name}", symbol.name)
            else:
                yield from symbol_blocks(symbol, value, f"{source}'s {symbol.name}")


def _reversed(edge: Mapping[Any, Any]) -> dict[Any, Any]:
    ids = {name: f"{edge[name]}_reverse" for name in ("link", "link_id", "id") if name in edge}
    return {**edge, **ids, "tail": edge["head"], "head": edge["tail"]}


def _positions(data: Mapping[Any, Any]) -> dict[Any, Any]:
    """networkx's own layouts keep a node's coordinates in `pos`."""
    rest = dict(data)
    with suppress(KeyError, TypeError, ValueError):
        rest["x"], rest["y"] = rest["pos"]
        del rest["pos"]
    return rest


def _records(records: list[dict[Any, Any]], source: str) -> Table:
    header = list(dict.fromkeys(name for record in records for name in record))
    columns = [[record.get(name) for record in records] for name in header]
    cells: list[Sequence[Any]] = [[None if is_blank(c) else c for c in each] for each in columns]
    return _table(source, header, cells)
