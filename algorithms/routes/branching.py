"""The K cheapest feasible paths of one pair, by branch and bound on partial paths.

The partial path with the least completion bound is followed to the destination, and every turn
that it passes by becomes a new partial path.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.routes.completion import Completions, completion_bound
from voltway.algorithms.routes.heap import HEAP, pop, push
from voltway.algorithms.routes.labelling import watch_node
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.instances.base import Floats, Offsets
from voltway.models.jit import Records, allocating, inline, inner
from voltway.models.route import (
    drive,
    extend,
    first_leg,
    is_needless,
    last_leg,
    overrun,
    route_cost,
)
from voltway.models.route_choice.bounded import height_of_ceiling

PARTIAL_PATH = np.dtype(
    [
        ("cost", "f8"),
        ("consumed", "f8"),
        ("used", "f8"),  # the charge that is missing from a full battery
        ("excess", "f8"),  # of the worst leg so far
        ("before_stop", "f8"),  # the leg before its last stop, until the next leg has ended
        ("memory", "i8"),
        ("link", "i4"),
        ("before", "i4"),  # the partial path that this one extends
        ("node", "i4"),
        ("ahead", "i4"),  # the link by which its completion bound goes on
    ]
)
STATE = np.dtype(
    [
        ("ceiling", "f8"),  # only cheaper paths are wanted
        ("floor", "f8"),  # no path that was passed over costs less
        ("origin", "i8"),
        ("destination", "i8"),
        ("wanted", "i8"),
        ("found", "i8"),
        ("partials", "i8"),
        ("queued", "i8"),
        ("most_work", "i8"),  # the count of work at which to give up
        ("stamp", "i8"),
        ("walks", "i8"),
        ("watches_cycles", "i8"),
        ("listing", "i8"),  # every path is wanted, so their order does not matter
        ("banded", "i8"),  # the same, but below a ceiling that falls as they are found
        ("theta", "f8"),
        ("delta", "f8"),
        ("least", "f8"),  # the cost of the cheapest path found
        ("weight", "f8"),  # the found paths' sum of exp(-theta * (cost - least))
    ]
)
# A node is watched once the bounds have led this many partial paths back to it.
_RETURNS_BEFORE_WATCHING = 8
_ROOTS = 64
_WORK_OF_A_PARTIAL = 30


class SearchTree(NamedTuple):
    """The work space of the search."""

    state: Records
    partials: Records
    heap: Records
    visited: Offsets
    """Equal to the state's stamp at the nodes of the partial path in hand, since its last stop."""
    returns: Offsets
    """By node, how often a completion bound led a partial path back to it."""
    found: Offsets
    found_cost: Floats


@allocating
def new_tree(graph: Graph, capacity: int, wanted: int, walks: bool) -> SearchTree:
    nodes, state = len(graph.is_centroid), np.zeros(1, STATE)
    state[0].walks = walks
    room = capacity + _ROOTS
    return SearchTree(
        state,
        np.empty(room, PARTIAL_PATH),
        np.empty(room, HEAP),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.empty(wanted, np.int64),
        np.empty(wanted, np.float64),
    )


@inner
def add_root(tree: SearchTree, completions: Completions, graph: Graph, vehicle: Vehicle) -> None:
    """Begin the search of the state's pair, or begin it again with the paths found so far."""
    state = tree.state[0]
    if state.banded:  # to find them again is quicker than to recognise them
        state.found, state.partials, state.least, state.weight = 0, 0, math.inf, 0.0
        state.floor = math.inf
    root = tree.partials[state.partials]
    root.cost, root.consumed, root.excess = 0.0, 0.0, 0.0
    root.before_stop = math.inf
    root.used = first_leg(vehicle.charge, graph.node_has_charger[state.origin])
    root.memory = 0 if state.walks else completions.node_bit[state.origin]
    root.link, root.before, root.node = -1, -1, state.origin
    bound, root.ahead = completion_bound(completions, vehicle.charge, state.origin, root)
    state.queued = push(tree.heap, 0, bound, state.partials)
    state.partials += 1


@inline
def is_open(tree: SearchTree) -> bool:
    """Whether some partial path may still lead to a wanted path."""
    return bool(tree.state[0].queued and tree.heap[0].key < tree.state[0].ceiling)


@inline
def has_room(tree: SearchTree) -> bool:
    """Whether another partial path fits, with some places kept for roots."""
    return bool(tree.state[0].partials + _ROOTS < len(tree.partials))


@inline
def may_go_on(tree: SearchTree, completions: Completions) -> bool:
    return bool(has_room(tree) and completions.work[0] <= tree.state[0].most_work)


