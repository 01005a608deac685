"""The `native` solver under a smooth choice model: Newton's method on the link flows.

It seeks link flows that equal the loading at their own times. The merit of a step is the
unconstrained objective of Sheffi and Powell (1982), whose only stationary point is that solution.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.assignment.flows import ChoiceSets, Flows
from voltway.algorithms.assignment.subproblem.coupling import Coupling
from voltway.algorithms.routes.paths import Block
from voltway.algorithms.routes.trie import load_paths, sum_paths
from voltway.algorithms.run import Run
from voltway.instances.base import Floats, Offsets
from voltway.models.delay import Delays
from voltway.models.jit import kernel
from voltway.models.route_choice.base import SmoothChoice

_MOST_STEPS = 60
_MOST_HALVINGS = 40
_MOST_SOFTENINGS = 16
_SOFTENING = 4.0
# Below this gap, steps that gain nothing have met the limit of floating point.
_NEARLY_SOLVED = 1e-7
_NO_CHANGE = np.zeros(0)


def solve_smooth(
    flows: Flows, own_cost: Floats, accuracy: float, run: Run, coupling: Coupling | None = None
) -> Flows:
    """The flows within `accuracy` of the subproblem's optimum, or as near as they get."""
    newton_at = partial(_Newton, flows.sets, own_cost, run=run, coupling=coupling)
    start = flows.load if flows.answered is None else flows.answered
    start = start if coupling is None else np.append(start, coupling.target)
    point, _ = _solve_softening(newton_at, 0, start, accuracy, run)
    links = slice(len(flows.load))
    return replace(flows.with_flow(point.flow, point.loaded[links]), answered=point.load[links])


def _solve_softening(
    newton_at: Callable[[float], "_Newton"],
    softenings: int,
    start: Floats,
    accuracy: float,
    run: Run,
) -> tuple["_Point", float]:
    """As a closure it would refer to itself, and keep each round's paths until a collection."""
    newton = newton_at(_SOFTENING**-softenings)
    point, gap = newton.solve(start, accuracy)
    if gap <= max(accuracy, _NEARLY_SOLVED) or run.stop_reason or softenings > _MOST_SOFTENINGS:
        return point, gap
    # Under a large theta the merit has sharp ridges, which a smaller one rounds off.
    softer, _ = _solve_softening(newton_at, softenings + 1, point.load, 1e-4, run)
    return min((point, gap), newton.solve(softer.load, accuracy), key=lambda end: end[1])


