"""Spots where lines touch, though not with their ends."""

from itertools import chain

import numpy as np

from voltway.instances.base import Offsets
from voltway.instances.errors import counted, warn
from voltway.instances.formats.maps.topology import Pieces
from voltway.instances.formats.table import Table
from voltway.instances.geography import in_space
from voltway.instances.shapes import Lines

_TOUCHING_M = 3.0


def shared_points(lines: Lines) -> Offsets:
    """Inner points at which two lines cross or part. The two directions of a road do neither."""
    inner = np.flatnonzero(lines.line_of[:-2] == lines.line_of[2:]) + 1
    spots = np.ascontiguousarray(lines.points).view(complex).ravel()
    inner = inner[spots[inner].argsort(kind="stable")]
    neighbours = np.sort([spots[inner - 1], spots[inner + 1]], axis=0)
    is_shared = (np.diff(spots[inner]) == 0) & np.diff(neighbours).any(axis=0)
    return np.asarray(inner[1:][is_shared])


def warn_of_missed_junctions(pieces: Pieces, table: Table) -> None:
    lines = pieces.lines
    if len(shared := shared_points(lines)):
        place = table.place(pieces.feature[lines.line_of[shared.min()]])
        spots = counted(len(np.unique(lines.points[shared], axis=0)), "such crossing")
        warn(
            f"{place}: the line crosses another at a point of both, where neither ends. No node "
            f"is made at {spots}. If they are junctions, split the lines there."
        )
    if len(loose := _loose_ends(pieces)):
        warn(
            f"{table.place(pieces.feature[loose.min()])}: the line ends within {_TOUCHING_M:g} m "
            f"of another, but does not meet it. If {counted(len(loose), 'such dead end')} should "
            "be joined, split the other line there, or raise join_distance."
        )


def _loose_ends(pieces: Pieces) -> Offsets:
    """The lines whose dead end lies on another line, or nearly."""
    from scipy.spatial import KDTree

    lines, ends = pieces.lines, np.column_stack([pieces.tail, pieces.head]).astype(np.int64)
    roads = np.unique(ends.min(axis=1) << 32 | ends.max(axis=1), return_index=True)[1]
    is_dead = np.bincount(ends[roads].ravel())[ends[roads]] == 1
    road, side = np.nonzero(is_dead & (1000 * lines.km[roads, None] > 3 * _TOUCHING_M))
    if not len(line := roads[road]):
        return line
    nodes, space = ends[line, side], in_space(lines.points)
    tree = KDTree(in_space(pieces.node_points[nodes]))
    last = np.flatnonzero(np.diff(lines.line_of, prepend=-1) == 0)
    middle, reach = (space[last] + space[last - 1]) / 2, 500 * lines.steps_km[last] + _TOUCHING_M
    is_near = tree.query(middle, distance_upper_bound=reach.max())[0] <= reach
    found = tree.query_ball_point(middle[is_near], reach[is_near])
    last = np.repeat(last[is_near], [*map(len, found)])
    dead = np.fromiter(chain.from_iterable(found), int)
    step, to_end = space[last] - space[last - 1], tree.data[dead] - space[last - 1]
    share = ((to_end * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-9)).clip(0, 1)
    touches = np.linalg.norm(to_end - share[:, None] * step, axis=1) <= _TOUCHING_M
    is_other = (ends[lines.line_of[last]] != nodes[dead, None]).all(axis=1)
    return np.asarray(line[np.unique(dead[touches & is_other])])
