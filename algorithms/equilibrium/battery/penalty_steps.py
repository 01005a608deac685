"""Battery penalties for a choice model without derivatives: penalty += gain * excess.

Each path has its own gain, which grows while the error keeps its sign and shrinks when it turns.
"""

import numpy as np

from voltway.algorithms.equilibrium.battery.conditions import BatteryConditions
from voltway.algorithms.equilibrium.traffic import Traffic

_GROWTH, _SHRINKAGE = 1.3, 0.4


class PenaltySteps:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        # A penalty of one time unit moves a path's time by about as much, if by anything.
        per_time = np.array([costs.drain_per_time or 1.0 for costs in traffic.fleet])
        self._gain = 0.5 / per_time[traffic.path_class]
        self._error = np.zeros(len(traffic.store))

    def take(self, accuracy: float) -> None:
        traffic, conditions = self._traffic, BatteryConditions(self._traffic)
        price, penalty, group = conditions.stranding_cost, traffic.penalty, traffic.store.group
        paid_for = np.divide(penalty, price, out=np.zeros_like(penalty), where=price > 0)
        error = conditions.excess - paid_for
        # Where all paths are over, only their differences move flow. The rest needs no search.
        all_over = traffic.least(conditions.excess) > 0
        common = (all_over * traffic.total(traffic.flow * error) / traffic.groups.demand)[group]
        error -= common
        penalty = penalty + np.where(conditions.hard, 0.0, price) * common

        movable = np.where(error > 0, ~conditions.hard | (traffic.flow > 0), penalty > 0)
        wrong = movable & (np.abs(error) > accuracy / 4 * conditions.battery)
        self._gain[wrong & (error * self._error > 0)] *= _GROWTH
        self._gain[error * self._error < 0] *= _SHRINKAGE
        self._gain, self._error = np.minimum(self._gain, price), error

        penalty = penalty + self._gain * error * (movable | all_over[group] & (error < 0))
        penalty = np.where(all_over[group] & conditions.hard, penalty, np.maximum(0, penalty))
        traffic.penalty = penalty - conditions.hard * traffic.least(penalty)[group]
