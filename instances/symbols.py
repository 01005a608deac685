"""The schema: one row for each set and parameter that data may give.

The readers, the checks, the instances, their fingerprints, `write_dat`, the models' `Param`s and
the tables of docs/symbols.md all follow from these rows.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal

from voltway.instances import limits
from voltway.instances.errors import InputError, shown, suggestion

Job = Literal["network", "swap", "reading"]
"""The symbols of `reading` say how to read the rest, and are used up by the time it is read."""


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

INDEX_SETS = {
    "link": "LINKS",
    "node": "NODES",
    "origin": "NODES",
    "destination": "NODES",
    "class": "CLASSES",
    "depot": "DEPOTS",
    "site": "SITES",
    "slot": "SLOTS",
    "charger_type": "CHARGER_TYPES",
    "scenario": "SCENARIOS",
    "hub": "HUBS",
    "road_type": "ROAD_TYPES",
    # Nothing lists these, so users' own sets may have the plain names.
    "zone": "the zones",
    "place": "the places",
    "quantity": "the quantities",
}
"""The set that each kind of index comes from. The kind also heads its column of ids in a table."""


@dataclass(frozen=True)
class Symbol:
    """A set or a parameter."""

    name: str
    index: str
    """Kinds from `INDEX_SETS`, between spaces; empty for a scalar."""
    holds: Rule | Literal["members", "node", "text"]
    default: float | str | None = None
    unit: str = ""
    meaning: str = ""
    _: KW_ONLY
    job: Job = "network"
    required: bool = False
    otherwise: str = ""
    """In words, what applies where it is not given and has no default."""
    field: str = ""
    """The attribute that holds it, if that has another name."""
    derived: bool = False
    """Whether the instance holds something worked out from it, by code written for it."""
    implied_by: tuple[str, ...] = ()
    """A set that no input defines has the ids that these parameters are given for."""
    declared_over: tuple[str, ...] | None = None
    """Only of a symbol that an extension declares: `over`, which may hold sets of its own."""

    @property
    def is_declared(self) -> bool:
        return self.declared_over is not None

    @cached_property
    def over(self) -> tuple[str, ...]:
        """The set that each of its indices comes from."""
        return self.declared_over or tuple(INDEX_SETS[kind] for kind in self.index.split())

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The sets along which an instance's array runs. An origin and a destination make one."""
        return (*self.over[:-2], "PAIRS") if self.index.endswith("destination") else self.over

    @property
    def attribute(self) -> str:
        return self.field or self.name

    @property
    def is_set(self) -> bool:
        return self.holds == "members"

    @cached_property
    def is_index_set(self) -> bool:
        """Whether it lists ids of its own, as against choosing among those of other sets."""
        return self.axes == (self.name,)

    @cached_property
    def blank(self) -> Any:
        """What an instance's array holds where nothing is given."""
        if isinstance(self.holds, Rule):
            return math.nan if self.default is None else float(self.default)
        return False if self.is_set else self.default

    @cached_property
    def dtype(self) -> type:
        return float if isinstance(self.holds, Rule) else bool if self.is_set else object

    @property
    def is_original(self) -> bool:
        return self.name in _ORIGINAL and not self.is_declared


