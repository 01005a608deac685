"""Tell what kind of input something is, and hand it to its reader."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from voltway.instances import limits
from voltway.instances.base import Instance
from voltway.instances.blocks import Block
from voltway.instances.bundled import EXAMPLES, bundled_path
from voltway.instances.decoding import check_file, decode, name_of, read_bytes, unreadable
from voltway.instances.errors import InputError, listed, shown, suggestion, warn
from voltway.instances.export import instance_blocks
from voltway.instances.formats import gmns
from voltway.instances.formats.dat import DatReader
from voltway.instances.formats.delimited import csv_sheet
from voltway.instances.formats.excel import workbook_blocks
from voltway.instances.formats.frames import frame_blocks, graph_blocks, is_frame, is_graph
from voltway.instances.formats.maps.geojson import geojson_layers
from voltway.instances.formats.maps.gis import is_result, read_layers
from voltway.instances.formats.maps.graphs import is_from_osmnx, osmnx_blocks, read_graphml
from voltway.instances.formats.maps.layer import Layer
from voltway.instances.formats.maps.layers import layer_blocks
from voltway.instances.formats.maps.osm import osm_blocks, osm_limit
from voltway.instances.formats.maps.points import Seen
from voltway.instances.formats.omx import read_omx
from voltway.instances.formats.sheets import sheet_blocks
from voltway.instances.formats.tntp import is_solution, read_tntp
from voltway.instances.overrides import override_blocks
from voltway.instances.settings import Settings, Waiting

# In the order in which the files of a folder are read.
_FORMATS = {
    ".tntp": "tntp",
    ".csv": "csv",
    ".tsv": "csv",
    ".xlsx": "excel",
    ".xlsm": "excel",
    ".omx": "omx",
    ".geojson": "geojson",
    ".dat": "dat",
}
# A folder gives these only if its other files hold no links, since they often repeat those.
_MAPS = {".gpkg": "gis", ".shp": "gis", ".pbf": "osm", ".osm": "osm", ".graphml": "graphml"}
_UNREAD = {
    ".xls": "Save it as .xlsx",
    ".ods": "Save it as .xlsx",
    ".zip": "It is not a GTFS feed: unpack it, and give the folder",
    ".gz": "Unpack it first",
    ".bz2": "Unpack it first",
    **dict.fromkeys([".kml", ".kmz", ".gml", ".fgb", ".sqlite"], "Save it as a GeoPackage"),
    **dict.fromkeys([".dbf", ".shx", ".prj"], "Give the .shp file beside it"),
}
_WHOLE_TABLES = ("LINKS", "PAIRS", "CLASSES", "DEPOTS", "SITES")

Part = Iterable[Block] | Waiting


@dataclass
class Sources:
    """Reads the inputs of one instance, and keeps the hash of each."""

    gtfs_options: Mapping[str, Any]
    hashes: dict[str, str] = field(default_factory=dict)
    has_read_feed: bool = False
    _texts_read: set[Path] = field(default_factory=set)
    _seen: Seen = field(default_factory=Seen)
    _roads: dict[Path, Path] = field(default_factory=dict)
    """By folder, the map that has given its links."""

    def read(self, given: Any) -> Iterator[Part]:
        """The blocks of each file, or other part, of one input."""
        if isinstance(given, str | os.PathLike):
            yield from self._named(given)
        elif isinstance(given, Instance):
            self.hashes |= given.input_hashes
            if not given.is_validated or not given.input_hashes:
                yield self._hashed(instance_blocks(given), "instance")
            else:
                yield instance_blocks(given)
        elif isinstance(given, Mapping):
            yield self._hashed(override_blocks(given, "mapping"), "mapping")
        elif is_frame(given):
            yield self._hashed(frame_blocks(given, "the DataFrame"), "DataFrame")
        elif is_graph(given) and is_from_osmnx(given):
            self._seen.has_map = True
            yield lambda settings: self._hashed(osmnx_blocks(given, "the graph", settings), "graph")
        elif is_graph(given):
            yield self._hashed(graph_blocks(given), "graph")
        elif isinstance(given, list | tuple):
            for each in given:
                yield from self.read(each)
        else:
            raise InputError(
                f"{shown(repr(given))} is not an input. Give a path, a bundled name, an instance, "
                "a mapping of symbols, a DataFrame or a networkx graph."
            )

    def text(self, path: Path, name: str | None = None) -> str:
        data = read_bytes(path)
        self.hashes[name or str(path)] = hashlib.sha256(data).hexdigest()
        self._texts_read.add(path.resolve())
        return decode(data, name or name_of(path))

    def _named(self, given: Any) -> Iterator[Part]:
        path = Path(os.path.expanduser(os.fsdecode(given)))
        whole, _, matrices = str(path).rpartition("#")
        if given in EXAMPLES and not os.path.isfile(path):
            if os.path.isdir(path) and not os.path.exists(path / "summary.json"):
                warn(f"{given} is read as the bundled case. For the folder, write ./{given}")
            text = self.text(bundled_path(given), given)
            yield DatReader(self.text).read(text, given, bundled_path(given))
        elif whole.casefold().endswith(".omx") and not os.path.exists(path):
            yield read_omx(self._binary(Path(whole)), matrices.split(","))
        elif whole.casefold().endswith(".gpkg") and not os.path.exists(path):
            self._seen.has_map = True
            yield partial(self._gis, Path(whole), matrices.split(","))
        elif given == "" or not os.path.exists(path):
            raise _not_found(path, given)
        elif self._is_feed(path):
            yield self._feed(path)
        elif path.is_dir():
            yield from self._folder(path)
        else:
            yield self._file(path)

    def _file(self, path: Path, *, in_folder: bool = False) -> Part:
        name, suffix = name_of(path), path.suffix.casefold()
        kind = (_FORMATS | _MAPS).get(suffix)
        if suffix in _UNREAD:
            raise InputError(f"{name}: {suffix} files are not read. {_UNREAD[suffix]}.")
        if kind == "excel":
            return workbook_blocks(self._binary(path))
        if kind == "omx":
            return read_omx(self._binary(path), [])
        self._seen.has_map |= kind in ("gis", "osm")
        if kind == "gis":
            return partial(self._gis, path, [])
        if kind == "osm":
            return lambda settings: osm_blocks(self._binary(path, osm_limit(path)), settings)
        text = self._filled_text(path)
        kind = kind or _kind_of(text, path)
        if kind == "tntp":
            return iter(()) if in_folder and is_solution(text) else read_tntp(text, name)
        if kind == "geojson":
            return self._drawn(geojson_layers(text, name, path.stem), path)
        if kind == "graphml":
            return self._graph(read_graphml(text, name), name)
        if kind == "dat":
            return DatReader(self.text).read(text, name, path)
        sheet = csv_sheet(text, name)
        return gmns.read_file(sheet, path, self.text) or sheet_blocks(sheet, path.stem)

    def _filled_text(self, path: Path) -> str:
        if not (text := self.text(path)) or text.isspace():
            raise InputError(f"{name_of(path)} is empty. Check that it was saved, or leave it out.")
        return text

    def _drawn(self, layers: list[Layer], path: Path) -> Waiting:
        self._seen.note(layers)
        return partial(layer_blocks, layers, name_of(path), self._seen)

    def _graph(self, graph: Any, name: str) -> Part:
        if not is_from_osmnx(graph):
            return graph_blocks(graph, name)
        self._seen.has_map = True
        return partial(osmnx_blocks, graph, name)

    def _gis(self, path: Path, names: list[str], settings: Settings) -> Iterator[Block]:
        layers = read_layers(path, names, partial(self._binary, most=limits.MAP_BYTES))
        return layer_blocks(layers, name_of(path), self._seen, settings)

    def _folder(self, folder: Path) -> Iterator[Part]:
        every = _files_in(folder)
        files = [p for suffix in _FORMATS for p in every if p.suffix.casefold() == suffix]
        maps = [path for path in every if path.suffix.casefold() in _MAPS and not is_result(path)]
        if not files and not maps:
            raise InputError(
                f"the folder {name_of(folder)} holds no {', '.join(_FORMATS | _MAPS)} file. "
                "Give the folder that holds the files themselves."
            )
        if is_gmns := gmns.is_network(files, self.text):
            yield gmns.read_folder(files, self.text)
            files = [file for file in files if not gmns.is_its_own(file)]
        drawn = {
            path: geojson_layers(self._filled_text(path), name_of(path), path.stem)
            for path in files
            if path.suffix.casefold() == ".geojson"
        }
        read, included = dict[Path, Any](), set[Path]()
        for path in (path for path in files if path not in drawn):
            self._texts_read = set()
            read[path] = list(self._file(path, in_folder=True))  # type: ignore[arg-type]
            included |= self._texts_read - {path.resolve()}
        read = {path: part for path, part in read.items() if path.resolve() not in included}
        givers = _refuse_rivals(read)
        has_ends = any(block.symbol == "tail" for blocks in read.values() for block in blocks)
        if not (is_gmns or has_ends or givers & {"LINKS", "DEPOTS", "SITES"}):
            yield from (self._only_roads(path, self._file(path)) for path in maps)
            for path in [p for p in drawn if not all(layer.is_of_points for layer in drawn[p])]:
                yield self._only_roads(path, self._drawn(drawn.pop(path), path))
        elif maps:
            warn(
                f"the folder {name_of(folder)} has its case in other files, so these maps are not "
                f"read: {listed([path.name for path in maps])}. To read one, name it too."
            )
        for path, layers in drawn.items():
            if points := [layer for layer in layers if layer.is_of_points]:
                read[path] = self._drawn(points, path)
        yield from (read[path] for path in files if path in read)

    def _only_roads(self, path: Path, part: Part) -> Waiting:
        """A map, which must be its folder's only one with roads."""

        def blocks(settings: Settings) -> Iterator[Block]:
            for block in part(settings) if callable(part) else part:
                if block.symbol == "LINKS" and self._roads.setdefault(path.parent, path) != path:
                    raise _rivals(self._roads[path.parent], path, "LINKS")
                yield block

        return blocks

    def _is_feed(self, path: Path) -> bool:
        files = _files_in(path) if path.is_dir() else [path]
        if not any(f.suffix.casefold() == ".zip" or f.name == "stop_times.txt" for f in files):
            return False
        from voltway.instances.formats.gtfs import is_feed

        return is_feed(path)

    def _feed(self, path: Path) -> Iterator[Block]:
        from voltway.instances.formats.gtfs import feed_to_dat

        self.has_read_feed = True
        text = feed_to_dat(path, **self.gtfs_options)
        for file in _files_in(path) if path.is_dir() else [path]:
            if file.suffix.casefold() in (".txt", ".zip"):
                self._binary(file)
        return DatReader(self.text).read(text, f"the .dat made from {name_of(path)}", path)

    def _binary(self, path: Path, most: int | None = None) -> Path:
        """Hash a file that a library will open."""
        check_file(path, most or limits.BINARY_BYTES)
        try:
            with path.open("rb") as file:
                self.hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise unreadable(path, error) from None
        return path

    def _hashed(self, blocks: Iterable[Block], kind: str) -> Iterator[Block]:
        """Hash an input that has no file, by what was found in it."""
        digest = hashlib.sha256()
        for block in blocks:
            values = block.values.tolist() if hasattr(block.values, "tolist") else block.values
            digest.update(ascii((block.symbol, block.action, block.keys, values)).encode())
            yield block
        self.hashes[f"{kind} {len(self.hashes) + 1}"] = digest.hexdigest()


