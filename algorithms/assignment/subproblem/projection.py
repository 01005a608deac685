"""The `native` solver under deterministic choice: gradient projection.

Group by group, flow moves from each dearer path to the cheapest by one Newton step. Only groups
with a choice take part, and only with the links on which their paths differ. The kernel takes
times as power curves. Any other delay is fitted by one, and fitted again after each move.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.assignment.subproblem.coupling import Coupling
from voltway.algorithms.routes.paths import Block, PathSet
from voltway.algorithms.routes.trie import list_links
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.delay import LEAST_RATIO, PowerCurves
from voltway.models.jit import Records, inline, inner, kernel

LINK = np.dtype([(f, "f8") for f in ("time", "slope", "flow", "change", *PowerCurves._fields)])
SUM = np.dtype([(f, "f8") for f in ("price", "stiffness", "change")])
DEMAND = np.dtype([(f, "f8") for f in ("stated", "sensitivity", "base_cost", "scale")])
_NO_TRIP = -1
"""In place of a path, for the trips that are not made."""
_SWEEPS_AT_ONCE = 20
_MOST_SWEEPS = 2000
_MOST_FITS = 100


class _Choices(NamedTuple):
    """The paths of the groups that have a choice, with their flows in car equivalents."""

    group_start: Offsets
    link_start: Offsets
    links: Indices
    own_cost: Floats
    flow: Floats
    weight_start: Offsets
    """Each path's weights in the sums of a coupling, as its links are listed."""
    weighted: Indices
    weight: Floats
    sums: Records
    demand: Records
    """By group, if any is elastic. Its `scale` is the cost of an error of one trip."""


def solve_deterministic(
    flows: Flows, own_cost: Floats, accuracy: float, run: Run, coupling: Coupling | None = None
) -> Flows:
    """The flows within `accuracy` of the subproblem's optimum, or as near as they get."""
    if flows.network.delays.are_power_curves:
        return _project(flows, own_cost, coupling, accuracy, run)

    def cost_at(flows: Flows) -> Floats:
        cost = flows.paths.sum(flows.costs.time) + own_cost
        return cost + coupling.path_prices(flows.equivalents) if coupling else cost

    for _ in range(_MOST_FITS):
        gap = flows.sets.gap(flows.flow, cost_at(flows))
        if gap <= max(accuracy, 1e-15) or run.stop_reason:
            break
        target = _project(flows, own_cost, coupling, max(accuracy / 2, gap / 30), run)
        flows = _towards(flows, target, cost_at)
    return flows


def _coupled(
    coupling: Coupling | None, flow: Floats, choosing: Flags
) -> tuple[Offsets, Indices, Floats, Records]:
    if coupling is None:
        none = np.zeros(np.count_nonzero(choosing) + 1, np.int64)
        return none, np.zeros(0, np.int32), np.zeros(0), np.zeros(0, SUM)
    weights, sums = coupling.weights[choosing], np.zeros(len(coupling.target), SUM)
    sums["price"], sums["stiffness"] = coupling.price(coupling.weights.T @ flow), coupling.stiffness
    return weights.indptr.astype(np.int64), weights.indices.astype(np.int32), weights.data, sums


def _project(
    flows: Flows, own_cost: Floats, coupling: Coupling | None, accuracy: float, run: Run
) -> Flows:
    paths, size, flow = flows.paths, flows.paths.counts, flows.equivalents.copy()
    elastic = flows.sets.elastic
    has_choice = size > 1 if elastic is None else (size > 1) | elastic.reacts
    choosing, group_start = has_choice[paths.group], np.append(0, np.cumsum(size[has_choice]))
    driving = ((flows.load - flows.network.preload) * flows.costs.time).sum()
    total = abs(driving + (flow * np.where(flow, own_cost, 0)).sum())
    demand = np.zeros(len(group_start) - 1 if elastic else 0, DEMAND)
    if elastic := elastic and elastic[has_choice]:
        demand["stated"] = (
            elastic.demand * flows.network.pce[paths.groups.vehicle_class[has_choice]]
        )
        demand["sensitivity"], demand["base_cost"] = elastic.demand_sensitivity, elastic.base_cost
        demand["scale"] = total / flow.sum() or 1.0
    by_path = own_cost[choosing], flow[choosing], *_coupled(coupling, flow, choosing), demand
    link_start, links = paths.links(choosing) if elastic else _differing_links(paths, choosing)
    choices = _Choices(group_start, link_start, links, *by_path)
    roads = np.zeros(len(flows.load), LINK)
    roads["flow"] = flows.load
    for name, values in flows.network.delays.power_curves(flows.load)._asdict().items():
        roads[name] = values
    enough, least = max(accuracy, 1e-16) * total, math.inf

    for _ in range(_MOST_SWEEPS // _SWEEPS_AT_ONCE):
        wasted = _sweep(choices, roads, enough, _SWEEPS_AT_ONCE)
        if wasted <= enough or wasted >= least or run.stop_reason:
            break
        least = wasted
    flow[choosing] = choices.flow
    return flows.with_flow(flows.sets.in_vehicles(flow))


def _differing_links(paths: PathSet, choosing: Flags) -> tuple[Offsets, Indices]:
    """As `paths.links`, less the shared ones, which are most and so are dropped block by block."""

    def of_block(b: Block) -> tuple[Offsets, Indices]:
        chosen = choosing[b.paths]
        sizes, links = list_links(b.trie.steps, b.first_step[chosen])
        start, before = np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(chosen))
        _drop_shared_links(before[b.group_start], start, links, len(paths.graph.tail))
        return np.diff(start), links[: start[-1]].copy()

    sizes, links = zip(*paths.each_block(of_block, passes=4), strict=True)
    return np.cumsum(np.concatenate([[0], *sizes])), np.concatenate(links)


