"""The nearest point of some lines to each of some places."""

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.geography import great_circle_km, in_space
from voltway.instances.shapes import Lines, ranges, wrapped

_SAMPLES = 1_000_000
_STRAY = 50
"""A part of the network is stray if the largest has this many times its nodes."""


def nearest_points(lines: Lines, usable: Flags, places: Floats) -> tuple[Offsets, Floats, Floats]:
    """By place: the line, the fraction of its length, and the distance in metres."""
    from scipy.spatial import KDTree

    ends = np.flatnonzero(usable[lines.line_of] & (np.diff(lines.line_of, prepend=-1) == 0))
    before, step = lines.points[ends - 1], wrapped(lines.points[ends] - lines.points[ends - 1])
    spacing = max(100.0, 1000 * lines.steps_km[ends].sum() / _SAMPLES)
    counts = (1000 * lines.steps_km[ends] / spacing).astype(int) + 1
    segment = np.repeat(np.arange(len(ends)), counts)
    along = (ranges(0 * counts, counts) + 0.5) / counts[segment]
    tree = KDTree(in_space(before[segment] + along[:, None] * step[segment]))
    found = []
    for place, point in zip(places, in_space(places), strict=True):
        near = np.unique(segment[tree.query_ball_point(point, tree.query(point)[0] + spacing)])
        flat = np.array([np.cos(np.radians(place[1])), 1])
        to_place, onward = wrapped(place - before[near]) * flat, step[near] * flat
        share = ((to_place * onward).sum(1) / np.maximum((onward**2).sum(1), 1e-300)).clip(0, 1)
        lon, lat = (before[near] + share[:, None] * step[near]).T
        metres = 1000 * great_circle_km(lat, lon, place[1], place[0])
        end = ends[near[best := metres.argmin()]]
        line = lines.line_of[end]
        km = lines.steps_km[lines.start[line] : end].sum() + share[best] * lines.steps_km[end]
        found.append((line, km / (lines.km[line] or 1), metres[best]))
    on_line, fraction, distance = np.array(found).T
    return on_line.astype(int), fraction, distance


def is_stray(tail: np.ndarray, head: np.ndarray, nodes: int, connection: str = "strong") -> Flags:
    """By node: whether it lies in a scrap of road that one cannot both enter and leave.

    With a `weak` connection, in one that touches no other road.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    part = connected_components(graph, connection=connection)[1]
    sizes = np.bincount(part)
    return np.asarray(sizes[part] * _STRAY < sizes.max())
