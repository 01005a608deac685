"""The symbols that say how to read a map. They may stand in any input, also in a later one."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from voltway.instances.blocks import Block
from voltway.instances.conversion import convert_units
from voltway.instances.errors import listed, shown, suggestion, warn
from voltway.instances.lookup import Lookup
from voltway.instances.pool import Entry, Pool
from voltway.instances.symbols import SYMBOLS, Symbol, symbol_named
from voltway.instances.units import SIZES

_OF_MAPS = ["field", "crs", "join_distance", "two_way", "map_chargers"]
_OF_MAPS += ["ROAD_TYPES", "road_speed", "road_lanes", "lane_capacity"]
_OF_ALL = ["length_unit", "time_unit", "period", "snap_distance"]


class Settings:
    def __init__(self, earlier: Pool, later: Iterable[Sequence[Block]]) -> None:
        self.case = earlier
        """It grows as the inputs are read."""
        self.has_read_roads = False
        self._later: set[str] = set()
        self._pool = pool = earlier.only(_is_setting)
        for blocks in later:
            named = [(each, symbol_named(each.symbol)) for each in blocks]
            self._later |= {symbol.name for _, symbol in named if symbol}
            pool.add_input(each for each, symbol in named if _is_setting(symbol))
        pool.units_named = {kind: set() for kind in SIZES}  # the whole case is checked later
        convert_units(pool)
        self.units = pool.units()
        self.used: set[str] = set()
        self.field_names: list[str] = []
        """Of all the layers that have been read."""
        self.found_fields: set[str] = set()
        """The quantities whose `field` has been read from one."""

    def is_mentioned(self, *names: str) -> bool:
        """Whether an earlier input, or a later one that is no map, gives one of these."""
        return any(name in self._later or self.case.mentions(name) for name in names)

    @property
    def has_table_of_links(self) -> bool:
        is_earlier = self.case.mentions("tail") and not self.has_read_roads
        return is_earlier or self._later >= {"tail", "head", "free_time"}

    def value(self, name: str) -> Any:
        """Of a scalar; None if it is not given and has no default."""
        self.used.add(name)
        if not self._pool.is_ours(name):
            return SYMBOLS[name].default
        value = Lookup(self._pool).values(name).item()
        return value if value == value else None

    def members(self, name: str) -> Sequence[str] | None:
        self.used.add(name)
        return self._pool.sets[name].keys[0] if name in self._pool.sets else None

    def entries(self, name: str, *, has_default: bool = True) -> dict[Any, Entry]:
        """By id, with the value for all others under None."""
        self.used.add(name)
        return self._pool.latest(name, has_default=has_default)

    def place(self, name: str) -> str:
        pool = self._pool
        return (pool.entries.get(name) or [(pool.sets | pool.defaults)[name]])[-1].place()

    @property
    def hours_in_period(self) -> float:
        if not self._pool.mentions("period"):
            return 1.0
        return float(self.value("period") * SIZES["time"][self.units.get("time", "min")] / 3600)


Waiting = Callable[[Settings], Iterable[Block]]
"""An input that can be read only once the settings are known."""


def use_up(pool: Pool, settings: Settings | None) -> None:
    """Take the settings out of the pool, and name those that no reader has asked for."""
    used = set() if settings is None else settings.used
    ours = [name for name in _OF_MAPS if pool.is_ours(name)]
    if idle := [name for name in ours if pool.mentions(name) and name not in used]:
        warn(f"{listed(idle)}: not used, since no input is a map that needs it. Remove it.")
    if settings and "field" in used:
        _refuse_lost_fields(settings)
    pool.forget(*ours)


def _refuse_lost_fields(settings: Settings) -> None:
    for quantity, entry in settings.entries("field").items():
        if quantity not in settings.found_fields:
            names = [*dict.fromkeys(settings.field_names)]
            raise entry.error(
                f"field[{shown(quantity)}] is {shown(entry.value)}, but no layer that could give "
                f"it has that field.{suggestion(entry.value, names)} The fields are "
                f"{listed(names, 30) or 'none'}."
            )


def _is_setting(symbol: Symbol | None) -> bool:
    return symbol is not None and not symbol.is_declared and symbol.name in _OF_MAPS + _OF_ALL
