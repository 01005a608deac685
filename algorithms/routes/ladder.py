"""The search of one pair, which climbs a ladder of dearer methods until its answer is proven.

1. Branch and bound along the tree guide, which settles nearly every pair.
2. The same along the label guide, rebuilt a few times with the cycles that it has learnt.
3. A fresh guide for every start, which avoids that start's nodes. Without chargers and negative
   costs this is Yen's method, so no dead end can trap it.
"""

import math
from typing import NamedTuple

from voltway.algorithms.routes.branching import (
    Tree,
    branch,
    dive,
    has_room,
    is_open,
    plant,
    take_start,
)
from voltway.algorithms.routes.graph import Driver, Graph
from voltway.algorithms.routes.guide import (
    BUILT,
    Guide,
    build_labels,
    build_tree,
    cheapest_finish,
    discount_tree,
)
from voltway.algorithms.routes.jit import inner

NO_GUIDE, TREE, LABELS, DISCOUNTED_TREE = range(4)


class Effort(NamedTuple):
    """The limits on the search of one pair."""

    quick_starts: int
    starts: int
    labels: int
    lessons: int
    """How often the label guide is rebuilt."""
    fresh_guides: int
    """How many starts get a guide of their own, where that is no longer Yen's method."""


@inner
def climb(
    tree: Tree,
    guide: Guide,
    graph: Graph,
    driver: Driver,
    effort: Effort,
    kind: int,
    negative: bool,
) -> tuple[int, bool]:
    """Search one pair. Return the kind of guide that is left, and whether the answer is proven."""
    state = tree.state[0]
    state.found, state.starts, state.learning = 0, 0, False
    plain = driver.charge.full == math.inf and not negative
    if kind == NO_GUIDE:
        kind = _build(tree, guide, graph, driver, negative or state.walks or state.listing)
    if kind == TREE:
        if branch(tree, guide, graph, driver, effort.quick_starts):
            return kind, True
        if not plain:
            kind = _build(tree, guide, graph, driver, True)
    state.learning = kind == LABELS and not (state.walks or state.listing)
    for lesson in range(effort.lessons if state.learning else 0):
        if branch(tree, guide, graph, driver, effort.quick_starts << (lesson // 2)):
            return kind, True
        kind = _build(tree, guide, graph, driver, True)
    if not plain or state.listing:
        proven = branch(tree, guide, graph, driver, effort.starts)
        if proven or state.walks or state.listing or kind != LABELS:
            return kind, proven
    guides = effort.starts if plain else effort.fresh_guides
    return NO_GUIDE, _branch_afresh(tree, guide, graph, driver, guides, not plain)


@inner
def _build(tree: Tree, guide: Guide, graph: Graph, driver: Driver, labels: bool) -> int:
    destination, walks = tree.state[0].destination, bool(tree.state[0].walks)
    if labels and build_labels(guide, graph, driver, destination, walks) == BUILT:
        return LABELS
    build_tree(guide, graph, driver, destination)
    if not labels:
        return TREE
    discount_tree(guide, driver)
    return DISCOUNTED_TREE


@inner
def _branch_afresh(
    tree: Tree, guide: Guide, graph: Graph, driver: Driver, guides: int, labels: bool
) -> bool:
    """Branch and bound with a guide for each start. Say whether the answer is proven."""
    state = tree.state[0]
    plant(tree, guide, graph, driver)
    for _ in range(guides):
        if not (is_open(tree) and has_room(tree)):
            break
        start = take_start(tree)
        for node in range(len(guide.banned)):
            guide.banned[node] = tree.visited[node] == state.stamp
        _build(tree, guide, graph, driver, labels)
        here = tree.starts[start]
        bound, here.ahead = cheapest_finish(guide, driver.charge, here.node, here)
        if bound < state.ceiling:
            dive(tree, guide, graph, driver, start)
    guide.banned[:] = False
    return not is_open(tree)
