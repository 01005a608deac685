"""Kernels on the graph of legs: whom a layout serves, and the sets of chargers that block a group.

A set blocks a group if each of its routes within the detour uses a charger of the set (Arslan,
Karaşan, Mahjoub and Yaman 2019). The lightest such set is a length-bounded cut, which is hard to
find, so at a fractional point this is a heuristic. At a layout it is exact.
"""

from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.models.jit import inner, kernel

_NOTHING = 1e-9


class Trips(NamedTuple):
    """By group: its row among the origins, its row among the destinations, and its most length."""

    origin: Offsets
    destination: Offsets
    ceiling: Floats


@kernel
def lengths_through(first: Floats, built: Offsets, onward: Floats) -> Floats:
    """By end and charger, the least length by way of the built ones, whose legs are `onward`."""
    least = first.copy()
    for row in least:
        is_done = np.zeros(len(built), np.bool_)
        while True:
            nearest, length = -1, np.inf
            for at, charger in enumerate(built):
                if not is_done[at] and row[charger] < length:
                    nearest, length = at, row[charger]
            if nearest < 0:
                break
            is_done[nearest] = True
            for charger in range(len(row)):
                row[charger] = min(row[charger], length + onward[nearest, charger])
    return least


@kernel
def served_and_gains(
    trips: Trips, before: Floats, after: Floats, built: Offsets, weight: Floats
) -> tuple[Flags, Floats]:
    """Whether each group is served, and by charger the weight of the others that it would serve."""
    is_served, gain = np.zeros(len(weight), np.bool_), np.zeros(before.shape[1])
    for group, ceiling in enumerate(trips.ceiling):
        to, on, worth = before[trips.origin[group]], after[trips.destination[group]], weight[group]
        for charger in built:
            if to[charger] + on[charger] <= ceiling:
                is_served[group] = True
                break
        if worth and not is_served[group]:
            for charger in range(len(gain)):
                gain[charger] += worth if to[charger] + on[charger] <= ceiling else 0.0
    return is_served, gain


class Table(NamedTuple):
    """All the legs, and the least lengths from and to the ends with every charger built."""

    first: Floats
    last: Floats
    between: Floats
    before: Floats
    after: Floats


@kernel
def blocking_sets(
    table: Table, trips: Trips, x: Floats, order: Offsets, below: Floats
) -> tuple[Offsets, Offsets, Offsets]:
    """For each group, a minimal blocking set whose `x` sums to less than `below`, if one is found.

    Chargers early in `order`, which must put those with any x first, are the likeliest to be left
    out. Return the groups, and their sets as the offsets and the entries of a sparse matrix.
    """
    size = len(x)
    groups, start, members = np.empty(len(below), np.int64), np.zeros(len(below) + 1, np.int64), [0]
    near, queue, stack = (
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
    )
    left, to, on = np.empty(size), np.empty(size), np.empty(size)
    is_open, is_stacked = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    previous, count = np.empty((size + 1, size), np.int64), 0
    for group, ceiling in enumerate(trips.ceiling):
        if below[group] <= 0:
            continue
        first, last = table.first[trips.origin[group]], table.last[trips.destination[group]]
        before, after = table.before[trips.origin[group]], table.after[trips.destination[group]]
        nearby = used = 0
        for charger in order:
            if before[charger] + after[charger] <= ceiling * (1 + _NOTHING):
                near[nearby], left[nearby] = charger, x[charger]
                nearby, used = nearby + 1, used + (x[charger] > 0)

        legs = first, last, table.between, ceiling
        if _pack(legs, near[:used], left, below[group], to, on, previous) >= below[group]:
            continue
        queued = 0
        for is_full in (False, True):
            for at in range(used):
                if (left[at] <= _NOTHING) == is_full:
                    queue[queued], queued = near[at], queued + 1
        for at in range(used, nearby):
            queue[at] = near[at]
        # The chargers with any x settle the weight, and are far fewer than all.
        weight = 0.0
        _open_all_but_a_cut(legs, queue[:used], to, on, is_open, stack, is_stacked)
        for at in range(used):
            weight += 0.0 if is_open[at] else x[queue[at]]
        if weight >= below[group]:
            continue
        _open_all_but_a_cut(legs, queue[:nearby], to, on, is_open, stack, is_stacked)
        for at in range(nearby):
            if not is_open[at]:
                members.append(queue[at])
        groups[count], start[count + 1], count = group, len(members) - 1, count + 1
    return groups[:count], start[: count + 1], np.array(members)[1:]


Legs = tuple[Floats, Floats, Floats, float]
"""One group's first legs, last legs, legs between chargers, and ceiling."""


@inner
def _pack(
    legs: Legs, near: Offsets, left: Floats, most: float, to: Floats, new: Floats, previous: Offsets
) -> float:
    """Send flow along the routes with the fewest chargers, each of which carries what is `left`.

    The full chargers then block the group, and no blocking set weighs less than the flow.
    """
    (first, last, between, ceiling), flow = legs, 0.0
    while flow < most:
        for at, charger in enumerate(near):
            to[at], previous[0, at] = first[charger] if left[at] > _NOTHING else np.inf, at
        hops, end, has_changed = 0, -1, True
        while has_changed:
            for at, charger in enumerate(near):
                if to[at] + last[charger] <= ceiling:
                    end = at
                    break
            if end >= 0:
                break
            hops, has_changed = hops + 1, False
            for at in range(len(near)):
                new[at], previous[hops, at] = to[at], at
            for at, charger in enumerate(near):
                if to[at] < np.inf:
                    for other, onward in enumerate(near):
                        length = to[at] + between[charger, onward]
                        if length < new[other] and left[other] > _NOTHING:
                            new[other], previous[hops, other], has_changed = length, at, True
            for at in range(len(near)):
                to[at] = new[at]
        if end < 0:
            break
        sent, at = left[end], end
        for hop in range(hops, 0, -1):
            at = previous[hop, at]
            sent = min(sent, left[at])
        left[end], flow, at = left[end] - sent, flow + sent, end
        for hop in range(hops, 0, -1):
            if previous[hop, at] != at:
                at = previous[hop, at]
                left[at] -= sent
    return flow


@inner
def _open_all_but_a_cut(
    legs: Legs,
    queue: Offsets,
    to: Floats,
    on: Floats,
    is_open: Flags,
    stack: Offsets,
    is_stacked: Flags,
) -> None:
    """Open each charger in turn, unless that would serve the group."""
    first, last, between, ceiling = legs
    for at, charger in enumerate(queue):
        to[at], on[at], is_open[at] = first[charger], last[charger], False
    for opened in range(len(queue)):
        if to[opened] + on[opened] <= ceiling:
            continue
        is_open[opened] = True
        for forwards in (True, False):
            least = to if forwards else on
            stack[0], size = opened, int(least[opened] <= ceiling)
            while size:
                size -= 1
                at = stack[size]
                is_stacked[at], here = False, queue[at]
                for other, there in enumerate(queue):
                    length = least[at] + (
                        between[here, there] if forwards else between[there, here]
                    )
                    if length < least[other]:
                        least[other] = length
                        if is_open[other] and not is_stacked[other]:
                            stack[size], is_stacked[other], size = other, True, size + 1
