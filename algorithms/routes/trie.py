"""Paths stored by their shared endings.

A step is a link and the step that follows it. Steps that end a path follow no other. A path is
the number of its first step, and a step always has a higher number than the one that follows it.
So a sum over every path is one pass up the steps, and loading all paths is one pass down.
"""

import math

import numpy as np

from voltway.algorithms.routes.network import Graph
from voltway.instances.base import Floats, Indices, Offsets
from voltway.models.jit import inline, kernel
from voltway.models.route import Charge, extend, first_leg, last_leg, overrun

LINK, NEXT, CHILD, SIBLING = range(4)
# From a step to the end: the open leg and its measure, then the tightest later leg and its measure.
_Legs = tuple[float, float, float, float]


def new_steps(link_count: int) -> Indices:
    """An empty trie, in which step 0 stands for the end of every path."""
    steps = np.empty((4, 4 * link_count + 16), np.int32)
    steps[:, 0] = 0
    return steps


@inline
def step_before(steps: Indices, count: int, following: int, link: int) -> tuple[int, int]:
    """Find or add the step that drives a link before another step. Also return the new count."""
    step = steps[CHILD, np.uint64(following)]
    while step:
        if steps[LINK, np.uint32(step)] == link:
            return step, count
        step = steps[SIBLING, np.uint32(step)]
    return _add_step(steps, count, following, link)


@inline
def _add_step(steps: Indices, count: int, following: int, link: int) -> tuple[int, int]:
    steps[LINK, count], steps[NEXT, count], steps[CHILD, count] = link, following, 0
    steps[SIBLING, count], steps[CHILD, following] = steps[CHILD, following], count
    return count, count + 1


@kernel
def copy_paths(steps: Indices, count: int, paths: Indices, new: Indices, out: Indices) -> int:
    """Fill an empty trie with the steps of some paths. Give their new numbers, and its count."""
    number, kept = np.zeros(count, np.int32), 1
    for at in range(len(paths)):
        number[np.uint32(paths[at])] = 1
    for step in range(count - 1, 0, -1):
        number[np.uint32(steps[NEXT, step])] |= number[step]
    number[0] = 0
    for step in range(1, count):
        if number[step]:
            following = number[np.uint32(steps[NEXT, step])]
            number[step], kept = _add_step(new, kept, following, steps[LINK, step])
    for at in range(len(paths)):
        out[at] = number[np.uint32(paths[at])]
    return kept


@kernel
def sum_paths(steps: Indices, count: int, paths: Indices, by_link: Floats, out: Floats) -> None:
    total = np.empty(count)
    total[0] = 0.0
    for step in range(1, count):
        total[step] = by_link[np.uint32(steps[LINK, step])] + total[np.uint32(steps[NEXT, step])]
    for at in range(len(paths)):
        out[at] = total[np.uint32(paths[at])]


@kernel
def load_paths(steps: Indices, count: int, paths: Indices, by_path: Floats, out: Floats) -> None:
    passing = np.zeros(count)
    for at in range(len(paths)):
        passing[np.uint32(paths[at])] += by_path[at]
    for step in range(count - 1, 0, -1):
        flow = passing[step]
        passing[np.uint32(steps[NEXT, step])] += flow
        out[np.uint32(steps[LINK, step])] += flow


@kernel
def next_sites(
    steps: Indices, count: int, paths: Indices, by_path: Floats, site_of: Offsets
) -> tuple[Offsets, Floats]:
    """By step, the first site from its link on (-1 for none), and the flow that takes the step."""
    site, passing = np.empty(count, np.int64), np.zeros(count)
    site[0] = -1
    for step in range(1, count):
        own = site_of[steps[LINK, step]]
        site[step] = own if own >= 0 else site[steps[NEXT, step]]
    for at in range(len(paths)):
        passing[paths[at]] += by_path[at]
    for step in range(count - 1, 0, -1):
        passing[steps[NEXT, step]] += passing[step]
    return site, passing


@kernel
def list_links(steps: Indices, paths: Indices) -> tuple[Offsets, Indices]:
    """The number of links of each path, and all of their links in driving order."""
    sizes = np.zeros(len(paths), np.int64)
    for at, step in enumerate(paths):
        while step:
            sizes[at], step = sizes[at] + 1, steps[NEXT, step]
    links, at = np.empty(sizes.sum(), np.int32), 0
    for step in paths:
        while step:
            links[at], step = steps[LINK, step], steps[NEXT, step]
            at += 1
    return sizes, links


@kernel
def worst_legs(
    steps: Indices,
    count: int,
    paths: Indices,
    graph: Graph,
    charge: Charge,
    consumption: Floats,
    measure: Floats,
) -> tuple[Floats, Floats]:
    """By how much each path's tightest leg exceeds its charge, and that leg's sum of `measure`."""
    legs, refills = np.empty((count, 4)), graph.node_has_charger
    for step in range(1, count):
        link, following = steps[LINK, step], steps[NEXT, step]
        head = graph.head[link]
        if following:
            after = legs[following, 0], legs[following, 1], legs[following, 2], legs[following, 3]
            after = _extend_legs(after, 0.0, 0.0, refills[head])
        else:
            after = last_leg(charge, refills[head]), 0.0, -math.inf, 0.0
        here = _extend_legs(after, consumption[link], measure[link], graph.link_has_charger[link])
        legs[step, 0], legs[step, 1], legs[step, 2], legs[step, 3] = here
    excess, of_leg = np.empty(len(paths)), np.empty(len(paths))
    for at, step in enumerate(paths):
        first = legs[step, 0] + first_leg(charge, refills[graph.tail[steps[LINK, step]]])
        excess[at] = overrun(charge, max(first, legs[step, 2]))
        of_leg[at] = legs[step, 1] if first >= legs[step, 2] else legs[step, 3]
    return excess, of_leg


@inline
def _extend_legs(legs: _Legs, consumption: float, measure: float, refills: bool) -> _Legs:
    ended, need = extend(legs[0], consumption, refills)
    of_ended, measured = extend(legs[1], measure, refills)
    if ended > legs[2]:
        return need, measured, ended, of_ended
    return need, measured, legs[2], legs[3]