class Loading:
    """The stochastic loading of one path set. `sharpness` multiplies every cost.

    The sums of a coupling, given by their `weights`, follow the links in every array.
    """

    def __init__(self, sets: ChoiceSets, sharpness: float = 1.0, weights: Any = None) -> None:
        self._weights, self._links = weights, len(sets.paths.graph.tail)
        assert isinstance(sets.choice, SmoothChoice)
        self.choice, self._paths, self._sharpness = sets.choice, sets.paths, sharpness
        self._sets = sets
        self._demand = sets.paths.groups.demand * sets.network.pce[sets.paths.groups.vehicle_class]
        self._elastic = sets.elastic and replace(
            sets.elastic,
            demand=self._demand,
            demand_sensitivity=sharpness * sets.elastic.demand_sensitivity,
        )
        among = self._paths.by_block
        self._choosers = {
            b.trie: (self.choice[b.groups], among[b.trie]._replace(demand=self._demand[b.groups]))
            for b in self._paths.blocks
        }

    def load(self, time: Floats, own_cost: Floats) -> tuple[Floats, Floats, float]:
        """Path flows, loads, and the function of the times whose gradient those loads are."""
        flow, spent = np.empty(len(self._paths)), dict.fromkeys(self._choosers, 0.0)
        time, own_cost = self._by_link_and_path(time, own_cost)

        def load_block(b: Block, load: Floats) -> None:
            flow[b.paths], spent[b.trie] = self._choose(b, time, own_cost)
            load_paths(b.trie.steps, b.trie.count, b.first_step, flow[b.paths], load)

        preload = self._sets.network.preload
        load = self._paths.sum_blocks(load_block) + preload
        return (
            self._sets.in_vehicles(flow),
            self._with_sums(load, flow),
            sum(spent.values()) + (preload * time).sum(),
        )

    def misplaced(self, flow: Floats, time: Floats, own_cost: Floats) -> float:
        """How far path flows are from the loading at these times, in vehicles."""
        time, own_cost = self._by_link_and_path(time, own_cost)

        def of_block(b: Block) -> float:
            chosen = self._sets.in_vehicles(self._choose(b, time, own_cost)[0], b.paths)
            chosen -= flow[b.paths]
            return float(np.abs(chosen, out=chosen).sum())

        return sum(self._paths.each_block(of_block))

    def _choose(self, b: Block, time: Floats, own_cost: Floats) -> tuple[Floats, float]:
        """A block's flows in car equivalents, and what its groups expect to spend."""
        (choice, among), cost = self._choosers[b.trie], np.empty(len(b.first_step))
        sum_paths(b.trie.steps, b.trie.count, b.first_step, time, cost)
        cost += own_cost[b.paths]
        if self._sharpness != 1:
            cost *= self._sharpness
        flow, expected = choice.choose(cost, among)
        by_group = among.demand * expected / self._sharpness
        if self._elastic:
            elastic = self._elastic[b.groups]
            trips = elastic.trips(expected / self._sharpness)
            flow *= (trips / among.demand)[among.group]
            np.divide(-trips, elastic.demand_sensitivity, out=by_group, where=elastic.reacts)
        return flow, by_group.sum()

    def response(self, flow: Floats) -> Callable[..., Floats]:
        """To first order, the load that links lose as they, or paths on their `own`, get dearer."""
        paths, flow = self._paths, self._sets.in_equivalents(flow)
        trips = paths.by_group.total(flow) if self._elastic else self._demand
        fall = self._elastic.demand_sensitivity / trips if self._elastic else _NO_CHANGE
        change = _NO_CHANGE if self._weights is None else np.empty(len(flow))

        def weigh(b: Block) -> Floats:
            choice, among = self._choosers[b.trie]
            demand = trips[b.groups].take(among.group)
            return self._sharpness * choice[among.group].sensitivity(flow[b.paths], demand)

        weight = dict(zip(paths.tries, paths.each_block(weigh), strict=True))

        def lost(dearer: Floats, own: Floats = _NO_CHANGE) -> Floats:
            dearer, own = self._by_link_and_path(dearer, own)

            def respond(b: Block, total: Floats) -> None:
                steps = b.trie.steps, b.trie.count, b.first_step
                by_path = change[b.paths] if len(change) else np.empty(len(b.first_step))
                sum_paths(*steps, dearer, by_path)
                if len(own):
                    by_path += own[b.paths]
                _respond(b.group_start, weight[b.trie], flow[b.paths], fall[b.groups], by_path)
                load_paths(*steps, by_path, total)

            return self._with_sums(paths.sum_blocks(respond), change)

        return lost

    def _by_link_and_path(self, time: Floats, own: Floats) -> tuple[Floats, Floats]:
        if self._weights is None:
            return time, own
        return time[: self._links], self._weights @ time[self._links :] + (own if len(own) else 0.0)

    def _with_sums(self, load: Floats, flow: Floats) -> Floats:
        return load if self._weights is None else np.append(load, self._weights.T @ flow)


class _CoupledDelays:
    """The links' delays, and then the prices of a coupling."""

    def __init__(self, delays: Delays, coupling: Coupling) -> None:
        self._delays, self._coupling, self._links = delays, coupling, len(delays.empty)

    def time(self, load: Floats) -> Floats:
        links, sums = np.split(load, [self._links])
        return np.append(self._delays.time(links), self._coupling.price(sums))

    def slope(self, load: Floats) -> Floats:
        return np.append(self._delays.slope(load[: self._links]), self._coupling.stiffness)

    def integral(self, load: Floats) -> Floats:
        links, sums = np.split(load, [self._links])
        return np.append(self._delays.integral(links), self._coupling.integral(sums))


@kernel
def _respond(start: Offsets, weight: Floats, flow: Floats, fall: Floats, change: Floats) -> None:
    """Turn each path's rise in cost into its loss of flow, to other paths or to no trip at all."""
    for group in range(len(start) - 1):
        paths, mean, total, lost = range(start[group], start[group + 1]), 0.0, 0.0, 0.0
        for path in paths:
            mean += weight[path] * change[path]
            total += weight[path]
        if len(fall):
            for path in paths:
                lost += fall[group] * flow[path] * change[path]
        mean /= total
        for path in paths:
            change[path] = weight[path] * (change[path] - mean) + lost * flow[path]


