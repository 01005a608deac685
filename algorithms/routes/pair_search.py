"""The search of one pair, which tries ever dearer bounds until its answer is proven.

1. Branch and bound on the shortest-path tree, which settles nearly every pair.
2. The same on labels that heed the charge, rebuilt a few times to remember the cycles met.
3. Fresh bounds for every partial path, which avoid its nodes. Without chargers and negative
   costs this is Yen's method, so no dead end can trap it.
"""

import math
from typing import NamedTuple

from voltway.algorithms.routes.branching import (
    SearchTree,
    add_root,
    branch,
    dive,
    is_open,
    may_go_on,
    take_partial,
)
from voltway.algorithms.routes.completion import (
    Completions,
    build_shortest_tree,
    completion_bound,
    grant_negative_costs,
)
from voltway.algorithms.routes.labelling import BUILT, build_labels, clear_memory
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.models.jit import inner

NO_BOUNDS, SHORTEST_TREE, LABELS, NONNEGATIVE = range(4)


class Effort(NamedTuple):
    """The limits on the search of one pair."""

    quick_partials: int
    """How many partial paths are made before dearer bounds are tried."""
    partials: int
    labels: int
    rebuilds: int
    """How often the labels are rebuilt with a longer memory."""
    fresh_bounds: int
    """How many partial paths get bounds of their own, where that is not Yen's method."""
    work: int = 1 << 40
    """How many labels may be examined to build the bounds once, and to search one pair."""


@inner
def search_pair(
    tree: SearchTree,
    completions: Completions,
    graph: Graph,
    vehicle: Vehicle,
    effort: Effort,
    kind: int,
    negative: bool,
    failures: int,
) -> tuple[int, bool]:
    """Search one pair. Return the kind of bounds that are left, and whether the answer is proven.

    After `failures` of this pair or its neighbours it will likely fail too, and gets less work.
    """
    state = tree.state[0]
    state.found, state.partials, state.watches_cycles = 0, 0, False
    plain = vehicle.charge.full == math.inf and not negative
    work = effort.work // (1 + failures) ** 2
    if kind == NO_BOUNDS:
        kind = _build(
            tree,
            completions,
            graph,
            vehicle,
            work,
            negative or state.walks or state.listing or graph.has_stops,
        )
    state.most_work = completions.work[0] + work
    if kind == SHORTEST_TREE:
        if branch(tree, completions, graph, vehicle, effort.quick_partials):
            return kind, True
        if not plain:
            state.most_work -= completions.work[0]
            kind = _build(tree, completions, graph, vehicle, effort.work, True)
            state.most_work += completions.work[0]
    state.watches_cycles = kind == LABELS and not (state.walks or state.listing)
    for rebuild in range(effort.rebuilds if state.watches_cycles else 0):
        if branch(tree, completions, graph, vehicle, effort.quick_partials << (rebuild // 2)):
            return kind, True
        if not may_go_on(tree, completions):
            return kind, False
        kind = _build(tree, completions, graph, vehicle, effort.work, True)
    if not plain or state.listing or graph.has_stops:
        proven = branch(tree, completions, graph, vehicle, effort.partials)
        if (
            proven
            or state.walks
            or graph.has_stops
            or state.listing
            or kind != LABELS
            or completions.work[0] > state.most_work
        ):
            return kind, proven
    return NO_BOUNDS, _branch_afresh(tree, completions, graph, vehicle, effort, not plain)


@inner
def _build(
    tree: SearchTree,
    completions: Completions,
    graph: Graph,
    vehicle: Vehicle,
    work: int,
    labels: bool,
) -> int:
    destination, walks = tree.state[0].destination, bool(tree.state[0].walks)
    if not labels:
        build_shortest_tree(completions, graph, vehicle, destination)
        return SHORTEST_TREE
    if build_labels(completions, graph, vehicle, destination, walks, work) == BUILT:
        return LABELS
    # Negative cycles made too many labels. Bounds without them still lead to feasible paths.
    clear_memory(completions)
    completions.least_cost[0] = 0.0
    if build_labels(completions, graph, vehicle, destination, walks, work) != BUILT:
        build_shortest_tree(completions, graph, vehicle, destination)
    completions.least_cost[0] = -math.inf
    grant_negative_costs(completions, vehicle)
    return NONNEGATIVE


@inner
def _branch_afresh(
    tree: SearchTree,
    completions: Completions,
    graph: Graph,
    vehicle: Vehicle,
    effort: Effort,
    labels: bool,
) -> bool:
    """Branch and bound with fresh bounds for each partial path. Say if the answer is proven."""
    state = tree.state[0]
    add_root(tree, completions, graph, vehicle)
    for _ in range(effort.fresh_bounds if labels else effort.partials):
        if not (is_open(tree) and may_go_on(tree, completions)):
            break
        partial = take_partial(tree, graph)
        for node in range(len(completions.banned)):
            completions.banned[node] = tree.visited[node] == state.stamp
        _build(tree, completions, graph, vehicle, effort.work, labels)
        here = tree.partials[partial]
        bound, here.ahead = completion_bound(completions, vehicle.charge, here.node, here)
        if bound < state.ceiling:
            dive(tree, completions, graph, vehicle, partial)
        else:
            state.floor = min(state.floor, bound)
    completions.banned[:] = False
    return not is_open(tree)
