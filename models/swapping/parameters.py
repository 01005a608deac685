"""The sets and parameters of the swapping model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
from pyomo.environ import Block, ConcreteModel, Expression, Param, Set, value

from voltway.instances.base import Id
from voltway.instances.errors import InputError
from voltway.instances.swap_days import has_own_swaps
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.base import own
from voltway.models.data import add_data

GEOGRAPHY = ("depot_lat", "depot_lon", "site_lat", "site_lon", "circuity")
"""These reach the equations only through `distance`."""
_OF_SCENARIOS = ("SCENARIOS", "probability", "swap_factor", "scenario_swaps", "scenario_price")
_OF_HUBS = ("HUBS", "haul_distance", "haul_cost", "haul_speed")
_SLIGHT_GROWTH = 1e-7


def add_parameters(m: ConcreteModel, case: SwapInstance, form: str) -> None:
    """The data, and what follows from them. `PAIRS` holds each depot with the sites it may use."""
    if form == "steady":
        m.SLOTS = Set(initialize=[1])
    unused = [*_OF_SCENARIOS * (not case.scenarios), *_OF_HUBS * (not case.is_hub.any())]
    add_data(m, case, without=("swaps", *GEOGRAPHY, *unused))

    allowed = np.isfinite(case.distance)
    pairs = [(case.depots[i], case.sites[j]) for i, j in np.argwhere(allowed).tolist()]
    sites_of: dict[Any, list[Any]] = {depot: [] for depot in case.depots}
    for depot, site in pairs:
        sites_of[depot].append(site)
    m.PAIRS = Set(initialize=pairs, dimen=2)
    m.SITES_OF = Set(m.DEPOTS, initialize=sites_of, dimen=1)
    depots_of = ([*compress(case.depots, column)] for column in allowed.T.tolist())
    m.DEPOTS_OF = Set(m.SITES, initialize=dict(zip(case.sites, depots_of, strict=True)), dimen=1)

    def by_type(values: Any) -> Param:
        entries = dict(zip(m.CHARGER_TYPES, values.tolist(), strict=True))
        return Param(m.CHARGER_TYPES, initialize=entries)

    rates = daily_rates(case)
    m.slot_hours = Param(initialize=rates.slot_hours)
    m.slot_repeats = Param(initialize=case.slots // len(m.SLOTS))
    m.charge_slots = by_type(rates.charge_slots)
    m.charges_per_slot = by_type(rates.charges_per_slot)
    m.BUSY_DEPOTS = Set(initialize=[*compress(case.depots, rates.most_swaps > 0)])
    if case.is_hub.any():
        m.HAULS = Set(initialize=[*rates.hauls], dimen=2)
        m.haul_slots = Param(m.HAULS, initialize={p: haul.slots for p, haul in rates.hauls.items()})


def has_hubs(m: ConcreteModel) -> bool:
    return own(m, "HAULS") is not None


@dataclass(frozen=True)
class Day:
    """A block of operation, with its data as expressions of the model's `Param`s."""

    block: Any
    weight: Any
    swaps: Callable[[Id, int], Any]
    price: Callable[[int], Any]


def add_days(m: ConcreteModel, case: SwapInstance) -> list[Day]:
    """A block for each scenario. A model of one day is its own block."""
    if not case.scenarios:
        return [Day(m, 1, lambda i, t: m.slot_swaps[i, t], lambda t: m.energy_price[t])]
    if len(case.scenarios) > 1:
        m.scenario = Block(m.SCENARIOS)
    has_own = {(case.scenarios[s], case.depots[i]) for s, i in np.argwhere(has_own_swaps(case))}

    def swaps(s: Id, i: Id, t: int) -> Any:
        if (s, i) not in has_own:
            return m.swap_factor[s] * m.slot_swaps[i, t]
        return _if_given(m.scenario_swaps[s, i, t], 0)

    def price(s: Id, t: int) -> Any:
        return _if_given(m.scenario_price[s, t], m.energy_price[t])

    return [
        Day(m.scenario[s], m.probability[s], cache(partial(swaps, s)), partial(price, s))
        for s in case.scenarios
    ]


def _if_given(entry: Any, otherwise: Any) -> Any:
    return otherwise if entry(exception=False) is None else entry


def land_growth_factor(m: ConcreteModel) -> Expression:
    """The mean price of land over its life, relative to today's."""
    if abs(value(m.land_growth)) < _SLIGHT_GROWTH:
        return 1 + m.land_growth * (m.land_life - 1) / 2
    return ((1 + m.land_growth) ** m.land_life - 1) / (m.land_growth * m.land_life)


def guard_shape(m: Any, days: Sequence[Any]) -> None:
    """From now on, refuse an edit to a datum that would call for other sets or equations."""
    busy, has_scenarios = set(m.BUSY_DEPOTS), hasattr(m, "probability")
    free_to_pay = not value(m.whole_swaps) or all(hasattr(day, "rounded_only") for day in days)

    def keeps(param: Param, aspect: Callable[[Any], object] = lambda number: number) -> None:
        built = {key: aspect(param[key](exception=False)) for key in param.index_set()}
        _admit(param, lambda number, key=None: aspect(number) == built[key])

    for name in ("slots", "whole_swaps", "charge_hours", *GEOGRAPHY):
        keeps(getattr(m, name))
    keeps(m.grid_limit, math.isinf)
    keeps(m.max_swaps, math.isinf)
    keeps(m.land_growth, lambda growth: abs(growth) < _SLIGHT_GROWTH)
    _admit(m.distance, lambda km, i, j: math.isfinite(km) == ((i, j) in m.PAIRS))
    _admit(m.slot_swaps, lambda swaps, i, t: i in busy or not swaps)
    _admit(m.energy_price, lambda price, t: price >= 0 or free_to_pay)
    if has_scenarios:
        given = {
            key
            for key, each in m.scenario_swaps.sparse_items()
            if _if_given(each, None) is not None
        }
        priced = {
            key
            for key, each in m.scenario_price.sparse_items()
            if _if_given(each, None) is not None
        }
        keeps(m.probability)  # they must sum to 1
        keeps(m.swap_factor, bool)
        _admit(m.scenario_swaps, lambda swaps, *key: key in given and (key[1] in busy or not swaps))
        _admit(m.scenario_price, lambda price, *key: key in priced and (price >= 0 or free_to_pay))
    if hasattr(m, "HAULS"):
        keeps(m.haul_distance)  # with the speed, it sets the slots of a haul
        keeps(m.haul_speed)


def _admit(param: Param, fits: Callable[..., bool]) -> None:
    name = param.local_name

    def validate(m: ConcreteModel, number: Any, *key: Any) -> bool:
        if number is not Param.NoValue and not fits(number, *key):
            raise InputError(
                f"this change to {name} needs a model of another shape. "
                "Make it within `extend`, or in the case with `set`."
            )
        return True

    param._validate = validate  # Pyomo has no public way to give a built Param a rule.
