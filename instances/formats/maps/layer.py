"""The features of a map, whatever file they came from, and their coordinate system."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltway.instances import limits
from voltway.instances.base import Offsets
from voltway.instances.decoding import needs_extra
from voltway.instances.errors import InputError, shown, warn
from voltway.instances.formats.table import Table
from voltway.instances.settings import Settings
from voltway.instances.shapes import Lines

DEGREES = "EPSG:4326"
_NAMES_OF_DEGREES = re.compile(r"(urn:ogc:def:crs:)?(EPSG:[\d.]*:?4326|OGC:[\d.]*:?CRS84)", re.I)
_NO_SYSTEM = re.compile(r"(LOCAL_CS|ENGCRS)\[|\w+\[.Undefined ", re.I)
_NAMES_A_FILE = re.compile(r"grids\W(?!@null)|PARAMETERFILE|init=(?!epsg:\d)|\bfile=", re.I)


@dataclass(frozen=True)
class Layer:
    """A row of the table for each feature, and one part or more. A point is a line of one."""

    name: str
    table: Table
    parts: Lines
    feature: Offsets
    """By part, its row."""
    crs: str | None
    is_of_points: bool = False
    has_own_ids: bool = True
    """False if the ids of its nodes are not the user's."""
    is_directed: bool = False
    """Whether each line is known to be one link, as it is drawn."""
    is_geojson: bool = False


def check_count(features: int, source: str) -> None:
    if features > limits.FEATURES:
        raise InputError(
            f"{source} has {features:,} features, above the limit of {limits.FEATURES:,}. "
            "Cut out the region, or the types of road, that you need."
        )


def in_degrees(layer: Layer, settings: Settings) -> Layer:
    """The layer with longitudes and latitudes."""
    table, points = layer.table, layer.parts.points
    crs = layer.crs if layer.crs and not _NO_SYSTEM.match(layer.crs) else settings.value("crs")
    if crs is None and (np.abs(points) <= [360, 90]).all():
        warn(f"{table.source} names no coordinate system, and is read as longitudes and latitudes.")
    elif crs is not None and not _NAMES_OF_DEGREES.fullmatch(crs):
        points = _projected(points, crs, table.source)
    if (is_off := ~(np.abs(points) <= [360, 90]).all(axis=1)).any():
        at = int(is_off.argmax())
        x, y = layer.parts.points[at]
        cause = (
            "lies outside its coordinate system. Correct the point, or the system."
            if crs
            else "is no longitude and latitude, and the file names no coordinate system. "
            "Name it, as with `set=crs=EPSG:27700`."
        )
        if crs and (np.abs(layer.parts.points) <= [90, 360]).all():
            cause = "has no valid latitude. Put the longitude first, and the latitude second."
        place = table.place(int(layer.feature[layer.parts.line_of[at]]))
        raise InputError(f"{place}: the point ({x:.10g}, {y:.10g}) {cause}")
    return replace(layer, parts=replace(layer.parts, points=points), crs=DEGREES)


def _projected(points: Any, crs: str, source: str) -> Any:
    try:
        import pyproj
    except ImportError:
        raise needs_extra(f"{source}, which is not in degrees,", "gis") from None
    if _NAMES_A_FILE.search(crs):
        raise InputError(
            f"{source}: the coordinate system refers to another file, which is not opened. "
            "Save the map in one that has an EPSG code."
        )
    may_fetch = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)  # a coordinate system may name a grid by its URL
    try:
        transformer = pyproj.Transformer.from_crs(crs, DEGREES, always_xy=True)
        return np.column_stack(transformer.transform(*points.T))
    except (pyproj.exceptions.ProjError, UnicodeError):
        raise InputError(
            f"{source}: the coordinate system {shown(crs)} is not known, or is not on the Earth. "
            "Save the file in one that has an EPSG code."
        ) from None
    finally:
        pyproj.network.set_network_enabled(may_fetch)


def feature_table(source: str, fields: dict[str, Any], numbers: Any) -> Table:
    """`numbers` are those by which the user's program knows the features."""
    lines = np.asarray(numbers).tolist()
    return Table(source, source, [*fields], [*fields.values()], lines, unit="feature")
