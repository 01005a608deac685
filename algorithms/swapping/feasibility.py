"""Name the cause when a swap case has no plan."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from voltway.algorithms.errors import InfeasibleError
from voltway.instances.base import Flags, Floats, Id
from voltway.instances.errors import listed, shown
from voltway.instances.swap_days import each_day
from voltway.instances.swap_rates import HOURS_PER_DAY, Rates, daily_rates
from voltway.instances.swapping import SwapInstance

_NAMES_SHOWN = 8


def require_feasible(case: SwapInstance) -> None:
    """Raise unless the sites can take every swap of each day.

    Whole swaps, hubs that sites compete for, and shares that must hold on all days can yet
    prevent a plan.
    """
    for at, day in enumerate(each_day(case)):
        try:
            _require_capacity(day)
        except InfeasibleError as error:
            if not case.scenarios:
                raise
            named = f"No plan can serve scenario {shown(case.scenarios[at])}. {error}"
            raise InfeasibleError(named, error.tables) from None


def _require_capacity(case: SwapInstance) -> None:
    rates, allowed = daily_rates(case), np.isfinite(case.distance)
    cut_off = (rates.depot_swaps > 0) & ~allowed.any(axis=1)
    if cut_off.any():
        raise InfeasibleError(
            f"No site can serve {_named('depot', case.depots, case.depot_name, cut_off)}. "
            "Give each a distance to some site, or coordinates for it and for the sites.",
            _unserved(case, rates, cut_off),
        )
    depots = overloading_depots(rates.depot_swaps, rates.site_capacity, allowed)
    if depots.any():
        raise InfeasibleError(_shortfall(case, rates, depots), _unserved(case, rates, depots))


def no_plan(case: SwapInstance, *, extended: bool, unserved: Sequence[Id] = ()) -> InfeasibleError:
    """The error for a case that passed `require_feasible`, but that the solver finds infeasible.

    `unserved` are the scenarios that have no plan even on their own.
    """
    causes = ["the constraints that `extend` adds"] if extended else []
    if case.is_hub.any() and np.isfinite(case.grid_limit[case.is_hub]).any():
        causes.append("the grid_limit of the hubs, which their sites share")
    limited = np.isfinite(case.grid_limit)
    if case.whole_swaps and limited.any():
        sites = _named("site", case.sites, case.site_name, limited)
        causes.append(
            f"the grid_limit of {sites}, once whole_swaps has rounded each slot's swaps, "
            "and with them the day's energy, up"
        )
    cause = " together with ".join(causes) or "max_swaps and grid_limit, which leave no slack"
    when = " in all scenarios with the same shares" * (len(case.scenarios) > 1)
    when = f" in scenario {listed(unserved)}" if unserved else when
    return InfeasibleError(f"No plan can serve every depot{when} and meet {cause}.")


def overloading_depots(swaps: Floats, capacity: Floats, allowed: Flags) -> Flags:
    """The depots whose swaps together exceed all that their sites can take: a minimum cut."""
    at_risk = (swaps > 0) & ~allowed[:, capacity >= swaps.sum()].any(axis=1)
    if not at_risk.any():
        return np.asarray(at_risk)
    import networkx as nx

    # Depots with the same sites act as one. Whole numbers keep the flows exact.
    reaches, group = np.unique(allowed[at_risk], axis=0, return_inverse=True)
    scale = 1e9 / swaps.sum()
    graph = nx.DiGraph()
    for index, demand in enumerate(np.bincount(group, swaps[at_risk])):
        graph.add_edge("depots", ("group", index), capacity=int(demand * scale))
        sites = np.flatnonzero(reaches[index]).tolist()
        graph.add_edges_from((("group", index), site) for site in sites)
    graph.add_node("sites")
    for site in np.flatnonzero(reaches.any(axis=0)).tolist():
        graph.add_edge(site, "sites", capacity=int(np.ceil(capacity[site] * scale)))
    # Cutting the reversed graph leaves the smallest such set of depots on the far side.
    _, (_, overloaded) = nx.minimum_cut(graph.reverse(), "sites", "depots")
    depots = np.zeros_like(at_risk)
    depots[at_risk] = [("group", index) in overloaded for index in group.tolist()]
    return np.asarray(depots)


def _shortfall(case: SwapInstance, rates: Rates, depots: Flags) -> str:
    sites = np.isfinite(case.distance[depots]).any(axis=0)
    by_grid = sites & (rates.site_capacity < case.max_swaps)
    swaps = rates.depot_swaps[depots].sum()
    limits = []
    if by_grid.any() and case.is_hub.any():
        limits.append(
            f"the grid_limit of {_named('site', case.sites, case.site_name, by_grid)} and of the "
            f"hubs within reach is enough for {rates.site_capacity[by_grid].sum():.7g} swaps"
        )
    elif by_grid.any():
        limits.append(
            f"the grid_limit of {_named('site', case.sites, case.site_name, by_grid)} supplies "
            f"{case.grid_limit[by_grid].sum() * HOURS_PER_DAY:.7g} kWh a day, enough for "
            f"{rates.site_capacity[by_grid].sum():.7g} swaps"
        )
    if (by_count := sites & ~by_grid).any():
        limits.append(
            f"the max_swaps of {_named('site', case.sites, case.site_name, by_count)} allows "
            f"{case.max_swaps[by_count].sum():.7g} swaps"
        )
    energy = f" ({swaps * case.battery_kwh:.7g} kWh)" if by_grid.any() else ""
    return (
        f"The {swaps:.7g} swaps a day{energy} of "
        f"{_named('depot', case.depots, case.depot_name, depots)} are more than the sites within "
        f"reach can take: {', and '.join(limits)}. Raise the limit, or add a site."
    )


def _named(noun: str, ids: Sequence[Id], names: Sequence[str], chosen: Flags) -> str:
    labels = [
        f"{ids[i]} ({names[i]})" if names[i] not in ("", str(ids[i])) else str(ids[i])
        for i in np.flatnonzero(chosen).tolist()
    ]
    if len(labels) == len(ids) > _NAMES_SHOWN:
        return f"all {len(ids)} {noun}s"
    return f"{noun}{'s' * (len(labels) > 1)} {listed(labels, _NAMES_SHOWN)}"


def _unserved(case: SwapInstance, rates: Rates, depots: Flags) -> dict[str, pd.DataFrame]:
    rows = [(case.depots[i], case.depot_name[i], rates.depot_swaps[i]) for i in depots.nonzero()[0]]
    return {"unserved": pd.DataFrame(rows, columns=["depot", "name", "swaps"])}