def _files_in(folder: Path) -> list[Path]:
    """Without hidden files, and the lock files that spreadsheets leave."""
    try:
        return sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    except OSError as error:
        raise unreadable(folder, error) from None


def _kind_of(text: str, path: Path) -> str:
    """The format of a file whose name does not tell it, such as `net.txt`."""
    start = text[:100_000]
    if start.lstrip().startswith("{"):
        return "geojson"
    if re.match(r"\s*(<\?xml[^>]*>\s*)?<graphml\b", start):
        return "graphml"
    if re.search(r"^[ \t]*(set|param|include|data)\b", start, re.M | re.I) and ";" in text:
        return "dat"
    tagged = re.search(r"^[ \t]*(<[A-Z ]+>|~|Origin[ \t]+\d)", start, re.M | re.I)
    return "tntp" if tagged or ".tntp" in path.name.casefold() else "csv"


def _not_found(path: Path, given: Any) -> InputError:
    try:
        beside = [str(each) for each in path.parent.iterdir()]
    except (OSError, ValueError):
        beside = []
    near = suggestion(path.name, EXAMPLES) or suggestion(str(path), beside)
    return InputError(
        f"'{shown(given, 400)}' is not a file, a folder or a bundled name.{near} "
        f"The bundled names are {', '.join(EXAMPLES)}."
    )


def _refuse_rivals(parts: Mapping[Path, list[Block]]) -> set[str]:
    """The files of a folder have no order that could tell which of two tables is meant.

    Returns the tables that they give.
    """
    giver: dict[str, Path] = {}
    for path, blocks in parts.items():
        for block in blocks:
            name = "PAIRS" if block.symbol.casefold() == "demand" else block.symbol.upper()
            if (
                name in _WHOLE_TABLES
                and giver.setdefault(name, path) != path
                and block.action != "extend"
            ):
                raise _rivals(giver[name], path, block.symbol)
    return {*giver}


def _rivals(one: Path, other: Path, symbol: str) -> InputError:
    return InputError(
        f"both {name_of(one)} and {name_of(other)} give {symbol}. "
        "Name the files to read, in order, in place of their folder."
    )
