"""The `native` solver of the logit subproblem: Newton's method on the link flows.

It seeks link flows that equal the loading at their own times. The merit of a step is the
unconstrained objective of Sheffi and Powell (1982), whose only stationary point is that solution.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from voltway.algorithms.equilibrium.choice.logit_loading import LogitLoading
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run
from voltway.instances.base import Floats

_MOST_STEPS = 60
_MOST_HALVINGS = 40
_MOST_SOFTENINGS = 16
_SOFTENING = 4.0
# Below this gap, steps that gain nothing have met the limit of floating point.
_NEARLY_SOLVED = 1e-7


class _Point(NamedTuple):
    link_flow: Floats
    path_flow: Floats
    loaded: Floats
    merit: float
    noise: float
    """The rounding error of the merit."""


def solve_logit(traffic: Traffic, own_cost: Floats, accuracy: float, run: Run) -> None:
    """Move the traffic to within `accuracy` of the subproblem's optimum, or as near as it gets."""

    def solve(softenings: int, start: Floats, accuracy: float) -> tuple[_Point, float]:
        newton = _Newton(traffic, own_cost, _SOFTENING**-softenings, run)
        point, gap = newton.solve(start, accuracy)
        if gap <= max(accuracy, _NEARLY_SOLVED) or run.stop_reason or softenings > _MOST_SOFTENINGS:
            return point, gap
        # Under a large theta the merit has sharp ridges, which a smaller one rounds off.
        softer, _ = solve(softenings + 1, point.link_flow, 1e-4)
        return min((point, gap), newton.solve(softer.link_flow, accuracy), key=lambda end: end[1])

    point, _ = solve(0, traffic.link_flow, accuracy)
    traffic.flow, traffic.link_flow = point.path_flow, point.loaded


class _Newton:
    def __init__(self, traffic: Traffic, own_cost: Floats, sharpness: float, run: Run) -> None:
        self._times, self._own_cost, self._run = traffic.times, own_cost, run
        self._loading = LogitLoading(traffic, sharpness)
        self._trips = traffic.groups.demand.sum()

    def solve(self, start: Floats, accuracy: float) -> tuple[_Point, float]:
        """The point with the least gap, and that gap."""
        point = best = self._at(start)
        least, idle = math.inf, 0
        for _ in range(_MOST_STEPS):
            gap = self._gap(point)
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
        return best, least

    def _at(self, link_flow: Floats) -> _Point:
        times = self._times
        path_flow, loaded, expected = self._loading.load(times.at(link_flow), self._own_cost)
        delay = (link_flow * times.delay(link_flow) * times.power / (times.power + 1)).sum()
        noise = 1e-14 * (delay + abs(expected))
        return _Point(link_flow, path_flow, loaded, delay - expected, noise)

    def _gap(self, point: _Point) -> float:
        chosen, _, _ = self._loading.load(self._times.at(point.loaded), self._own_cost)
        return float(np.abs(chosen - point.path_flow).sum() / self._trips)

    def _direction(self, point: _Point, precision: float) -> Floats:
        """Newton's step. Scaled by the root of the slopes, its system is positive definite."""
        root = np.sqrt(self._times.slope(point.link_flow))
        surplus = point.link_flow - point.loaded

        def lost(scaled: Floats) -> Floats:
            return self._loading.response(point.path_flow, root * scaled)

        scaled = _conjugate_gradients(
            lambda x: x + root * lost(x), -root * surplus, precision, self._run
        )
        # On a link whose time is all but constant, dividing by the root would magnify the error.
        steep = root > 1e-3 * root.max()
        return np.divide(scaled, root, out=-surplus - lost(scaled), where=steep)

    def _search_line(self, point: _Point, direction: Floats) -> _Point | None:
        gradient = self._times.slope(point.link_flow) * (point.link_flow - point.loaded)
        descent, step = min(0.0, (gradient * direction).sum()), 1.0
        for _ in range(_MOST_HALVINGS):
            trial = self._at(np.maximum(0, point.link_flow + step * direction))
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
