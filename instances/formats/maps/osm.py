"""OpenStreetMap, as `.pbf` or XML: the roads that cars may drive, and the chargers."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import compress, count, groupby
from pathlib import Path
from typing import Any

import numpy as np

from voltway.instances import limits
from voltway.instances.blocks import Block
from voltway.instances.decoding import name_of, needs_extra, unreadable
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.maps import road_types
from voltway.instances.formats.maps.layer import DEGREES, Layer, check_count
from voltway.instances.formats.maps.road_types import stated_number
from voltway.instances.formats.maps.roads import road_blocks
from voltway.instances.formats.table import Table
from voltway.instances.nearest import is_stray, nearest_points
from voltway.instances.settings import Settings
from voltway.instances.shapes import Lines

_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")
"""The first of these that a way has counts."""
_BARRED = {"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus"}
_BARRED |= {"delivery", "permit"}
_ONE_WAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1}
_ONE_WAY |= {"no": 0, "false": 0, "0": 0, "alternating": 0}
_CHARGERS = ("plain", "stations", "none")
_PLUGS = 2
_FIELDS = "link", "highway", "oneway", "speed_ab (km/h)", "speed_ba (km/h)", "lanes_ab", "lanes_ba"

_Point = tuple[int, float, float]
"""A node's id, longitude and latitude."""


@dataclass
class _Found:
    """Runs of points: a way that leaves the extract and comes back gives several."""

    nodes: "array[int]" = field(default_factory=lambda: array("q"))
    points: "array[float]" = field(default_factory=lambda: array("d"))
    sizes: list[int] = field(default_factory=list)
    ways: list[tuple[Any, ...]] = field(default_factory=list)
    chargers: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """By id: longitude, latitude and plugs."""
    cut_short: list[int] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)


def osm_limit(path: Path) -> int:
    return limits.PBF_BYTES if path.suffix.casefold() == ".pbf" else limits.MAP_BYTES


def osm_blocks(path: Path, settings: Settings) -> Iterator[Block]:
    source = name_of(path)
    road_types.check_types(settings, ())
    if (as_what := settings.value("map_chargers")) not in _CHARGERS:
        raise InputError(
            f"{settings.place('map_chargers')}: map_chargers is '{shown(as_what)}'. "
            f"Use one of {', '.join(_CHARGERS)}."
        )
    wanted = settings.members("ROAD_TYPES")
    found = _read(path, {*(road_types.THROUGH_ROADS if wanted is None else wanted)})
    if not found.ways:
        raise InputError(
            f"{source} holds no road of the ROAD_TYPES that cars may drive. Check that the "
            "extract has its ways and their nodes."
        )
    layer = _layer(found, source)
    yield from road_blocks(layer, settings)
    if found.left_out:
        each = [f"{kind} ({ways:,})" for kind, ways in found.left_out.most_common()]
        warn(f"{source}: left out ways that are {listed(each, 8)}. ROAD_TYPES lists those to read.")
    if found.cut_short:
        warn(
            f"{source}: the file lacks nodes of {counted(len(found.cut_short), 'way')} "
            f"({listed(found.cut_short)}), which are read only between the nodes that it has."
        )
    if found.chargers and as_what != "none":
        yield from _charger_blocks(found, layer, as_what, settings.value("snap_distance"))


def _read(path: Path, kinds: set[str]) -> _Found:
    try:
        import osmium
    except ImportError:
        raise needs_extra(name_of(path), "osm") from None
    found, seen = _Found(), set[int]()
    try:
        for each, points in _tagged(path):
            if each.tags.get("amenity") == "charging_station":
                _add_charger(each, points(), found)
            elif each.is_way() and "highway" in each.tags and each.id not in seen:
                seen.add(each.id)
                _add_way(each.id, dict(each.tags), points, kinds, found)
                check_count(len(found.ways), name_of(path))
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise unreadable(path, error, "Download or export it again.") from None
    return found


def _tagged(path: Path) -> Iterator[tuple[Any, Callable[[], list[_Point | None]]]]:
    """The nodes and then the ways, in whatever order the file has them, with their points."""
    import osmium

    # With an absolute path, osmium cannot take a name for a URL.
    file = osmium.io.File(str(path.absolute()), path.suffix.casefold()[1:])
    located = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    located.ignore_errors()

    @cache
    def drawn_by_hand() -> dict[int, _Point | None]:
        """An editor gives new nodes negative ids, which osmium does not locate."""
        nodes: Any = osmium.FileProcessor(file, osmium.osm.NODE)
        return {node.id: _point(node.id, node.location) for node in nodes if node.id < 0}

    def points(each: Any) -> list[_Point | None]:
        if not each.is_way():
            return [_point(each.id, each.location)]
        return [
            _point(node.ref, node.location) if node.ref >= 0 else drawn_by_hand().get(node.ref)
            for node in each.nodes
        ]

    for kind in (osmium.osm.NODE, osmium.osm.WAY):
        reader = osmium.FileProcessor(file, kind).with_filter(located)
        for each in reader.with_filter(osmium.filter.KeyFilter("highway", "amenity")):
            if not each.deleted:
                yield each, partial(points, each)


def _point(node: int, location: Any) -> _Point | None:
    return (node, location.lon, location.lat) if location.valid() else None


def _is_open(tags: Any) -> bool:
    rule = next((tags[key] for key in _ACCESS if key in tags), "yes")
    return not _BARRED.issuperset(rule.split(";"))


