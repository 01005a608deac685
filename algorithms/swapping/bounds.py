"""Lower bounds on the two halves of the cost. Their sum bounds that of any plan."""

import math
from dataclasses import dataclass

import numpy as np
from pyomo.environ import TransformationFactory, value

from voltway.algorithms.run import Run
from voltway.algorithms.swapping.reduction import pays_to_split, pooled
from voltway.algorithms.swapping.search import Search
from voltway.instances.base import Floats, Offsets
from voltway.instances.swap_rates import HOURS_PER_DAY, Rates, daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.cuts import least_robots
from voltway.models.swapping.formulation import choose_formulation, formulate

_FLOOR_GAP = {"steady": 1e-9, "slots": 1e-4}
_MOST_STEPS = 1500
_PATIENCE = 20
_TIME_SHARE = 0.4
_SMALLEST_STEP = 1e-3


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
        peak_kw=max(map(value, m.energy.values())) * case.slots / HOURS_PER_DAY,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class LagrangianBound:
    """Bounds on the costs other than batteries, chargers and energy."""

    bound: float
    bound_if_open: Floats
    """By site: the bound for the plans that have a station there."""
    open_frequency: Floats
    """By site: how often it paid to open in the last steps, between 0 and 1."""
    was_cut_short: bool
    """Whether the steps ran out of time, and so may favour the wrong sites."""


def lagrangian_bound(case: SwapInstance, run: Run) -> LagrangianBound:
    """Relax `depot_served` and `total_robots`. Every depot with swaps must have a site.

    Their multipliers are a price on each depot's swaps and a subsidy on robots. Given those, every
    site decides alone whether it pays to open. Any multipliers give a bound, and subgradient steps
    improve them.
    """
    deadline = math.inf if run.time_limit is None else run.seconds + _TIME_SHARE * run.remaining
    sites = _SiteSubproblems(case, daily_rates(case))
    needed, most_subsidy = least_robots(case), float(sites.robot.min())
    # This weight puts a shortage of robots on the scale of the unserved shares.
    weight = min(1.0, len(sites.trips) / max(needed, 1) ** 2)
    prices, subsidy = sites.first_prices(), 0.0
    best, if_open = -np.inf, np.full(len(case.sites), -np.inf)
    open_frequency, unserved = np.zeros(len(case.sites)), np.ones_like(prices)
    step, stalled, lacking = 1.0, 0, 0.0
    for _ in range(_MOST_STEPS):
        cost, robots, left_over = sites.solve(prices, subsidy)
        opens = cost < 0
        bound = prices.sum() + subsidy * needed + cost[opens].sum()
        if_open = np.maximum(if_open, bound + np.maximum(0, cost))
        stalled = 0 if bound > best + 1e-6 * abs(bound) else stalled + 1
        best = max(best, bound)
        if stalled >= _PATIENCE:
            step, stalled = step / 2, 0
        open_frequency += 0.02 * (opens - open_frequency)
        unserved += 0.3 * (left_over - unserved)
        lacking += 0.3 * (needed - robots[opens].sum() - lacking)
        can_move = subsidy < most_subsidy if lacking > 0 else subsidy > 0
        length = unserved @ unserved + can_move * weight * lacking**2
        if step < _SMALLEST_STEP or length < 1e-12 or run.stop_reason or run.seconds > deadline:
            break
        move = (
            step
            * (best + 0.05 * abs(best) - bound)
            / max(float(length), float(left_over @ left_over), 1.0)
        )
        prices = prices + move * unserved
        subsidy = float(np.clip(subsidy + move * weight * lacking, 0, most_subsidy))
    return LagrangianBound(
        bound=float(best),
        bound_if_open=if_open,
        open_frequency=open_frequency,
        was_cut_short=run.seconds > deadline,
    )


