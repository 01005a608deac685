"""GMNS links as ours: one for each direction, with times in minutes and capacity for all lanes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.gmns_table import Fields, header_row
from voltway.instances.formats.table import Sheet
from voltway.instances.geography import KM_PER_UNIT, are_degrees, straight_lines
from voltway.instances.units import SIZES, SPEED, Measure, parse_unit, unit_named

_NOT_CARS = {
    *("walk", "ped", "pedestrian", "foot", "bike", "bicycle", "bus", "transit", "rail", "railway"),
    *("tram", "none", "w", "b", "sidewalk", "crosswalk", "bikeway", "footway", "cycleway"),
}
_ONE_WAY = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_VDF = ("fftt", "cap", "alpha", "beta")


@dataclass(frozen=True)
class _Units:
    length: str = ""
    """Empty where no config states it. Speed is then in lengths an hour."""
    lengths_per_hour: float = 1.0
    """At a speed of 1."""
    place: str = ""


def link_blocks(links: Fields, nodes: Fields | None, config: Sheet | None) -> Iterator[Block]:
    table, units = links.table, _units(config)
    numbered = [str(row + 1) for row in range(len(table.lines))]
    ids = links.ids("link_id") if "link_id" in links else numbered
    tail, head = links.ids("from_node_id"), links.ids("to_node_id")
    values = _numbers(links, units) | links.declared("LINKS")
    for_cars, one_way = _for_cars(links, ids), _one_way(links)
    if nodes is not None:
        _check_lengths(links, nodes, values["length"], units)

    ways = [
        (row, back)
        for row in np.flatnonzero(for_cars).tolist()
        for back in ((False,) if one_way[row] else (False, True))
    ]
    rows = [row for row, _ in ways]
    keys = ([f"{ids[row]}_reverse" if back else ids[row] for row, back in ways],)
    columns = {
        "LINKS": None,
        "tail": [head[row] if back else tail[row] for row, back in ways],
        "head": [tail[row] if back else head[row] for row, back in ways],
        **{symbol: column[rows] for symbol, column in values.items()},
    }
    lines = [table.lines[row] for row in rows]
    measure = Measure(units.length, "" if "free_time" in links else "min")
    for symbol, column in columns.items():
        yield Block(symbol, table.source, keys, column, lines, measure=measure)


def _numbers(links: Fields, units: _Units) -> dict[str, Floats]:
    vdf = {each: f"vdf_{each}1" if f"vdf_{each}1" in links else f"vdf_{each}" for each in _VDF}
    own = ["length", "free_speed", "capacity", "lanes", "toll", "free_time", "b", "power"]
    given = links.numbers([*own, *vdf.values()])

    def first(*columns: Floats) -> Floats:
        stacked = np.array(columns)
        return np.take_along_axis(stacked, np.isnan(stacked).argmin(axis=0)[None], 0).ravel()

    lanes, speed = np.nan_to_num(given["lanes"], nan=1), given["free_speed"]
    with np.errstate(all="ignore"):
        minutes = 60 * given["length"] / (speed * units.lengths_per_hour)
        capacity = np.where(lanes == 0, 0, given["capacity"] * lanes)
    minutes[given["length"] == 0] = 0
    return {
        "free_time": first(given["free_time"], given[vdf["fftt"]], minutes),
        "capacity": first(given[vdf["cap"]], capacity),
        "length": given["length"],
        "b": first(given["b"], given[vdf["alpha"]]),
        "power": first(given["power"], given[vdf["beta"]]),
        "toll": given["toll"],
    }


def _for_cars(links: Fields, ids: list[str]) -> Flags:
    kinds = zip(links.words("allowed_uses"), links.words("facility_type"), strict=True)
    uses = [set(re.findall(r"\w+", allowed or facility)) for allowed, facility in kinds]
    for_cars = np.array([not each or not each <= _NOT_CARS for each in uses], bool)
    if len(others := np.flatnonzero(~for_cars)):
        warn(
            f"{links.table.place(int(others[0]))}: left out {counted(len(others), 'link')} "
            f"({listed([ids[row] for row in others])}) that cars may not use."
        )
    return for_cars


def _one_way(links: Fields) -> list[bool]:
    if "directed" not in links:  # Path4GMNS marks a two-way link in dir_flag
        return [flag != "0" for flag in links.words("dir_flag")]
    words = links.words("directed")
    for row, word in enumerate(words):
        if word and word not in _ONE_WAY:
            place = links.table.place(row)
            raise InputError(f"{place}: directed is '{shown(word)}'. Write 1, or 0 for two ways.")
    if "" in words:
        warn(
            f"{links.table.place(words.index(''))}: directed is blank on "
            f"{counted(words.count(''), 'link')}, taken as one-way. Write 0 for a two-way link."
        )
    return [_ONE_WAY.get(word, True) for word in words]


def _units(config: Sheet | None) -> _Units:
    if config is None or header_row(config, "long_length", "speed") is None:
        return _Units()
    fields = Fields(config, "long_length", "speed")
    if not fields.table.lines:
        return _Units()
    length, speed, place = (
        fields.words("long_length")[0],
        fields.words("speed")[0],
        fields.table.place(0),
    )
    unit, of_speed = unit_named(length, "length"), parse_unit(speed, SPEED)
    if length and not unit:
        raise InputError(f"{place}: long_length is '{shown(length)}'. Use one of mile, km, m, ft.")
    if speed and not of_speed:
        raise InputError(f"{place}: speed is '{shown(speed)}'. Use one of mph, kph, m/s, ft/s.")
    if not unit or not of_speed:
        return _Units(unit or "", place=place)
    km_per_hour = KM_PER_UNIT[of_speed.length] * (3600 / SIZES["time"][of_speed.time])
    return _Units(unit, km_per_hour / KM_PER_UNIT[unit], place)


def _check_lengths(links: Fields, nodes: Fields, length: Floats, units: _Units) -> None:
    """Warn where lengths are in feet or metres but taken for miles or km, or the reverse."""
    position = {node: i for i, node in enumerate(nodes.ids("node_id"))}
    x, y = (np.append(each, np.nan) for each in nodes.numbers(["x_coord", "y_coord"]).values())
    ends = [[position.get(node, -1) for node in links.ids(f"{e}_node_id")] for e in ("from", "to")]
    straight = straight_lines(x, y, np.array(ends[0], np.int32), np.array(ends[1], np.int32))
    measured = (straight > 0) & (length > 0)
    if not measured.any() or (not are_degrees(x, y) and np.nanmax(np.abs([x, y])) < 10_000):
        return
    if not are_degrees(x, y):
        straight = straight * KM_PER_UNIT["m"]  # or feet, which is near enough here
    km_per_length = float(np.median(straight[measured] / length[measured]))
    looks_short, is_short = km_per_length < 0.02, units.length in ("m", "ft")
    if looks_short != is_short and 1e-5 < km_per_length < 10:
        taken = f"{units.place} says {units.length}" if units.length else "no config.csv says so"
        warn(
            f"{links.table.source}: the lengths disagree with the coordinates. They look like "
            f"{'feet or metres' if looks_short else 'miles or km'}, but {taken}. Times and ranges "
            "would be off by a factor of 1,000 or more: give the true long_length in config.csv."
        )