def _add_charger(place: Any, points: list[_Point | None], found: _Found) -> None:
    spots = [point[1:] for point in points if point]
    is_for_bicycles = place.tags.get("bicycle") in ("yes", "designated")
    if spots and _is_open(place.tags) and ("motorcar" in place.tags or not is_for_bicycles):
        lon, lat = np.mean(spots, axis=0)
        name = f"charger_{'w' * place.is_way()}{place.id}"
        found.chargers[name] = lon, lat, stated_number(place.tags.get("capacity"))


def _add_way(
    way: int,
    tags: dict[str, str],
    points: Callable[[], list[_Point | None]],
    kinds: set[str],
    found: _Found,
) -> None:
    kind, direction = tags["highway"], _direction(tags)
    if kind not in kinds or tags.get("area") == "yes":
        found.left_out.update([kind] * (kind in road_types.USUAL))
        return
    if direction is None or not _is_open(tags):
        found.left_out["reversible" if direction is None else "closed to cars"] += 1
        return
    row = way, kind, direction, *_by_direction(tags, "maxspeed"), *_lanes(tags, direction)
    if None in (every := points()):
        found.cut_short.append(way)
    for is_located, stretch in groupby(every, key=bool):
        run: list[Any] = [point for point, _ in groupby(stretch)]
        if is_located and len(run) > 1:
            found.nodes.extend(point[0] for point in run)
            found.points.extend(axis for point in run for axis in point[1:])
            found.sizes.append(len(run))
            found.ways.append(row)


def _direction(tags: Mapping[str, str]) -> int | None:
    """None for a road whose direction changes through the day."""
    keys = ("oneway:motorcar", "oneway:motor_vehicle", "oneway")
    stated = next((tags[key] for key in keys if key in tags), "")
    is_implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    return None if stated == "reversible" else _ONE_WAY.get(stated, int(is_implied))


def _by_direction(tags: Mapping[str, str], key: str) -> list[float]:
    return [
        stated_number(tags.get(f"{key}:{way}", tags.get(key))) for way in ("forward", "backward")
    ]


def _lanes(tags: Mapping[str, str], direction: int) -> list[float]:
    """The plain tag counts both directions."""
    total, there, back = (
        stated_number(tags.get(f"lanes{way}")) or np.nan for way in ("", ":forward", ":backward")
    )
    if direction:
        return [total if total > 0 else there if direction > 0 else back] * 2
    rest = [
        total - other if total > other else float(np.maximum(total / 2, 1))
        for other in (back, there)
    ]
    return [own if own > 0 else other for own, other in zip((there, back), rest, strict=True)]


def _layer(found: _Found, source: str) -> Layer:
    """The ways, cut where they share a node."""
    nodes, runs = np.array(found.nodes), Lines.of(found.points, found.sizes)
    _, node, uses = np.unique(nodes, return_inverse=True, return_counts=True)
    is_cut = uses[node] > 1
    is_cut[runs.start[:-1]] = is_cut[runs.start[1:] - 1] = True
    at = np.flatnonzero(is_cut)
    on_one_run = runs.line_of[at[1:]] == runs.line_of[at[:-1]]
    first, last = at[:-1][on_one_run], at[1:][on_one_run]
    columns = zip(_FIELDS, zip(*found.ways, strict=True), strict=True)
    fields: dict[str, Any] = {name: np.array(cells)[runs.line_of[first]] for name, cells in columns}
    ways, numbers = fields["link"], defaultdict[int, Iterator[int]](lambda: count(1))
    fields["link"] = [f"w{way}_{next(numbers[way])}" for way in ways.tolist()]
    fields |= {"highway": fields["highway"].tolist(), "tail": nodes[first], "head": nodes[last]}
    table = Table(source, source, [*fields], [*fields.values()], ways, unit="way")
    lines, feature = runs.between(first, last), np.arange(len(first))
    return Layer("roads", table, lines, feature, DEGREES, has_own_ids=False)


def _charger_blocks(found: _Found, roads: Layer, as_what: str, most: float) -> Iterator[Block]:
    """As places, without those that lie too far from a road to be snapped to it."""
    source, chargers = roads.table.source, np.array([*found.chargers.values()])
    is_near = nearest_points(roads.parts, _is_connected(roads), chargers[:, :2])[2] <= most - 1
    keys, (lon, lat, plugs) = ([*compress(found.chargers, is_near)],), chargers[is_near].T
    if is_near.any():
        yield from (Block("place_lon", source, keys, lon), Block("place_lat", source, keys, lat))
    if as_what == "plain":
        yield Block("CHARGER_NODES", source, keys, action="extend")
        how = "plain chargers, with no queue"
    else:
        is_stated = plugs >= 1
        yield Block("plugs", source, keys, np.where(is_stated, np.floor(plugs), _PLUGS))
        how = f"stations, with {_PLUGS} plugs at the {(~is_stated).sum():,} that state no capacity"
    far = f", and left out {(~is_near).sum():,} beyond snap_distance" * (not is_near.all())
    warn(
        f"{source}: read {counted(len(plugs), 'charger')} of the map as {how}{far}. "
        f"map_chargers may be {', '.join(_CHARGERS)}."
    )


def _is_connected(roads: Layer) -> Any:
    """By line, whether a place may be snapped to it."""
    fields: dict[str, Any] = dict(zip(roads.table.header, roads.table.columns, strict=True))
    nodes, ends = np.unique([fields["tail"], fields["head"]], return_inverse=True)
    ends, way = ends.reshape(2, -1), fields["oneway"]
    tail, head = np.hstack([ends[:, way >= 0], ends[::-1, way <= 0]])
    return ~is_stray(tail, head, len(nodes))[ends].any(axis=0)
