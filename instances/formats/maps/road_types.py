"""What is assumed of a road that states no speed, lanes or capacity."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.errors import InputError, listed, shown, suggestion
from voltway.instances.settings import Settings
from voltway.instances.units import SPEED, factor, parse_unit

OTHER = "other"
SYMBOLS = ("road_speed", "road_lanes", "lane_capacity")
USUAL = {
    "motorway": (110, 2, 2000),
    "motorway_link": (60, 1, 1500),
    "trunk": (90, 1, 1800),
    "trunk_link": (50, 1, 1500),
    "primary": (70, 1, 1500),
    "primary_link": (40, 1, 1200),
    "secondary": (60, 1, 1200),
    "secondary_link": (40, 1, 1000),
    "tertiary": (50, 1, 1000),
    "tertiary_link": (30, 1, 800),
    "unclassified": (40, 1, 800),
    "road": (40, 1, 800),
    "residential": (30, 1, 600),
    "living_street": (10, 1, 300),
    "service": (20, 1, 300),
    "track": (15, 1, 200),
    OTHER: (50, 1, 1000),
}
"""By OpenStreetMap's type: km/h, lanes in each direction, and vehicles an hour on each lane."""
THROUGH_ROADS = tuple(kind for kind in USUAL if kind not in ("service", "track", OTHER))
NOT_FOR_CARS = frozenset(
    ["footway", "cycleway", "path", "pedestrian", "steps", "bridleway", "busway", "bus_guideway",
     "corridor", "elevator", "platform", "proposed", "construction", "abandoned", "raceway"]
)  # fmt: skip
_KNOWN = {*USUAL, *NOT_FOR_CARS}
KM_AN_HOUR = {"length": "km", "time": "h"}
_STATED = re.compile(r"\W*(\d{1,9}(?:[.,]\d{1,20})?) *([a-z/]*)", re.ASCII)


def type_in(text: str | None) -> str:
    """Of a list, such as osmnx leaves where it has joined ways, the first that cars may drive."""
    text = text or ""
    is_list = text.startswith("[") or ";" in text
    kinds = re.findall(r"[^][;,'\" ]+", text) if is_list else [text]
    kinds = [kind.casefold() if kind.casefold() in _KNOWN else kind for kind in kinds]
    return min(kinds, key=NOT_FOR_CARS.__contains__, default="") or OTHER


def check_types(settings: Settings, present: Sequence[str]) -> None:
    named = {kind: name for name in SYMBOLS for kind in settings.entries(name) if kind}
    named |= dict.fromkeys(settings.members("ROAD_TYPES") or (), "ROAD_TYPES")
    known = [*dict.fromkeys([*USUAL, *present])]
    for kind in sorted(named.keys() - {*known}):
        raise InputError(
            f"{settings.place(named[kind])}: {named[kind]} names the unknown road type "
            f"{shown(kind)}.{suggestion(kind, known)} The types are {listed(known, 30)}."
        )


def assumed(symbol: str, kinds: Sequence[str], settings: Settings) -> Floats:
    """One of the `SYMBOLS`, for each of some types of road."""
    given = {kind: entry.value for kind, entry in settings.entries(symbol).items()}

    def of(kind: str) -> Any:
        if kind not in given and kind not in USUAL:
            return of(OTHER)
        return given.get(kind) or given.get(None) or USUAL[kind][SYMBOLS.index(symbol)]

    return np.array([of(kind) for kind in kinds], float)


def stated_number(cell: Any, scale: float = 1.0) -> float:
    """The first number of a tag such as `2;3` or `30 mph`, which is then in km/h. Else NaN."""
    if not isinstance(cell, str):
        return np.nan if cell is None else float(cell) * scale
    found = _STATED.match(cell.casefold())
    if not found or cell.lstrip().startswith("-"):
        return np.nan
    if unit := parse_unit(found[2], SPEED):
        scale = factor(SPEED, unit.known(), KM_AN_HOUR)
    return np.nan if found[2] and not unit else float(found[1].replace(",", ".")) * scale
