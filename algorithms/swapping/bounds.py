"""Lower bounds on the two halves of the cost. Their sum bounds that of any plan."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np
from pyomo.environ import TransformationFactory, value

from voltway.algorithms.swapping.lagrangian import LagrangianBound, lagrangian_bound
from voltway.algorithms.swapping.reduction import at_free_sites, pays_to_split, pooled
from voltway.algorithms.swapping.search import Search
from voltway.instances.base import Flags
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import HOURS_PER_DAY, daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.formulation import choose_formulation, day_blocks, formulate

_FLOOR_GAP = {"steady": 1e-9, "slots": 1e-4}
_HAUL_TRIALS = 6


@dataclass(frozen=True, kw_only=True)
class ChargingFloor:
    """The least cost of batteries, chargers and energy: that of one station that does it all."""

    cost: float = -math.inf
    is_cut: bool = False
    """Whether it beats the LP's bound. If not, as a constraint it only slows the solver down."""
    peak_kw: float = 0.0


def charging_floor(case: SwapInstance, search: Search) -> ChargingFloor:
    """Solve the pooled case, with and without whole numbers."""
    if pays_to_split(case):
        return ChargingFloor()
    form = choose_formulation(case)
    m = formulate(pooled(case), form, tight=True)
    whole = search.solve(m, _FLOOR_GAP[form], time_share=0.2)
    if whole.bound is None:
        return ChargingFloor()
    TransformationFactory("core.relax_integer_vars").apply_to(m)
    relaxed = search.solve(m, 0, time_share=0.2).objective
    if relaxed is None:
        return ChargingFloor(cost=whole.bound)
    return ChargingFloor(
        cost=whole.bound,
        is_cut=whole.bound > relaxed + 1e-6 * abs(relaxed),
        peak_kw=max(value(kwh) for day in day_blocks(m) for kwh in day.energy.values())
        * case.slots
        / HOURS_PER_DAY,
    )


def cost_bound(case: SwapInstance, floor: ChargingFloor, search: Search) -> LagrangianBound:
    """Bounds on the whole cost: the floor, and the Lagrangian bound on the rest."""
    plain = lagrangian_bound(case, search.run).plus(floor.cost)
    is_remote = np.isfinite(case.grid_limit) & ~case.is_hub & np.isfinite(case.haul_distance).any(1)
    if not is_remote.any() or not math.isfinite(floor.cost) or search.run.stop_reason:
        return plain
    return max(
        plain, _with_time_on_the_road(case, is_remote, search) or plain, key=lambda b: b.bound
    )


def _with_time_on_the_road(
    case: SwapInstance, is_remote: Flags, search: Search
) -> LagrangianBound | None:
    """Hauls call for more batteries, which one pooled station does not show.

    So the remote sites are pooled apart from the rest. For any price, a hauled battery earns it
    there, and pays it in the Lagrangian bound, where each site hauls what its grid cannot charge.
    """
    from scipy.optimize import minimize_scalar

    rates, sides = daily_rates(case), (is_remote, ~is_remote)
    remote = {*compress(case.sites, is_remote)}
    slots = min(haul.slots for (site, _), haul in rates.hauls.items() if site in remote)
    two = at_free_sites(
        case,
        np.column_stack(
            [np.where(np.isfinite(case.distance[:, s]).any(1), 0, np.inf) for s in sides]
        ),
        grid_limit=np.array([case.grid_limit[side].sum() for side in sides]),
        max_swaps=np.array([case.max_swaps[side].sum() for side in sides]),
        is_hub=np.array([False, True]),
        haul_distance=np.array([[1.0], [np.inf]]),
        haul_speed=1 / (slots * rates.slot_hours),
    )
    form, found = choose_formulation(case), []
    m = formulate(two, form, tight=True)

    def loss(price: float) -> float:
        m.haul_cost.set_value(-price / 2)
        if (pooled_cost := search.solve(m, _FLOOR_GAP[form], time_share=0.1).bound) is None:
            return 0.0
        found.append(
            lagrangian_bound(case, search.run, np.where(is_remote, price, 0)).plus(pooled_cost)
        )
        return -found[-1].bound

    daily = day_swaps(case).sum(axis=1)
    in_the_busiest_slot = 2 * slots * rates.battery * daily.max() / daily.sum(axis=1).max()
    if form == "steady":
        loss(in_the_busiest_slot)
    else:
        bounds, options = (0, 1.5 * in_the_busiest_slot), {"maxiter": _HAUL_TRIALS}
        minimize_scalar(loss, bounds=bounds, options=options)
    return max(found, key=lambda each: each.bound, default=None)
