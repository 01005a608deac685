"""Solve the unextended model: bound it, find a good plan, then search only where one can be better.

Each step relies on the objective being the daily cost, so an extended model takes none of them.
"""

import math

import numpy as np

from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.swapping.feasibility import overloading_depots
from voltway.algorithms.swapping.plan import copy_values
from voltway.algorithms.swapping.reduction import (
    pays_to_split,
    pooled,
    undominated_sites,
    with_nearest,
    with_sites,
)
from voltway.algorithms.swapping.relaxation import Relaxation, relax
from voltway.algorithms.swapping.search import Search
from voltway.instances.base import Flags
from voltway.instances.swapping import SwapInstance
from voltway.models.swap_rates import daily_rates
from voltway.models.swapping import formulate

START_GAP = 1e-3
_PROMISING = 0.05
_NEAREST = 8


def solve_narrowed(case: SwapInstance, form: str, search: Search) -> Solution:
    """Leave the best plan and bound in `search`, and return the last solve."""
    case = with_sites(case, undominated_sites(case, daily_rates(case)))
    search.announce("bounding the cost")
    floor = _charging_floor(case, form, search)
    relaxation = relax(case, search.run)
    search.bound = floor + relaxation.bound
    search.record("bound", len(case.sites))

    start = shortlist(case, relaxation)
    search.announce(f"finding a first plan among {len(start.sites)} sites")
    found = _improve(start, form, search, max(START_GAP, search.tol / 2), time_share=0.7)
    search.record("start", len(start.sites))
    if search.gap <= search.tol or search.run.stop_reason:
        return Solution(status="solved" if search.gap <= search.tol else "limit")

    # A plan with a station at any other site costs more than the one in hand.
    hopeful = ~(floor + relaxation.bound_if_open > search.objective + 1e-7 * abs(search.objective))
    rest = with_sites(case, hopeful)
    search.announce(f"searching {len(rest.sites)} sites")
    found = _improve(rest, form, search, search.tol)
    if found.bound is not None:
        search.bound = float(np.fmax(search.bound, found.bound))
    search.record("search", len(rest.sites))
    return found


def shortlist(case: SwapInstance, relaxation: Relaxation) -> SwapInstance:
    """A small case that has a plan: the promising sites, with each depot kept to its nearest."""
    rates = daily_rates(case)

    def overloading(allowed: Flags) -> Flags:
        return overloading_depots(rates.depot_swaps, rates.site_capacity, allowed)

    allowed = np.isfinite(case.distance)
    chosen = relaxation.openness > _PROMISING
    while (depots := overloading(allowed & chosen)).any():
        helpful = ~chosen & allowed[depots].any(axis=0)
        if not helpful.any():
            return case
        chosen[np.where(helpful, relaxation.bound_if_open, np.inf).argmin()] = True
    small = with_sites(case, chosen)
    near = with_nearest(small, _NEAREST)
    capacity = rates.site_capacity[chosen]
    fits = not overloading_depots(rates.depot_swaps, capacity, np.isfinite(near.distance)).any()
    return near if fits else small


def _charging_floor(case: SwapInstance, form: str, search: Search) -> float:
    """The least that any plan spends on batteries, chargers and energy."""
    if pays_to_split(case):
        return -math.inf
    m = formulate(pooled(case), form, tight=True)
    bound = search.solve(m, min(search.tol, 1e-6), time_share=0.2).bound
    return -math.inf if bound is None else bound


def _improve(
    case: SwapInstance, form: str, search: Search, gap: float, time_share: float = 1.0
) -> Solution:
    m = formulate(case, form, tight=True)
    if search.model is not None:
        copy_values(search.model, m)
    found = search.solve(m, gap, time_share=time_share, warm=search.model is not None)
    if found.objective is not None and not found.objective > search.objective:
        search.model, search.objective = m, found.objective
    return found
