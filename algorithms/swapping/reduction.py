"""Smaller cases: without dominated sites, with chosen sites only, or pooled into one site."""

from dataclasses import replace

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance


def undominated_sites(case: SwapInstance) -> Flags:
    """Sites among which there is a cheapest plan.

    A site without limits dominates one that is no cheaper, and no nearer to any depot. Moving a
    station there, with its equipment and its schedule, costs nothing even if one is there already.
    """
    rates = daily_rates(case)
    distance = case.distance[rates.depot_swaps > 0]
    costs = np.vstack([rates.land + case.fixed_cost, rates.robot_land, distance]).T
    kept: Flags = np.asarray(np.isfinite(distance).any(axis=0))
    if pays_to_split(case):
        return kept
    unlimited = np.isinf(case.grid_limit) & (case.max_swaps >= rates.depot_swaps.sum())
    nearest = 2 + distance.argmin(axis=0)
    for site in reversed(range(len(case.sites))):
        # The depot nearest to this site rules out most rivals at a glance.
        rivals = kept & unlimited & (costs[:, nearest[site]] <= costs[site, nearest[site]])
        rivals[site] = False
        kept[site] &= not (costs[rivals] <= costs[site]).all(axis=1).any()
    return kept


def pays_to_split(case: SwapInstance) -> bool:
    """Whether two stations can beat one: each rounds its swaps up, and energy earns money."""
    return case.whole_swaps and bool(case.energy_price.min() < 0)


def with_sites(case: SwapInstance, chosen: Flags) -> SwapInstance:
    """The case with some of its sites."""
    if chosen.all():
        return case
    columns = np.flatnonzero(chosen)
    return replace(
        case,
        sites=tuple(case.sites[column] for column in columns),
        site_name=tuple(case.site_name[column] for column in columns),
        site_lat=case.site_lat[columns],
        site_lon=case.site_lon[columns],
        land_price=case.land_price[columns],
        fixed_cost=case.fixed_cost[columns],
        max_swaps=case.max_swaps[columns],
        grid_limit=case.grid_limit[columns],
        distance=case.distance[:, columns],
    )


def with_nearest(case: SwapInstance, count: int) -> SwapInstance:
    """The case in which each depot may use only that many of its nearest sites."""
    rank = case.distance.argsort(axis=1, kind="stable").argsort(axis=1)
    return replace(case, distance=np.where(rank < count, case.distance, np.inf))


def pooled(case: SwapInstance) -> SwapInstance:
    """All swaps at one site, where only batteries, chargers and energy cost anything.

    The stations of any plan add up to a plan for this case, so its optimum is a floor under
    those three costs.
    """

    def one(value: float) -> Floats:
        return np.array([value], dtype=float)

    return replace(
        with_sites(case, np.arange(len(case.sites)) == 0),
        depots=case.depots[:1],
        depot_name=case.depot_name[:1],
        depot_lat=one(np.nan),
        depot_lon=one(np.nan),
        slot_swaps=case.slot_swaps.sum(axis=0, keepdims=True),
        land_price=one(0),
        fixed_cost=one(0),
        max_swaps=one(np.inf),
        grid_limit=one(case.grid_limit.sum()),
        distance=np.zeros((1, 1)),
        robot_price=0.0,
    )
