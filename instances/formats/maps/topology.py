"""From lines to links: where they meet, and which way they may be driven."""

from typing import Any, NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.maps.fields import Field, Fields
from voltway.instances.geography import in_space
from voltway.instances.settings import Settings
from voltway.instances.shapes import Lines
from voltway.instances.splitting import twins

_FORWARD, _BACKWARD, _BOTH, _UNSTATED = 1, -1, 0, 2
_WAYS = {
    **dict.fromkeys(["1", "yes", "true", "y", "f", "ft", "ab", "forward"], _FORWARD),
    **dict.fromkeys(["-1", "reverse", "t", "tf", "ba", "backward"], _BACKWARD),
    **dict.fromkeys(["0", "no", "false", "b", "both", "alternating", ""], _BOTH),
}


class Pieces(NamedTuple):
    """Lines that run from node to node."""

    lines: Lines
    feature: Offsets
    tail: Offsets
    head: Offsets
    nodes: list[str]


def joined(parts: Lines, feature: Offsets, *, whole: bool = False) -> tuple[Lines, Offsets]:
    """Parts of one feature become one line where they follow on, or with `whole` anyway."""
    tails, heads = parts.ends
    follows = (feature[1:] == feature[:-1]) & (whole | (tails[1:] == heads[:-1]).all(axis=1))
    starts = np.append(True, ~follows)
    return Lines(parts.points, parts.start[np.append(starts, True)]), feature[starts]


def by_their_fields(lines: Lines, feature: Offsets, tails: list[str], heads: list[str]) -> Pieces:
    position: dict[str, int] = {}
    tail, head = (
        np.array([position.setdefault(ids[row], len(position)) for row in feature.tolist()])
        for ids in (tails, heads)
    )
    return Pieces(lines, feature, tail, head, [*position])


def where_they_meet(lines: Lines, feature: Offsets, metres: float) -> Pieces:
    """A line is also cut where another ends on one of its points. Lines that cross are not."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    is_end = np.zeros(len(lines.points), bool)
    is_end[lines.start[:-1]] = is_end[lines.start[1:] - 1] = True
    spots, spot = np.unique(lines.points[is_end].view(complex), return_inverse=True)
    tree = KDTree(in_space(spots.view(float).reshape(-1, 2)), balanced_tree=False)
    near = tree.query_pairs(metres, output_type="ndarray")
    graph = coo_array((np.ones(len(near)), near.T), shape=(len(spots), len(spots)))
    group = connected_components(graph, directed=False)[1]
    node = np.full(len(is_end), -1)
    node[is_end] = group[spot.ravel()]
    _, nearest = tree.query(in_space(lines.points[~is_end]), distance_upper_bound=metres + 1e-6)
    node[~is_end] = np.append(group, -1)[nearest]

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


def node_points(pieces: Pieces) -> Floats:
    """Where most of the lines of each node end, since some may be drawn backwards."""
    nodes, points = np.append(pieces.tail, pieces.head), np.concatenate(pieces.lines.ends)
    found = np.empty((len(pieces.nodes), 2))
    for axis in range(2):
        order = np.lexsort([points[:, axis], nodes])
        counts = np.bincount(nodes, minlength=len(found))
        found[:, axis] = points[order[counts.cumsum() - (counts + 1) // 2], axis]
    return found


def directions(
    pieces: Pieces, fields: Fields, settings: Settings, names_nodes: bool
) -> tuple[Flags, Flags, Flags]:
    """By piece: whether it is a link as drawn, whether it is one backwards, and if it is two-way.

    A two-way line gets no second link where the file holds a line for that too.
    """
    way = _stated_ways(fields)[pieces.feature]
    middles = in_space(pieces.lines.middles())
    has_twin = twins(pieces.tail, pieces.head, middles, pieces.lines.km) >= 0
    if (way == _UNSTATED).any():
        two_way = settings.value("two_way")
        if two_way is None:
            is_by_way = bool(fields.has_ways)
            two_way = is_by_way or not (names_nodes or has_twin.mean() > 0.3)
            if not is_by_way and not (has_twin | names_nodes).all():
                _warn_of_guess(fields.table.source, int((~has_twin).sum()), two_way)
        way = np.where(way == _UNSTATED, _BOTH if two_way else _FORWARD, way)
    return way != _BACKWARD, (way == _BACKWARD) | ((way == _BOTH) & ~has_twin), way == _BOTH


def _warn_of_guess(source: str, lines: int, two_way: bool) -> None:
    taken = "two-way" if two_way else "one-way, since many others have a line for each direction"
    warn(
        f"{source}: {counted(lines, 'line')} with no direction {'is' if lines == 1 else 'are'} "
        f"taken as {taken}. To change that, use `set=two_way={int(not two_way)}`, or name a "
        "field[direction]."
    )


def _stated_ways(fields: Fields) -> Any:
    marks = {way: fields.get(f"{name}_only") for way, name in ((1, "forward"), (-1, "backward"))}
    if any(marks.values()):
        ways = np.full(len(fields.table.lines), _BOTH)
        for way, field in marks.items():
            if field:
                ways[np.array(_words(fields, field)) == (field.value.casefold() or "1")] = way
        return ways
    if not (field := fields.get("direction")):
        return np.full(len(fields.table.lines), _UNSTATED)
    words = _words(fields, field)
    meaning = _WAYS | ({"t": _FORWARD, "f": _BOTH} if {*words} - {""} == {"t", "f"} else {})
    meaning |= {"n": _BOTH} if {*words} <= {"y", "n", ""} else {}
    meaning |= {"": _UNSTATED} if field.name.casefold() == "directed" else {}
    if odd := [word for word in dict.fromkeys(words) if word not in meaning]:
        name = shown(field.name)
        problem = (
            f"{fields.table.place(words.index(odd[0]))}: {name} is {listed(odd)}, which is no "
            "direction that we know"
        )
        remedy = (
            f"Say what its values mean, as with `set=field[forward_only]={name}=1` and "
            f"`set=field[backward_only]={name}=0`."
        )
        if field.name.casefold() not in ("direction", "dir"):
            raise InputError(f"{problem}. {remedy}")
        warn(f"{problem}, so the field is not used. {remedy}")
        return np.full(len(words), _UNSTATED)
    return np.array([meaning[word] for word in words])


def _words(fields: Fields, field: Field) -> list[str]:
    return [(text or "").casefold() for text in fields.texts(field)]
