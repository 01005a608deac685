"""Units of length and time, and how people write them."""

import re
from typing import NamedTuple

from voltway.instances.symbols import Symbol

SIZES = {
    "length": {"km": 1000.0, "mi": 1609.344, "m": 1.0, "ft": 0.3048},
    "time": {"h": 3600.0, "min": 60.0, "s": 1.0},
}
"""In metres and in seconds."""

_SPELLINGS = {
    "km": "km kms kilometer kilometers kilometre kilometres",
    "mi": "mi mile miles",
    "m": "m meter meters metre metres",
    "ft": "ft foot feet",
    "h": "h hr hrs hour hours",
    "min": "min mins minute minutes",
    "s": "s sec secs second seconds",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SPEEDS = {"mph": "mi/h", "mps": "m/s", "fps": "ft/s"} | dict.fromkeys(
    ["kph", "kmh", "kmph"], "km/h"
)
SPEED = {"length": 1, "time": -1}


class Measure(NamedTuple):
    """The units that some numbers are in. An empty one is not known."""

    length: str = ""
    time: str = ""
    written: str = ""
    """As a header or a value has it, where that is what says so."""
    must_convert: bool = False
    """Whether it is an error if the case has no unit to convert to."""

    def known(self) -> dict[str, str]:
        return {kind: unit for kind in SIZES if (unit := getattr(self, kind))}

    def filled(self, units: dict[str, str]) -> "Measure":
        """With these in place of the units that are not known."""
        both = units | self.known()
        return self._replace(length=both.get("length", ""), time=both.get("time", ""))


NO_MEASURE = Measure()


def unit_named(word: str, kind: str) -> str | None:
    """The usual name of a unit of that kind, such as `mi` for `Miles`."""
    unit = _UNIT_OF.get(word.strip().casefold().rstrip("."))
    return unit if unit in SIZES[kind] else None


def dimension(symbol: Symbol) -> dict[str, int]:
    """The powers of length and time in a symbol's unit. A charge counts as a length."""
    words = [word.strip().replace("charge", "length") for word in symbol.unit.split("/")]
    return {
        kind: power
        for word, power in zip(words, (1, -1), strict=False)
        for kind in SIZES
        if word == kind or unit_named(word, kind)
    }


def fixed_units(symbol: Symbol) -> dict[str, str]:
    """Those of a symbol that does not follow the units of the case."""
    found = ((kind, unit_named(word, kind)) for word in symbol.unit.split("/") for kind in SIZES)
    return {kind: unit for kind, unit in found if unit}


def parse_unit(text: str, powers: dict[str, int]) -> Measure | None:
    """A unit such as `min/km` or `kWh per mile`. None unless it has exactly these powers."""
    parts = re.split(r"/|\bper\b", _SPEEDS.get(text.strip().casefold(), text))
    found = [
        (kind, power, unit)
        for part, power in zip(parts, (1, -1), strict=False)
        for kind in SIZES
        if (unit := unit_named(part, kind))
    ]
    if len(parts) > 2 or sorted(each[:2] for each in found) != sorted(powers.items()):
        return None
    return Measure(written=text).filled({kind: unit for kind, _, unit in found})


def factor(powers: dict[str, int], old: dict[str, str], new: dict[str, str]) -> float:
    """What turns a number in the old units into one in the new, where both are known."""
    scale = 1.0
    for kind in sorted(powers.keys() & old.keys() & new.keys()):
        scale *= (SIZES[kind][old[kind]] / SIZES[kind][new[kind]]) ** powers[kind]
    return scale
