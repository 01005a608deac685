"""Elastic demand: a group makes fewer trips as their expected cost rises."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from voltway.instances.base import Floats, Indices
from voltway.instances.network import NetworkInstance, by_class
from voltway.models.formula import LOG_GUARD, Formula, Quantity, log
from voltway.models.route_choice.base import Alternatives, RouteChoice

# An iterate far from equilibrium must neither overflow nor leave a group with no trips at all.
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True, eq=False)
class ElasticDemand(Formula):
    demand: Quantity
    demand_sensitivity: Quantity
    base_cost: Quantity

    @classmethod
    def of_groups(
        cls, case: NetworkInstance, vehicle_class: Indices, pair: Indices, demand: Floats
    ) -> Self | None:
        """None if the demand of every class is fixed."""
        sensitivity = by_class(case, "demand_sensitivity")
        if not sensitivity.any():
            return None
        return cls(demand, sensitivity[vehicle_class], case.base_cost[vehicle_class, pair])

    @property
    def reacts(self) -> Quantity:
        return self.demand_sensitivity > 0

    def trips(self, expected_cost: Floats) -> Floats:
        fall = self.demand_sensitivity * np.where(self.reacts, expected_cost - self.base_cost, 0.0)
        return np.asarray(self.demand * np.exp(-fall.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)))

    def worth(self, trips: Quantity) -> Quantity:
        """The inverse of `trips`: the cost at which one more trip is just worth making."""
        return self.base_cost - log(trips / self.demand + LOG_GUARD) / self.demand_sensitivity

    def benefit(self, trips: Quantity) -> Quantity:
        """The integral of `worth`."""
        return trips * (self.worth(trips) + 1 / self.demand_sensitivity)


def called_for(
    choice: RouteChoice, elastic: ElasticDemand | None, cost: Floats, among: Alternatives
) -> Alternatives:
    """The groups with the trips that they make at these costs."""
    if elastic is None:
        return among
    trips = elastic.trips(choice.expected_cost(cost, among))
    return among._replace(demand=np.where(elastic.reacts, trips, among.demand))


def equilibrium_gap(
    choice: RouteChoice,
    elastic: ElasticDemand | None,
    flow: Floats,
    cost: Floats,
    among: Alternatives,
) -> float:
    """The choice model's gap, or the error in the trips made if that is larger."""
    among = called_for(choice, elastic, cost, among)
    gap = choice.gap(flow, cost, among)
    if elastic is None or not len(flow):
        return gap
    return max(gap, float(np.abs(among.total(flow) - among.demand).sum() / among.demand.sum()))
