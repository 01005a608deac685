"""Lower bounds on the two halves of the cost. Their sum bounds that of any plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from pyomo.environ import TransformationFactory, Var, value

from voltway.algorithms.swapping.lagrangian import LagrangianBound, ascend, lagrangian_bound
from voltway.algorithms.swapping.reduction import (
    at_free_sites,
    pays_to_split,
    pooled,
)
from voltway.algorithms.swapping.rounding import MOST_SLOTS, RoundingSites
from voltway.algorithms.swapping.search import Search
from voltway.algorithms.swapping.temporary import continuous, inactive
from voltway.instances.base import Flags
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import HOURS_PER_DAY, daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.formulation import choose_formulation, day_blocks, formulate

_FLOOR_GAP = {"steady": 1e-9, "slots": 1e-4}
_HAUL_PRICES = {"steady": [1.0], "slots": [0.6, 1.0, 0.8, 0.4, 0.2]}
_MOST_ROUNDED_PAIRS = 300_000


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


def cost_bounds(
    case: SwapInstance, floor: ChargingFloor, search: Search
) -> Iterator[LagrangianBound]:
    """Bounds on the whole cost, the most telling first: a floor, and a Lagrangian on the rest."""
    is_remote = np.isfinite(case.grid_limit) & ~case.is_hub & np.isfinite(case.haul_distance).any(1)
    if math.isfinite(floor.cost) and is_remote.any():
        yield from _with_time_on_the_road(case, is_remote, search)
    plain = lagrangian_bound(case, search.run).plus(floor.cost)
    if (
        math.isfinite(floor.cost)
        and case.whole_swaps
        and choose_formulation(case) == "slots"
        and case.distance.size <= _MOST_ROUNDED_PAIRS
    ):
        plain = plain.best_with(_with_rounding(case, plain.open_frequency.sum(), search) or plain)
    yield plain


def _with_rounding(case: SwapInstance, stations: float, search: Search) -> LagrangianBound | None:
    """A swap in a quiet slot earns its marginal cost in the pooled case, and the sites pay it."""
    buses = day_swaps(case)
    total = buses.sum(axis=1)
    if not (is_quiet := (total > 0) & (total < stations / 3)).any():
        return None
    m = formulate(pooled(case), "slots", tight=False)
    days = day_blocks(m)
    with continuous(*m.component_objects(Var)), inactive(day.total_swaps for day in days):
        duals = search.solve(m, 0, time_share=0.1, duals=True).duals
    price = 0.999 * np.abs(
        [[duals.get(day.arrivals_swapped[0, t], 0) for t in m.SLOTS] for day in days]
    )
    worth = np.where(is_quiet & (price > 0.1 * price.max()), price / np.maximum(total, 1), 0)
    best = np.argsort(-worth, axis=None, kind="stable")[: min(MOST_SLOTS, (worth > 0).sum())]
    day, slot = np.unravel_index(best, worth.shape)
    for d, t in zip(day.tolist(), slot.tolist(), strict=True):
        m.objective.expr -= float(price[d, t]) * (days[d].swaps[0, t + 1] - float(total[d, t]))
    if (
        not len(best)
        or (cost := search.solve(m, _FLOOR_GAP["slots"], time_share=0.1).bound) is None
    ):
        return None
    sites = RoundingSites(case, buses[day, :, slot].T, price[day, slot])
    return ascend(sites, case, search.run).plus(cost)


def _with_time_on_the_road(
    case: SwapInstance, is_remote: Flags, search: Search
) -> Iterator[LagrangianBound]:
    """Hauls call for more batteries, which one pooled station does not show.

    So the remote sites are pooled apart from the rest. For any price, a hauled battery earns it
    there, and pays it in the Lagrangian bound, where each site hauls what its grid cannot charge.
    """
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
    form, daily = choose_formulation(case), day_swaps(case).sum(axis=1)
    m = formulate(two, form, tight=True)
    in_the_busiest_slot = 2 * slots * rates.battery * daily.max() / daily.sum(axis=1).max()
    for price in in_the_busiest_slot * np.array(_HAUL_PRICES[form]):
        m.haul_cost.set_value(float(-price / 2))
        if (cost := search.solve(m, _FLOOR_GAP[form], time_share=0.1).bound) is not None:
            yield lagrangian_bound(case, search.run, np.where(is_remote, price, 0)).plus(cost)


def tightened(
    best: LagrangianBound, others: Iterator[LagrangianBound], search: Search
) -> LagrangianBound:
    """Take more bounds, as long as the search needs them."""
    while not search.is_over and (other := next(others, None)):
        best = best.best_with(other)
        search.raise_bound(best.bound)
    return best