class _Point(NamedTuple):
    load: Floats
    flow: Floats
    loaded: Floats
    merit: float
    noise: float
    """The rounding error of the merit."""


class _Newton:
    def __init__(
        self,
        sets: ChoiceSets,
        own_cost: Floats,
        sharpness: float,
        run: Run,
        coupling: Coupling | None,
    ) -> None:
        delays, self._own_cost, self._run = sets.network.delays, own_cost, run
        self._delays = _CoupledDelays(delays, coupling) if coupling else delays
        self._loading = Loading(sets, sharpness, coupling and coupling.weights)
        self._links = slice(len(delays.empty))
        self._trips = sets.paths.groups.demand.sum()

    def solve(self, start: Floats, accuracy: float) -> tuple[_Point, float]:
        """The point with the least gap, and that gap."""
        point = best = self._at(start)
        least, idle, gap_per_error = math.inf, 0, 0.0
        for step in range(_MOST_STEPS):
            # The gap takes a loading of its own, so far from the end it is only estimated.
            error = (np.abs(point.load - point.loaded) * self._delays.slope(point.load)).sum()
            gap = gap_per_error * error
            if gap <= 30 * max(accuracy, _NEARLY_SOLVED) or step == _MOST_STEPS - 1:
                gap = self._gap(point)
                gap_per_error = gap / error if error else 0.0
                idle = idle + 1 if least / 2 < gap <= _NEARLY_SOLVED else 0
                if gap < least:
                    best, least = point, gap
            if gap <= accuracy or idle == 3 or self._run.stop_reason:
                break
            precision = min(0.1, max(math.sqrt(gap), 0.1 * accuracy / gap))
            moved = self._search_line(point, self._direction(point, precision))
            if moved is None:
                break
            point = moved
        if point is not best and (gap := self._gap(point)) < least:
            return point, gap
        return best, least

    def _at(self, load: Floats) -> _Point:
        time = self._delays.time(load)
        flow, loaded, expected = self._loading.load(time, self._own_cost)
        spent = load * time
        merit = spent.sum() - self._delays.integral(load).sum() - expected
        return _Point(load, flow, loaded, merit, 1e-14 * (np.abs(spent).sum() + abs(expected)))

    def _gap(self, point: _Point) -> float:
        time = self._delays.time(point.loaded)
        return float(self._loading.misplaced(point.flow, time, self._own_cost) / self._trips)

    def _direction(self, point: _Point, precision: float) -> Floats:
        """Newton's step. Scaled by the root of the slopes, its system is positive definite."""
        root = np.sqrt(self._delays.slope(point.load))
        surplus, lost = point.load - point.loaded, self._loading.response(point.flow)
        scaled = _conjugate_gradients(
            lambda x: x + root * lost(root * x), -root * surplus, precision, self._run
        )
        # On a link whose time is all but constant, dividing by the root would magnify the error.
        steep = root > 1e-3 * root[self._links].max()
        return np.divide(scaled, root, out=-surplus - lost(root * scaled), where=steep)

    def _search_line(self, point: _Point, direction: Floats) -> _Point | None:
        gradient = self._delays.slope(point.load) * (point.load - point.loaded)
        descent, step = min(0.0, (gradient * direction).sum()), 1.0
        for _ in range(_MOST_HALVINGS):
            load = point.load + step * direction
            load[self._links] = np.maximum(0, load[self._links])
            trial = self._at(load)
            if trial.merit <= point.merit + 1e-4 * step * descent + point.noise:
                return trial
            step /= 2
        return None


def _conjugate_gradients(
    times: Callable[[Floats], Floats], target: Floats, precision: float, run: Run
) -> Floats:
    """Solve a positive definite system. It avoids BLAS, whose sums vary with its threads."""
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    size = (residual * residual).sum()
    enough = precision**2 * size
    for _ in range(100 + 2 * len(target)):
        if size <= enough or run.stop_reason:
            break
        image = times(direction)
        step = size / (direction * image).sum()
        solution += step * direction
        residual -= step * image
        size, before = (residual * residual).sum(), size
        direction = residual + size / before * direction
    return solution
