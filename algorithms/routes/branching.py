"""The K cheapest feasible paths of one pair, by branch and bound on the starts of paths.

The start with the least bound is followed to its end along the guide, and every turn that it
passes by becomes a new start.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes.graph import Driver, Graph
from voltway.algorithms.routes.guide import Guide, cheapest_finish, trip_cost
from voltway.algorithms.routes.heap import HEAP, pop, push
from voltway.algorithms.routes.jit import Records, inline, inner, kernel
from voltway.algorithms.routes.marks import mark_node
from voltway.instances.base import Floats, Offsets

START = np.dtype(
    [
        ("cost", "f8"),
        ("drained", "f8"),
        ("used", "f8"),  # the charge that is missing from a full battery
        ("excess", "f8"),  # of the worst leg so far
        ("marks", "i8"),
        ("link", "i4"),
        ("before", "i4"),  # the start that this one extends
        ("node", "i4"),
        ("ahead", "i4"),  # the link by which the guide goes on
    ]
)
STATE = np.dtype(
    [
        ("ceiling", "f8"),  # only cheaper paths are wanted
        ("origin", "i8"),
        ("destination", "i8"),
        ("wanted", "i8"),
        ("found", "i8"),
        ("starts", "i8"),
        ("queued", "i8"),
        ("most_looks", "i8"),  # the guide's count of looks at which to give up
        ("stamp", "i8"),
        ("walks", "i8"),
        ("learning", "i8"),
        ("listing", "i8"),  # every path is wanted, so their order does not matter
    ]
)
# A node is marked once the guide has led this many starts back to it.
_BLOCKS_BEFORE_MARKING = 8
_PLANTINGS = 64
_LOOKS_OF_A_START = 30


class Tree(NamedTuple):
    """The work space of the search."""

    state: Records
    starts: Records
    heap: Records
    visited: Offsets
    """Equal to the state's stamp at the nodes of the start in hand."""
    blocks: Offsets
    found: Offsets
    found_cost: Floats


@kernel
def new_tree(graph: Graph, capacity: int, wanted: int, walks: bool) -> Tree:
    nodes, state = len(graph.is_centroid), np.zeros(1, STATE)
    state[0].walks = walks
    room = capacity + _PLANTINGS
    return Tree(
        state,
        np.empty(room, START),
        np.empty(room, HEAP),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.empty(wanted, np.int64),
        np.empty(wanted, np.float64),
    )


@inner
def plant(tree: Tree, guide: Guide, graph: Graph, driver: Driver) -> None:
    """Begin the search of the state's pair, or begin it again with the paths found so far."""
    state = tree.state[0]
    root = tree.starts[state.starts]
    charged = graph.node_has_charger[state.origin]
    root.cost, root.drained, root.excess = 0.0, 0.0, 0.0
    root.used = 0.0 if charged else driver.charge.missing_at_start
    root.marks = 0 if state.walks else guide.node_mark[state.origin]
    root.link, root.before, root.node = -1, -1, state.origin
    bound, root.ahead = cheapest_finish(guide, driver.charge, state.origin, root)
    state.queued = push(tree.heap, 0, bound, state.starts)
    state.starts += 1


@inline
def is_open(tree: Tree) -> bool:
    """Whether some start may still lead to a wanted path."""
    return bool(tree.state[0].queued and tree.heap[0].key < tree.state[0].ceiling)


@inline
def has_room(tree: Tree) -> bool:
    """Whether another start fits, with some places kept for planting."""
    return bool(tree.state[0].starts + _PLANTINGS < len(tree.starts))


@inline
def may_go_on(tree: Tree, guide: Guide) -> bool:
    return bool(has_room(tree) and guide.looks[0] <= tree.state[0].most_looks)


@inline
def take_start(tree: Tree) -> int:
    """Take the start with the least bound in hand."""
    state = tree.state[0]
    _, start, state.queued = pop(tree.heap, state.queued)
    state.stamp += 1
    at = start
    while at >= 0:
        tree.visited[tree.starts[at].node] = state.stamp
        at = tree.starts[at].before
    return start


@inner
def branch(tree: Tree, guide: Guide, graph: Graph, driver: Driver, effort: int) -> bool:
    """Search until the answer is proven, or `effort` starts are made. Say which."""
    plant(tree, guide, graph, driver)
    most = tree.state[0].starts + effort
    while is_open(tree):
        if tree.state[0].starts > most or not may_go_on(tree, guide):
            return False
        dive(tree, guide, graph, driver, take_start(tree))
    return True


