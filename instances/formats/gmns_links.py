"""GMNS links as ours: one for each direction, with times in minutes and capacity for all lanes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.blocks import Block, Rows
from voltway.instances.errors import InputError, counted, shown, warn
from voltway.instances.formats.gmns_table import Fields, header_row
from voltway.instances.formats.gmns_uses import Uses, for_cars
from voltway.instances.formats.table import Sheet
from voltway.instances.geography import KM_PER_UNIT, are_degrees, straight_lines
from voltway.instances.units import SIZES, SPEED, Measure, parse_unit, unit_named

_ONE_WAY = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_VDF = ("fftt", "cap", "alpha", "beta")


@dataclass(frozen=True)
class _Units:
    length: str = ""
    """Empty where no config states it. Speed is then in lengths an hour."""
    speed: Measure | None = None
    place: str = ""

    @property
    def lengths_per_hour(self) -> float:
        """At a speed of 1."""
        if not self.speed or not self.length:
            return 1.0
        km_per_hour = KM_PER_UNIT[self.speed.length] * (3600 / SIZES["time"][self.speed.time])
        return km_per_hour / KM_PER_UNIT[self.length]


def link_blocks(
    links: Fields, nodes: Fields | None, config: Sheet | None, uses: Uses
) -> Iterator[Block]:
    links.require_rows()
    table, units = links.table, _with_headers(_units(config), links)
    numbered = [str(row + 1) for row in range(len(table.lines))]
    ids = links.ids("link_id") if "link_id" in links else numbered
    tail, head = links.ids("from_node_id"), links.ids("to_node_id")
    values = _numbers(links, units) | links.declared("LINKS")
    one_way = _one_way(links)
    for there, back in _rows_of_one_link(links, ids, tail, head):
        ids[back] += "_reverse"
        one_way[there] = one_way[back] = True
    is_road = for_cars(links, ids, uses)
    links.warn_of_unused()
    if nodes is not None:
        _check_lengths(links, nodes, values["length"], units)

    ways = [
        (row, back)
        for row in np.flatnonzero(is_road).tolist()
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
    own_time = _unit(links, "free_time", "time") if "free_time" in links else "min"
    measures = {"capacity": Measure(written=links.unit("capacity"))}
    for symbol, column in columns.items():
        measure = measures.get(symbol, Measure(units.length, own_time))
        block = Block(symbol, table.source, keys, column, lines, measure=measure)
        if symbol == "free_time":
            untimed = np.flatnonzero(is_road & np.isnan(values[symbol]))
            block = replace(block, blank_columns=_blank_columns(links, untimed))
        yield block


def _blank_columns(links: Fields, rows: Rows) -> str:
    names = ("length", "free_speed")
    cells = {name: links.cells(name) for name in names}
    return " or ".join(n for n in names if any(cells[n][row] in (None, ".") for row in rows))


def _rows_of_one_link(
    links: Fields, ids: list[str], tail: list[str], head: list[str]
) -> list[tuple[int, int]]:
    """AequilibraE writes the way back as a second row, with the same id and the ends swapped."""
    flags, pairs = links.words("dir_flag"), []
    first: dict[str, int] = {}
    for row, link in enumerate(ids):
        other = first.setdefault(link, row)
        if other != row and (tail[row], head[row]) == (head[other], tail[other]):
            pairs.append((row, other) if flags[other] == "-1" != flags[row] else (other, row))
            del first[link]
    return pairs


def _numbers(links: Fields, units: _Units) -> dict[str, Floats]:
    vdf = {each: f"vdf_{each}1" if f"vdf_{each}1" in links else f"vdf_{each}" for each in _VDF}
    own = ["length", "free_speed", "capacity", "lanes", "toll", "free_time", "b", "power"]
    stated = "fftt" if "fftt" in links and "free_flow_time" not in links else "free_flow_time"
    given = links.numbers([*own, *vdf.values(), stated])

    def first(*columns: Floats) -> Floats:
        stacked = np.array(columns)
        return np.take_along_axis(stacked, np.isnan(stacked).argmin(axis=0)[None], 0).ravel()

    lanes, speed = np.nan_to_num(given["lanes"], nan=1), given["free_speed"]
    with np.errstate(all="ignore"):
        minutes = 60 * given["length"] / (speed * units.lengths_per_hour)
        is_total = _counts_all_lanes(links, given["capacity"], lanes, given[vdf["cap"]])
        capacity = np.where(lanes == 0, 0, given["capacity"] * (1 if is_total else lanes))
    minutes[given["length"] == 0] = 0
    scale = {
        name: SIZES["time"][_unit(links, name, "time") or "min"] / 60
        for name in ("free_time", vdf["fftt"], stated)
    }
    of_vdf, times = (given[name] * scale[name] for name in (vdf["fftt"], stated))
    times[~np.isnan(first(given["free_time"], of_vdf))] = np.nan
    _prefer_stated(links, stated, times, minutes, units)
    return {
        "free_time": first(given["free_time"], first(of_vdf, minutes) / scale["free_time"]),
        "capacity": first(given[vdf["cap"]], capacity),
        "length": given["length"],
        "b": first(given["b"], given[vdf["alpha"]]),
        "power": first(given["power"], given[vdf["beta"]]),
        "toll": given["toll"],
    }


def _prefer_stated(links: Fields, name: str, times: Floats, minutes: Floats, units: _Units) -> None:
    """Put a column's times in place of length over speed, unless they merely repeat that."""
    rows, has_unit = ~np.isnan(times), bool(_unit(links, name, "time"))
    scales = (1, 60, 1 / 60) if units.speed and not has_unit else (1,)
    if any(np.allclose(times[rows] * s, minutes[rows], rtol=1e-3, atol=5e-3) for s in scales):
        return
    if not has_unit:
        warn(
            f"{links.table.header_place}: {name} is read as minutes, in place of length / "
            f"free_speed. For another unit, head it as in `{name} (s)`."
        )
    minutes[rows] = times[rows]


