"""Smaller cases: without dominated sites, with chosen sites only, or pooled into one site."""

from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.swap_days import day_prices, day_swaps
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance


def undominated_sites(case: SwapInstance) -> Flags:
    """Sites among which there is a cheapest plan.

    A site without limits dominates one that is no cheaper, and no nearer to any depot or hub.
    Moving a station there, with its equipment and its schedule, costs nothing even if one is there
    already.
    """
    rates = daily_rates(case)
    distance = case.distance[rates.most_swaps > 0]
    costs = np.vstack(
        [rates.land + case.fixed_cost, rates.robot_land, distance, case.haul_distance.T]
    ).T
    kept: Flags = np.isfinite(distance).any(axis=0) | case.is_hub
    if pays_to_split(case):
        return kept
    takes_all = case.max_swaps >= rates.most_swaps.sum()
    nearest = 2 + distance.argmin(axis=0)
    for site in np.flatnonzero(~case.is_hub)[::-1].tolist():
        # The depot nearest to this site rules out most rivals at a glance.
        rivals = kept & takes_all & (costs[:, nearest[site]] <= costs[site, nearest[site]])
        rivals &= np.isinf(case.grid_limit) | (rates.grid_swaps[site] == 0)
        rivals[site] = False
        kept[site] &= not (costs[rivals] <= costs[site]).all(axis=1).any()
    return kept


def pays_to_split(case: SwapInstance) -> bool:
    """Whether two stations can beat one: each rounds its swaps up, and energy earns money."""
    return case.whole_swaps and bool(day_prices(case).min() < 0)


def with_sites(case: SwapInstance, chosen: Flags) -> SwapInstance:
    """The case with some of its sites, and all of its hubs."""
    chosen = chosen | case.is_hub
    if chosen.all():
        return case
    columns = np.flatnonzero(chosen)
    by_site = "site_lat site_lon land_price fixed_cost max_swaps grid_limit is_hub haul_distance"
    return replace(
        case,
        sites=tuple(case.sites[column] for column in columns),
        site_name=tuple(case.site_name[column] for column in columns),
        distance=case.distance[:, columns],
        **{name: getattr(case, name)[columns] for name in by_site.split()},
    )


def with_depots(case: SwapInstance, shares: Floats, distance: Floats) -> SwapInstance:
    """The case with new depots, each of which has its shares of the swaps of the old ones."""
    count, swaps = len(shares), shares @ day_swaps(case)
    return replace(
        case,
        depots=tuple(range(count)),
        depot_name=("",) * count,
        depot_lat=np.full(count, np.nan),
        depot_lon=np.full(count, np.nan),
        slot_swaps=swaps[0],
        scenario_swaps=swaps[: len(case.scenarios)],
        distance=distance,
    )


def at_free_sites(case: SwapInstance, distance: Floats, **by_site: Any) -> SwapInstance:
    """The case with new sites, where only batteries, chargers and energy cost anything."""
    count = distance.shape[1]
    free: dict[str, Any] = {"sites": tuple(range(count)), "site_name": ("",) * count}
    free |= dict.fromkeys(["site_lat", "site_lon"], np.full(count, np.nan))
    free |= dict.fromkeys(["land_price", "fixed_cost"], np.zeros(count))
    free |= {"max_swaps": np.full(count, np.inf), "is_hub": None, "haul_distance": None}
    return replace(case, distance=distance, robot_price=0.0, **free | by_site)


def with_nearest(case: SwapInstance, count: int) -> SwapInstance:
    """The case in which each depot may use only that many of its nearest sites."""
    rank = case.distance.argsort(axis=1, kind="stable").argsort(axis=1)
    return replace(case, distance=np.where(rank < count, case.distance, np.inf))


def pooled(case: SwapInstance) -> SwapInstance:
    """All swaps at one site, where only batteries, chargers and energy cost anything.

    The stations of any plan add up to a plan for this case, so its optimum is a floor under
    those three costs.
    """
    one = with_depots(case, np.ones((1, len(case.depots))), np.zeros((1, 1)))
    return at_free_sites(one, one.distance, grid_limit=case.grid_limit.sum(keepdims=True))