# A new symbol is one row here. For `case.name` to hold it, also give the instance, or its class of
# vehicles or chargers, a typed field with a default. `case.value_of(name)` needs no field.
# fmt: off
_NETWORK = [
    Symbol("LINKS", "link", "members", None, "", "The one-way links", field="links",
           implied_by=("tail", "head")),
    Symbol("tail", "link", "node", None, "", "The node where the link starts", required=True,
           derived=True),
    Symbol("head", "link", "node", None, "", "The node where the link ends", required=True,
           derived=True),
    Symbol("free_time", "link", LIMIT, None, "time", "The free-flow travel time", required=True,
           derived=True),
    Symbol("capacity", "link", LIMIT, None, "flow",
           "The capacity in the delay function. It is not needed if `b` is 0.", required=True,
           derived=True),
    Symbol("length", "link", LIMIT, None, "length",
           "The length, which counts against a driving range", otherwise="`free_time`",
           derived=True),
    Symbol("b", "link", AMOUNT, 0.15, "",
           "The BPR travel time is `free_time` · (1 + `b` · (flow / `capacity`)^`power`)"),
    Symbol("power", "link", AMOUNT, 4, "", "The exponent of the BPR function"),
    Symbol("delay_function", "link", "text", "bpr", "",
           "The volume-delay function: `bpr`, `conical` or `akcelik`"),
    Symbol("preload", "link", AMOUNT, 0, "flow", "Background traffic, in car equivalents"),
    Symbol("period", "", POSITIVE, 60, "time",
           "The time over which flows and capacities count. With a `time_unit`, it is an hour."),
    Symbol("toll", "link", AMOUNT, 0, "money", "The toll, which drivers weigh by `toll_weight`"),
    Symbol("flow_limit", "link", LIMIT, math.inf, "flow", "A hard cap on the link's load"),
    Symbol("link_shape", "link", "text", None, "",
           "The course to draw, as a WKT `LINESTRING` of longitudes and latitudes",
           otherwise="straight"),
    Symbol("length_unit", "", "text", None, "", "The unit of lengths: `km`, `mi`, `m` or `ft`"),
    Symbol("time_unit", "", "text", None, "", "The unit of times: `h`, `min` or `s`"),

    Symbol("NODES", "node", "members", None, "",
           "The nodes. If you list them, a link to any other is an error.", field="nodes",
           otherwise="the ends of the links"),
    Symbol("x", "node", NUMBER, None, "", "The position on the map, or the longitude"),
    Symbol("y", "node", NUMBER, None, "", "The position on the map, or the latitude"),
    Symbol("CENTROIDS", "node", "members", None, "", "Nodes that no path may pass through",
           field="is_centroid"),

    Symbol("PAIRS", "origin destination", "members", None, "", "The origin-destination pairs",
           otherwise="those with `demand`", derived=True),
    Symbol("demand", "origin destination", AMOUNT, None, "flow",
           "The trips of all classes. Those within one node are counted but not assigned.",
           derived=True),
    Symbol("class_demand", "class origin destination", AMOUNT, None, "flow",
           "The trips of a class that has no `share`", derived=True),
    Symbol("demand_scale", "", AMOUNT, 1, "", "A factor on all trips", derived=True),

    Symbol("CLASSES", "class", "members", None, "",
           "The classes of drivers, each with its own costs and limits", field="classes",
           implied_by=("share", "class_demand"), otherwise="`all`"),
    Symbol("share", "class", FRACTION, None, "",
           "The class's part of `demand`. The shares sum to 1.", otherwise="1 for a sole class",
           derived=True),
    Symbol("theta", "class", POSITIVE, 0.1, "1 / time",
           "The logit dispersion parameter. The larger it is, the more cost matters."),
    Symbol("cost_band", "class", POSITIVE, None, "time",
           "Under bounded choice, no route is used that costs this much more than the cheapest",
           otherwise="1 / `theta`"),
    Symbol("shape", "class", POSITIVE, 3.7, "",
           "The weibit shape, or sensitivity to the ratio of costs"),
    Symbol("probit_variance", "class", AMOUNT, 0.2, "time",
           "The variance of perceived time, per unit of time"),
    Symbol("toll_weight", "class", AMOUNT, 0, "time / money",
           "The cost of a unit of money, or 1 over the value of time"),
    Symbol("length_weight", "class", AMOUNT, 0, "time / length", "The cost of a unit of length"),
    Symbol("pce", "class", POSITIVE, 1, "", "The passenger car equivalents of one vehicle"),
    Symbol("demand_sensitivity", "class", AMOUNT, 0, "1 / time",
           "The rate at which trips fall as their expected cost rises"),
    Symbol("base_cost", "class origin destination", NUMBER, 0, "time",
           "The expected cost at which elastic demand equals the stated trips"),
    Symbol("BANNED", "class link", "members", None, "", "Links that are closed to a class",
           field="is_banned"),
    Symbol("driving_range", "class", POSITIVE_LIMIT, None, "length",
           "The range on a full charge. It makes the class electric."),
    Symbol("reserve", "class", RESERVE, 0, "",
           "The part of the range or battery that is never used"),
    Symbol("start_charge", "class", FRACTION, 1, "",
           "The part of the usable charge that is there at the origin"),
    Symbol("end_charge", "class", FRACTION, 0, "",
           "The part of the usable charge to be left at the destination"),
    Symbol("charge_time", "class", AMOUNT, 0, "time / charge",
           "The time to charge a unit of length, or of energy, on the way"),
    Symbol("charger_utility", "class", NOT_POSITIVE, 0, "time",
           "What each plain charger on a path adds to its cost"),
    Symbol("battery", "class", POSITIVE_LIMIT, None, "energy",
           "The battery's capacity. It makes the class electric, as `driving_range` does."),
    Symbol("energy_per_length", "class", AMOUNT, 0, "energy / length",
           "The energy drawn from the `battery` for each unit of length"),
    Symbol("energy_per_time", "class", AMOUNT, 0, "energy / time",
           "The energy drawn from the `battery` for each unit of travel time"),
    Symbol("stranding_cost", "class", LIMIT, math.inf, "time / energy",
           "The cost of energy beyond the `battery`, which makes that limit soft"),
    Symbol("energy_uses_modified_time", "", SWITCH, 0, "",
           "If 1, energy use follows a link's time averaged from no flow to its flow"),

    Symbol("CHARGERS", "link", "members", None, "",
           "Links with a plain charger, which refills passing vehicles with no queue",
           field="link_has_charger"),
    Symbol("CHARGER_NODES", "node", "members", None, "", "Nodes with a plain charger",
           field="node_has_charger"),
    Symbol("plugs", "node", COUNT, 0, "",
           "The number of plugs. Any make the node a station, where drivers queue."),
    Symbol("session_time", "node", POSITIVE, None, "time",
           "The mean time for which a stop holds a plug"),
    Symbol("session_cv", "node", AMOUNT, 1, "",
           "The standard deviation of that time, divided by its mean"),
    Symbol("stop_price", "node", AMOUNT, 0, "money",
           "The price of a stop, which drivers weigh by `toll_weight`"),
    Symbol("CANDIDATES", "link", "members", None, "", "Links where `locate` may build",
           field="link_is_candidate", derived=True,
           otherwise="every link without a charger, unless `CANDIDATE_NODES` is given"),
    Symbol("CANDIDATE_NODES", "node", "members", None, "", "Nodes where `locate` may build",
           field="node_is_candidate", derived=True),
    Symbol("stations", "", COUNT, None, "", "The number of new sites that `locate` chooses"),
    Symbol("max_plugs", "node", COUNT, None, "",
           "Lets `locate` build a station of up to this many plugs at a candidate node"),
    Symbol("site_cost", "node", AMOUNT, 0, "money",
           "The cost of a new charger or station at the node"),
    Symbol("plug_cost", "node", AMOUNT, 0, "money", "The cost of each new plug"),
    Symbol("charger_cost", "link", AMOUNT, 0, "money", "The cost of a new charger on the link"),
    Symbol("budget", "", LIMIT, None, "money", "The most that `locate` may invest"),
    Symbol("max_wait", "", LIMIT, None, "time",
           "The longest mean wait that a plan may cause at a station"),
    Symbol("detour", "", LIMIT, 0, "",
           "The fraction by which a served trip may be longer than its shortest path"),
]