@inner
def dive(tree: Tree, guide: Guide, graph: Graph, driver: Driver, start: int) -> None:
    """Follow the guide from a start for as long as that is promising, and queue the other turns."""
    state, starts = tree.state[0], tree.starts
    while start >= 0:
        node, ahead = starts[start].node, starts[start].ahead
        tree.visited[node] = state.stamp
        best, least = -1, math.inf
        for at in range(graph.out_start[node], graph.out_start[node + 1]):
            link, new = graph.out_links[at], state.starts
            head = graph.head[link]
            if tree.visited[head] == state.stamp and (
                not state.walks or _walk_repeats(starts, graph, start, link)
            ):
                if state.learning and link == ahead:
                    _learn_cycle(tree, guide, graph, start, head)
                continue
            if not has_room(tree):
                _give_back(tree, start)
                return
            _extend(starts, guide, graph, driver, start, link, new)
            if head == state.destination:
                _arrive(tree, graph, driver, new)
                if not state.walks:
                    continue
            if graph.is_centroid[head]:
                continue
            bound, starts[new].ahead = cheapest_finish(guide, driver.charge, head, starts[new])
            if bound >= state.ceiling:
                continue
            state.starts = new + 1
            guide.looks[0] += _LOOKS_OF_A_START
            if bound < least or (bound == least and link == ahead):
                best, least, new, bound = new, bound, best, least
            if new >= 0:
                state.queued = push(tree.heap, state.queued, bound, new)
        start = best if least < state.ceiling else -1


@inline
def _give_back(tree: Tree, start: int) -> None:
    """Leave a start open, when there is no room to follow it."""
    tree.state[0].queued = push(tree.heap, tree.state[0].queued, -math.inf, start)


@inline
def _extend(
    starts: Records, guide: Guide, graph: Graph, driver: Driver, before: int, link: int, new: int
) -> None:
    old, start, head = starts[before], starts[new], graph.head[link]
    drain, full = driver.drain[link], driver.charge.full
    used, excess = old.used + drain, old.excess
    if graph.link_has_charger[link]:
        used, excess = drain / 2, max(excess, old.used + drain / 2 - full)
    if graph.node_has_charger[head]:
        used, excess = 0.0, max(excess, used - full)
    start.cost, start.drained = old.cost + driver.cost[link], old.drained + drain
    start.used, start.excess = used, excess
    start.marks = old.marks | guide.link_marks[link]
    start.link, start.before, start.node = link, before, head


@inline
def _arrive(tree: Tree, graph: Graph, driver: Driver, path: int) -> None:
    """Keep a finished path if it is among the cheapest so far."""
    state, end, charge = tree.state[0], tree.starts[path], driver.charge
    left = 0.0 if graph.node_has_charger[end.node] else charge.left_at_end
    cost = trip_cost(charge, end.cost, end.drained, max(end.excess, end.used + left - charge.full))
    if cost >= state.ceiling or (not state.listing and _is_found(tree, path, cost)):
        return
    state.starts = path + 1
    state.found = min(state.found + 1, state.wanted)
    at = state.found - 1
    while at and cost < tree.found_cost[at - 1] and not state.listing:
        tree.found[at], tree.found_cost[at] = tree.found[at - 1], tree.found_cost[at - 1]
        at -= 1
    tree.found[at], tree.found_cost[at] = path, cost
    if state.found == state.wanted:
        state.ceiling = -math.inf if state.listing else tree.found_cost[state.found - 1]


@inline
def _is_found(tree: Tree, path: int, cost: float) -> bool:
    """Whether the path was found before the search began again."""
    for rank in range(tree.state[0].found):
        if tree.found_cost[rank] == cost:
            one, other = tree.starts[path], tree.starts[tree.found[rank]]
            while one.link == other.link:
                if one.link < 0:
                    return True
                one, other = tree.starts[one.before], tree.starts[other.before]
    return False


@inner
def _walk_repeats(starts: Records, graph: Graph, start: int, link: int) -> bool:
    """Whether a link would pass a charger again, or close a loop that has no charger in it."""
    head, charged = graph.head[link], graph.link_has_charger[link]
    while start >= 0:
        passed = starts[start]
        if passed.node == head and (graph.node_has_charger[head] or not charged):
            return True
        if passed.link == link and graph.link_has_charger[link]:
            return True
        charged |= graph.node_has_charger[passed.node]
        charged |= passed.link >= 0 and graph.link_has_charger[passed.link]
        start = passed.before
    return False


@inner
def _learn_cycle(tree: Tree, guide: Guide, graph: Graph, start: int, node: int) -> None:
    """Teach the next guide not to lead from this start back to one of its own nodes."""
    tree.blocks[node] += 1
    if tree.blocks[node] >= _BLOCKS_BEFORE_MARKING:
        mark = mark_node(guide, graph, node)
        while tree.starts[start].node != node:
            guide.remembered[tree.starts[start].node] |= mark
            start = tree.starts[start].before
        guide.remembered[node] |= mark
