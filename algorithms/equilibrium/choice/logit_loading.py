"""Logit flows on the stored paths, and how they respond to a change in costs."""

import math

import numpy as np

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.jit import kernel
from voltway.algorithms.routes.store import Block
from voltway.algorithms.routes.trie import load_paths, sum_paths
from voltway.instances.base import Floats, Indices, Offsets


class LogitLoading:
    """The loading of one path set. `sharpness` multiplies every class's theta."""

    def __init__(self, traffic: Traffic, sharpness: float = 1.0) -> None:
        self._store, groups = traffic.store, traffic.groups
        theta = np.array([vehicles.theta for vehicles in traffic.case.classes], float)
        self.theta = sharpness * theta[groups.vehicle_class]
        self._demand = groups.demand
        self._starts = {block: self._store.starts_in(block) for block in self._store.blocks}

    def split(self, cost: Floats) -> Floats:
        """The path flows at given path costs."""
        flow = cost.copy()
        _split(self._store.group_start, self.theta, self._demand, flow, np.empty(len(self.theta)))
        return flow

    def load(self, time: Floats, own_cost: Floats) -> tuple[Floats, Floats, float]:
        """Path flows, link flows, and the trips' total expected cost."""
        flow, expected = np.empty(len(self._store)), np.empty(len(self.theta))

        def load_block(b: Block, link_flow: Floats) -> None:
            paths, by_path = self._store.first_step[b.paths], flow[b.paths]
            sum_paths(b.steps, b.count, paths, time, by_path)
            by_path += own_cost[b.paths]
            theta, demand = self.theta[b.groups], self._demand[b.groups]
            _split(self._starts[b], theta, demand, by_path, expected[b.groups])
            load_paths(b.steps, b.count, paths, by_path, link_flow)

        link_flow = self._store.sum_blocks(load_block)
        return flow, link_flow, float((self._demand * expected).sum())

    def response(self, flow: Floats, dearer: Floats, own: Floats | None = None) -> Floats:
        """To first order, the flow that links lose as they, or paths on their `own`, get dearer."""
        extra = np.zeros(0) if own is None else own

        def respond(b: Block, lost: Floats) -> None:
            paths, starts = self._store.first_step[b.paths], self._starts[b]
            by_group = self.theta[b.groups], self._demand[b.groups]
            by_path = flow[b.paths], extra[b.paths]
            _respond(b.steps, b.count, paths, starts, *by_group, *by_path, dearer, lost)

        return self._store.sum_blocks(respond)


@kernel
def _split(
    group_start: Offsets, theta: Floats, demand: Floats, by_path: Floats, expected: Floats
) -> None:
    """Turn path costs into path flows, in place, and give each group's expected cost."""
    for group in range(len(theta)):
        paths = range(group_start[group], group_start[group + 1])
        least, total = math.inf, 0.0
        for path in paths:
            least = min(least, by_path[path])
        for path in paths:
            by_path[path] = math.exp(theta[group] * (least - by_path[path]))
            total += by_path[path]
        trips_per_weight = demand[group] / total
        for path in paths:
            by_path[path] *= trips_per_weight
        expected[group] = least - math.log(total) / theta[group]


@kernel
def _respond(
    steps: Indices,
    count: int,
    paths: Indices,
    group_start: Offsets,
    theta: Floats,
    demand: Floats,
    flow: Floats,
    own: Floats,
    dearer: Floats,
    lost: Floats,
) -> None:
    change = np.empty(len(paths))
    sum_paths(steps, count, paths, dearer, change)
    for path in range(len(own)):
        change[path] += own[path]
    for group in range(len(theta)):
        mean = 0.0
        for path in range(group_start[group], group_start[group + 1]):
            mean += flow[path] * change[path]
        mean /= demand[group]
        for path in range(group_start[group], group_start[group + 1]):
            change[path] = theta[group] * flow[path] * (change[path] - mean)
    load_paths(steps, count, paths, change, lost)
