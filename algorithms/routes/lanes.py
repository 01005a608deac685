"""The cheapest paths to one destination in many random draws at once.

Each draw has a lane in every array, and one pass over a link serves all lanes with vector
instructions. The cheapest path of a lane is sought anew only where it is too long for the charge.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes.heap import HEAP, pop, push
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.algorithms.routes.search import HITS, PAIR
from voltway.algorithms.routes.trie import step_before
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.jit import Records, inline, kernel
from voltway.models.route import overrun

LANES = 32
_PARTIAL = np.dtype([("cost", "f8"), ("used", "f8"), ("link", "i4"), ("before", "i4")])
# Python can heed Ctrl-C and the time limit only between calls. This is a fraction of a second.
_WORK_BETWEEN_PAUSES = 5_000_000


class Errors(NamedTuple):
    """Errors of Normal(0, spread²) in the link times, cut where they would make one negative."""

    normal: Floats
    """Standard normal numbers, each followed by its negative. A batch reads links * LANES."""
    spread: Floats
    time: Floats


class Target(NamedTuple):
    """A destination, and the pairs that end there."""

    node: int
    order: Offsets
    """All nodes, those nearest to it first."""
    rank: Offsets
    """By node, its place in that order."""
    need: Floats
    """By node, the least charge that reaches it, with what must be left there."""
    start: Offsets
    """By batch of LANES draws, where its normal numbers start."""
    first_pair: int
    origin: Indices
    first_draw: Offsets
    taken: Offsets
    """Each pair takes this many draws from its first, and after the last goes on with draw 0."""
    cut_short: Flags


class Workspace(NamedTuple):
    cost: Floats
    """By node and lane, that of the cheapest way to the destination."""
    ahead: Indices
    """By node and lane, the first link of that way."""
    step: Indices
    """By node and lane, that way in the trie, or -1 until it is stored."""
    need: Floats
    """By node and lane, the charge that a stored way needs."""
    has_fallen: Flags
    """By rank, whether a node's cost fell in some lane since its links were last passed over."""
    links: Indices
    least_used: Floats
    partials: Records
    heap: Records

    @classmethod
    def of(cls, graph: Graph, partials: int) -> "Workspace":
        nodes = len(graph.is_centroid)
        return cls(
            aligned((nodes, LANES), np.float64),
            aligned((nodes, LANES), np.int32),
            aligned((nodes, LANES), np.int32),
            aligned((nodes, LANES), np.float64),
            np.zeros(nodes, bool),
            np.empty(nodes, np.int32),
            np.empty(nodes),
            np.empty(partials, _PARTIAL),
            np.empty(partials + 2, HEAP),
        )


