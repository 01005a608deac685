"""Equilibrium gaps recomputed from flows alone, with scipy and none of our kernels."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from voltway.instances.base import Floats, Indices
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance


def link_times(case: NetworkInstance, flow: Floats) -> Floats:
    return case.free_time * (1 + case.b * (flow / case.capacity) ** case.power)


def extra_cost(case: NetworkInstance) -> Floats:
    """What the first class pays on each link beside its time."""
    return case.classes[0].toll_weight * case.toll + case.classes[0].length_weight * case.length


def cost_matrix(case: NetworkInstance, cost: Floats) -> tuple[Any, Indices]:
    """The network for scipy, and the node at which trips to each node end.

    Links into a centroid end at a copy of it that no link leaves.
    """
    count = len(case.nodes)
    end = np.arange(count, dtype=np.int32)
    end[case.is_centroid] = count + np.arange(case.is_centroid.sum())
    size, tail, head = int(end.max()) + 1, case.tail, end[case.head]
    cheap_first = np.argsort(cost, kind="stable")
    _, kept = np.unique((tail.astype(np.int64) * size + head)[cheap_first], return_index=True)
    kept = cheap_first[kept]
    return csr_array((cost[kept], (tail[kept], head[kept])), shape=(size, size)), end


def deterministic_gap(case: NetworkInstance, flow: Floats) -> float:
    cost = link_times(case, flow) + extra_cost(case)
    matrix, end = cost_matrix(case, cost)
    origins, row = np.unique(case.origin, return_inverse=True)
    least = dijkstra(matrix, indices=origins)[row, end[case.destination]]
    return float(1 - (case.demand.sum(axis=0) * least).sum() / (flow * cost).sum())


def logit_gap(case: NetworkInstance, paths: FixedPaths, flow: Floats) -> float:
    shape = len(flow), len(case.links)
    incidence = csr_array((np.ones(len(paths.links)), paths.links, paths.link_start), shape=shape)
    cost = incidence @ link_times(case, flow @ incidence) + paths.fixed_cost + paths.penalty
    first, sizes = paths.group_start[:-1], np.diff(paths.group_start)
    theta = np.array([vehicles.theta for vehicles in case.classes])[paths.group_class]
    above_least = cost - np.minimum.reduceat(cost, first).repeat(sizes)
    weight = np.exp(-theta.repeat(sizes) * above_least)
    chosen = weight * (paths.group_demand / np.add.reduceat(weight, first)).repeat(sizes)
    return float(np.abs(flow - chosen).sum() / paths.group_demand.sum())
