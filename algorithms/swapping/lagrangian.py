"""A lower bound on the costs of the sites, their robots and the trips to them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from voltway.algorithms.run import Run
from voltway.instances.base import Floats, Offsets
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import Rates, daily_rates, km_to_hubs
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.cuts import least_robots

_MOST_STEPS = 1500
_PATIENCE = 20
_TIME_SHARE = 0.4
_SMALLEST_STEP = 1e-3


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

    def plus(self, cost: float) -> "LagrangianBound":
        return replace(self, bound=self.bound + cost, bound_if_open=self.bound_if_open + cost)

    def best_with(self, other: "LagrangianBound") -> "LagrangianBound":
        """The higher of each bound, with the sites that this one favours."""
        both = np.maximum(self.bound_if_open, other.bound_if_open)
        return replace(self, bound=max(self.bound, other.bound), bound_if_open=both)


def lagrangian_bound(
    case: SwapInstance, run: Run, haul_price: Floats | float = 0.0
) -> LagrangianBound:
    """A site pays `haul_price` for each battery that its grid cannot charge, beside its haul."""
    return ascend(SiteSubproblems(case, daily_rates(case), haul_price), case, run)


def ascend(sites: "SiteSubproblems", case: SwapInstance, run: Run) -> LagrangianBound:
    """Relax `depot_served` and `total_robots`. Every depot with swaps must have a site.

    Their multipliers are a price on each depot's swaps and a subsidy on robots. Given those, every
    site decides alone whether it pays to open. Any multipliers give a bound, and subgradient steps
    improve them.
    """
    deadline = math.inf if run.time_limit is None else run.seconds + _TIME_SHARE * run.remaining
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
        bound_if_open=np.where(case.is_hub, best, if_open),  # a hub may open with no robot
        open_frequency=open_frequency,
        was_cut_short=run.seconds > deadline,
    )


class _Room(NamedTuple):
    """In robots: the `load` of each depot or pair, and by site the rest."""

    load: Floats
    most: Floats
    charged: Floats
    """What the site's own grid can charge."""
    haul: Floats
    """The cost of each unit beyond that."""


class SiteSubproblems:
    """What is left of the model once it is relaxed: a knapsack for each site."""

    def __init__(self, case: SwapInstance, rates: Rates, haul_price: Floats | float) -> None:
        busy = rates.most_swaps > 0
        swaps, self.trips = rates.depot_swaps[busy], case.distance[busy].astype(float, copy=False)
        per_km = case.cost_per_km * swaps[:, None]
        np.multiply(per_km, self.trips, out=self.trips, where=np.isfinite(self.trips))
        self.reach = np.full(len(swaps), -np.inf)
        self.part = rates.most_swaps[busy] / rates.most_swaps.sum()
        self.opening = rates.land + case.fixed_cost
        self.robot = rates.robot + rates.robot_land

        to_hubs = np.where(rates.grid_swaps[case.is_hub] > 0, km_to_hubs(case), np.inf)
        km = np.nan_to_num(to_hubs.min(axis=1, initial=np.inf), posinf=0)
        haul = (haul_price + 2 * (case.haul_cost or 0) * km) * np.isfinite(rates.grid_swaps)
        if (hauls_all := (rates.grid_swaps == 0) & (haul > 0)).any():
            self.trips[:, hauls_all] += np.outer(swaps, haul[hauls_all])

        # The robots that each depot occupies, and the most that each site can keep busy: over the
        # busiest day, and in the busiest slot. Either alone relaxes a site's problem.
        per_swap, days = max(rates.robot_slots, 1e-9) / case.slots, day_swaps(case)[:, busy]
        daily = days[days.sum(axis=(1, 2)).argmax()].sum(axis=1)
        day, slot = np.unravel_index(days.sum(axis=1).argmax(), (len(days), case.slots))
        loads = [(daily, np.minimum(rates.site_capacity, daily.sum()))]
        if not np.allclose(peak := days[day, :, slot] * case.slots, daily):
            loads.append((peak, np.full(len(case.sites), peak.sum())))
        self.capacities = []
        for load, most in loads:
            load = np.maximum(load * per_swap, 1e-12)
            swaps_per_load = max(float((swaps / load).min()), 1e-12)
            charged = np.minimum(rates.grid_swaps / swaps_per_load, most * per_swap)
            self.capacities.append(
                _Room(load, most * per_swap, charged, haul * ~hauls_all * swaps_per_load)
            )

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
        solved = [
            _knapsack(site, gain, room._replace(load=room.load[depot]), robot)
            for room in self.capacities
        ]
        costs, robots, shares = (np.array(part) for part in zip(*solved, strict=True))
        tightest, sites = costs.argmax(axis=0), np.arange(len(robot))
        cost = self.opening + costs[tightest, sites]
        served = shares[tightest[site], np.arange(len(site))] * (cost < 0)[site]
        left_over = 1 - np.bincount(depot, served, minlength=len(prices)).astype(float)
        return cost, robots[tightest, sites], left_over


def _knapsack(
    site: Offsets, gain: Floats, room: _Room, robot: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each site fills its robots with the most gainful pairs: a continuous knapsack.

    Returns each site's cost and robots, and each pair's share.
    """
    load, most, charged, haul = room
    order = np.lexsort((-gain / load, site))
    ahead = np.cumsum(load[order]) - load[order]
    before = np.empty_like(load)
    before[order] = ahead - ahead[np.searchsorted(site[order], site[order])]

    def by_site(amounts: Floats) -> Floats:
        return np.bincount(site, amounts, minlength=len(robot)).astype(float)

    reach = np.where(gain > load * haul[site], most[site], charged[site])

    def shares(robots: Floats) -> Floats:
        return np.asarray(np.clip((np.minimum(reach, robots[site]) + 1e-9 - before) / load, 0, 1))

    def cost(robots: Floats) -> Floats:
        taken = shares(robots)
        hauled = np.maximum(0, by_site(load * taken) - charged - 1e-9) if haul.any() else 0
        return np.asarray(robot * robots - by_site(gain * taken) + haul * hauled)

    # The cost is convex in the robots, so the best whole number is beside the best fraction.
    worthwhile = np.maximum(
        by_site(load * (gain > load * (robot + haul)[site])),
        np.minimum(charged, by_site(load * (gain > load * robot[site]))),
    )
    fewer = np.maximum(1, np.floor(np.minimum(most, worthwhile)))
    with_fewer, with_more = cost(fewer), cost(fewer + 1)
    robots = fewer + (with_more < with_fewer)
    return np.minimum(with_fewer, with_more), robots, shares(robots)
