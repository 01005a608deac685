"""The points and lines of a GeoJSON file. Nothing that it refers to is followed."""

import gc
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from voltway.instances.errors import InputError, counted, shown, warn
from voltway.instances.formats.maps.layer import DEGREES, Layer, check_count, feature_table
from voltway.instances.shapes import Lines

_CODE = re.compile(r"(urn:ogc:def:crs:)?(EPSG|OGC|ESRI):[\d.]{0,9}:?\w{1,12}", re.IGNORECASE)
_POINTS, _LINES = ("Point", "MultiPoint"), ("LineString", "MultiLineString")


def geojson_layers(text: str, source: str, name: str) -> list[Layer]:
    was_on = gc.isenabled()
    gc.disable()  # or the time would grow faster than the file
    try:
        return _layers(_parsed(text, source), source, name)
    finally:
        if was_on:
            gc.enable()


def _layers(whole: Any, source: str, name: str) -> list[Layer]:
    features = [whole] if _member(whole, "type") == "Feature" else _member(whole, "features")
    features = features if isinstance(features, list) else []
    check_count(len(features), source)
    kinds = [_member(_member(feature, "geometry"), "type") for feature in features]
    _check_kinds(kinds, source)
    layers = []
    for wanted in (_LINES, _POINTS):
        if rows := [row for row, kind in enumerate(kinds) if kind in wanted]:
            fields = _fields([features[row] for row in rows], are_lines=wanted == _LINES)
            table = feature_table(source, fields, np.add(rows, 1))
            parts = [_parts(features[row], kinds[row]) for row in rows]
            lines = _lines(parts, table.place, least=1 if wanted == _POINTS else 2)
            feature = np.repeat(np.arange(len(rows)), [*map(len, parts)])
            crs = _crs(whole) or (DEGREES if (abs(lines.points) <= [360, 90]).all() else None)
            layer = Layer(name, table, lines, feature, crs, wanted == _POINTS, is_geojson=True)
            layers.append(layer)
    return layers


def _check_kinds(kinds: list[Any], source: str) -> None:
    odd = [row for row, kind in enumerate(kinds) if kind not in _LINES + _POINTS]
    if not odd or len(odd) == len(kinds):
        return
    place, kind = f"{source}, feature {odd[0] + 1}", kinds[odd[0]]
    if kind is None and not any(each in _POINTS for each in kinds):
        raise InputError(f"{place}: it has no geometry. Draw it, or remove it.")
    warn(
        f"{place}: its geometry is {shown(kind or 'missing')}, so it is not read. Draw each of "
        f"{counted(len(odd), 'such feature')} as a point or a line, or remove it."
    )


def _parsed(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        cause = getattr(error, "msg", "too deep or too long")
        raise InputError(f"{source}{line}: this is not JSON ({cause}). Export it again.") from None


def _member(value: Any, name: str) -> Any:
    if not isinstance(value, dict):
        return None
    if name in value:
        return value[name]
    return next((each for key, each in value.items() if key.casefold() == name), None)


def _crs(whole: Any) -> str | None:
    """The member that GeoJSON had until 2016, and that GDAL still writes."""
    if (crs := _member(whole, "crs")) is None:
        return None
    name, code = (_member(_member(crs, "properties"), each) for each in ("name", "code"))
    found = f"EPSG:{code}" if isinstance(code, int) else str(name or crs)
    return found if _CODE.fullmatch(found) else f"of a link or with no code ({shown(found, 20)})"


def _fields(features: list[Any], *, are_lines: bool) -> dict[str, list[Any]]:
    """Lines that geopandas has counted from 0 have no ids of their own."""
    records = [_member(feature, "properties") for feature in features]
    records = [record if isinstance(record, dict) else {} for record in records]
    names = dict.fromkeys(chain.from_iterable(records))
    fields = {name: [_cell(record.get(name)) for record in records] for name in names}
    ids = [_cell(_member(feature, "id")) for feature in features]
    is_an_index = are_lines and all(str(each) == str(row) for row, each in enumerate(ids))
    return fields if is_an_index or {*ids} == {None} else fields | {"feature_id": ids}


def _cell(value: Any) -> Any:
    """A list, as osmnx leaves of the tags of joined ways, is written as OpenStreetMap would."""
    if isinstance(value, list):
        value = ";".join(str(each) for each in value if not isinstance(each, list | dict))
    if isinstance(value, str):
        return value if value.strip() else None
    return "{...}" if isinstance(value, dict) else None if value != value else value


def _parts(feature: Any, kind: str) -> list[Any]:
    given = _member(_member(feature, "geometry"), "coordinates")
    if not kind.startswith("Multi") or not given or not isinstance(given, list):
        given = [given]
    return [[point] for point in given] if kind in _POINTS else given


def _lines(parts: list[list[Any]], place: Any, least: int) -> Lines:
    try:
        sizes = [len(part) for of_feature in parts for part in of_feature]
        points = np.fromiter(_coordinates(parts), float, 2 * sum(sizes))
        if min(sizes) >= least and np.isfinite(points).all():
            return Lines.of(points, sizes)
    except (TypeError, ValueError, LookupError, OverflowError):
        pass
    if len(parts) > 1:  # halve them until the faulty one is alone
        half = len(parts) // 2
        _lines(parts[:half], place, least)
        _lines(parts[half:], lambda row: place(row + half), least)
    needs = "a point needs two coordinates" if least == 1 else "a line needs two points or more"
    raise InputError(f"{place(0)}: {needs}, as numbers. Give them, or remove it.")


def _coordinates(parts: list[list[Any]]) -> Iterator[float]:
    for point in chain.from_iterable(chain.from_iterable(parts)):
        if not isinstance(point, list):
            raise TypeError
        yield point[0]
        yield point[1]
