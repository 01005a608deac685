"""Battery penalties under logit choice, by the method of multipliers.

A path's penalty is max(0, multiplier + stiffness * excess). Newton's method finds the link flows
that equal their own loading at those penalties, which then become the multipliers. Penalties
depend on flows unsymmetrically, so no objective guides the steps and GMRES finds them.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.equilibrium.battery.conditions import BatteryConditions
from voltway.algorithms.equilibrium.choice.logit_loading import LogitLoading
from voltway.algorithms.equilibrium.choice.newton import solve_logit
from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run
from voltway.instances.base import Floats

_MOST_UPDATES = 80
_MOST_NEWTON_STEPS = 30
_FIRST_STIFFNESS, _STIFFENING = 3.0, 4.0
# A multiplier need not push a path's share below exp(-_SHUT_OUT), and is quicker to undo if not.
_SHUT_OUT = 36.0


class _Point(NamedTuple):
    link_flow: Floats
    path_flow: Floats
    surplus: Floats
    penalty: Floats


def predict_penalties(traffic: Traffic, choice: Choice, accuracy: float, run: Run) -> Floats:
    """Set the penalties of the equilibrium on the stored paths, and return its link flows."""
    problem = _Penalised(traffic, choice, run)
    solve_logit(traffic, problem.own_cost(traffic.link_flow) + problem.multiplier, 1e-4, run)
    link_flow, error = traffic.link_flow, math.inf
    for _ in range(_MOST_UPDATES):
        point = problem.solve(link_flow, max(0.01 * accuracy, min(1e-4, 0.01 * error)))
        if run.stop_reason:
            break
        if point is None:
            problem.stiffness /= 2
            continue
        link_flow = point.link_flow
        traffic.flow, traffic.link_flow = point.path_flow, link_flow
        problem.take_multipliers(point)
        error, before = BatteryConditions(traffic).avoidable_violation(), error
        if error <= accuracy and problem.is_solved(point, 0.01 * accuracy):
            break
        if error > before / _STIFFENING:
            problem.stiffness *= _STIFFENING

    conditions = BatteryConditions(traffic)
    unused = traffic.flow < 1e-3 * accuracy * traffic.path_demand
    traffic.penalty[unused & conditions.hard & (conditions.avoidable_excess() > 0)] = math.inf
    traffic.set_flow(np.where(np.isinf(traffic.penalty), 0.0, traffic.flow))
    return link_flow


class _Penalised:
    """The equilibrium on the stored paths at given multipliers."""

    def __init__(self, traffic: Traffic, choice: Choice, run: Run) -> None:
        self._traffic, self._run, self._loading = traffic, run, LogitLoading(traffic)
        self._limits = BatteryConditions(traffic)
        self._theta = self._loading.theta[traffic.store.group]
        self._prices = traffic.link_prices_paid() + traffic.path_price + choice.correction(traffic)
        self.multiplier = traffic.memory.get("multiplier", np.zeros(len(traffic.store)))
        self.stiffness: Floats = _FIRST_STIFFNESS / (self._theta * self._limits.battery)
        traffic.penalty = self.multiplier.copy()

    def own_cost(self, link_flow: Floats) -> Floats:
        return self._traffic.fixed_cost(link_flow) + self._prices

    def take_multipliers(self, point: _Point) -> None:
        traffic, group, hard = self._traffic, self._traffic.store.group, self._limits.hard
        # Only differences within a group matter, unless the penalty is a real cost.
        traffic.penalty = point.penalty - hard * traffic.least(point.penalty)[group]
        felt = traffic.cost() + self._prices + traffic.penalty
        needless = felt - traffic.least(felt)[group] - _SHUT_OUT / self._theta
        self.multiplier = traffic.penalty - hard * np.clip(needless, 0, traffic.penalty)
        traffic.memory["multiplier"] = self.multiplier

    def is_solved(self, point: _Point, accuracy: float) -> bool:
        return bool(np.abs(point.surplus).sum() <= max(accuracy, 1e-13) * point.link_flow.sum())

    def solve(self, start: Floats, accuracy: float) -> _Point | None:
        """The solution, or None if Newton's method does not come near it."""
        point = self._at(start)
        for _ in range(_MOST_NEWTON_STEPS):
            if self.is_solved(point, accuracy) or self._run.stop_reason:
                return point
            moved = self._search_line(point, self._direction(point))
            if moved is None:
                break
            point = moved
        return point if self.is_solved(point, 1e-7) else None

    def _gain(self) -> Floats:
        """The rise in a penalty for each unit of excess."""
        return np.minimum(self.stiffness, self._limits.stranding_cost)

    def _at(self, link_flow: Floats) -> _Point:
        traffic, gain = self._traffic, self._gain()
        excess = np.maximum(traffic.excess(link_flow), -self._limits.battery)
        # Under a soft limit the multiplier fades as the gain reaches the stranding cost.
        kept = 1 - self.stiffness / np.maximum(self.stiffness, self._limits.stranding_cost)
        penalty = np.maximum(0, kept * self.multiplier + gain * excess)
        own_cost = self.own_cost(link_flow) + penalty
        path_flow, loaded, _ = self._loading.load(traffic.times.at(link_flow), own_cost)
        return _Point(link_flow, path_flow, link_flow - loaded, penalty)

    def _direction(self, point: _Point) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        traffic, store, size = self._traffic, self._traffic.store, len(point.link_flow)
        slope = traffic.times.slope(point.link_flow)
        modified = traffic.case.energy_uses_modified_time
        energy_slope = slope / (traffic.times.power + 1) if modified else slope
        by_whole_path = np.zeros(len(store))
        by_worst_leg = []
        for position, costs in enumerate(traffic.fleet):
            if costs.drain_per_time:
                drain = costs.drain(traffic.energy_time(point.link_flow))
                rate = costs.drain_per_time * (traffic.path_class == position)
                charging = store.sum(drain) > costs.charge.free
                by_whole_path += rate * costs.charge.charge_time * charging
                by_worst_leg.append((costs, drain, rate * self._gain() * (point.penalty > 0)))
        if not store.graph.chargers_entered.any():
            by_whole_path += sum(weight for _, _, weight in by_worst_leg)
            by_worst_leg = []

        def surplus_change(more: Floats) -> Floats:
            slower = energy_slope * more
            own = by_whole_path * store.sum(slower)
            for costs, drain, weight in by_worst_leg:
                own += weight * store.worst_legs(costs.charge, drain, slower)[1]
            return more + self._loading.response(point.path_flow, slope * more, own)

        jacobian = LinearOperator((size, size), surplus_change, dtype=float)
        direction, _ = gmres(jacobian, -point.surplus, rtol=1e-3, restart=min(size, 400), maxiter=2)
        return np.asarray(direction)

    def _search_line(self, point: _Point, direction: Floats) -> _Point | None:
        size = (point.surplus**2).sum()
        for step in 0.5 ** np.arange(16):
            trial = self._at(np.maximum(0, point.link_flow + step * direction))
            if (trial.surplus**2).sum() < (1 - 1e-4 * step) * size:
                return trial
        return None
