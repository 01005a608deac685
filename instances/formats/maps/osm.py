"""OpenStreetMap, as `.pbf` or XML: the roads that cars may drive, and the chargers."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from voltway.instances import limits
from voltway.instances.base import Floats
from voltway.instances.blocks import Block
from voltway.instances.decoding import name_of, needs_extra, unreadable
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.maps import road_types
from voltway.instances.formats.maps.layer import DEGREES, Layer, check_count
from voltway.instances.formats.maps.road_types import stated_number
from voltway.instances.formats.maps.roads import road_blocks
from voltway.instances.formats.table import Table
from voltway.instances.geography import in_space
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


@dataclass
class _Found:
    """Runs of points: a way that leaves the extract and comes back gives several."""

    nodes: "array[int]" = field(default_factory=lambda: array("q"))
    points: "array[float]" = field(default_factory=lambda: array("d"))
    sizes: list[int] = field(default_factory=list)
    ways: list[tuple[Any, ...]] = field(default_factory=list)
    chargers: list[tuple[float, float, float]] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)


def osm_limit(path: Path) -> int:
    return limits.PBF_BYTES if path.suffix.casefold() == ".pbf" else limits.MAP_BYTES


def osm_blocks(path: Path, settings: Settings) -> Iterator[Block]:
    from scipy.spatial import KDTree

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
    nodes, runs = np.array(found.nodes), Lines.of(found.points, found.sizes)
    chargers = np.array(found.chargers if as_what != "none" else []).reshape(-1, 3)
    metres, at = KDTree(in_space(runs.points)).query(in_space(chargers[:, :2]))
    is_near = metres <= settings.value("snap_distance")
    yield from road_blocks(_layer(found, nodes, runs, nodes[at[is_near]], source), settings)
    if found.left_out:
        each = [f"{kind} ({ways:,})" for kind, ways in found.left_out.most_common()]
        warn(f"{source}: left out ways that are {listed(each, 8)}. ROAD_TYPES lists those to read.")
    if len(chargers):
        yield from _charger_blocks(nodes[at], chargers[:, 2], metres, is_near, as_what, source)


def _read(path: Path, kinds: set[str]) -> _Found:
    is_pbf = path.suffix.casefold() == ".pbf"
    try:
        import osmium
    except ImportError:
        raise needs_extra(name_of(path), "osm") from None
    found = _Found()
    try:
        # With an absolute path, osmium cannot take a name for a URL.
        file = osmium.io.File(str(path.absolute()), "pbf" if is_pbf else "osm")
        reader = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        each: Any
        for each in reader.with_filter(osmium.filter.KeyFilter("highway", "amenity")):
            if each.tags.get("amenity") == "charging_station":
                _add_charger(each, found)
            elif each.is_way() and "highway" in each.tags:
                _add_way(each, dict(each.tags), kinds, found)
                check_count(len(found.ways), name_of(path))
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise unreadable(path, error, "Download or export it again.") from None
    return found


def _is_open(tags: Any) -> bool:
    rule = next((tags[key] for key in _ACCESS if key in tags), "yes")
    return not _BARRED.issuperset(rule.split(";"))


def _add_charger(place: Any, found: _Found) -> None:
    spots = [each.location for each in (place.nodes if place.is_way() else [place])]
    spots = [(spot.lon, spot.lat) for spot in spots if spot.valid()]
    is_for_bicycles = place.tags.get("bicycle") in ("yes", "designated")
    if spots and _is_open(place.tags) and ("motorcar" in place.tags or not is_for_bicycles):
        lon, lat = np.mean(spots, axis=0)
        found.chargers.append((lon, lat, stated_number(place.tags.get("capacity"))))


def _add_way(way: Any, tags: dict[str, str], kinds: set[str], found: _Found) -> None:
    kind, direction = tags["highway"], _direction(tags)
    if kind not in kinds or tags.get("area") == "yes":
        found.left_out.update([kind] * (kind in road_types.USUAL))
        return
    if direction is None or not _is_open(tags):
        found.left_out["reversible" if direction is None else "closed to cars"] += 1
        return
    row = way.id, kind, direction, *_by_direction(tags, "maxspeed"), *_lanes(tags, direction)
    run: list[tuple[int, float, float]] = []
    for node in [*((n.ref, n.location) for n in way.nodes), None]:
        if node and node[1].valid():
            run += [(node[0], node[1].lon, node[1].lat)] * (not run or run[-1][0] != node[0])
            continue
        if len(run) > 1:
            found.nodes.extend(point[0] for point in run)
            found.points.extend(axis for point in run for axis in point[1:])
            found.sizes.append(len(run))
            found.ways.append(row)
        run = []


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
        stated_number(tags.get(f"lanes{way}")) for way in ("", ":forward", ":backward")
    )
    if direction:
        return [total if total > 0 else there if direction > 0 else back] * 2
    rest = [
        total - other if total > other else float(np.maximum(total / 2, 1))
        for other in (back, there)
    ]
    return [own if own > 0 else other for own, other in zip((there, back), rest, strict=True)]


def _layer(found: _Found, nodes: Any, runs: Lines, also: Any, source: str) -> Layer:
    """The ways, cut where they share a node and at the nodes of `also`."""
    _, node, uses = np.unique(nodes, return_inverse=True, return_counts=True)
    is_cut = (uses[node] > 1) | np.isin(nodes, also)
    is_cut[runs.start[:-1]] = is_cut[runs.start[1:] - 1] = True
    at = np.flatnonzero(is_cut)
    on_one_run = runs.line_of[at[1:]] == runs.line_of[at[:-1]]
    first, last = at[:-1][on_one_run], at[1:][on_one_run]
    names = (
        "link",
        "highway",
        "oneway",
        "speed_ab (km/h)",
        "speed_ba (km/h)",
        "lanes_ab",
        "lanes_ba",
    )
    columns = zip(names, zip(*found.ways, strict=True), strict=True)
    fields: dict[str, Any] = {name: np.array(cells)[runs.line_of[first]] for name, cells in columns}
    ways, numbers = fields["link"], defaultdict[int, Iterator[int]](lambda: count(1))
    fields["link"] = [f"w{way}_{next(numbers[way])}" for way in ways.tolist()]
    fields |= {"highway": fields["highway"].tolist(), "tail": nodes[first], "head": nodes[last]}
    table = Table(source, source, [*fields], [*fields.values()], ways, unit="way")
    lines, feature = runs.between(first, last), np.arange(len(first))
    return Layer("roads", table, lines, feature, DEGREES, has_own_ids=False)


def _charger_blocks(
    nodes: Any, plugs: Floats, metres: Floats, is_near: Any, as_what: str, source: str
) -> Iterator[Block]:
    ids, node = np.unique(nodes[is_near], return_inverse=True)
    keys, is_stated = (list(map(str, ids.tolist())),), plugs[is_near] >= 1
    if as_what == "plain":
        yield Block("CHARGER_NODES", source, keys)
        how = "plain chargers, with no queue"
    else:
        counts = np.where(is_stated, np.floor(plugs[is_near]), _PLUGS)
        yield Block("plugs", source, keys, np.bincount(node, counts))
        how = f"stations, with {_PLUGS} plugs at the {(~is_stated).sum():,} that state no capacity"
    far = f", and {(~is_near).sum():,} beyond snap_distance are left out" * (not is_near.all())
    warn(
        f"{source}: {counted(int(is_near.sum()), 'charger')} of the map are read as {how}. They "
        f"move to the roads by up to {metres[is_near].max(initial=0):,.0f} m{far}. map_chargers "
        f"may be {', '.join(_CHARGERS)}."
    )
