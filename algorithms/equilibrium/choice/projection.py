"""The `native` solver of the deterministic subproblem: gradient projection.

Group by group, flow moves from each dearer path to the cheapest by one Newton step. Only groups
with a choice take part, and only with the links on which their paths differ.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.equilibrium.link_times import LEAST_LOAD, LinkTimes
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.jit import Records, inline, inner, kernel
from voltway.algorithms.run import Run
from voltway.instances.base import Floats, Indices, Offsets

LINK = np.dtype([(name, "f8") for name in ("time", "slope", "flow", "change", *LinkTimes._fields)])
_SWEEPS_AT_ONCE = 20
_MOST_SWEEPS = 2000


class _Choices(NamedTuple):
    """The paths of the groups that have more than one."""

    group_start: Offsets
    link_start: Offsets
    links: Indices
    own_cost: Floats
    flow: Floats


def solve_deterministic(traffic: Traffic, own_cost: Floats, accuracy: float, run: Run) -> None:
    """Move the traffic to within `accuracy` of the subproblem's optimum, or as near as it gets."""
    store, size = traffic.store, np.diff(traffic.store.group_start)
    choosing = (size > 1)[store.group]
    group_start = np.concatenate([[0], np.cumsum(size[size > 1])])
    choices = _Choices(
        group_start, *store.links(choosing), own_cost[choosing], traffic.flow[choosing]
    )
    roads = np.zeros(len(traffic.link_flow), LINK)
    roads["flow"] = traffic.link_flow
    for name, values in traffic.times._asdict().items():
        roads[name] = values
    used = traffic.flow > 0
    total = (traffic.link_flow * traffic.time).sum() + (traffic.flow[used] * own_cost[used]).sum()
    enough, least = max(accuracy, 1e-16) * abs(total), math.inf

    _drop_shared_links(choices, len(roads))
    for _ in range(_MOST_SWEEPS // _SWEEPS_AT_ONCE):
        wasted = _sweep(choices, roads, enough, _SWEEPS_AT_ONCE)
        if wasted <= enough or wasted >= least or run.stop_reason:
            break
        least = wasted
    traffic.flow[choosing] = choices.flow
    traffic.set_flow(traffic.flow)


@kernel
def _drop_shared_links(choices: _Choices, link_count: int) -> None:
    """Remove the links that every path of a group drives exactly once."""
    start, links = choices.link_start, choices.links
    users, last_user = np.zeros(link_count, np.int64), np.full(link_count, -1)
    kept = read = 0
    for group in range(len(choices.group_start) - 1):
        first, end = choices.group_start[group], choices.group_start[group + 1]
        at = read
        for path in range(first, end):
            while at < start[path + 1]:
                link, at = links[at], at + 1
                if last_user[link] < first:
                    users[link] = 0
                users[link] += end - first + 1 if last_user[link] == path else 1
                last_user[link] = path
        for path in range(first, end):
            while read < start[path + 1]:
                links[kept] = links[read]
                kept, read = kept + (users[links[read]] != end - first), read + 1
            start[path + 1] = kept


@kernel
def _sweep(choices: _Choices, roads: Records, enough: float, sweeps: int) -> float:
    """Pass over the groups until they waste little enough, and return what they last wasted.

    After each pass, those that wasted more than their share get some passes of their own.
    """
    for link in range(len(roads)):
        _refresh(roads[link])
    group_count = len(choices.group_start) - 1
    worst, wasted = np.empty(group_count, np.int64), math.inf
    for _ in range(sweeps):
        share, count, wasted = min(wasted, 10 * enough) / (4 * group_count), 0, 0.0
        for group in range(group_count):
            by_group = _balance(choices, roads, group)
            wasted += by_group
            worst[count] = group
            count += by_group > share
        if wasted <= enough:
            break
        for _ in range(min(20, group_count // max(count, 1))):
            for at in range(count):
                _balance(choices, roads, worst[at])
    return wasted


@inner
def _balance(choices: _Choices, roads: Records, group: int) -> float:
    """Shift a group's flow towards its cheapest path. Return what it paid above that before."""
    paths = range(choices.group_start[group], choices.group_start[group + 1])
    best, least, paid, trips = -1, math.inf, 0.0, 0.0
    for path in paths:
        cost = _cost(choices, roads, path)
        if cost < least:
            best, least = path, cost
        if choices.flow[path]:
            paid, trips = paid + choices.flow[path] * cost, trips + choices.flow[path]
    if choices.flow[best] == trips:
        return 0.0
    for path in paths:
        if path != best and choices.flow[path]:
            _shift(choices, roads, path, best)
    return paid - trips * least


@inline
def _cost(choices: _Choices, roads: Records, path: int) -> float:
    cost = choices.own_cost[path]
    for at in range(choices.link_start[path], choices.link_start[path + 1]):
        cost += roads[np.uint32(choices.links[np.uint64(at)])].time
    return float(cost)


@inline
def _shift(choices: _Choices, roads: Records, dear: int, cheap: int) -> None:
    saving, slope = _mark(choices, roads, dear, cheap)
    amount = min(choices.flow[dear], saving / slope) if saving > 0 else 0.0
    left = _move(choices, roads, dear, cheap, amount)
    if amount and left < -saving / 2:
        # The times curve so much that the step overshot, and a secant takes part of it back.
        _mark(choices, roads, dear, cheap)
        _move(choices, roads, dear, cheap, amount * left / (saving - left))


@inline
def _mark(choices: _Choices, roads: Records, dear: int, cheap: int) -> tuple[float, float]:
    """Note each link's change for one trip moved. Return the saving, and how fast it shrinks."""
    saving, slope = choices.own_cost[dear] - choices.own_cost[cheap], 0.0
    for path, sign in ((dear, -1.0), (cheap, 1.0)):
        for at in range(choices.link_start[path], choices.link_start[path + 1]):
            road = roads[np.uint32(choices.links[np.uint64(at)])]
            saving -= sign * road.time
            slope += (2 * sign * road.change + 1) * road.slope
            road.change += sign
    return saving, max(slope, 0.0)


@inline
def _move(choices: _Choices, roads: Records, dear: int, cheap: int, amount: float) -> float:
    """Move trips over the marked links, clear the marks, and return the saving that is left."""
    choices.flow[dear] -= amount
    choices.flow[cheap] += amount
    saving = choices.own_cost[dear] - choices.own_cost[cheap]
    for path in (dear, cheap):
        for at in range(choices.link_start[path], choices.link_start[path + 1]):
            road = roads[np.uint32(choices.links[np.uint64(at)])]
            if road.change:
                road.flow += road.change * amount
                _refresh(road)
                saving -= road.change * road.time
                road.change = 0.0
    return float(saving)


@inline
def _refresh(road: np.record) -> None:
    load = max(road.flow / road.capacity, 0.0)
    if road.power == 4:
        rise = load * load * load
    else:
        rise = 1.0 if road.power == 1 else max(load, LEAST_LOAD) ** (road.power - 1)
    road.time = road.empty + road.delay_at_capacity * rise * load
    road.slope = road.delay_at_capacity * road.power * rise / road.capacity