_SWAP = [
    Symbol("DEPOTS", "depot", "members", None, "", "The places from which buses go to swap",
           field="depots", implied_by=("swaps", "slot_swaps")),
    Symbol("depot_name", "depot", "text", None, "", "The name to show in reports",
           otherwise="the id", derived=True),
    Symbol("swaps", "depot", AMOUNT, None, "swaps / day",
           "The swaps that the depot needs, spread evenly over the slots", required=True,
           derived=True),
    Symbol("depot_lat", "depot", LATITUDE, None, "degrees", "The depot's latitude"),
    Symbol("depot_lon", "depot", LONGITUDE, None, "degrees", "The depot's longitude"),
    Symbol("slot_swaps", "depot slot", AMOUNT, None, "swaps",
           "Replaces a depot's `swaps`. Slots count from 1, and those left out have none.",
           derived=True),

    Symbol("SITES", "site", "members", None, "", "The places where stations may be built",
           field="sites", implied_by=("distance", "site_lat")),
    Symbol("site_name", "site", "text", None, "", "The name to show in reports", otherwise="the id",
           derived=True),
    Symbol("land_price", "site", AMOUNT, 0, "money / area", "The price of land"),
    Symbol("fixed_cost", "site", AMOUNT, 0, "money / day", "The cost of keeping a station open"),
    Symbol("max_swaps", "site", LIMIT, math.inf, "swaps / day",
           "The most swaps that the site can make"),
    Symbol("grid_limit", "site", LIMIT, math.inf, "kW", "The most power that the site can draw"),
    Symbol("site_lat", "site", LATITUDE, None, "degrees", "The site's latitude"),
    Symbol("site_lon", "site", LONGITUDE, None, "degrees", "The site's longitude"),
    Symbol("distance", "depot site", LIMIT, None, "km",
           "The road distance. A pair with none, or with `Infinity`, is not allowed.",
           otherwise="great circle · `circuity`", derived=True),
    Symbol("circuity", "", POSITIVE, 1, "", "The ratio of road distance to great-circle distance",
           derived=True),

    Symbol("CHARGER_TYPES", "charger_type", "members", None, "",
           "The kinds of battery charger that a station can buy", field="charger_types",
           implied_by=("charge_hours",)),
    Symbol("charger_price", "charger_type", AMOUNT, None, "money", "The price of one charger",
           required=True, field="price"),
    Symbol("charger_life", "charger_type", POSITIVE, None, "years",
           "The time over which that price is spread", required=True, field="life"),
    Symbol("charge_hours", "charger_type", POSITIVE, None, "hours",
           "The time to charge one battery", required=True),

    Symbol("slots", "", SLOT_COUNT, 12, "", "The number of equal time slots in the day"),
    Symbol("energy_price", "slot", NUMBER, 0, "money / kWh", "The electricity tariff"),
    Symbol("cost_per_km", "", AMOUNT, None, "money / km", "The cost of a bus's trip to its station",
           required=True),
    Symbol("battery_kwh", "", AMOUNT, None, "kWh", "The capacity of one battery", required=True),
    Symbol("battery_price_per_kwh", "", AMOUNT, None, "money / kWh", "The price of batteries",
           required=True),
    Symbol("battery_life", "", POSITIVE, None, "years", "The time over which that price is spread",
           required=True),
    Symbol("robot_price", "", AMOUNT, None, "money", "The price of one swapping robot",
           required=True),
    Symbol("robot_life", "", POSITIVE, None, "years", "The time over which that price is spread",
           required=True),
    Symbol("swap_minutes", "", POSITIVE, None, "minutes",
           "The time that a robot takes for one swap", required=True),
    Symbol("land_area", "", AMOUNT, 0, "area", "The area of a station without its robots"),
    Symbol("land_per_robot", "", AMOUNT, 0, "area", "The further area for each robot"),
    Symbol("land_life", "", POSITIVE, 100, "years",
           "The time over which the price of land is spread"),
    Symbol("land_growth", "", GROWTH, 0, "", "The yearly rise of land prices"),
    Symbol("whole_swaps", "", SWITCH, 0, "", "If 1, the swaps in each slot are a whole number"),

    Symbol("SCENARIOS", "scenario", "members", None, "", "The kinds of day that a plan must serve",
           field="scenarios",
           implied_by=("probability", "swap_factor", "scenario_swaps", "scenario_price")),
    Symbol("probability", "scenario", FRACTION, None, "",
           "The scenario's probability. They sum to 1.", otherwise="equal", derived=True),
    Symbol("swap_factor", "scenario", AMOUNT, 1, "", "A factor on the swaps of every depot"),
    Symbol("scenario_swaps", "scenario depot slot", AMOUNT, None, "swaps",
           "Replaces a depot's swaps in the scenario. Slots left out have none."),
    Symbol("scenario_price", "scenario slot", NUMBER, None, "money / kWh",
           "The electricity tariff in the scenario", otherwise="`energy_price`"),

    Symbol("HUBS", "site", "members", None, "", "Sites that may charge the batteries of others",
           field="is_hub"),
    Symbol("haul_distance", "site hub", LIMIT, None, "km",
           "The road distance. A pair with none, or with `Infinity`, has no haul.",
           otherwise="great circle · `circuity`", derived=True),
    Symbol("haul_cost", "", AMOUNT, None, "money / km",
           "The cost of carrying one battery, each way", otherwise="required with `HUBS`"),
    Symbol("haul_speed", "", POSITIVE, None, "km / h", "The speed at which batteries are carried",
           otherwise="required with `HUBS`"),
]