def _towards(flows: Flows, target: Flows, cost_at: Callable[[Flows], Floats]) -> Flows:
    """Go to the optimum of the fitted curves, or only as far as the true objective falls."""
    change, more = target.flow - flows.flow, target.load - flows.load
    noise = 1e-14 * flows.total_travel_time

    def slope(step: float) -> float:
        moved = flows.with_flow(flows.flow + step * change, flows.load + step * more)
        cost, cars = cost_at(moved), flows.sets.in_equivalents(change)
        if elastic := flows.sets.elastic:
            worth = np.zeros(len(elastic.demand))
            worth[elastic.reacts] = elastic[elastic.reacts].worth(moved.trips[elastic.reacts])
            cost -= worth[flows.paths.group]
        return float((cars * np.where(change, cost, 0)).sum())

    if slope(1) <= noise - slope(0) / 2:
        return target
    low, high = 0.0, 1.0
    while high - low > 1e-3 * high and high > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if slope(middle) < 0 else (low, middle)
    return flows.with_flow(flows.flow + high * change)


@kernel
def _drop_shared_links(
    group_start: Offsets, start: Offsets, links: Indices, link_count: int
) -> None:
    """Remove the links that every path of a group drives exactly once."""
    users, last_user = np.zeros(link_count, np.int64), np.full(link_count, -1)
    kept = read = 0
    for group in range(len(group_start) - 1):
        first, end = group_start[group], group_start[group + 1]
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
    wasted = 0.0
    if choices.flow[best] != trips:
        wasted = paid - trips * least
        for path in paths:
            if path != best and choices.flow[path]:
                _shift(choices, roads, path, best)
    if len(choices.demand) and choices.demand[group].sensitivity:
        wasted += _adjust_trips(choices, roads, choices.demand[group], best, trips)
    return wasted


@inner
def _adjust_trips(
    choices: _Choices, roads: Records, demand: np.record, path: int, trips: float
) -> float:
    """Newton's step on the trips, made on one path. Return the error that they had, as a cost."""
    saving, slope = _mark(choices, roads, _NO_TRIP, path)
    called = demand.stated * math.exp(min(demand.sensitivity * (saving + demand.base_cost), 200))
    stiffness = 1 + demand.sensitivity * slope * trips
    growth = math.log(max(called, 1e-300) / max(trips, 1e-300)) / stiffness
    more = (
        trips * math.expm1(growth)
        if growth < 0
        else max(trips, 1e-9 * demand.stated) * min(growth, 1)
    )
    _move(
        choices, roads, _NO_TRIP, path, max(min(more, max(called - trips, 0)), -choices.flow[path])
    )
    return float(demand.scale * abs(called - trips))


@inline
def _cost(choices: _Choices, roads: Records, path: int) -> float:
    cost = choices.own_cost[path]
    for at in range(choices.link_start[path], choices.link_start[path + 1]):
        cost += roads[np.uint32(choices.links[np.uint64(at)])].time
    if len(choices.sums):
        for at in range(choices.weight_start[path], choices.weight_start[path + 1]):
            cost += choices.weight[at] * choices.sums[choices.weighted[at]].price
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
    saving, slope = 0.0, 0.0
    for path, sign in ((dear, -1.0), (cheap, 1.0)):
        if path == _NO_TRIP:
            continue
        saving -= sign * choices.own_cost[path]
        for at in range(choices.link_start[path], choices.link_start[path + 1]):
            road = roads[np.uint32(choices.links[np.uint64(at)])]
            saving -= sign * road.time
            slope += (2 * sign * road.change + 1) * road.slope
            road.change += sign
        for at in range(choices.weight_start[path], choices.weight_start[path + 1]):
            total, weight = choices.sums[choices.weighted[at]], sign * choices.weight[at]
            saving -= weight * total.price
            slope += (2 * total.change + weight) * weight * total.stiffness
            total.change += weight
    return saving, max(slope, 0.0)


@inline
def _move(choices: _Choices, roads: Records, dear: int, cheap: int, amount: float) -> float:
    """Move trips over the marked links, clear the marks, and return the saving that is left."""
    saving = 0.0
    for path, sign in ((dear, -1.0), (cheap, 1.0)):
        if path == _NO_TRIP:
            continue
        choices.flow[path] += sign * amount
        saving -= sign * choices.own_cost[path]
        for at in range(choices.link_start[path], choices.link_start[path + 1]):
            road = roads[np.uint32(choices.links[np.uint64(at)])]
            if road.change:
                road.flow += road.change * amount
                _refresh(road)
                saving -= road.change * road.time
                road.change = 0.0
        for at in range(choices.weight_start[path], choices.weight_start[path + 1]):
            total = choices.sums[choices.weighted[at]]
            total.price += total.stiffness * total.change * amount
            saving -= total.change * total.price
            total.change = 0.0
    return float(saving)


@inline
def _refresh(road: np.record) -> None:
    load = max(road.flow / road.scale, 0.0)
    if road.power == 4:
        rise = load * load * load
    else:
        rise = 1.0 if road.power == 1 else max(load, LEAST_RATIO) ** (road.power - 1)
    road.time = road.base + road.factor * rise * load
    road.slope = road.factor * road.power * rise / road.scale
