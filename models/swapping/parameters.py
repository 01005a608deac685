"""The sets and parameters of the swapping model."""

import math
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Expression, Param, Set, value

from voltway.instances.errors import InputError
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.data import add_data

GEOGRAPHY = ("depot_lat", "depot_lon", "site_lat", "site_lon", "circuity")
"""These reach the equations only through `distance`."""
_SLIGHT_GROWTH = 1e-7


def add_parameters(m: ConcreteModel, case: SwapInstance, form: str) -> None:
    """The data, and what follows from them. `PAIRS` holds each depot with the sites it may use."""
    if form == "steady":
        m.SLOTS = Set(initialize=[1])
    add_data(m, case, without=("swaps", *GEOGRAPHY))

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


def land_growth_factor(m: ConcreteModel) -> Expression:
    """The mean price of land over its life, relative to today's."""
    if abs(value(m.land_growth)) < _SLIGHT_GROWTH:
        return 1 + m.land_growth * (m.land_life - 1) / 2
    return ((1 + m.land_growth) ** m.land_life - 1) / (m.land_growth * m.land_life)


def guard_shape(m: Any) -> None:
    """From now on, refuse an edit to a datum that would call for other sets or equations."""
    busy = {i for i, t in m.slot_swaps if value(m.slot_swaps[i, t])}
    free_to_pay = not value(m.whole_swaps) or hasattr(m, "rounded_only")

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


def _admit(param: Param, fits: Callable[..., bool]) -> None:
    name = param.local_name

    def validate(m: ConcreteModel, number: Any, *key: Any) -> bool:
        if not fits(number, *key):
            raise InputError(
                f"this change to {name} needs a model of another shape. "
                "Make it within `extend`, or in the case with `set`."
            )
        return True

    param._validate = validate  # Pyomo has no public way to give a built Param a rule.
