"""Equilibrium gaps recomputed from flows alone, with scipy and none of our kernels.

They read only the public fields of a case and a result, which release 917e57f has too.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import dijkstra

if TYPE_CHECKING:
    from voltway.instances.base import Floats, Indices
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


def logit_gap(result: Any) -> float:
    """The share of the trips that logit choice would move, among the result's own paths."""
    case, paths, demand = result.case, result.paths, result.pairs.demand.to_numpy()
    texts, flow = paths.links.tolist(), paths.flow.to_numpy()
    links = pd.Index(case.links).get_indexer(np.fromstring(" ".join(texts), np.int64, sep=" "))
    start = np.cumsum([0, *(text.count(" ") + 1 for text in texts)])
    incidence = csr_array((np.ones(len(links)), links, start), shape=(len(flow), len(case.links)))
    retimed = link_times(case, flow @ incidence) - result.links.time.to_numpy()
    cost = (paths.cost + paths.penalty).to_numpy() + incidence @ retimed
    first = np.flatnonzero(~paths.duplicated(["class", "origin", "destination"]))
    sizes = np.diff(first, append=len(flow))
    theta = paths["class"].map({each.name: each.theta for each in case.classes}).to_numpy(float)
    weight = np.exp(-theta * (cost - np.minimum.reduceat(cost, first).repeat(sizes)))
    chosen = weight * (demand / np.add.reduceat(weight, first)).repeat(sizes)
    return float(np.abs(flow - chosen).sum() / demand.sum())


def probit_gap(case: NetworkInstance, flow: Floats, draws: int = 2000) -> float:
    """How far the flows lie from a loading at their times, whose own noise is part of the figure.

    It is for one class with no range. Each origin has a copy of the network, with its own errors.
    """
    matrix, end = cost_matrix(case, np.arange(1.0, len(flow) + 1))
    assert matrix.nnz == len(flow), "the network has parallel links"
    link, size = matrix.data.astype(int) - 1, matrix.shape[0]
    link_between = matrix.toarray().astype(int) - 1
    origins, copy = np.unique(case.origin, return_inverse=True)
    copies = block_diag([matrix] * len(origins), format="csr")
    sources = origins + size * np.arange(len(origins))
    time, random, loaded = link_times(case, flow), np.random.default_rng(1), np.zeros(len(flow))
    spread = np.sqrt(case.classes[0].probit_variance * time)
    for draw in range(draws):
        if draw % 2 == 0:
            error = spread * random.standard_normal((len(origins), len(flow)))
        seen = np.maximum(0, time + (-1) ** draw * error) + extra_cost(case)
        copies.data = seen[:, link].ravel()
        before = dijkstra(copies, indices=sources, min_only=True, return_predecessors=True)[1]
        node, trips = end[case.destination] + size * copy, case.demand[0]
        while (goes_on := before[node] >= 0).any():
            node, trips = node[goes_on], trips[goes_on]
            loaded += np.bincount(link_between[before[node] % size, node % size], trips, len(flow))
            node = before[node]
    return float(np.abs(loaded / draws - flow).sum() / flow.sum())