class _SiteSubproblems:
    """What is left of the model once it is relaxed: a knapsack for each site."""

    def __init__(self, case: SwapInstance, rates: Rates) -> None:
        busy = rates.depot_swaps > 0
        swaps, self.trips = rates.depot_swaps[busy], case.distance[busy].astype(float, copy=False)
        per_km = case.cost_per_km * swaps[:, None]
        np.multiply(per_km, self.trips, out=self.trips, where=np.isfinite(self.trips))
        self.reach = np.full(len(swaps), -np.inf)
        self.part = swaps / swaps.sum()
        self.opening = rates.land + case.fixed_cost
        self.robot = rates.robot + rates.robot_land

        # The robots that each depot occupies, and the most that each site can keep busy: over the
        # whole day, and in the busiest slot. Either alone relaxes a site's problem.
        per_swap = max(rates.robot_slots, 1e-9) / case.slots
        peak = case.slot_swaps[busy, case.slot_swaps.sum(axis=0).argmax()] * case.slots
        daily = (swaps * per_swap, np.minimum(rates.site_capacity, swaps.sum()) * per_swap)
        self.capacities = [daily]
        if not np.allclose(peak, swaps):
            load = np.maximum(peak * per_swap, 1e-12)
            self.capacities.append((load, np.full(len(case.sites), load.sum())))

    def first_prices(self) -> Floats:
        """Each depot's trips to its best site, and its part in the cost of one station."""
        station, rows = self.opening + self.robot, zip(self.trips, self.part, strict=True)
        return np.array([(trips + part * station).min() for trips, part in rows])

    def _gainful(self, prices: Floats) -> tuple[Offsets, Offsets]:
        """The pairs whose trips cost less than the price. Only those within reach are looked at."""
        if (prices > self.reach).any():
            self.reach = 2 * np.abs(prices) + np.abs(prices).mean()
            self.near = np.nonzero(self.trips < self.reach[:, None])
            self.near_trips = self.trips[self.near]
        gains = self.near_trips < prices[self.near[0]]
        return self.near[0][gains], self.near[1][gains]

    def solve(self, prices: Floats, subsidy: float) -> tuple[Floats, Floats, Floats]:
        """Each site's net cost and robots if it opens, and the share of each depot left over."""
        depot, site = self._gainful(prices)
        gain, robot = prices[depot] - self.trips[depot, site], self.robot - subsidy
        solved = [_knapsack(site, gain, load[depot], most, robot) for load, most in self.capacities]
        costs, robots, shares = (np.array(part) for part in zip(*solved, strict=True))
        tightest, sites = costs.argmax(axis=0), np.arange(len(robot))
        cost = self.opening + costs[tightest, sites]
        served = shares[tightest[site], np.arange(len(site))] * (cost < 0)[site]
        left_over = 1 - np.bincount(depot, served, minlength=len(prices)).astype(float)
        return cost, robots[tightest, sites], left_over


def _knapsack(
    site: Offsets, gain: Floats, load: Floats, most: Floats, robot: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each site fills its robots with the most gainful pairs: a continuous knapsack.

    Returns each site's cost and robots, and each pair's share.
    """
    order = np.lexsort((-gain / load, site))
    ahead = np.cumsum(load[order]) - load[order]
    before = np.empty_like(load)
    before[order] = ahead - ahead[np.searchsorted(site[order], site[order])]

    def by_site(amounts: Floats) -> Floats:
        return np.bincount(site, amounts, minlength=len(robot)).astype(float)

    def shares(robots: Floats) -> Floats:
        room = np.minimum(most, robots) + 1e-9
        return np.asarray(np.clip((room[site] - before) / load, 0, 1))

    def cost(robots: Floats) -> Floats:
        return np.asarray(robot * robots - by_site(gain * shares(robots)))

    # The cost is convex in the robots, so the best whole number is beside the best fraction.
    worthwhile = by_site(load * (gain > load * robot[site]))
    fewer = np.maximum(1, np.floor(np.minimum(most, worthwhile)))
    with_fewer, with_more = cost(fewer), cost(fewer + 1)
    robots = fewer + (with_more < with_fewer)
    return np.minimum(with_fewer, with_more), robots, shares(robots)
