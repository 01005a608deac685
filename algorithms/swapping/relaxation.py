"""A Lagrangian bound on the cost of land, robots and transport, which also ranks the sites.

With a price on each depot's swaps in place of the duty to serve them, and a subsidy on robots in
place of their least total, every site decides alone whether it pays to open. Any prices give a
bound, and subgradient steps improve them.
"""

from dataclasses import dataclass

import numpy as np

from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.swapping import SwapInstance
from voltway.models.swap_cuts import least_robots
from voltway.models.swap_rates import Rates, daily_rates

_MOST_STEPS = 1500
_PATIENCE = 20
_SMALLEST_STEP = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class Relaxation:
    """Bounds on the costs other than batteries, chargers and energy."""

    bound: float
    bound_if_open: Floats
    """By site: the bound for the plans that have a station there."""
    openness: Floats
    """By site: how often it paid to open in the last steps, between 0 and 1."""


@dataclass(frozen=True, kw_only=True, eq=False)
class _Offers:
    """What each site would do at given prices, if it had to open."""

    cost: Floats
    robots: Floats
    unserved: Floats
    """By depot: the share left over by the sites whose cost is negative."""


def relax(case: SwapInstance, run: Run) -> Relaxation:
    """Search for the prices that give the best bound. Every depot with swaps must have a site."""
    rates = daily_rates(case)
    market = _Market(case, rates)
    needed = least_robots(case, rates)
    prices, subsidy = market.first_prices(), 0.0
    best, if_open = -np.inf, np.full(len(case.sites), -np.inf)
    openness, unserved = np.zeros(len(case.sites)), np.ones_like(prices)
    step, stalled, lacking = 1.0, 0, 0.0
    for _ in range(_MOST_STEPS):
        offers = market.offers(prices, subsidy)
        opens = offers.cost < 0
        bound = prices.sum() + subsidy * needed + offers.cost[opens].sum()
        if_open = np.maximum(if_open, bound + np.maximum(0, offers.cost))
        stalled = 0 if bound > best + 1e-9 * abs(bound) else stalled + 1
        best = max(best, bound)
        if stalled >= _PATIENCE:
            step, stalled = step / 2, 0
        openness += 0.02 * (opens - openness)
        unserved += 0.3 * (offers.unserved - unserved)
        lacking += 0.3 * (needed - offers.robots[opens].sum() - lacking)
        length = unserved @ unserved + (lacking**2 if subsidy or lacking > 0 else 0)
        if step < _SMALLEST_STEP or length < 1e-12 or run.stop_reason:
            break
        move = step * (1.05 * best - bound) / max(length, offers.unserved @ offers.unserved, 1)
        prices = prices + move * unserved
        subsidy = float(np.clip(subsidy + move * lacking, 0, market.robot.min()))
    return Relaxation(bound=float(best), bound_if_open=if_open, openness=openness)


class _Market:
    """The sites as independent sellers of swaps."""

    def __init__(self, case: SwapInstance, rates: Rates) -> None:
        busy = rates.depot_swaps > 0
        self.swaps = rates.depot_swaps[busy]
        allowed = np.isfinite(case.distance[busy])
        km = np.where(allowed, case.distance[busy], 0)
        self.trip = np.where(allowed, case.cost_per_km * km, np.inf)
        self.opening = rates.land + case.fixed_cost
        self.robot = rates.robot + rates.robot_land
        self.capacity = np.minimum(rates.site_capacity, self.swaps.sum())
        robots_per_swap = rates.robot_slots / case.slots
        self.robot_swaps = 1 / max(robots_per_swap, 1 / self.swaps.sum())

    def first_prices(self) -> Floats:
        """Each depot's trips to its best site, and its part in the cost of one station."""
        overhead = (self.opening + self.robot) / self.swaps.sum()
        return np.asarray(self.swaps * (self.trip + overhead).min(axis=1))

    def offers(self, prices: Floats, subsidy: float) -> _Offers:
        """Each site fills its robots with the most gainful swaps: a continuous knapsack."""
        per_swap = prices / self.swaps
        depot, site = np.nonzero(self.trip < per_swap[:, None])
        gain = per_swap[depot] - self.trip[depot, site]
        order = np.lexsort((-gain, site))
        depot, site, gain = depot[order], site[order], gain[order]
        swaps = self.swaps[depot]
        before = np.cumsum(swaps) - swaps
        before -= before[np.searchsorted(site, site)]
        robot = self.robot - subsidy

        def by_site(amounts: Floats) -> Floats:
            return np.bincount(site, amounts, minlength=len(robot)).astype(float)

        def taken(robots: Floats) -> Floats:
            room = np.minimum(self.capacity, robots * self.robot_swaps)
            return np.asarray(np.clip(room[site] - before, 0, swaps))

        def cost(robots: Floats) -> Floats:
            return np.asarray(self.opening + robot * robots - by_site(gain * taken(robots)))

        # The cost is convex in the robots, so the best whole number is beside the best fraction.
        worthwhile = by_site(swaps * (gain * self.robot_swaps > robot[site]))
        fewer = np.maximum(1, np.minimum(self.capacity, worthwhile) // self.robot_swaps)
        with_fewer, with_more = cost(fewer), cost(fewer + 1)
        robots, least = fewer + (with_more < with_fewer), np.minimum(with_fewer, with_more)
        served = np.bincount(depot, taken(robots) * (least < 0)[site], minlength=len(prices))
        return _Offers(cost=least, robots=robots, unserved=1 - served / self.swaps)
