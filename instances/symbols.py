"""Every set and parameter that data may give, with its indices and its allowed values."""

import math
from dataclasses import dataclass
from typing import Literal

from voltway.instances import limits
from voltway.instances.errors import InputError, shown, suggestion

Job = Literal["network", "swap"]


@dataclass(frozen=True)
class Rule:
    """The numbers that a parameter may take."""

    words: str
    least: float = -math.inf
    most: float = math.inf
    whole: bool = False
    may_be_infinite: bool = False


_TINY = 1 / limits.MAGNITUDE
NUMBER = Rule("a finite number")
AMOUNT = Rule("a finite number, 0 or more", 0)
LIMIT = Rule("0 or more", 0, may_be_infinite=True)
POSITIVE = Rule("a finite number above 0", _TINY)
POSITIVE_LIMIT = Rule("above 0", _TINY, may_be_infinite=True)
NOT_POSITIVE = Rule("0 or negative, since it lowers a path's cost", most=0)
FRACTION = Rule("a fraction from 0 to 1", 0, 1)
RESERVE = Rule("a fraction, from 0 to below 1", 0, 1 - 1e-12)
SWITCH = Rule("0 or 1", 0, 1, whole=True)
COUNT = Rule("a whole number, 0 or more", 0, whole=True)
SLOT_COUNT = Rule(f"a whole number from 1 to the limit of {limits.SLOTS}", 1, limits.SLOTS, True)
GROWTH = Rule("a yearly fraction above -1 and at most 1, such as 0.03", -1 + 1e-12, 1)
LATITUDE = Rule("degrees from -90 to 90", -90, 90)
LONGITUDE = Rule("degrees from -180 to 360", -180, 360)


@dataclass(frozen=True)
class Symbol:
    """A set or a parameter. `over` names the set that each of its indices comes from."""

    name: str
    job: Job
    over: tuple[str, ...]
    holds: Rule | Literal["members", "node", "text"]
    default: float = math.nan

    @property
    def is_set(self) -> bool:
        return self.holds == "members"


def _network(over: str, holds: Rule | Literal["members", "node"], **defaults: float) -> None:
    for name, default in defaults.items():
        SYMBOLS[name] = Symbol(name, "network", tuple(over.split()), holds, default)


def _swap(over: str, holds: Rule | Literal["members", "text"], **defaults: float) -> None:
    for name, default in defaults.items():
        SYMBOLS[name] = Symbol(name, "swap", tuple(over.split()), holds, default)


SYMBOLS: dict[str, Symbol] = {}
_NONE = math.nan

_network("LINKS", "members", LINKS=_NONE, CHARGERS=_NONE, CANDIDATES=_NONE)
_network("LINKS", "node", tail=_NONE, head=_NONE)
_network("LINKS", LIMIT, free_time=_NONE, capacity=_NONE, length=_NONE, flow_limit=math.inf)
_network("LINKS", AMOUNT, b=0.15, power=4, toll=0)
_network("NODES", "members", NODES=_NONE, CENTROIDS=_NONE)
_network("NODES", "members", CHARGER_NODES=_NONE, CANDIDATE_NODES=_NONE)
_network("NODES", NUMBER, x=_NONE, y=_NONE)
_network("NODES NODES", "members", PAIRS=_NONE)
_network("NODES NODES", AMOUNT, demand=_NONE)
_network("CLASSES NODES NODES", AMOUNT, class_demand=_NONE)
_network("CLASSES", "members", CLASSES=_NONE)
_network("CLASSES", FRACTION, share=_NONE, start_charge=1, end_charge=0)
_network("CLASSES", POSITIVE, theta=0.1)
_network("CLASSES", AMOUNT, probit_variance=0.2, toll_weight=0, length_weight=0, charge_time=0)
_network("CLASSES", POSITIVE_LIMIT, driving_range=_NONE, battery=_NONE)
_network("CLASSES", RESERVE, reserve=0)
_network("CLASSES", NOT_POSITIVE, charger_utility=0)
_network("CLASSES", AMOUNT, energy_per_length=0, energy_per_time=0)
_network("CLASSES", LIMIT, stranding_cost=math.inf)
_network("", COUNT, stations=_NONE)
_network("", LIMIT, detour=0)
_network("", AMOUNT, demand_scale=1)
_network("", SWITCH, energy_uses_modified_time=0)

_swap("DEPOTS", "members", DEPOTS=_NONE)
_swap("DEPOTS", "text", depot_name=_NONE)
_swap("DEPOTS", AMOUNT, swaps=_NONE)
_swap("DEPOTS", LATITUDE, depot_lat=_NONE)
_swap("DEPOTS", LONGITUDE, depot_lon=_NONE)
_swap("SITES", "members", SITES=_NONE)
_swap("SITES", "text", site_name=_NONE)
_swap("SITES", AMOUNT, land_price=0, fixed_cost=0)
_swap("SITES", LIMIT, max_swaps=math.inf, grid_limit=math.inf)
_swap("SITES", LATITUDE, site_lat=_NONE)
_swap("SITES", LONGITUDE, site_lon=_NONE)
_swap("DEPOTS SITES", LIMIT, distance=_NONE)
_swap("DEPOTS SLOTS", AMOUNT, slot_swaps=_NONE)
_swap("SLOTS", NUMBER, energy_price=0)
_swap("CHARGER_TYPES", "members", CHARGER_TYPES=_NONE)
_swap("CHARGER_TYPES", AMOUNT, charger_price=_NONE)
_swap("CHARGER_TYPES", POSITIVE, charger_life=_NONE, charge_hours=_NONE)
_swap("", SLOT_COUNT, slots=12)
_swap("", AMOUNT, cost_per_km=_NONE, battery_kwh=_NONE, battery_price_per_kwh=_NONE)
_swap("", AMOUNT, robot_price=_NONE, land_area=0, land_per_robot=0)
_swap("", POSITIVE, battery_life=_NONE, robot_life=_NONE, swap_minutes=_NONE)
_swap("", POSITIVE, circuity=1, land_life=100)
_swap("", GROWTH, land_growth=0)
_swap("", SWITCH, whole_swaps=0)

MEMBER_NOUNS = {
    "LINKS": "link",
    "NODES": "node",
    "CLASSES": "class",
    "DEPOTS": "depot",
    "SITES": "site",
    "CHARGER_TYPES": "charger type",
    "SLOTS": "slot",
}
BY_FOLDED_NAME = {name.casefold(): symbol for name, symbol in SYMBOLS.items()}


def find_symbol(name: str, place: str) -> Symbol:
    """The symbol of this name, in any letter case."""
    if name.casefold() in BY_FOLDED_NAME:
        return BY_FOLDED_NAME[name.casefold()]
    remedy = suggestion(name, SYMBOLS) or " Remove it, or use a symbol from docs/input.md."
    raise InputError(f"{place}: unknown symbol {shown(name)}.{remedy}")
