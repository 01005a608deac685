"""The sets and parameters of the swapping model."""

from itertools import compress

import numpy as np
from pyomo.environ import Any, ConcreteModel, Param, Set

from voltway.instances.swap_rates import HOURS_PER_DAY, daily_rates, land_growth_factor
from voltway.instances.swapping import SwapInstance


def add_parameters(m: ConcreteModel, case: SwapInstance, form: str) -> None:
    """`PAIRS` holds each depot with the sites that may serve it."""
    m.DEPOTS = Set(initialize=case.depots, dimen=1)
    m.SITES = Set(initialize=case.sites, dimen=1)
    m.CHARGER_TYPES = Set(initialize=[kind.name for kind in case.charger_types], dimen=1)
    m.SLOTS = Set(initialize=[1] if form == "steady" else range(1, case.slots + 1))
    allowed = np.isfinite(case.distance)
    pairs = [(case.depots[i], case.sites[j]) for i, j in np.argwhere(allowed).tolist()]
    m.PAIRS = Set(initialize=pairs, dimen=2)
    sites_of = ([*compress(case.sites, row)] for row in allowed.tolist())
    depots_of = ([*compress(case.depots, column)] for column in allowed.T.tolist())
    m.SITES_OF = Set(m.DEPOTS, initialize=dict(zip(case.depots, sites_of, strict=True)), dimen=1)
    m.DEPOTS_OF = Set(m.SITES, initialize=dict(zip(case.sites, depots_of, strict=True)), dimen=1)

    def add(name: str, values: object, index: Set = None, mutable: bool = True) -> None:
        if index is None:
            m.add_component(name, Param(initialize=values, mutable=mutable, domain=Any))
        else:
            by_key = dict(zip(index, np.ravel(np.array(values)).tolist(), strict=True))
            m.add_component(name, Param(index, initialize=by_key, mutable=mutable, domain=Any))

    for name in ("land_price", "fixed_cost", "max_swaps", "grid_limit"):
        add(name, getattr(case, name), m.SITES)
    for name in ("cost_per_km", "battery_kwh", "battery_price_per_kwh", "battery_life"):
        add(name, getattr(case, name))
    for name in ("robot_price", "robot_life", "swap_minutes"):
        add(name, getattr(case, name))
    for name in ("land_area", "land_per_robot", "land_life"):
        add(name, getattr(case, name))
    add("distance", case.distance[allowed], m.PAIRS)
    add("slot_swaps", case.slot_swaps[:, : len(m.SLOTS)], m.DEPOTS * m.SLOTS)
    add("energy_price", case.energy_price[: len(m.SLOTS)], m.SLOTS)
    add("charger_price", [kind.price for kind in case.charger_types], m.CHARGER_TYPES)
    add("charger_life", [kind.life for kind in case.charger_types], m.CHARGER_TYPES)
    add("land_growth_factor", land_growth_factor(case))

    # These shape the model, so Pyomo refuses an edit to them.
    rates = daily_rates(case)
    add("whole_swaps", int(case.whole_swaps), mutable=False)
    add("slot_hours", HOURS_PER_DAY / case.slots, mutable=False)
    add("slot_repeats", case.slots // len(m.SLOTS), mutable=False)
    add("charge_slots", rates.charge_slots, m.CHARGER_TYPES, mutable=False)
    add("charges_per_slot", rates.charges_per_slot, m.CHARGER_TYPES, mutable=False)
