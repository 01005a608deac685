"""The path search for many pairs, which share the completion bounds of their destination."""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes import trie
from voltway.algorithms.routes.branching import SearchTree, new_tree
from voltway.algorithms.routes.completion import Completions, build_shortest_tree, new_completions
from voltway.algorithms.routes.labelling import clear_memory
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.algorithms.routes.pair_search import NO_BOUNDS, Effort, search_pair
from voltway.algorithms.routes.perception import Perception, perceive
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.jit import allocating, inline, inner, kernel
from voltway.models.route import drive, first_leg, last_leg, overrun

# What is noted for each step of the trie: how many draws found the path that starts there, and
# the pair that it serves.
HITS, PAIR = range(2)
TOO_MANY = 1 << 60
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
    band: Floats
    """No rows, or theta and delta by pair: then every path below a falling ceiling is wanted."""
    margin: float
    """If not 0, the search goes on this share above the ceiling, for the floor. The last of the
    `wanted` paths then only sets that floor."""
    walks: bool
    effort: Effort
    most_paths: int
    """Not 0 when every path is wanted: give up at this many, or when one pair has `wanted`."""
    cut_short: Flags
    """Set for the pairs whose search gives up."""
    floor: Floats
    """Set under a band or a margin, as in `Finds`."""
    found: Offsets
    """Counts the paths found. It is set to `TOO_MANY` when those of one band do not fit."""


class _Workspace(NamedTuple):
    tree: SearchTree
    completions: Completions
    shortest: Completions
    scratch: Indices


