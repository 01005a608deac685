"""Weibit choice: trips split in proportion to cost ** -shape, so only the costs' ratios count."""

from dataclasses import dataclass

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.errors import InputError
from voltway.models.formula import Quantity
from voltway.models.route_choice.base import Alternatives, FixedPointChoice
from voltway.models.route_choice.logit import Logit


@dataclass(frozen=True, eq=False)
class Weibit(FixedPointChoice):
    shape: Quantity

    def flows(self, cost: Floats, among: Alternatives) -> Floats:
        return Logit(self.shape).flows(_log(cost), among)

    def expected_cost(self, cost: Floats, among: Alternatives) -> Floats:
        flow = self.flows(cost, among)
        return among.total(flow * np.where(flow > 0, cost, 0.0)) / among.demand

    def stand_in(self, cost: Floats, among: Alternatives, flow: Floats) -> tuple[Logit, Floats]:
        """Its theta is the model's own sensitivity at a typical cost of the group.

        At the least cost no solve would overshoot the fixed point, but trips that are stuck on a
        far dearer path would leave it slowly.
        """
        log_cost, least = _log(cost), among.least(cost)
        paid, trips = among.total(flow * np.where(flow > 0, cost, 0.0)), among.total(flow)
        mean = np.divide(paid, trips, out=least.copy(), where=(trips > 0) & (paid < np.inf))
        typical = np.maximum(least, least + mean - self.expected_cost(cost, among))
        logit, perceived = Logit(self.shape / typical), typical[among.group] * log_cost
        shift = self.expected_cost(cost, among) - logit.expected_cost(perceived, among)
        penalty = np.subtract(perceived, cost, out=np.zeros(len(cost)), where=cost < np.inf)
        return logit, penalty + shift[among.group]


def _log(cost: Floats) -> Floats:
    if (least := cost.min(initial=1.0)) <= 0:
        raise InputError(
            f"`choice=weibit` needs every route's cost to be positive, and one costs {least:.6g}. "
            "Look for a free_time of 0 or a charger_utility that outweighs a trip, or use "
            "`choice=logit` or bounded."
        )
    return np.asarray(np.log(cost))
