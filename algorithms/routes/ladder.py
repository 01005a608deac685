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
    is_open,
    may_go_on,
    plant,
    take_start,
)
from voltway.algorithms.routes.graph import Driver, Graph
from voltway.algorithms.routes.guide import Guide, build_tree, cheapest_finish, discount
from voltway.algorithms.routes.jit import inner
from voltway.algorithms.routes.label_guide import BUILT, build_labels
from voltway.algorithms.routes.marks import forget_marks

NO_GUIDE, TREE, LABELS, DISCOUNTED = range(4)


class Effort(NamedTuple):
    """The limits on the search of one pair."""

    quick_starts: int
    starts: int
    labels: int
    lessons: int
    """How often the label guide is rebuilt."""
    fresh_guides: int
    """How many starts get a guide of their own, where that is no longer Yen's method."""
    looks: int = 1 << 40
    """How many labels may be looked at, to build one guide, and to search one pair."""


@inner
def climb(
    tree: Tree,
    guide: Guide,
    graph: Graph,
    driver: Driver,
    effort: Effort,
    kind: int,
    negative: bool,
    failures: int,
) -> tuple[int, bool]:
    """Search one pair. Return the kind of guide that is left, and whether the answer is proven.

    After `failures` of this pair or its neighbours it will likely fail too, and gets less work.
    """
    state = tree.state[0]
    state.found, state.starts, state.learning = 0, 0, False
    plain = driver.charge.full == math.inf and not negative
    looks = effort.looks // (1 + failures) ** 2
    if kind == NO_GUIDE:
        kind = _build(tree, guide, graph, driver, looks, negative or state.walks or state.listing)
    state.most_looks = guide.looks[0] + looks
    if kind == TREE:
        if branch(tree, guide, graph, driver, effort.quick_starts):
            return kind, True
        if not plain:
            state.most_looks -= guide.looks[0]
            kind = _build(tree, guide, graph, driver, effort.looks, True)
            state.most_looks += guide.looks[0]
    state.learning = kind == LABELS and not (state.walks or state.listing)
    for lesson in range(effort.lessons if state.learning else 0):
        if branch(tree, guide, graph, driver, effort.quick_starts << (lesson // 2)):
            return kind, True
        if not may_go_on(tree, guide):
            return kind, False
        kind = _build(tree, guide, graph, driver, effort.looks, True)
    if not plain or state.listing:
        proven = branch(tree, guide, graph, driver, effort.starts)
        if (
            proven
            or state.walks
            or state.listing
            or kind != LABELS
            or guide.looks[0] > state.most_looks
        ):
            return kind, proven
    return NO_GUIDE, _branch_afresh(tree, guide, graph, driver, effort, not plain)


@inner
def _build(tree: Tree, guide: Guide, graph: Graph, driver: Driver, looks: int, labels: bool) -> int:
    destination, walks = tree.state[0].destination, bool(tree.state[0].walks)
    if not labels:
        build_tree(guide, graph, driver, destination)
        return TREE
    if build_labels(guide, graph, driver, destination, walks, looks) == BUILT:
        return LABELS
    # Negative cycles made too many labels. A guide without them still leads to feasible paths.
    forget_marks(guide)
    guide.least_cost[0] = 0.0
    if build_labels(guide, graph, driver, destination, walks, looks) != BUILT:
        build_tree(guide, graph, driver, destination)
    guide.least_cost[0] = -math.inf
    discount(guide, driver)
    return DISCOUNTED


@inner
def _branch_afresh(
    tree: Tree, guide: Guide, graph: Graph, driver: Driver, effort: Effort, labels: bool
) -> bool:
    """Branch and bound with a guide for each start. Say whether the answer is proven."""
    state = tree.state[0]
    plant(tree, guide, graph, driver)
    for _ in range(effort.fresh_guides if labels else effort.starts):
        if not (is_open(tree) and may_go_on(tree, guide)):
            break
        start = take_start(tree)
        for node in range(len(guide.banned)):
            guide.banned[node] = tree.visited[node] == state.stamp
        _build(tree, guide, graph, driver, effort.looks, labels)
        here = tree.starts[start]
        bound, here.ahead = cheapest_finish(guide, driver.charge, here.node, here)
        if bound < state.ceiling:
            dive(tree, guide, graph, driver, start)
    guide.banned[:] = False
    return not is_open(tree)