@kernel
def search_pairs(
    steps: Indices,
    count: int,
    notes: Indices,
    graph: Graph,
    vehicle: Vehicle,
    perception: Perception,
    query: Query,
    first_job: int,
) -> tuple[Indices, int, Indices, int]:
    """Add each pair's cheapest paths to the trie. A job is one destination in one draw.

    Return the trie, its size and its notes, and the job with which to go on, or 0 after the last.
    """
    space, draws = _new_space(graph, query), max(1, perception.draws)
    seen = Vehicle(vehicle.cost.copy(), vehicle.consumption, vehicle.charge)
    for job in range(first_job, (len(query.first_pair) - 1) * draws):
        work = space.completions.work[0] + 10 * (job - first_job) * len(vehicle.cost)
        if work > _WORK_BETWEEN_PAUSES and not query.most_paths:
            return steps, count, notes, job
        pair, end = query.first_pair[job // draws], query.first_pair[job // draws + 1]
        if perception.draws:
            perceive(seen.cost, vehicle.cost, perception, query.destination[pair], job % draws)
        while pair < end:
            count, pair, found = _search_to(
                steps, count, notes, space, graph, seen, query, pair, end
            )
            query.found[0] += found
            if query.found[0] >= TOO_MANY:
                return steps, count, notes, 0
            if query.most_paths and (query.found[0] > query.most_paths or query.cut_short.any()):
                query.cut_short[:] = True
                return steps, count, notes, 0
            if pair < end:
                steps, notes = _doubled(steps, notes, count)
    return steps, count, notes, 0


@allocating
def _new_space(graph: Graph, query: Query) -> _Workspace:
    nodes, wanted = len(graph.is_centroid), 0
    for of_pair in query.wanted:
        wanted = max(wanted, of_pair)
    tree = new_tree(graph, 3 * query.effort.partials, wanted, query.walks)
    tree.state[0].listing, tree.state[0].banded = query.most_paths > 0, len(query.band) > 0
    completions = new_completions(graph, query.effort.labels), new_completions(graph, nodes)
    return _Workspace(tree, *completions, np.zeros((2, nodes), np.int32))


@allocating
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
    space: _Workspace,
    graph: Graph,
    vehicle: Vehicle,
    query: Query,
    first: int,
    end: int,
) -> tuple[int, int, int]:
    """Search the pairs of one destination while the trie has room.

    Return its size, the pair with which to go on, and the number of paths found.
    """
    tree, state, kind, found, failures = space.tree, space.tree.state[0], NO_BOUNDS, 0, 0
    state.destination, negative = query.destination[first], _is_any_negative(vehicle.cost)
    clear_memory(space.completions)
    tree.returns[:] = 0
    tries_shortest = len(tree.found) == 1 and not negative and not query.walks
    if tries_shortest:
        space.shortest.needed[:] = False
        for pair in range(first, end):
            space.shortest.needed[query.origin[pair]] = True
        build_shortest_tree(space.shortest, graph, vehicle, state.destination)
        space.scratch[0] = 0
    for pair in range(first, end):
        origin, room = query.origin[pair], steps.shape[1] - count
        if tries_shortest and space.shortest.labels[origin].cost >= query.ceiling[pair]:
            continue
        if tries_shortest and (
            vehicle.charge.full == math.inf or _is_free(space.shortest, graph, vehicle, origin)
        ):
            if room < len(graph.is_centroid):
                return count, pair, found
            path, count = _store_shortest(
                steps, count, space.shortest, graph, origin, space.scratch
            )
            notes[path, HITS], notes[path, PAIR] = notes[path, HITS] + 1, pair
            continue
        state.origin, state.wanted = origin, query.wanted[pair]
        state.ceiling = query.ceiling[pair] * (1 + query.margin)
        if state.banded:
            state.theta, state.delta = query.band[0, pair], query.band[1, pair]
        doubt = failures + query.failures[pair]
        kind, proven = search_pair(
            tree, space.completions, graph, vehicle, query.effort, kind, negative, doubt
        )
        if state.banded and (
            state.found == state.wanted or (not proven and state.found > state.wanted // 10)
        ):
            return count, end, TOO_MANY
        failures += not proven
        query.cut_short[pair] |= not proven or (state.listing and state.found == state.wanted)
        if state.listing and query.cut_short[pair]:
            break
        surely_fits = not (state.walks or graph.has_stops) and room >= state.found * len(
            graph.is_centroid
        )
        if not surely_fits and room < _links_found(tree):
            return count, pair, found
        ceiling = state.ceiling if state.banded else query.ceiling[pair]
        for rank in range(min(state.found, state.wanted - (query.margin > 0))):
            if tree.found_cost[rank] >= ceiling:
                state.floor = min(state.floor, tree.found_cost[rank])
                continue
            path, count = _store_found(steps, count, tree, tree.found[rank])
            notes[path, HITS], notes[path, PAIR] = notes[path, HITS] + 1, pair
        if state.banded and proven:
            query.floor[pair] = min(state.floor, tree.heap[0].key) if state.queued else state.floor
        elif query.margin and proven:
            query.floor[pair] = state.ceiling
        found += state.found
    return count, end, found


@inline
def _is_any_negative(cost: Floats) -> bool:
    negative = False
    for link in range(len(cost)):
        negative |= cost[link] < 0
    return negative


@inline
def _links_found(tree: SearchTree) -> int:
    size = 0
    for partial in tree.found[: tree.state[0].found]:
        while tree.partials[partial].link >= 0:
            size, partial = size + 1, tree.partials[partial].before
    return size


@inline
def _store_found(steps: Indices, count: int, tree: SearchTree, partial: int) -> tuple[int, int]:
    step, last = 0, tree.partials[partial]
    while last.link >= 0:
        step, count = trie.step_before(steps, count, step, last.link)
        last = tree.partials[np.uint32(last.before)]
    return step, count


@inline
def _is_free(shortest: Completions, graph: Graph, vehicle: Vehicle, origin: int) -> bool:
    """Whether the shortest path keeps within the charge, and costs no time for charging."""
    charge, refills, node = vehicle.charge, graph.node_has_charger, origin
    used, excess, consumed = first_leg(charge, refills[node]), 0.0, 0.0
    while shortest.labels[node].link >= 0:
        link = shortest.labels[node].link
        consumption, node = vehicle.consumption[link], graph.head[link]
        used, excess = drive(
            charge, used, excess, consumption, graph.link_has_charger[link], refills[node]
        )
        if excess > 0 or overrun(charge, used) > 0:
            return False
        consumed += consumption
    arrives = overrun(charge, used + last_leg(charge, refills[node])) <= 0
    return arrives and (consumed <= charge.free or not charge.charge_time)


@inline
def _store_shortest(
    steps: Indices, count: int, shortest: Completions, graph: Graph, origin: int, scratch: Indices
) -> tuple[int, int]:
    """Store the shortest path, as far as the first node whose own is stored already.

    The first row of `scratch` holds those nodes' steps, and is zero for a new tree.
    """
    node, size = origin, 0
    while shortest.labels[node].link >= 0 and not scratch[0, node]:
        scratch[1, size], size = node, size + 1
        node = graph.head[shortest.labels[node].link]
    step = scratch[0, node]
    for at in range(size - 1, -1, -1):
        node = scratch[1, at]
        step, count = trie.step_before(steps, count, step, shortest.labels[node].link)
        scratch[0, node] = step
    return step, count
