"""From lines to links: where they meet, and which of their ends is which node."""

from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.errors import counted, shown, warn
from voltway.instances.formats.table import Table
from voltway.instances.geography import in_space
from voltway.instances.shapes import AT_ONE_SPOT_M, Lines


class Pieces(NamedTuple):
    """Lines that run from node to node."""

    lines: Lines
    feature: Offsets
    tail: Offsets
    head: Offsets
    nodes: list[str]

    @property
    def node_points(self) -> Floats:
        """Where the first line of each node ends."""
        first = np.unique(np.column_stack([self.tail, self.head]), return_index=True)[1]
        return np.stack(self.lines.ends, axis=1).reshape(-1, 2)[first]

    def misfit(self, *, backwards: bool = False) -> Floats:
        """By line, the metres from its first and last point to its tail and head."""
        nodes = in_space(self.node_points)[np.column_stack([self.tail, self.head])]
        ends = np.stack([*map(in_space, self.lines.ends)][:: -1 if backwards else 1], axis=1)
        return np.asarray(np.linalg.norm(nodes - ends, axis=2))


def joined(parts: Lines, feature: Offsets) -> tuple[Lines, Offsets]:
    """Parts of one feature become one line where they follow on."""
    tails, heads = parts.ends
    follows = (feature[1:] == feature[:-1]) & (tails[1:] == heads[:-1]).all(axis=1)
    starts = np.append(True, ~follows)
    lines = Lines(parts.points, parts.start[np.append(starts, True)])
    return lines.without_repeats(), feature[starts]


def chained(parts: Lines, feature: Offsets) -> tuple[Lines, Offsets]:
    """One line for each feature, whatever the order and the direction of its parts."""
    parts, feature = joined(parts, feature)
    rows, first, counts = np.unique(feature, return_index=True, return_counts=True)
    if len(rows) == len(feature):
        return parts, feature
    order, is_turned = np.arange(len(feature)), np.zeros(len(feature), bool)
    ends = np.stack([*map(in_space, parts.ends)], axis=1)
    for at, count in zip(first[counts > 1].tolist(), counts[counts > 1].tolist(), strict=True):
        own = slice(at, at + count)
        order[own], is_turned[own] = np.transpose(_chain(ends[own]))
        order[own] += at
    lines = parts.taken(order, is_turned)
    return Lines(lines.points, lines.start[[*first, -1]]).without_repeats(), rows


def _chain(ends: Floats) -> list[tuple[int, bool]]:
    """Each part and whether it is turned. The chain grows from the first, by the nearest end."""
    chain, outer, left = [(0, False)], ends[0].copy(), [*range(1, len(ends))]
    while left:
        gaps = np.linalg.norm(ends[left][:, :, None] - outer, axis=3)
        at, its_end, side = map(int, np.unravel_index(gaps.argmin(), gaps.shape))
        outer[side] = ends[part := left.pop(at), 1 - its_end]
        chain.insert(side * len(chain), (part, its_end == side))
    return chain


def by_their_fields(
    lines: Lines, feature: Offsets, tails: list[str], heads: list[str], table: Table
) -> Pieces:
    """A line that is drawn from its head to its tail is turned."""
    position: dict[str, int] = {}
    tail, head = (
        np.array([position.setdefault(ids[row], len(position)) for row in feature.tolist()])
        for ids in (tails, heads)
    )
    pieces = Pieces(lines, feature, tail, head, [*position])
    if pieces.misfit().max() <= AT_ONE_SPOT_M:
        return pieces
    every = np.arange(len(lines))
    pieces = pieces._replace(lines=lines.taken(every, _meets_more_backwards(pieces)))
    is_backwards = pieces.misfit(backwards=True).sum(axis=1) < pieces.misfit().sum(axis=1)
    pieces = pieces._replace(lines=pieces.lines.taken(every, is_backwards))
    if (metres := pieces.misfit()).max() > AT_ONE_SPOT_M:
        at, end = np.unravel_index(metres.argmax(), metres.shape)
        warn(
            f"{table.place(feature[at])}: the line ends {metres.max():,.0f} m from another line "
            f"of its node {shown(pieces.nodes[(tail, head)[end][at]])}. The ids count, and not the "
            f"map, for {counted(int((metres > AT_ONE_SPOT_M).sum()), 'such end')}. Correct them, "
            "or rename their fields if they are no ids of nodes."
        )
    return pieces


def _meets_more_backwards(pieces: Pieces) -> Flags:
    """A node lies at the one spot that all its lines touch."""
    ends = np.round(np.stack(pieces.lines.ends), 5).view(complex)
    first, last = np.unique(ends, return_inverse=True)[1].reshape(2, -1)
    nodes = np.stack([pieces.tail, pieces.head] * 2).astype(np.int64)
    _, at, votes = np.unique(nodes << 32 | [first, last, last, first], False, True, True)
    as_drawn, backwards = votes[at].reshape(2, 2, -1).sum(axis=1)
    return np.asarray(backwards > as_drawn)


def where_they_meet(lines: Lines, feature: Offsets, metres: float, also: Offsets) -> Pieces:
    """A line is cut where another ends on one of its points, and at the points of `also`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    is_end = np.zeros(len(lines.points), bool)
    is_end[lines.start[:-1]] = is_end[lines.start[1:] - 1] = True
    is_node = is_end.copy()
    is_node[also] = True
    spots, spot = np.unique(lines.points[is_node].view(complex), return_inverse=True)
    tree = KDTree(in_space(spots.view(float).reshape(-1, 2)), balanced_tree=False)
    near = tree.query_pairs(metres, output_type="ndarray")
    graph = coo_array((np.ones(len(near)), near.T), shape=(len(spots), len(spots)))
    group = connected_components(graph, directed=False)[1]
    node = np.full(len(is_end), -1)
    node[is_node] = group[spot.ravel()]
    _, nearest = tree.query(in_space(lines.points[~is_node]), distance_upper_bound=metres + 1e-6)
    node[~is_node] = np.append(group, -1)[nearest]

    at = np.flatnonzero(node >= 0)
    line = lines.line_of[at]
    same_line = line[1:] == line[:-1]
    repeats = same_line & (node[at[1:]] == node[at[:-1]])
    is_needless = np.append(False, repeats) | np.append(repeats & is_end[at[1:]], False)
    at = at[is_end[at] | ~is_needless]
    first, last = (
        each[lines.line_of[at[1:]] == lines.line_of[at[:-1]]] for each in (at[:-1], at[1:])
    )
    # Numbered in the order of the file, which is the same in every coordinate system.
    _, seen, ends = np.unique(np.column_stack([node[first], node[last]]), True, True)
    tail, head = seen.argsort().argsort()[ends.reshape(-1, 2)].T
    names = [f"n{number}" for number in range(1, len(seen) + 1)]
    return Pieces(lines.between(first, last), feature[lines.line_of[first]], tail, head, names)
