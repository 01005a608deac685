"""A whole result as one GeoPackage: its map layers, its other tables and its summary."""

import os
import sqlite3
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from voltway.instances.decoding import needs_extra
from voltway.instances.formats.maps.gis import RESULT_TABLE, check_name, read_only
from voltway.instances.shapes import Lines
from voltway.reports.folder import Folder, OutputError, check_folder, explained
from voltway.reports.layers import Layer, Layers, geometries
from voltway.reports.serialise import to_json


def is_geopackage(out: Folder) -> bool:
    """A folder of that name stays a folder."""
    is_named = isinstance(out, str | os.PathLike) and Path(out).suffix.casefold() == ".gpkg"
    return is_named and not os.path.isdir(os.path.expanduser(out))


def check_geopackage(out: Folder) -> Path:
    path = Path(os.path.expanduser(out))
    check_folder(path.parent, [])
    try:
        import pyogrio  # noqa: F401
        import shapely  # noqa: F401
    except ImportError:
        raise needs_extra(str(path), "gis") from None
    check_name(path)
    if os.path.lexists(path) and not _is_only_ours(path):
        raise OutputError(
            f"the results would overwrite {path}, which holds more than an earlier result of ours. "
            "Move it, or name another file."
        )
    return path


def _is_only_ours(path: Path) -> bool:
    with suppress(sqlite3.Error, TypeError), read_only(path) as file:
        ours = file.execute(f"select value from {RESULT_TABLE} where name = 'layers'").fetchone()[0]
        held = file.execute("select name from sqlite_master where type in ('table', 'view')")
        of_the_format = ("gpkg_", "rtree_", "sqlite_")
        return all(name in ours.split() or name.startswith(of_the_format) for (name,) in held)
    return False


def write_geopackage(
    out: Folder, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], layers: Layers
) -> None:
    """The file appears whole or not at all."""
    path, parts = check_geopackage(out), {**tables, **layers}
    facts = {**summary, "layers": " ".join([*parts, RESULT_TABLE])}
    texts = [value if isinstance(value, str) else to_json(value) for value in facts.values()]
    parts[RESULT_TABLE] = pd.DataFrame({"name": [*facts], "value": texts})
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".voltway-") as drafts:
            draft = Path(drafts, "draft.gpkg").absolute()
            for name, part in parts.items():
                _write(draft, name, part)
            draft.replace(path)


def _write(path: Path, name: str, part: Layer | pd.DataFrame) -> None:
    import pyogrio.errors
    import pyogrio.raw
    from shapely.geometry import shape

    rows = part.properties if isinstance(part, Layer) else part
    shapes, options = None, dict[str, Any]()
    if isinstance(part, Layer):
        found = [*geometries(part)]
        shapes = np.array([each and shape(each).wkb for each in found], object)
        is_cut = any(each and each["type"] == "MultiLineString" for each in found)
        kind = "LineString" if isinstance(part.coordinates, Lines) else "Point"
        options = {"crs": "EPSG:4326", "geometry_type": "Multi" * is_cut + kind}
        options["promote_to_multi"] = is_cut
    columns = [_column(values) for _, values in rows.items()]
    try:
        pyogrio.raw.write(
            path, shapes, columns, _fields(rows), layer=name, driver="GPKG", **options
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error)) from error


def _fields(rows: pd.DataFrame) -> list[str]:
    """SQLite does not tell capitals from small letters."""
    names = dict.fromkeys(["fid", "geom"], "")
    for name in map(str, rows):
        while name.casefold() in names:
            name += "_"
        names[name.casefold()] = name
    return [*names.values()][2:]


def _column(values: pd.Series) -> Any:
    values = values.infer_objects()
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return values.to_numpy()
    return np.array([None if pd.isna(each) else str(each) for each in values.tolist()], object)
