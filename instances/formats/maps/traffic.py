"""The length, time and capacity of a map's links: as its fields state them, or else assumed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.errors import InputError, counted, shown, warn
from voltway.instances.formats.maps import road_types
from voltway.instances.formats.maps.fields import Field, Fields
from voltway.instances.geography import KM_PER_UNIT, likely_unit
from voltway.instances.settings import Settings
from voltway.instances.units import NO_MEASURE, SIZES, SPEED, Measure, factor, parse_unit

_OF_ASSUMPTION = {"road_speed": "speed", "road_lanes": "lanes", "lane_capacity": "capacity"}


@dataclass(frozen=True)
class Links:
    """The arrays are by link, and `kinds` is by feature."""

    fields: Fields
    piece: Offsets
    row: Offsets
    is_back: Flags
    share: Floats
    """Of its feature's length."""
    km: Floats
    is_two_way: Flags
    kinds: list[str]

    def numbers(self, quantity: str, *, switch: bool = False) -> tuple[Floats, Measure] | None:
        return self.read(quantity, lambda field: self.fields.numbers(field, switch=switch))

    def read(
        self, quantity: str, parse: Callable[[Field], Floats]
    ) -> tuple[Floats, Measure] | None:
        """From the field of each link's direction, or from the one for both."""
        ab, ba = (self.fields.get(quantity, way) for way in ("ab", "ba"))
        if not (either := ab or ba):
            return None
        blank = np.full(len(self.kinds), np.nan)
        there = parse(ab) if ab else blank
        back = there if ab and ba and ab.name == ba.name else parse(ba) if ba else blank
        return np.where(self.is_back, back[self.row], there[self.row]), either.measure


