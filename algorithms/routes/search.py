"""The path search for many pairs, which share one guide for each destination."""

import math
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.routes import trie
from voltway.algorithms.routes.branching import Tree, new_tree
from voltway.algorithms.routes.graph import Charge, Driver, Graph
from voltway.algorithms.routes.guide import Guide, build_tree, forget_marks, new_guide
from voltway.algorithms.routes.jit import inline, kernel
from voltway.algorithms.routes.ladder import NO_GUIDE, Effort, climb
from voltway.instances.base import Flags, Floats, Indices


class Query(NamedTuple):
    """Pairs, sorted by destination, and what is wanted for each."""

    origin: Indices
    destination: Indices
    ceiling: Floats
    """Only cheaper paths are wanted. A charger at the origin is not counted."""
    wanted: Indices
    walks: bool
    effort: Effort
    most_paths: int
    """Not 0 when every path is wanted: give up at this many, or when one pair has `wanted`."""


@kernel
def search_pairs(
    steps: Indices,
    count: int,
    known: Indices,
    graph: Graph,
    draws: Floats,
    drain: Floats,
    charge: Charge,
    query: Query,
) -> tuple[Indices, int, Indices, Indices, Flags]:
    """Add each pair's cheapest paths to the trie, for each row of link costs in `draws`.

    Return the trie and its size, rows of (pair, path) for the paths that are not among `known`,
    how many draws found each path, and which pairs were cut short.
    """
    guide = new_guide(graph, query.effort.labels)
    most_wanted = np.int64(query.wanted.max())
    tree = new_tree(graph, 3 * query.effort.starts, most_wanted, query.walks)
    state, nodes = tree.state[0], len(graph.is_centroid)
    state.listing = query.most_paths > 0
    is_known, hits = np.zeros(count, np.bool_), np.zeros(steps.shape[1], np.int32)
    for path in known:
        is_known[path] = True
    new, new_count = np.empty((1024, 2), np.int32), 0
    cut_short = np.zeros(len(query.origin), np.bool_)
    step_at, trail = np.zeros(nodes, np.int32), np.empty(nodes, np.int32)
    for cost in draws:
        driver, negative = Driver(cost, drain, charge), cost.min() < 0
        only_tree = most_wanted == 1 and charge.full == math.inf and not negative
        state.destination, kind = -1, NO_GUIDE
        for pair in range(len(query.origin)):
            if query.destination[pair] != state.destination:
                state.destination, kind = query.destination[pair], NO_GUIDE
                forget_marks(guide)
                tree.blocks[:] = 0
                if only_tree:
                    build_tree(guide, graph, driver, state.destination)
                    step_at[:] = 0
            state.origin, state.ceiling = query.origin[pair], query.ceiling[pair]
            state.wanted = query.wanted[pair]
            if only_tree:
                state.found = guide.labels[state.origin].cost < state.ceiling
            else:
                kind, proven = climb(tree, guide, graph, driver, query.effort, kind, negative)
                cut_short[pair] |= not proven
            for rank in range(state.found):
                room = nodes if only_tree else _size_of(tree, tree.found[rank])
                if count + room > steps.shape[1]:
                    steps = trie.with_room(steps, count, room)
                    hits = _lengthened(hits, steps.shape[1])
                if only_tree:
                    path, count = _store_branch(steps, count, guide, graph, tree, step_at, trail)
                else:
                    path, count = _store_start(steps, count, tree, tree.found[rank])
                hits[path] += 1
                if hits[path] == 1 and not (path < len(is_known) and is_known[path]):
                    if new_count == len(new):
                        new = _lengthened(new.ravel(), 4 * new_count).reshape(-1, 2)
                    new[new_count, 0], new[new_count, 1] = pair, path
                    new_count += 1
            if query.most_paths and (
                cut_short[pair] or state.found == state.wanted or new_count > query.most_paths
            ):
                cut_short[pair] = True
                return steps, count, new[:0], hits, cut_short
    return steps, count, new[:new_count], hits, cut_short


@kernel
def _lengthened(values: Any, size: int) -> Any:
    longer = np.zeros(size, values.dtype)
    for at in range(len(values)):
        longer[at] = values[at]
    return longer


@inline
def _size_of(tree: Tree, start: int) -> int:
    size = 0
    while tree.starts[start].link >= 0:
        size, start = size + 1, tree.starts[start].before
    return size


@inline
def _store_start(steps: Indices, count: int, tree: Tree, start: int) -> tuple[int, int]:
    step = 0
    while tree.starts[start].link >= 0:
        step, count = trie.step_before(steps, count, step, tree.starts[start].link)
        start = tree.starts[start].before
    return step, count


@inline
def _store_branch(
    steps: Indices,
    count: int,
    guide: Guide,
    graph: Graph,
    tree: Tree,
    step_at: Indices,
    trail: Indices,
) -> tuple[int, int]:
    """Store the tree guide's own path, as far as the first node whose path is stored already."""
    node, size = tree.state[0].origin, 0
    while node != tree.state[0].destination and not step_at[node]:
        trail[size], size = node, size + 1
        node = graph.head[guide.labels[node].link]
    step = step_at[node]
    for at in range(size - 1, -1, -1):
        step, count = trie.step_before(steps, count, step, guide.labels[trail[at]].link)
        step_at[trail[at]] = step
    return step, count