def _counts_all_lanes(links: Fields, capacity: Floats, lanes: Floats, of_vdf: Floats) -> bool:
    """GMNS gives the capacity of one lane, but osm2gmns 1.0 writes that of the link."""
    is_osm2gmns = "osm_way_id" in links and "notes" in links and "from_biway" not in links
    rows = (capacity > 0) & (lanes > 0) & np.isnan(of_vdf)
    if not is_osm2gmns or not (lanes[rows] > 1).any():
        return False
    types = np.array(links.words("facility_type"))[rows]
    as_given, per_lane = (
        len({*zip(types, each[rows].round(), strict=True)}) for each in (capacity, capacity / lanes)
    )
    if as_given < per_lane:  # roads of one type have one capacity, whatever their lanes
        return False
    warn(
        f"{links.table.header_place}: the columns are those of osm2gmns 1.0, so capacity is read "
        "as that of all lanes, and is not multiplied by lanes. If it is for one lane, remove the "
        "column osm_way_id."
    )
    return True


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
    return _Units(unit or "", of_speed, place)


def _with_headers(units: _Units, links: Fields) -> _Units:
    """A header's unit counts before that of the config."""
    if length := _unit(links, "length", "length"):
        units = replace(units, length=length, place="its header")
    if speed := parse_unit(written := links.unit("free_speed"), SPEED):
        return replace(
            units,
            length=units.length or speed.length,
            speed=speed,
            place=units.place or "free_speed",
        )
    if written:
        _warn_of_unit(links, "free_speed", "mph, kph, m/s, ft/s")
    return units


def _unit(links: Fields, name: str, kind: str) -> str:
    unit = unit_named(links.unit(name), kind)
    if links.unit(name) and not unit:
        _warn_of_unit(links, name, ", ".join(SIZES[kind]))
    return unit or ""


def _warn_of_unit(links: Fields, name: str, known: str) -> None:
    warn(
        f"{links.table.header_place}: '{shown(links.unit(name))}' is no known unit of {name}, so "
        f"it is passed over. Use one of {known}."
    )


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
