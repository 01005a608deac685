"""Battery penalties under a smooth choice model, by the method of multipliers.

A path's penalty is max(0, multiplier + stiffness * excess). Newton's method finds the link flows
that equal their own loading at those penalties, which then become the multipliers. Penalties
depend on flows unsymmetrically, so no objective guides the steps and GMRES finds them.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.assignment.battery.conditions import BatteryConditions
from voltway.algorithms.assignment.flows import Costs, Flows
from voltway.algorithms.assignment.subproblem.newton import Loading, solve_smooth
from voltway.algorithms.routes.paths import PathValues
from voltway.algorithms.run import Run
from voltway.instances.base import Floats

_MOST_UPDATES = 80
_MOST_NEWTON_STEPS = 30
_FIRST_STIFFNESS, _STIFFENING = 3.0, 4.0
# A multiplier need not push a path's share below exp(-_SHUT_OUT), and is quicker to undo if not.
_SHUT_OUT = 36.0


class _Point(NamedTuple):
    costs: Costs
    flow: Floats
    surplus: Floats
    penalty: Floats


class Multipliers:
    """Keeps each path's multiplier from one round to the next."""

    def __init__(self, run: Run) -> None:
        self._run, self._multiplier = run, PathValues()

    def predict(self, flows: Flows, accuracy: float) -> tuple[Flows, Floats]:
        """The equilibrium on these paths with its penalties, and the load that they answer."""
        problem = _Penalised(flows, self._multiplier.on(flows.paths), self._run)
        own_cost = problem.own_cost(flows.costs) + problem.multiplier
        flows = solve_smooth(flows.with_penalty(problem.multiplier), own_cost, 1e-4, self._run)
        error = math.inf
        for _ in range(_MOST_UPDATES):
            point = problem.solve(flows.load, max(0.01 * accuracy, min(1e-4, 0.01 * error)))
            if self._run.stop_reason:
                break
            if point is None:
                problem.stiffness /= 2
                continue
            flows = Flows(point.costs, point.flow, problem.take_multipliers(point), flows.prices)
            error, before = BatteryConditions(flows).avoidable_violation(), error
            if error <= accuracy and _is_solved(point, 0.01 * accuracy):
                break
            if error > before / _STIFFENING:
                problem.stiffness *= _STIFFENING
        self._multiplier = PathValues(flows.paths, problem.multiplier)

        conditions = BatteryConditions(flows)
        unused = flows.flow < 1e-3 * accuracy * flows.trips[flows.paths.group]
        shut = unused & conditions.hard & (conditions.avoidable_excess() > 0)
        penalised = flows.with_penalty(np.where(shut, math.inf, flows.penalty))
        return penalised.with_flow(np.where(shut, 0.0, flows.flow)), flows.load


def _is_solved(point: _Point, accuracy: float) -> bool:
    return bool(np.abs(point.surplus).sum() <= max(accuracy, 1e-13) * point.costs.load.sum())


class _Penalised:
    """The equilibrium on the stored paths at given multipliers."""

    def __init__(self, flows: Flows, multiplier: Floats, run: Run) -> None:
        self._sets, self._run, self._loading = flows.sets, run, Loading(flows.sets)
        self._limits = BatteryConditions(flows)
        self._theta = self._loading.choice.theta[flows.paths.group]
        self._prices = flows.shadow_price + flows.sets.correction
        self.multiplier = multiplier
        self.stiffness: Floats = _FIRST_STIFFNESS / (self._theta * self._limits.battery)

    def own_cost(self, costs: Costs) -> Floats:
        return costs.fixed + self._prices

    def take_multipliers(self, point: _Point) -> Floats:
        """Return the point's penalties."""
        paths, penalty = self._sets.paths, self._limits.relative(point.penalty)
        cost = point.costs.path + self._prices + penalty
        needless = cost - paths.by_group.least(cost)[paths.group] - _SHUT_OUT / self._theta
        self.multiplier = penalty - self._limits.hard * np.clip(needless, 0, penalty)
        return penalty

    def solve(self, start: Floats, accuracy: float) -> _Point | None:
        """The solution, or None if Newton's method does not come near it."""
        point = self._at(start)
        for _ in range(_MOST_NEWTON_STEPS):
            if _is_solved(point, accuracy) or self._run.stop_reason:
                return point
            moved = self._search_line(point, self._direction(point))
            if moved is None:
                break
            point = moved
        return point if _is_solved(point, 1e-7) else None

    def _gain(self) -> Floats:
        """The rise in a penalty for each unit of excess."""
        return np.minimum(self.stiffness, self._limits.stranding_cost)

    def _at(self, load: Floats) -> _Point:
        costs = Costs(self._sets, load)
        excess = np.maximum(costs.excess, -self._limits.battery)
        # Under a soft limit the multiplier fades as the gain reaches the stranding cost.
        kept = 1 - self.stiffness / np.maximum(self.stiffness, self._limits.stranding_cost)
        penalty = np.maximum(0, kept * self.multiplier + self._gain() * excess)
        flow, loaded, _ = self._loading.load(costs.time, self.own_cost(costs) + penalty)
        return _Point(costs, flow, load - loaded, penalty)

    def _direction(self, point: _Point) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        network, paths, load = self._sets.network, self._sets.paths, point.costs.load
        slope, energy_slope = network.delays.slope(load), network.energy_time_slope(load)
        by_whole_path, by_worst_leg = np.zeros(len(paths)), []
        for position, costs in enumerate(network.fleet):
            if costs.use_per_time:
                used = costs.consumption(point.costs.energy_time)
                rate = costs.use_per_time * (paths.vehicle_class == position)
                charging = paths.sum(used) > costs.charge.free
                by_whole_path += rate * costs.charge.charge_time * charging
                by_worst_leg.append((costs, used, rate * self._gain() * (point.penalty > 0)))
        if not (paths.graph.link_has_charger.any() or paths.graph.node_has_charger.any()):
            by_whole_path += sum(weight for _, _, weight in by_worst_leg)
            by_worst_leg = []
        response = self._loading.response(point.flow)

        def surplus_change(more: Floats) -> Floats:
            slower = energy_slope * more
            own = by_whole_path * paths.sum(slower)
            for costs, used, weight in by_worst_leg:
                own += weight * paths.worst_legs(costs.charge, used, slower)[1]
            return more + response(slope * more, own)

        size = len(load)
        jacobian = LinearOperator((size, size), surplus_change, dtype=float)
        direction, _ = gmres(jacobian, -point.surplus, rtol=1e-3, restart=min(size, 400), maxiter=2)
        return np.asarray(direction)

    def _search_line(self, point: _Point, direction: Floats) -> _Point | None:
        size = (point.surplus**2).sum()
        for step in 0.5 ** np.arange(16):
            trial = self._at(np.maximum(0, point.costs.load + step * direction))
            if (trial.surplus**2).sum() < (1 - 1e-4 * step) * size:
                return trial
        return None
