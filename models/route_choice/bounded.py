"""Bounded choice: a route is used exactly when its cost is below its group's ceiling.

Its share is max(0, λ · exp(-theta · cost) - delta), with the λ that makes the shares sum to 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.models.formula import LOG_GUARD, Quantity, exp, log1p
from voltway.models.jit import jitable, kernel
from voltway.models.route_choice.base import Alternatives, SmoothChoice

_KEPT_ABOVE_CEILING = 0.1
"""An unused route within this share of the band is likely to be needed again."""


@dataclass(frozen=True, eq=False)
class Bounded(SmoothChoice):
    cost_band: Quantity

    default_paths = 1
    gap_needs_search = True
    needs_unused_paths = False

    @classmethod
    def of(cls, value_of: Callable[[str], Quantity]) -> Self:
        theta, band = value_of("theta"), value_of("cost_band")
        if isinstance(band, np.ndarray):
            return cls(theta, np.where(np.isnan(band), 1 / theta, band))
        return cls(theta, 1 / theta if band is None else band)

    @property
    def delta(self) -> Quantity:
        """1 / (exp(theta · cost_band) - 1), in a form that no band can overflow."""
        fall = exp(-self.theta * self.cost_band)
        return fall / (1 - fall) + LOG_GUARD

    def term(self, flow: Quantity, demand: Quantity) -> Quantity:
        delta = self.delta
        mixing = (flow + delta * demand) * log1p(flow / (delta * demand))
        return (mixing - flow * (1 + delta) * log1p(1 / delta)) / self.theta

    def sensitivity(self, flow: Floats, demand: Floats) -> Floats:
        return np.asarray(self.theta * (flow + self.delta * demand) * (flow > 0))

    def flows(self, cost: Floats, among: Alternatives) -> Floats:
        return self.choose(cost, among)[0]

    def choose(self, cost: Floats, among: Alternatives) -> tuple[Floats, Floats]:
        return _split(cost, among.start, self.theta, self.delta, among.demand)[:2]

    def ceiling(self, cost: Floats, among: Alternatives, wanted: int) -> Floats:
        return _split(cost, among.start, self.theta, self.delta, among.demand)[2]

    def band(self) -> tuple[Floats, Floats]:
        return self.theta, self.delta

    def worth_keeping(self, flow: Floats, cost: Floats, among: Alternatives) -> Flags:
        ceiling = self.ceiling(cost, among, 1)
        ceiling += _KEPT_ABOVE_CEILING * (ceiling - among.least(cost))
        return np.asarray((flow > 0) | (cost < ceiling[among.group]))

    def cost_scale(self, flow: Floats, cost: Floats) -> float:
        return float(np.minimum(1 / self.theta, self.cost_band).min())


@jitable
def height_of_ceiling(theta: float, delta: float, count: int, weight: float) -> float:
    """Above a cost c, the ceiling of `count` routes whose exp(-theta · (cost - c)) sum to `weight`.

    If some of them lie above it, or if there are more routes, the true ceiling is lower.
    """
    return math.log1p((1 / delta + count - weight) / weight) / theta


@kernel
def _split(
    cost: Floats, start: Offsets, theta: Floats, delta: Floats, demand: Floats
) -> tuple[Floats, Floats, Floats]:
    """The flows, and by group the expected cost and the ceiling."""
    flow, expected, ceiling = np.empty(len(cost)), np.empty(len(demand)), np.empty(len(demand))
    for group in range(len(demand)):
        paths, rate, cut = range(start[group], start[group + 1]), theta[group], delta[group]
        least = math.inf
        for path in paths:
            least = min(least, cost[path])
        if least == math.inf:
            flow[start[group] : start[group + 1]] = 0.0
            expected[group] = ceiling[group] = math.inf
            continue
        # Each entry of `flow` is first its weight less 1, which stays exact under a narrow band.
        count, total, band = 0, 0.0, math.log1p(1 / cut)
        for path in paths:
            above = rate * (cost[path] - least)
            flow[path] = math.expm1(-above) if above < band else -math.inf
        dropped = True
        while dropped:
            count, total, dropped = 0, 0.0, False
            for path in paths:
                if flow[path] > -math.inf:
                    count, total = count + 1, total + flow[path]
            lowest = (cut * total - 1) / (1 + cut * count)
            for path in paths:
                if -math.inf < flow[path] < lowest:
                    flow[path], dropped = -math.inf, True
        mean, height = 0.0, math.log1p((1 / cut - total) / (count + total)) / rate
        for path in paths:
            if flow[path] == -math.inf:
                flow[path] = 0.0
                continue
            share = (1 + flow[path] + cut * (count * flow[path] - total)) / (count + total)
            above = cost[path] - least
            # ln(1 + share / delta) is theta times the room below the ceiling.
            mean += share * above + (share + cut) * (height - above)
            flow[path] = demand[group] * max(share, 0.0)
        expected[group] = least + mean - (1 + cut) * band / rate
        ceiling[group] = least + height
    return flow, expected, ceiling
