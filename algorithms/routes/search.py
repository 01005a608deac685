"""The path search for many pairs, which share one guide for each destination."""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes import trie
from voltway.algorithms.routes.branching import Tree, new_tree
from voltway.algorithms.routes.graph import Driver, Graph
from voltway.algorithms.routes.guide import Guide, build_tree, new_guide
from voltway.algorithms.routes.jit import inline, inner, kernel
from voltway.algorithms.routes.ladder import NO_GUIDE, Effort, climb
from voltway.algorithms.routes.marks import forget_marks
from voltway.algorithms.routes.perception import Perception, perceive
from voltway.algorithms.routes.shortest import is_free, store_branch
from voltway.instances.base import Flags, Floats, Indices, Offsets

# What is noted for each step of the trie: how many draws found the path that starts there, and
# the pair that it serves.
HITS, PAIR = range(2)
# Python can heed Ctrl-C and the time limit only between calls. This is a fraction of a second.
_WORK_BETWEEN_PAUSES = 50_000_000


class Query(NamedTuple):
    """Pairs, sorted by destination, and what is wanted for each."""

    origin: Indices
    destination: Indices
    first_pair: Offsets
    """Where the pairs of each destination start, and where they end."""
    ceiling: Floats
    """Only cheaper paths are wanted. A charger at the origin is not counted."""
    wanted: Indices
    failures: Indices
    """How many searches in a row gave up on each pair."""
    walks: bool
    effort: Effort
    most_paths: int
    """Not 0 when every path is wanted: give up at this many, or when one pair has `wanted`."""
    cut_short: Flags
    """Set for the pairs whose search gives up."""


class _Space(NamedTuple):
    tree: Tree
    guide: Guide
    shortest: Guide
    scratch: Indices


@kernel
def search_pairs(
    steps: Indices,
    count: int,
    notes: Indices,
    graph: Graph,
    driver: Driver,
    perception: Perception,
    query: Query,
    first_job: int,
) -> tuple[Indices, int, Indices, int]:
    """Add each pair's cheapest paths to the trie. A job is one destination in one draw.

    Return the trie, its size and its notes, and the job with which to go on, or 0 after the last.
    """
    space, draws = _new_space(graph, query), max(1, perception.draws)
    seen, listed = Driver(driver.cost.copy(), driver.drain, driver.charge), 0
    for job in range(first_job, (len(query.first_pair) - 1) * draws):
        work = space.guide.looks[0] + 10 * (job - first_job) * len(driver.cost)
        if work > _WORK_BETWEEN_PAUSES and not query.most_paths:
            return steps, count, notes, job
        pair, end = query.first_pair[job // draws], query.first_pair[job // draws + 1]
        if perception.draws:
            perceive(seen.cost, driver.cost, perception, query.destination[pair], job % draws)
        while pair < end:
            count, pair, found = _search_to(
                steps, count, notes, space, graph, seen, query, pair, end
            )
            listed += found
            if query.most_paths and (listed > query.most_paths or query.cut_short.any()):
                query.cut_short[:] = True
                return steps, count, notes, 0
            if pair < end:
                steps, notes = _doubled(steps, notes, count)
    return steps, count, notes, 0


@kernel
def _new_space(graph: Graph, query: Query) -> _Space:
    nodes, wanted = len(graph.is_centroid), np.int64(query.wanted.max())
    tree = new_tree(graph, 3 * query.effort.starts, wanted, query.walks)  # type: ignore[arg-type]
    tree.state[0].listing = query.most_paths > 0
    guides = new_guide(graph, query.effort.labels), new_guide(graph, nodes)
    return _Space(tree, *guides, np.zeros((2, nodes), np.int32))


@kernel
def _doubled(steps: Indices, notes: Indices, count: int) -> tuple[Indices, Indices]:
    size = 2 * steps.shape[1]
    more_steps, more_notes = np.empty((4, size), np.int32), np.zeros((size, 2), np.int32)
    for step in range(count):
        for row in range(4):
            more_steps[row, step] = steps[row, step]
        more_notes[step, HITS], more_notes[step, PAIR] = notes[step, HITS], notes[step, PAIR]
    return more_steps, more_notes


@inner
def _search_to(
    steps: Indices,
    count: int,
    notes: Indices,
    space: _Space,
    graph: Graph,
    driver: Driver,
    query: Query,
    first: int,
    end: int,
) -> tuple[int, int, int]:
    """Search the pairs of one destination while the trie has room.

    Return its size, the pair with which to go on, and the number of paths found.
    """
    tree, state, kind, found, failures = space.tree, space.tree.state[0], NO_GUIDE, 0, 0
    state.destination, negative = query.destination[first], _is_any_negative(driver.cost)
    forget_marks(space.guide)
    tree.blocks[:] = 0
    tries_shortest = len(tree.found) == 1 and not negative and not query.walks
    if tries_shortest:
        build_tree(space.shortest, graph, driver, state.destination)
        space.scratch[0] = 0
    for pair in range(first, end):
        origin, room = query.origin[pair], steps.shape[1] - count
        if tries_shortest and space.shortest.labels[origin].cost >= query.ceiling[pair]:
            continue
        if tries_shortest and (
            driver.charge.full == math.inf or is_free(space.shortest, graph, driver, origin)
        ):
            if room < len(graph.is_centroid):
                return count, pair, found
            path, count = store_branch(steps, count, space.shortest, graph, origin, space.scratch)
            notes[path, HITS], notes[path, PAIR] = notes[path, HITS] + 1, pair
            continue
        state.origin, state.ceiling, state.wanted = origin, query.ceiling[pair], query.wanted[pair]
        doubt = failures + query.failures[pair]
        kind, proven = climb(tree, space.guide, graph, driver, query.effort, kind, negative, doubt)
        failures += not proven
        query.cut_short[pair] |= not proven or (state.listing and state.found == state.wanted)
        if state.listing and query.cut_short[pair]:
            break
        surely_fits = not state.walks and room >= state.found * len(graph.is_centroid)
        if not surely_fits and room < _links_found(tree):
            return count, pair, found
        for rank in range(state.found):
            path, count = _store_start(steps, count, tree, tree.found[rank])
            notes[path, HITS], notes[path, PAIR] = notes[path, HITS] + 1, pair
        found += state.found
    return count, end, found


@inline
def _is_any_negative(cost: Floats) -> bool:
    negative = False
    for link in range(len(cost)):
        negative |= cost[link] < 0
    return negative


@inline
def _links_found(tree: Tree) -> int:
    size = 0
    for start in tree.found[: tree.state[0].found]:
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