def aligned(shape: tuple[int, int], kind: type) -> Records:
    """An empty array that starts where a cache line does, which vector instructions like."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(kind).reshape(shape)


@kernel
def draw_paths(
    steps: Indices,
    count: int,
    notes: Indices,
    graph: Graph,
    vehicle: Vehicle,
    errors: Errors,
    target: Target,
    space: Workspace,
    first_job: int,
) -> tuple[int, int]:
    """Add to the trie, and count, the path of each pair in each draw that it takes.

    A job is one pair in one batch. Return the trie's size and the job with which to go on, after
    a pause or once the trie has room for LANES more paths.
    """
    pairs, draws, work = len(target.origin), LANES * len(target.start), 0
    for job in range(first_job, pairs * len(target.start)):
        batch, pair = job // pairs, job % pairs
        if work > _WORK_BETWEEN_PAUSES or steps.shape[1] - count < LANES * len(space.links):
            return count, job
        start, origin = target.start[batch], target.origin[pair]
        if job == first_job or pair == 0:
            work += _grow_trees(space, graph, vehicle, errors, target, start)
        if overrun(vehicle.charge, vehicle.charge.missing_at_start + target.need[origin]) > 0:
            continue
        for lane in range(LANES):
            turn = batch * LANES + lane - target.first_draw[pair]
            is_taken = turn + draws * (turn < 0) < target.taken[pair]
            if not (is_taken and space.cost[origin, lane] < math.inf):
                continue
            step, count = _store_tree_path(steps, count, space, graph, vehicle, origin, lane)
            if not step:
                last, made = _search(space, graph, vehicle, errors, target, origin, start, lane)
                target.cut_short[pair] |= made == len(space.partials)
                step, count = _store_found(steps, count, space.partials, last)
                work += made
            if step:
                notes[step, HITS] += 1
                notes[step, PAIR] = target.first_pair + pair
        work += LANES
    return count, pairs * len(target.start)


@inline
def _grow_trees(
    space: Workspace, graph: Graph, vehicle: Vehicle, errors: Errors, target: Target, start: int
) -> int:
    """Label correction in every lane, nearest node first. Return how many links it passed over."""
    for node in range(len(space.cost)):
        for lane in range(LANES):
            space.cost[node, lane], space.step[node, lane] = math.inf, -1
    for lane in range(LANES):
        space.cost[target.node, lane], space.step[target.node, lane] = 0.0, 0
        space.need[target.node, lane] = target.need[target.node]
    space.has_fallen[target.rank[target.node]], rank, passed = True, 0, 0
    while rank < len(target.order):
        node, has_fallen = target.order[rank], space.has_fallen[rank]
        space.has_fallen[rank], rank = False, rank + 1
        if not has_fallen:
            continue
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            link = graph.in_links[at]
            tail, passed = graph.tail[link], passed + 1
            fell = _relax(space, vehicle, errors, start, link, tail, node)
            if fell and not graph.is_centroid[tail]:
                space.has_fallen[target.rank[tail]], rank = True, min(rank, target.rank[tail])
    return passed


@inline
def _relax(
    space: Workspace, vehicle: Vehicle, errors: Errors, start: int, link: int, tail: int, head: int
) -> bool:
    """Take a link in the lanes in which it is the cheaper way on. Say whether there are any."""
    here, beyond, ahead = space.cost[tail], space.cost[head], space.ahead[tail]
    cost, spread, time = vehicle.cost[link], errors.spread[link], errors.time[link]
    normal, fallen = errors.normal[start + link * LANES :], 0
    # With a branch, a flag or a length that is no constant, the loop may not be vectorised.
    for lane in range(LANES):
        reached = beyond[lane] + _seen(cost, normal[lane] * spread, time)
        falls = reached < here[lane]
        ahead[lane] += falls * (link - ahead[lane])
        here[lane] = min(reached, here[lane])
        fallen += falls
    return fallen > 0


@inline
def _seen(cost: float, error: float, time: float) -> float:
    return cost + max(error, -time)


@inline
def _store_tree_path(
    steps: Indices,
    count: int,
    space: Workspace,
    graph: Graph,
    vehicle: Vehicle,
    node: int,
    lane: int,
) -> tuple[int, int]:
    """Return the step of a lane's cheapest path, or 0 if that is too long, and the trie's size."""
    size, used = 0, vehicle.charge.missing_at_start
    while space.step[node, lane] < 0:
        link = space.ahead[node, lane]
        space.links[size], size = link, size + 1
        node, used = graph.head[link], used + vehicle.consumption[link]
    step, need = space.step[node, lane], space.need[node, lane]
    if overrun(vehicle.charge, used + need) > 0:
        return 0, count
    for at in range(size - 1, -1, -1):
        link = space.links[at]
        step, count = step_before(steps, count, step, link)
        node, need = graph.tail[link], need + vehicle.consumption[link]
        space.step[node, lane], space.need[node, lane] = step, need
    return step, count


@inline
def _search(
    space: Workspace,
    graph: Graph,
    vehicle: Vehicle,
    errors: Errors,
    target: Target,
    origin: int,
    start: int,
    lane: int,
) -> tuple[int, int]:
    """A lane's cheapest feasible path, as a partial path or else 0, and how many were made.

    It is A* on the lane's tree. Partial paths so reach a node by rising cost, and only one that has
    used less charge than all before it can be of use. That rules out cycles too.
    """
    partials, root = space.partials, space.partials[0]
    root.cost, root.used, root.link = 0.0, vehicle.charge.missing_at_start, -1
    for node in range(len(space.least_used)):
        space.least_used[node] = math.inf
    made, queued = 1, push(space.heap, 0, 0.0, 0)
    while queued:
        _, last, queued = pop(space.heap, queued)
        partial = partials[last]
        node = graph.head[partial.link] if last else origin
        if node == target.node:
            return last, made
        if partial.used >= space.least_used[node]:
            continue
        space.least_used[node] = partial.used
        for at in range(graph.out_start[node], graph.out_start[node + 1]):
            link = graph.out_links[at]
            head, used = graph.head[link], partial.used + vehicle.consumption[link]
            if (
                used >= space.least_used[head]
                or overrun(vehicle.charge, used + target.need[head]) > 0
                or (graph.is_centroid[head] and head != target.node)
            ):
                continue
            if made == len(partials):
                return 0, made
            error = errors.normal[start + link * LANES + lane] * errors.spread[link]
            new = partials[made]
            new.cost = partial.cost + _seen(vehicle.cost[link], error, errors.time[link])
            new.used, new.link, new.before = used, link, last
            queued = push(space.heap, queued, new.cost + space.cost[head, lane], made)
            made += 1
    return 0, made


@inline
def _store_found(steps: Indices, count: int, partials: Records, last: int) -> tuple[int, int]:
    step = 0
    while last:
        step, count = step_before(steps, count, step, partials[last].link)
        last = partials[last].before
    return step, count
