"""Battery penalties for a choice model without derivatives: penalty += gain * excess.

Each path has its own gain, which grows while the error keeps its sign and shrinks when it turns.
"""

import numpy as np

from voltway.algorithms.equilibrium.battery_conditions import BatteryConditions
from voltway.algorithms.equilibrium.traffic import Traffic

_GROWTH, _SHRINKAGE = 1.3, 0.5


class PenaltySteps:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._gain, self._error = np.zeros(len(traffic.store)), np.zeros(len(traffic.store))

    def take(self, accuracy: float) -> None:
        traffic, conditions = self._traffic, BatteryConditions(self._traffic)
        price, penalty = conditions.stranding_cost, traffic.penalty
        paid_for = np.divide(penalty, price, out=np.zeros_like(penalty), where=price > 0)
        error = conditions.avoidable_excess() - paid_for
        driven = ~conditions.hard | (traffic.flow > 0)
        error *= np.where(error > 0, driven, penalty > 0)

        # A penalty of one time unit moves a path's time by about as much, if by anything.
        per_time = np.array([c.drain_per_time or 1.0 for c in traffic.fleet])[traffic.path_class]
        gain = np.where(self._gain > 0, self._gain, 0.5 / per_time)
        wrong = np.abs(error) > accuracy / 4 * conditions.battery
        gain[wrong & (error * self._error > 0)] *= _GROWTH
        gain[error * self._error < 0] *= _SHRINKAGE
        self._gain, self._error = np.minimum(gain, price), error

        penalty = np.maximum(0, penalty + self._gain * error)
        traffic.penalty = penalty - conditions.hard * traffic.least(penalty)[traffic.store.group]
