"""A plan that needs no solver, for when there is too little time for one."""

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.swapping.plan import Plan, Station
from voltway.algorithms.swapping.replay import replay_plan, without_surplus
from voltway.instances.base import Floats, Offsets
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import Rates, daily_rates, round_up
from voltway.instances.swapping import SwapInstance

_PLENTY = 10**7
_UNSERVED_KM = 1e9


def greedy_plan(case: SwapInstance, order: Offsets) -> Plan | None:
    """Each depot goes to one station, which charges each battery at once on one type of charger.

    None if that breaks a limit. `order` lists the sites, the most promising first.
    """
    rates = daily_rates(case)
    site_of = _allocate(case, rates, order)
    per_swap = rates.charge_slots * (rates.charger / rates.charges_per_slot + rates.battery)
    cheapest = case.charger_types[int(per_swap.argmin())].name
    kinds = [kind.name for kind in case.charger_types]

    def station(site: int, by_depot: Floats) -> Station:
        depots = np.flatnonzero(site_of == site)
        buses = by_depot[depots].sum(axis=0)
        swaps = round_up(buses) if case.whole_swaps else buses
        return Station(
            site=case.sites[site],
            shares={case.depots[depot]: 1.0 for depot in depots.tolist()},
            robots=_PLENTY,
            batteries=_PLENTY,
            chargers=dict.fromkeys(kinds, _PLENTY),
            swaps=swaps.tolist(),
            starts={kind: (swaps * (kind == cheapest)).tolist() for kind in kinds},
        )

    sites = np.unique(site_of[site_of >= 0]).tolist()
    plan = [[station(site, day) for site in sites] for day in day_swaps(case)]
    try:
        return without_surplus(case, plan, replay_plan(case, plan))
    except SolverError:
        return None


def _allocate(case: SwapInstance, rates: Rates, order: Offsets) -> Offsets:
    """Each depot's site, or -1. A site opens if the trips that it saves pay for it."""
    swaps, opening = (
        rates.most_swaps,
        rates.land + case.fixed_cost + rates.robot_land + rates.robot,
    )
    site_of, km = np.full(len(swaps), -1), np.where(swaps > 0, _UNSERVED_KM, -1.0)
    for site in order.tolist():
        distance = case.distance[:, site]
        nearer = np.flatnonzero(distance < km)
        nearer = nearer[np.argsort(distance[nearer] - km[nearer], kind="stable")]
        nearer = nearer[
            np.cumsum(swaps[nearer]) <= min(case.max_swaps[site], rates.grid_swaps[site])
        ]
        saved = case.cost_per_km * swaps[nearer] @ (km[nearer] - distance[nearer])
        if saved > opening[site] or (site_of[nearer] < 0).any():
            site_of[nearer], km[nearer] = site, distance[nearer]
    return site_of
