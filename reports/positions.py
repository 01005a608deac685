"""Where to draw the nodes of a network."""

import numpy as np

from voltway.instances.base import Floats, Indices
from voltway.instances.geography import EARTH_RADIUS_KM
from voltway.instances.network import NetworkInstance, is_geographic

_PIVOTS = 50
_MOST_REFINED = 150
"""Refining a layout takes time and memory in the square of the number of nodes."""


def has_coordinates(case: NetworkInstance) -> bool:
    """Whether most links have both ends placed, and apart."""
    across, up = case.x[case.head] - case.x[case.tail], case.y[case.head] - case.y[case.tail]
    return bool(2 * (np.hypot(across, up) > 0).sum() > len(case.links))


def node_positions(case: NetworkInstance) -> Floats:
    """A point for each node, with one scale on both axes. NaN for one that cannot be placed."""
    if not has_coordinates(case):
        return laid_out(len(case.nodes), case.tail, case.head, case.length)
    points = np.column_stack([case.x, case.y])
    if is_geographic(case):
        points = flattened(points, float(np.nanmean(case.y)))
    return beside_neighbours(points, case.tail, case.head)


def flattened(lon_lat: Floats, latitude: float) -> Floats:
    """Degrees as kilometres on a flat map, which is true near one latitude."""
    return np.asarray(EARTH_RADIUS_KM * np.radians(lon_lat) * [np.cos(np.radians(latitude)), 1])


def beside_neighbours(points: Floats, tail: Indices, head: Indices) -> Floats:
    """Put each node that has no coordinates amid its neighbours that have."""
    near, far = np.concatenate([tail, head]), np.concatenate([head, tail])
    while True:
        missing = np.isnan(points.sum(axis=1))
        helps = missing[near] & ~missing[far]
        if not helps.any():
            return points
        total, count = np.zeros_like(points), np.bincount(near[helps], minlength=len(points))
        np.add.at(total, near[helps], points[far[helps]])
        points[count > 0] = total[count > 0] / count[count > 0, None]


def laid_out(nodes: int, tail: Indices, head: Indices, lengths: Floats) -> Floats:
    """Points whose distances resemble those along the links."""
    from scipy.sparse import csr_array

    used, ends = np.unique(np.concatenate([tail, head]), return_inverse=True)
    if len(used) < 2:
        return np.zeros((nodes, 2))
    pairs, first = np.unique(ends.reshape(2, -1), axis=1, return_index=True)
    is_small, length = len(used) <= _MOST_REFINED, lengths[first]
    if is_small or not length.any():
        length = np.ones(len(first))  # Equal links leave the most room for labels.
    typical = np.median(length[length > 0])
    length = np.clip(length, typical / 4, typical * 20)
    graph = csr_array((length, tuple(pairs.astype(np.int32))), shape=(len(used), len(used)))
    layout = _pivot_layout(graph, len(used))
    points = np.full((nodes, 2), np.nan)
    points[used] = _refined(graph, layout) if is_small else layout
    return points


def _pivot_layout(graph: object, nodes: int) -> Floats:
    """Scale the distances to a few far-flung nodes into the plane (Brandes and Pich, 2006)."""
    from scipy.sparse.csgraph import dijkstra

    distances = [dijkstra(graph, directed=False, indices=0)]
    for _ in range(min(_PIVOTS, nodes)):
        farthest = np.min(distances, axis=0).argmax()
        distances.append(dijkstra(graph, directed=False, indices=farthest))
    squares = _finite(np.array(distances)).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    return np.asarray(directions[:, :2] * np.sqrt(strengths[:2]))


def _refined(graph: object, start: Floats) -> Floats:
    import networkx as nx
    from scipy.sparse.csgraph import dijkstra

    rows = _finite(dijkstra(graph, directed=False))
    distance = {node: dict(enumerate(row)) for node, row in enumerate(rows)}
    nudged = start + np.random.default_rng(0).normal(0, 0.05, start.shape)  # Twins coincide.
    layout = nx.kamada_kawai_layout(nx.empty_graph(len(start)), distance, dict(enumerate(nudged)))
    return np.array(list(layout.values()))


def _finite(distances: Floats) -> Floats:
    """Parts that no link joins lie as far apart as the ends of the widest part."""
    return distances.clip(max=distances[np.isfinite(distances)].max() * 1.1)