@inline
def take_partial(tree: SearchTree, graph: Graph) -> int:
    """Take the partial path with the least bound in hand."""
    state = tree.state[0]
    _, partial, state.queued = pop(tree.heap, state.queued)
    state.stamp += 1
    at = partial
    while at >= 0:
        tree.visited[tree.partials[at].node] = state.stamp
        starts_leg = tree.partials[at].link >= graph.first_stop and not state.walks
        at = -1 if starts_leg else tree.partials[at].before
    return partial


@inner
def branch(
    tree: SearchTree, completions: Completions, graph: Graph, vehicle: Vehicle, effort: int
) -> bool:
    """Search until the answer is proven, or `effort` partial paths are made. Say which."""
    add_root(tree, completions, graph, vehicle)
    state = tree.state[0]
    most = state.partials + effort
    while is_open(tree):
        earned = state.found * (effort // 8) if state.banded else 0
        if state.partials > most + earned or not may_go_on(tree, completions):
            return False
        dive(tree, completions, graph, vehicle, take_partial(tree, graph))
    return True


@inner
def dive(
    tree: SearchTree, completions: Completions, graph: Graph, vehicle: Vehicle, partial: int
) -> None:
    """Extend a partial path along its least bound while that pays, and queue the other turns."""
    state, partials = tree.state[0], tree.partials
    while partial >= 0:
        node, ahead = partials[partial].node, partials[partial].ahead
        if partials[partial].link >= graph.first_stop and not state.walks:
            state.stamp += 1
        tree.visited[node] = state.stamp
        best, least = -1, math.inf
        must_stop = graph.is_centroid[node] and node == state.destination
        for at in range(graph.out_start[node], graph.out_start[node + 1]):
            # Unsigned indices spare the tests for negative ones.
            link: Any = np.uint32(graph.out_links[np.uint64(at)])
            head: Any = np.uint32(graph.head[link])
            new, is_stop = state.partials, link >= graph.first_stop
            if is_stop:
                if not _may_stop(tree, vehicle, partial, link):
                    continue
            elif must_stop:
                continue
            elif tree.visited[head] == state.stamp and (
                not state.walks or _walk_repeats(partials, graph, partial, link)
            ):
                if state.watches_cycles and link == ahead:
                    _note_cycle(tree, completions, graph, partial, head)
                continue
            if not has_room(tree):
                _give_back(tree, partial)
                return
            _extend(partials, completions, graph, vehicle, partial, link, new)
            if graph.has_stops and _ends_needless_stop(partials, graph, vehicle, partial, new):
                continue
            if head == state.destination:
                is_short = _arrive(tree, graph, vehicle, new)
                if not (state.walks or (graph.has_stops and is_short)):
                    continue
                if graph.is_centroid[head] and not graph.has_stops:
                    continue
            elif graph.is_centroid[head] and not is_stop:
                continue
            longer = partials[np.uint64(new)]
            bound, longer.ahead = completion_bound(completions, vehicle.charge, head, longer)
            if bound >= state.ceiling:
                state.floor = min(state.floor, bound)
                continue
            if is_stop and _has_stopped(partials, partial, link):
                continue
            state.partials = new + 1
            completions.work[0] += _WORK_OF_A_PARTIAL
            if bound < least or (bound == least and link == ahead):
                best, least, new, bound = new, bound, best, least
            if new >= 0:
                state.queued = push(tree.heap, state.queued, bound, new)
        partial = best if least < state.ceiling else -1
        state.floor = state.floor if partial >= 0 else min(state.floor, least)


@inline
def _may_stop(tree: SearchTree, vehicle: Vehicle, partial: int, stop: int) -> bool:
    """A full vehicle never stops, and at its origin a vehicle stops only before it sets off."""
    here = tree.partials[partial]
    is_back = here.node == tree.state[0].origin and here.link >= 0
    return bool(here.used > 0 and vehicle.charge.full < math.inf and not is_back)


@inner
def _has_stopped(partials: Records, partial: int, stop: int) -> bool:
    while partial >= 0 and partials[partial].link != stop:
        partial = partials[partial].before
    return partial >= 0


@inline
def _ends_needless_stop(
    partials: Records, graph: Graph, vehicle: Vehicle, before: int, new: int
) -> bool:
    """Whether the last link ends a leg that shows the stop before it to be needless."""
    old, partial = partials[before], partials[new]
    link_refills = graph.link_has_charger[partial.link]
    if not (link_refills or graph.node_has_charger[partial.node]):
        return False
    partial.before_stop = old.used if partial.link >= graph.first_stop else math.inf
    ended, still_open = extend(old.used, vehicle.consumption[partial.link], link_refills)
    leg = ended if link_refills else still_open
    return is_needless(vehicle.charge, old.before_stop, leg)


@inline
def _give_back(tree: SearchTree, partial: int) -> None:
    """Leave a partial path open, when there is no room to follow it."""
    tree.state[0].queued = push(tree.heap, tree.state[0].queued, -math.inf, partial)


@inline
def _extend(
    partials: Records,
    completions: Completions,
    graph: Graph,
    vehicle: Vehicle,
    before: int,
    link: int,
    new: int,
) -> None:
    old, partial = partials[np.uint64(before)], partials[np.uint64(new)]
    head = np.uint32(graph.head[link])
    consumption, refills = (
        vehicle.consumption[link],
        (graph.link_has_charger[link], graph.node_has_charger[head]),
    )
    partial.used, partial.excess = drive(
        vehicle.charge, old.used, old.excess, consumption, *refills
    )
    partial.cost, partial.consumed = old.cost + vehicle.cost[link], old.consumed + consumption
    partial.before_stop = old.before_stop
    partial.memory = (old.memory if link < graph.first_stop else 0) | completions.bits_of_link[link]
    partial.link, partial.before, partial.node = link, before, head


@inline
def _arrive(tree: SearchTree, graph: Graph, vehicle: Vehicle, path: int) -> bool:
    """Finish a path. Say whether it is short of its `end_charge`, and so may go on to a station."""
    end, charge = tree.partials[path], vehicle.charge
    leg = end.used + last_leg(charge, graph.node_has_charger[end.node])
    if not (graph.has_stops and is_needless(charge, end.before_stop, leg)):
        excess = max(end.excess, overrun(charge, leg))
        _keep(tree, path, route_cost(charge, end.cost, end.consumed, excess))
    return charge.left_at_end > 0 and overrun(charge, leg) > 0


@inline
def _keep(tree: SearchTree, path: int, cost: float) -> None:
    """Keep a finished path if it is among the cheapest so far."""
    state = tree.state[0]
    in_order = not (state.listing or state.banded)
    if cost >= state.ceiling or (in_order and _is_found(tree, path, cost)):
        state.floor = min(state.floor, cost)
        return
    state.partials = path + 1
    state.found = min(state.found + 1, state.wanted)
    at = state.found - 1
    while at and cost < tree.found_cost[at - 1] and in_order:
        tree.found[at], tree.found_cost[at] = tree.found[at - 1], tree.found_cost[at - 1]
        at -= 1
    tree.found[at], tree.found_cost[at] = path, cost
    if state.found == state.wanted:
        state.ceiling = tree.found_cost[state.found - 1] if in_order else -math.inf
    elif state.banded and state.delta:
        _lower_ceiling(state, cost)


@inline
def _lower_ceiling(state: np.record, cost: float) -> None:
    if cost < state.least:
        state.weight *= math.exp(state.theta * (cost - state.least))
        state.least = cost
    state.weight += math.exp(state.theta * (state.least - cost))
    height = height_of_ceiling(state.theta, state.delta, state.found, state.weight)
    state.ceiling = min(state.ceiling, state.least + height)


@inline
def _is_found(tree: SearchTree, path: int, cost: float) -> bool:
    """Whether the path was found before the search began again."""
    for rank in range(tree.state[0].found):
        if tree.found_cost[rank] == cost:
            one, other = tree.partials[path], tree.partials[tree.found[rank]]
            while one.link == other.link:
                if one.link < 0:
                    return True
                one, other = tree.partials[one.before], tree.partials[other.before]
    return False


@inner
def _walk_repeats(partials: Records, graph: Graph, partial: int, link: int) -> bool:
    """Whether a link would pass a charger again, or close a loop that has no charger in it."""
    head, charged = graph.head[link], graph.link_has_charger[link]
    while partial >= 0:
        passed = partials[partial]
        if passed.node == head and (graph.node_has_charger[head] or not charged):
            return True
        if passed.link == link and graph.link_has_charger[link]:
            return True
        charged |= graph.node_has_charger[passed.node]
        charged |= passed.link >= 0 and graph.link_has_charger[passed.link]
        partial = passed.before
    return False


@inner
def _note_cycle(
    tree: SearchTree, completions: Completions, graph: Graph, partial: int, node: int
) -> None:
    """Keep the next bounds from leading this partial path back to one of its own nodes."""
    tree.returns[node] += 1
    if tree.returns[node] >= _RETURNS_BEFORE_WATCHING:
        bit = watch_node(completions, graph, node)
        while tree.partials[partial].node != node:
            completions.remembers[tree.partials[partial].node] |= bit
            partial = tree.partials[partial].before
        completions.remembers[node] |= bit
