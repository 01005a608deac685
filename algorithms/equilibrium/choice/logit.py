"""Logit choice: trips split in proportion to exp(-theta * cost)."""

import numpy as np

from voltway.algorithms.equilibrium.choice.logit_loading import LogitLoading
from voltway.algorithms.equilibrium.choice.newton import solve_logit
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run
from voltway.instances.base import Floats


class Logit:
    has_entropy = True

    def correction(self, traffic: Traffic) -> Floats | float:
        return 0.0

    def split(self, traffic: Traffic, cost: Floats) -> Floats:
        return LogitLoading(traffic).split(cost)

    def gap(self, traffic: Traffic) -> float:
        chosen = self.split(traffic, traffic.felt_cost() + self.correction(traffic))
        return float(np.abs(traffic.flow - chosen).sum() / traffic.groups.demand.sum())

    def accuracy(self, gap: float, new_share: float) -> float:
        return min(1e-3, new_share**2)

    def equilibrate(self, traffic: Traffic, own_cost: Floats, accuracy: float, run: Run) -> None:
        solve_logit(traffic, own_cost, accuracy, run)