_READING = [
    Symbol("zone_node", "zone", "node", None, "", "The node where the zone's trips start and end",
           otherwise="its only centroid, or its only node"),
    Symbol("node_zone", "node", "text", None, "", "The zone in which the node lies"),
    Symbol("zone_lat", "zone", LATITUDE, None, "degrees",
           "The zone's latitude, in place of `zone_node`"),
    Symbol("zone_lon", "zone", LONGITUDE, None, "degrees", "The zone's longitude"),

    Symbol("place_lat", "place", LATITUDE, None, "degrees",
           "The latitude of a place to snap to the roads"),
    Symbol("place_lon", "place", LONGITUDE, None, "degrees", "The place's longitude"),
    Symbol("snap_distance", "", LIMIT, 1000, "m", "The farthest that a place may lie from a road"),
    Symbol("candidate_spacing", "", POSITIVE, None, "km",
           "Puts candidate nodes along longer links, at most this far apart"),

    Symbol("field", "quantity", "text", None, "",
           "The GIS field that holds the quantity, with any unit in brackets",
           otherwise="the field of its name"),
    Symbol("crs", "", "text", None, "",
           "The coordinate system of a GIS file that names none, such as `EPSG:27700`"),
    Symbol("join_distance", "", AMOUNT, 0.5, "m", "The ends of lines meet if they are this close"),
    Symbol("two_way", "", SWITCH, None, "", "Whether a line with no direction is two links",
           otherwise="1, unless the file shows otherwise"),

    Symbol("ROAD_TYPES", "road_type", "members", None, "", "The types of road to read from a map",
           otherwise="all that cars may drive"),
    Symbol("road_speed", "road_type", POSITIVE, None, "km / h",
           "The speed on a road that states none", otherwise="by type"),
    Symbol("road_lanes", "road_type", POSITIVE, None, "",
           "The lanes in each direction on a road that states none", otherwise="by type"),
    Symbol("lane_capacity", "road_type", POSITIVE, None, "vehicles / h", "The capacity of one lane",
           otherwise="by type"),
    Symbol("map_chargers", "", "text", "plain", "",
           "What OpenStreetMap's chargers become: `plain` chargers, `stations` or `none`"),
]

