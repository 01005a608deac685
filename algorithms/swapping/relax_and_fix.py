"""A first plan by relaxing and fixing, which takes the decisions a few at a time.

Solvers are slow to find whole numbers of equipment while the sites are still open to choice.
These steps only restrict or relax a model for a while, so they suit an extended one too.
"""

from dataclasses import replace

import numpy as np
from pyomo.environ import ConcreteModel

from voltway.algorithms.run import Run
from voltway.algorithms.swapping.bounds import ChargingFloor
from voltway.algorithms.swapping.feasibility import overloading_depots
from voltway.algorithms.swapping.lagrangian import LagrangianBound, lagrangian_bound
from voltway.algorithms.swapping.plan import keyed_variables
from voltway.algorithms.swapping.reduction import with_nearest, with_sites
from voltway.algorithms.swapping.search import Search
from voltway.algorithms.swapping.temporary import continuous, fixed
from voltway.instances.base import Flags
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance

_GAP = 1e-3
_PROMISING = 0.05
_NEAREST = 8


def shortlist(
    case: SwapInstance, lagrangian: LagrangianBound, floor: ChargingFloor, run: Run
) -> SwapInstance:
    """A small case that has a plan: the promising sites, with each depot kept to its nearest."""
    rates = daily_rates(case)
    allowed = np.isfinite(case.distance)

    def overloading(pairs: Flags, sites: Flags) -> Flags:
        return overloading_depots(rates.most_swaps, rates.site_capacity[sites], pairs)

    chosen = (lagrangian.open_frequency > _PROMISING) | case.is_hub
    # Cheap charging draws in bursts, so it wants more grid connections than the day's energy does.
    if floor.peak_kw > 0 and not case.is_hub.any():
        unhurried = case.grid_limit * rates.depot_swaps.sum() / floor.peak_kw
        if (unhurried < 0.99 * rates.site_capacity).any():
            spread = replace(case, max_swaps=np.minimum(case.max_swaps, unhurried))
            chosen |= lagrangian_bound(spread, run).open_frequency > _PROMISING
    while (depots := overloading(allowed[:, chosen], chosen)).any():
        helpful = ~chosen & allowed[depots].any(axis=0)
        if not helpful.any():
            return case
        chosen[np.where(helpful, lagrangian.bound_if_open, np.inf).argmin()] = True
    small = with_sites(case, chosen)
    near = with_nearest(small, _NEAREST)
    return small if overloading(np.isfinite(near.distance), chosen).any() else near


def relax_and_fix(m: ConcreteModel, search: Search, *, whole_swaps: bool) -> None:
    """Look for a good plan of this model, and offer it to the search."""
    gap = max(_GAP, search.tol / 4)

    daily = [(key[1], each) for key, each in keyed_variables(m) if isinstance(key[0], int)]

    def allocate(*, whole: str = "", warm: bool = False) -> bool:
        with continuous(m.chargers, m.batteries, *(each for name, each in daily if name != whole)):
            return search.solve(m, gap, time_share=0.3, warm=warm).objective is not None

    def equip() -> None:
        with fixed(m.share.values()):
            search.improve(m, gap / 2, time_share=0.8)

    if not allocate():
        return
    with fixed(m.station.values()):
        equip()
        if whole_swaps and not search.is_over and allocate(whole="swaps", warm=True):
            equip()
        if not search.is_over:
            search.improve(m, gap, time_share=0.3)
