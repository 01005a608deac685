"""GeoPackages and shapefiles, through GDAL."""

import re
import sqlite3
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from voltway.instances.decoding import name_of, needs_extra, tidy, unreadable
from voltway.instances.errors import InputError, listed, shown, suggestion, warn
from voltway.instances.formats.maps.layer import Layer, check_count, feature_table
from voltway.instances.shapes import Lines

# GDAL tells a format by its content, and some formats are links to other files or to servers.
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}
_BESIDE_A_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE (\w+|"[^"]+") USING rtree *\([\w, ]+\)', re.I)
_POINT, _LINE = 0, 1
RESULT_TABLE = "voltway_summary"


def read_layers(path: Path, wanted: list[str], hashed: Callable[[Path], Path]) -> list[Layer]:
    """Those that are named, or else all that hold lines or points."""
    for file in [path, *_companions(path)]:
        hashed(file)
    with path.open("rb") as start:
        if not start.read(16).startswith(_SIGNATURES[path.suffix.casefold()]):
            raise InputError(
                f"{name_of(path)} is not a {path.suffix} file inside. Export it again."
            )
    if path.suffix.casefold() == ".gpkg":
        _check_tables(path)
    try:
        import pyogrio
        import shapely  # noqa: F401
    except ImportError:
        raise needs_extra(name_of(path), "gis") from None
    check_name(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio|shapely")  # on heights and measures
            found = dict(pyogrio.list_layers(path.absolute()).tolist())
            names = _chosen(found, wanted, name_of(path))
            return [layer for name in names for layer in _read(path, name, len(found) > 1)]
    except InputError:
        raise
    except Exception as error:  # GDAL and GEOS raise many kinds
        raise unreadable(path, error, "Export it again.") from None


def read_only(path: Path) -> "closing[sqlite3.Connection]":
    return closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True))


def is_result(path: Path) -> bool:
    with suppress(sqlite3.Error), read_only(path) as file:
        return bool(
            file.execute("select 1 from sqlite_master where name = ?", [RESULT_TABLE]).fetchone()
        )
    return False


def check_name(path: Path) -> None:
    """pyogrio takes `!` and `;` for parts of an address, and would use another file."""
    from pyogrio.util import vsi_path

    if vsi_path(str(path.absolute())) != str(path.absolute()):
        raise InputError(
            f"{name_of(path.absolute())}: the GIS library cannot use a path with ! or ; in it. "
            "Rename the file or its folder."
        )


def _check_tables(path: Path) -> None:
    """A virtual table of SQLite may stand for another file, which GDAL would open."""
    try:
        with read_only(path) as file:
            file.execute("select 1 from gpkg_contents limit 1")
            tables = file.execute("select name, rootpage, type, sql from sqlite_master").fetchall()
    except (sqlite3.Error, UnicodeError) as error:
        raise unreadable(path, error, "Export it again, as a GeoPackage.") from None
    for name, page, kind, sql in tables:
        if kind == "table" and not page and not _SPATIAL_INDEX.fullmatch(str(sql)):
            raise InputError(
                f"{name_of(path)}: the table {shown(name)} is virtual, and may refer to another "
                "file, which is not opened. Export the layers to a new GeoPackage."
            )


def _companions(path: Path) -> list[Path]:
    if path.suffix.casefold() != ".shp":
        return []
    found = {
        suffix: file
        for suffix in _BESIDE_A_SHAPEFILE
        for file in (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        if file.exists()
    }
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in found]:
        raise InputError(
            f"{name_of(path)} lacks its {' and '.join(missing)}. Keep all files of a shapefile "
            "in one folder."
        )
    return [*found.values()]


def _chosen(found: dict[str, str | None], wanted: list[str], source: str) -> list[str]:
    for name in wanted:
        if name not in found:
            near = suggestion(name, found)
            raise InputError(
                f"{source} has no layer '{shown(name)}'.{near} It has {listed([*found], 20)}."
            )
        if not found[name]:
            raise InputError(f"{source}: {shown(name)} has no geometry. Export that table as CSV.")
    tables = [name for name, kind in found.items() if not kind and name != "layer_styles"]
    if tables and not wanted:
        warn(
            f"{source}: tables with no geometry are not read: {listed(tables)}. Export them as CSV."
        )
    return wanted or [name for name, kind in found.items() if kind]


def _read(path: Path, name: str, is_one_of_many: bool) -> list[Layer]:
    import pyogrio.raw
    import shapely

    source = name_of(path) + f", layer {shown(name)}" * is_one_of_many
    about = pyogrio.read_info(path.absolute(), layer=name, force_feature_count=True)
    check_count(about["features"], source)
    meta, ids, wkb, columns = pyogrio.raw.read(
        path.absolute(), layer=name, force_2d=True, return_fids=True, datetime_as_string=True
    )
    shapes = shapely.from_wkb([] if wkb is None else wkb, on_invalid="ignore")
    del wkb
    kinds = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    if (kinds < 0).any() and kinds.max() <= _LINE:
        raise InputError(
            f"{source}, feature {ids[kinds.argmin()]}: it has no valid geometry. Draw it, or "
            "remove it."
        )
    if (kinds > _LINE).any():
        warn(f"{source}: polygons are not read. For zones, give a point for each.")
    layers = []
    for kind in (_LINE, _POINT):
        if (rows := np.flatnonzero(kinds == kind)).size:
            parts, feature = shapely.get_parts(shapes[rows], return_index=True)
            is_kept = (shapely.get_dimensions(parts) == kind) & ~shapely.is_empty(parts)
            parts, feature = parts[is_kept], feature[is_kept]
            lines = Lines.of(shapely.get_coordinates(parts), shapely.get_num_coordinates(parts))
            fields = {n: _cells(c[rows]) for n, c in zip(meta["fields"], columns, strict=True)}
            if about["fid_column"]:  # which may be headed link_id
                fields.setdefault(about["fid_column"], ids[rows])
            table = feature_table(source, fields, ids[rows])
            layers.append(Layer(name, table, lines, feature, meta["crs"], kind == _POINT))
    return layers


def _cells(column: np.ndarray) -> Any:
    """Numbers stay an array, with NaN for a blank."""
    if column.dtype == np.float32:  # 0.15 should not become 0.150000006
        return column.astype(str).astype(float)
    if column.dtype.kind in "fiub":
        return column
    cells = [cell if cell is None else str(cell) for cell in column.tolist()]
    return [
        *map({cell: cell and (tidy(cell).strip() or None) for cell in {*cells} - {""}}.get, cells)
    ]
