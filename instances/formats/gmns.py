"""GMNS networks: link.csv, node.csv, config.csv and demand.csv, also as Path4GMNS writes them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.decoding import name_of
from voltway.instances.errors import listed, warn
from voltway.instances.formats.delimited import csv_sheet
from voltway.instances.formats.gmns_links import link_blocks
from voltway.instances.formats.gmns_table import Fields, header_row
from voltway.instances.formats.gmns_uses import Uses
from voltway.instances.formats.margins import warn_of_blank_trips
from voltway.instances.formats.sheets import sheet_blocks
from voltway.instances.formats.table import Sheet
from voltway.instances.symbols import symbol_named
from voltway.instances.units import Measure

ReadText = Callable[[Path], str]

_ORIGIN = ("o_zone_id", "orig_taz", "from_zone_id", "o_node_id")
_DESTINATION = ("d_zone_id", "dest_taz", "to_zone_id", "d_node_id")
_VOLUME = ("volume", "total", "demand", "trips", "value")


def is_network(files: Sequence[Path], read_text: ReadText) -> bool:
    links = _sheet(files, "link", read_text)
    return links is not None and header_row(links, "from_node_id") is not None


def is_its_own(file: Path) -> bool:
    """Any CSV file of a GMNS folder, but for one named after a symbol, such as classes.csv."""
    name = file.stem.casefold()
    return file.suffix.casefold() == ".csv" and (name == "demand" or not symbol_named(name))


def read_folder(files: Sequence[Path], read_text: ReadText) -> Iterator[Block]:
    links, demand = _sheet(files, "link", read_text), _sheet(files, "demand", read_text)
    nodes = _nodes(files, read_text)
    if links is not None:
        yield from _network(links, nodes, files, read_text)
    if demand is not None and header_row(demand, *_ORIGIN) is None:
        yield from sheet_blocks(demand, "demand")
    elif demand is not None:
        yield from _demand(demand)
    unread = [
        file.name
        for file in files
        if re.fullmatch(r"(?!(class_)?demand\.csv).*demand.*\.csv", file.name, re.IGNORECASE)
    ]
    if unread:
        warn(f"{listed(unread)}: only demand.csv is read with a folder. Give others as inputs.")


def read_file(sheet: Sheet, path: Path, read_text: ReadText) -> Iterator[Block] | None:
    """One file of a network, with those beside it that explain it. None if it is not GMNS."""
    has_links = header_row(sheet, "from_node_id") is not None
    if not has_links and header_row(sheet, *_ORIGIN) is None:
        if header_row(sheet, "x_coord") is None or header_row(sheet, "node_id") is None:
            return None
        return _node_blocks(Fields(sheet, "node_id"))
    if not has_links:
        return _demand(sheet)
    names = [f"{name}.csv" for name in ("node", "config", "use_definition", "use_group")]
    beside = (path.with_name(each) for n in names for each in (n, n.capitalize(), n.upper()))
    files = [file for file in beside if file.is_file()]
    return _network(sheet, _nodes(files, read_text), files, read_text)


def _sheet(files: Sequence[Path], name: str, read_text: ReadText) -> Sheet | None:
    found = [file for file in files if file.name.casefold() == f"{name}.csv"]
    return csv_sheet(read_text(found[0]), name_of(found[0])) if found else None


def _nodes(files: Sequence[Path], read_text: ReadText) -> Fields | None:
    sheet = _sheet(files, "node", read_text)
    return None if sheet is None else Fields(sheet, "node_id")


def _network(
    links: Sheet, nodes: Fields | None, files: Sequence[Path], read_text: ReadText
) -> Iterator[Block]:
    config = _sheet(files, "config", read_text)
    uses = Uses(*(_sheet(files, name, read_text) for name in ("use_definition", "use_group")))
    if nodes is not None:
        nodes.require_rows()
        yield nodes.table.block("NODES", (nodes.ids("node_id"),))
        yield from _node_blocks(nodes)
    yield from link_blocks(Fields(links, "from_node_id"), nodes, config, uses)


def _node_blocks(nodes: Fields) -> Iterator[Block]:
    keys = (nodes.ids("node_id"),)
    for axis, values in zip("xy", nodes.numbers(["x_coord", "y_coord"]).values(), strict=True):
        yield nodes.table.block(axis, keys, values)
    for name, values in nodes.declared("NODES").items():
        yield nodes.table.block(name, keys, values)
    if any(zones := nodes.texts("zone_id")):
        yield nodes.table.block("node_zone", keys, zones)
    if any(is_centroid := _is_centroid(nodes)):
        yield nodes.table.block("CENTROIDS", keys).only(np.array(is_centroid))
    nodes.warn_of_unused()


def _is_centroid(nodes: Fields) -> list[bool]:
    marks = zip(nodes.words("node_type"), nodes.words("is_centroid"), strict=True)
    return ["centroid" in kind or flag in ("1", "true") for kind, flag in marks]


def _demand(sheet: Sheet) -> Iterator[Block]:
    trips = Fields(sheet, *_ORIGIN)
    names = trips.name(*_ORIGIN), trips.name(*_DESTINATION), trips.name(*_VOLUME)
    keys = trips.ids(names[0]), trips.ids(names[1])
    volume = trips.numbers([names[2]])[names[2]]
    warn_of_blank_trips(trips.table, names[2], trips.cells(names[2]))
    trips.warn_of_unused()
    for symbol, values in (("PAIRS", None), ("demand", volume)):
        yield replace(
            trips.table.block(symbol, keys, values).only(~np.isnan(volume)),
            ids_are="nodes" if "node" in names[0] else "zones",
            measure=Measure(written=trips.unit(names[2])),
        )