# Stored fingerprints count these even at their defaults, and users' tables have been checked
# against these names alone. Both must stay so: never add to this list.
_ORIGINAL = frozenset([
    "LINKS", "tail", "head", "free_time", "capacity", "length", "b", "power", "toll", "flow_limit",
    "NODES", "x", "y", "CENTROIDS", "PAIRS", "demand", "class_demand", "demand_scale", "CLASSES",
    "share", "theta", "probit_variance", "toll_weight", "length_weight", "driving_range", "reserve",
    "start_charge", "end_charge", "charge_time", "charger_utility", "battery", "energy_per_length",
    "energy_per_time", "stranding_cost", "energy_uses_modified_time", "CHARGERS", "CHARGER_NODES",
    "CANDIDATES", "CANDIDATE_NODES", "stations", "detour", "DEPOTS", "depot_name", "swaps",
    "depot_lat", "depot_lon", "slot_swaps", "SITES", "site_name", "land_price", "fixed_cost",
    "max_swaps", "grid_limit", "site_lat", "site_lon", "distance", "circuity", "CHARGER_TYPES",
    "charger_price", "charger_life", "charge_hours", "slots", "energy_price", "cost_per_km",
    "battery_kwh", "battery_price_per_kwh", "battery_life", "robot_price", "robot_life",
    "swap_minutes", "land_area", "land_per_robot", "land_life", "land_growth", "whole_swaps",
])
# fmt: on

_ROWS: dict[Job, list[Symbol]] = {"network": _NETWORK, "swap": _SWAP, "reading": _READING}
SYMBOLS = {row.name: replace(row, job=job) for job, rows in _ROWS.items() for row in rows}

_schema: ContextVar[Mapping[str, Symbol]] = ContextVar("schema", default=SYMBOLS)


def schema() -> Mapping[str, Symbol]:
    """The symbols that the readers know: ours, and those of `declaring`."""
    return _schema.get()


@contextmanager
def declaring(declared: Mapping[str, Symbol]) -> Iterator[None]:
    """Let this thread's readers know more symbols, which hide any of ours of the same names."""
    hidden = {name.casefold() for name in declared}
    token = _schema.set(
        {n: s for n, s in SYMBOLS.items() if n.casefold() not in hidden} | {**declared}
    )
    try:
        yield
    finally:
        _schema.reset(token)


def declared_along(*over: str) -> list[Symbol]:
    """The declared parameters with this index, for a reader that looks for columns by name."""
    return [s for s in schema().values() if s.declared_over == over and not s.is_set]


def symbols_of(job: Job) -> list[Symbol]:
    return [symbol for symbol in SYMBOLS.values() if symbol.job == job]


def symbol_named(name: str) -> Symbol | None:
    """The symbol of this name in any letter case, if there is one."""
    folded = name.casefold()
    alike = (symbol for known, symbol in schema().items() if known.casefold() == folded)
    return schema().get(name) or next(alike, None)


def find_symbol(name: str, place: str) -> Symbol:
    """The same, where there must be one."""
    if symbol := symbol_named(name):
        return symbol
    remedy = suggestion(name, schema()) or (
        " Remove it, use a symbol from docs/symbols.md, or declare it in an extension."
    )
    raise InputError(f"{place}: unknown symbol {shown(name)}.{remedy}")


def noun_of(index_set: str) -> str:
    """What a member of a set is called."""
    return (schema()[index_set].index if index_set in schema() else "slot").replace("_", " ")
