"""A plan as plain data, and how it is read from a solved model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.environ import ConcreteModel, Var

from voltway.instances.base import Id
from voltway.instances.swapping import SwapInstance
from voltway.models.base import built_name
from voltway.models.swapping.formulation import day_blocks
from voltway.models.swapping.operation import BY_SLOT

TOLERANCE = 1e-4
"""What a solver's rounding may explain, in buses or batteries, or as a part of a larger limit."""
NOISE = 1e-9

Values = dict[Any, dict[Any, float | None]]
"""A model's variables by their key, and then by index."""


@dataclass(frozen=True, kw_only=True)
class Station:
    """The decisions at one open site, on one day. Lists follow the slots."""

    site: Id
    shares: dict[Id, float]
    """By depot."""
    robots: float
    """An int, as are the other counts, unless an extension allows fractions."""
    batteries: float
    chargers: dict[Id, float]
    swaps: list[float]
    starts: dict[Id, list[float]]
    """The charges started, by charger type."""
    empty_sent: dict[Id, list[float]] = field(default_factory=dict)
    """By hub, as is `full_returned`. Both count in the slot in which they leave."""
    full_returned: dict[Id, list[float]] = field(default_factory=dict)
    is_open: float = 1
    """Less than 1 only if an extension allows that at a site that is in use."""


Plan = list[list[Station]]
"""By day, the same stations with the same shares and equipment."""


def keyed_variables(m: ConcreteModel) -> Iterator[tuple[Any, Var]]:
    """The key of one of ours is its name, for a day's with the day's position before it."""
    position = {id(block): day for day, block in enumerate(day_blocks(m))}
    for variables in m.component_objects(Var, active=None):
        name, day = built_name(m, variables), position.get(id(variables.parent_block()))
        if name in BY_SLOT and day is not None:
            yield (day, name), variables
        else:
            is_design = name is not None and variables.parent_block() is m
            yield name if is_design else ("other", variables.name), variables


def values_of(m: ConcreteModel) -> Values:
    return {key: variables.extract_values() for key, variables in keyed_variables(m)}


def read_plan(values: Values, case: SwapInstance) -> Plan:
    """The sites that a solved model uses, in either form."""

    def amount(key: Any, index: object) -> float:
        value = float(values[key].get(index) or 0)
        return 0.0 if -TOLERANCE < value < NOISE else value

    def count(name: str, index: object) -> float:
        value = amount(name, index)
        return round(value) if abs(value - round(value)) < 1e-6 else value

    shares: dict[Id, dict[Id, float]] = {site: {} for site in values["station"]}
    for depot, site in values["share"]:
        if share := amount("share", (depot, site)):
            shares[site][depot] = 1.0 if 1 < share < 1 + TOLERANCE else share
    is_steady = all(slot == 1 for _, slot in values[0, "swaps"])
    slots = [1] * case.slots if is_steady else range(1, case.slots + 1)
    kinds, days = [kind.name for kind in case.charger_types], range(len(case.scenarios) or 1)

    def by_slot(day: int, name: str, *index: Id) -> list[float]:
        return [amount((day, name), (*index, slot)) for slot in slots]

    def hauls(day: int, name: str, site: Id) -> dict[Id, list[float]]:
        found = {hub: by_slot(day, name, site, hub) for hub in case.ids("HUBS")}
        return {hub: each for hub, each in found.items() if math.fsum(each) > TOLERANCE / 100}

    def is_used(site: Id) -> bool:
        things = [amount(name, site) for name in ("robots", "batteries")]
        things += [amount("chargers", (site, kind)) for kind in kinds]
        things += [amount("hub_traffic", site)] if "hub_traffic" in values else []
        return bool(count("station", site)) or max(*things, *shares[site].values()) > TOLERANCE

    def station(day: int, site: Id) -> Station:
        return Station(
            site=site,
            is_open=count("station", site),
            shares=shares[site],
            robots=count("robots", site),
            batteries=count("batteries", site),
            chargers={kind: count("chargers", (site, kind)) for kind in kinds},
            swaps=by_slot(day, "swaps", site),
            starts={kind: by_slot(day, "starts", site, kind) for kind in kinds},
            empty_sent=hauls(day, "empty_sent", site),
            full_returned=hauls(day, "full_returned", site),
        )

    used = [*filter(is_used, shares)]
    return [[station(day, site) for site in used] for day in days]
