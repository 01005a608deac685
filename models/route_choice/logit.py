"""Logit choice: trips split in proportion to exp(-theta * cost)."""

import math

import numpy as np

from voltway.instances.base import Floats, Offsets
from voltway.models.formula import LOG_GUARD, Quantity, log
from voltway.models.jit import kernel
from voltway.models.route_choice.base import Alternatives, SmoothChoice


class Logit(SmoothChoice):
    """Its stochastic user equilibrium minimises the objective of Fisk (1980)."""

    def term(self, flow: Quantity, demand: Quantity) -> Quantity:
        return flow * (log(flow + LOG_GUARD) - 1) / self.theta

    def elastic_term(self, flow: Quantity, trips: Quantity) -> Quantity:
        return flow * log(flow / trips + LOG_GUARD) / self.theta

    def sensitivity(self, flow: Floats, demand: Floats) -> Floats:
        return np.asarray(self.theta * flow)

    def flows(self, cost: Floats, among: Alternatives) -> Floats:
        return self.choose(cost, among)[0]

    def choose(self, cost: Floats, among: Alternatives) -> tuple[Floats, Floats]:
        return _split(cost, among.start, self.theta, among.demand)


@kernel
def _split(cost: Floats, start: Offsets, theta: Floats, demand: Floats) -> tuple[Floats, Floats]:
    flow, logsum = np.empty(len(cost)), np.empty(len(demand))
    for group in range(len(demand)):
        paths = range(start[group], start[group + 1])
        least, total = math.inf, 0.0
        for path in paths:
            least = min(least, cost[path])
        for path in paths:
            flow[path] = math.exp(theta[group] * (least - cost[path]))
            total += flow[path]
        trips_per_weight = demand[group] / total
        for path in paths:
            flow[path] *= trips_per_weight
        logsum[group] = least - math.log(total) / theta[group]
    return flow, logsum