class Traffic:
    def __init__(self, links: Links, settings: Settings) -> None:
        self._links, self._settings, self._source = links, settings, links.fields.table.source
        self._types, kind = np.unique(links.kinds, return_inverse=True)
        self._kind = kind[links.row]
        self._assumed: dict[str, Flags] = {}
        self.new_units: dict[str, str] = {}
        """Those that the case gets from this map, for want of its own."""
        length, unit = self._length()
        self.columns = {
            "length": (length, Measure(length=unit or "")),
            "free_time": self._free_time(length, unit),
            "capacity": self._capacity(),
        }

    def _unit(self, kind: str, usual: str) -> str:
        if kind not in self._settings.units:
            self.new_units[kind] = self._settings.units[kind] = usual
        return self._settings.units[kind]

    def _stated_unit(self, measure: Measure, powers: dict[str, int], name: str) -> dict[str, str]:
        found = parse_unit(measure.written, powers) if measure.written else NO_MEASURE
        if found is None:
            raise InputError(
                f"{self._source}: {name} cannot be in {shown(measure.written)}. Name its unit in "
                f"brackets, as in `set=field[{name}]=FIELD (UNIT)`."
            )
        return found.known()

    def _length(self) -> tuple[Floats, str | None]:
        links = self._links
        if (found := links.numbers("length")) is None:
            unit: str | None = self._unit("length", "km")
            return links.km / KM_PER_UNIT[str(unit)], unit
        length, is_blank = found[0] * links.share, np.isnan(found[0])
        likely = likely_unit(length, links.km, 0.9, 1.1)
        if unit := self._stated_unit(found[1], {"length": 1}, "length").get("length"):
            self._unit("length", "mi" if unit in ("mi", "ft") else "km")
        unit = unit or self._settings.units.get("length")
        if unit and likely and likely != unit:
            warn(
                f"{self._source}: the lengths are read in {unit}, but by the map they are in "
                f"{likely}. If so, say it, as with `set=field[length]=FIELD ({likely})`."
            )
        if not unit and likely in ("m", "ft"):
            warn(
                f"{self._source}: by the map the lengths are in {likely}, so a driving_range is "
                f"too. For km, use `set=field[length]=FIELD ({likely})` and `set=length_unit=km`."
            )
        unit = unit or likely
        if is_blank.any():
            unit = unit or self._guessed_unit(length)
            blanks = counted(int(is_blank.sum()), "blank length")
            warn(f"{self._source}: measured {blanks} on the map.")
            length = np.where(is_blank, links.km / KM_PER_UNIT[unit], length)
        return length, unit

    def _guessed_unit(self, length: Floats) -> str:
        """For lengths that are not those of the lines, which may be drawn straight."""
        unit = likely_unit(length, self._links.km, 0.9, 1.6) or "km"
        warn(
            f"{self._source}: the lengths differ from those on the map, and are taken for {unit}. "
            "If they are not, name their unit, as with `set=length_unit=mi`."
        )
        return unit

    def _free_time(self, length: Floats, length_unit: str | None) -> tuple[Floats, Measure]:
        links = self._links
        stated, measure = links.numbers("free_time") or (np.nan * length, NO_MEASURE)
        time, is_blank = stated * links.share, np.isnan(stated)
        unit = self._stated_unit(measure, {"time": 1}, "free_time").get("time")
        if not unit and not is_blank.any():
            return time, NO_MEASURE
        if not unit and not is_blank.all() and "time" not in self._settings.units:
            warn(
                f"{self._source}: some times are blank, and are worked out in minutes. If the "
                "others are in another unit, name it, as with `set=time_unit=s`."
            )
        usual = self._unit("time", "min")
        unit = unit or usual
        if is_blank.any():
            length_unit = length_unit or self._guessed_unit(length)
            in_miles = self._settings.units.get("length", length_unit) in ("mi", "ft")
            speed = self._or_assumed(self._speed(in_miles), "road_speed", is_blank)
            seconds = 3600 * length * KM_PER_UNIT[length_unit] / speed
            time = np.where(is_blank, seconds / SIZES["time"][unit], time)
        return time, Measure(time=unit)

    def _speed(self, in_miles: bool) -> Floats:
        """In km/h."""

        def parse(field: Field) -> Floats:
            unit = self._stated_unit(field.measure, SPEED, "speed")
            if not unit and in_miles and field.name.casefold() != "maxspeed":
                warn(f"{self._source}: {field.name} is read in mph, since lengths are not metric.")
                unit = {"length": "mi"}
            return _stated(field.cells, factor(SPEED, unit, road_types.KM_AN_HOUR))

        return (self._links.read("speed", parse) or [np.nan * self._links.km])[0]

    def _capacity(self) -> tuple[Floats, Measure]:
        links = self._links
        if found := links.numbers("capacity"):
            if links.fields.get("lanes", "ab") and links.fields.get("lanes", "ba"):
                warn(
                    f"{self._source}: the capacity is read as that of all lanes of one direction, "
                    "so the lanes are not used. If it is for one lane, multiply it by them."
                )
            return found
        lanes = (links.read("lanes", lambda field: _stated(field.cells)) or [np.nan * links.km])[0]
        if links.fields.has("highway") and not links.fields.has_ways:  # which counts both ways
            lanes = np.where(links.is_two_way & (lanes > 0), np.maximum(lanes / 2, 1), lanes)
        is_open = (lanes != 0) | (not links.fields.has_ways)
        lanes = self._or_assumed(lanes, "road_lanes", is_open)
        per_lane = self._or_assumed(np.nan * lanes, "lane_capacity", is_open)
        return is_open * lanes * per_lane * self._settings.hours_in_period, NO_MEASURE

    def _or_assumed(self, stated: Floats, symbol: str, is_needed: Flags) -> Floats:
        usual = road_types.assumed(symbol, self._types.tolist(), self._settings)
        is_unstated = ~((stated > 0) & (stated < np.inf))
        self._assumed[symbol] = is_unstated & is_needed
        return np.where(is_unstated, usual[self._kind], stated)

    def warn_of_assumptions(self) -> None:
        said = []
        for symbol, where in self._assumed.items():
            kinds = self._types[np.unique(self._kind[where])].tolist()
            values = road_types.assumed(symbol, kinds, self._settings)
            each = ", ".join(f"{shown(k)} {v:g}" for k, v in zip(kinds[:20], values, strict=False))
            links = counted(int(where.sum()), "link")
            if kinds:
                said.append(f"{symbol} for {links} with no {_OF_ASSUMPTION[symbol]} ({each})")
        if said:
            warn(
                f"{self._source}: assumed {'; '.join(said)}. Speeds are in km/h, lanes for one "
                f"direction and capacities for an hour. To change one, write it as in "
                f"`set=road_speed[{shown(self._types[0])}]=60`."
            )


def _stated(cells: Any, scale: float = 1.0) -> Floats:
    if isinstance(cells, np.ndarray):
        return np.asarray(cells * scale, float)
    known = {cell: road_types.stated_number(cell, scale) for cell in {*cells}}
    return np.array([known[cell] for cell in cells], float)
