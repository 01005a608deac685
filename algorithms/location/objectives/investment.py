"""The least investment that serves every trip that all the candidates together would."""

from functools import cached_property

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.cover.least_investment import LeastInvestment
from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.objectives.base import MINIMISE, BilevelObjective
from voltway.algorithms.location.relaxation import Context, Relaxation
from voltway.algorithms.location.sites import (
    Layout,
    investment,
    opening_cost,
    unit_cost,
)
from voltway.algorithms.run import Run


class Investment(BilevelObjective):
    """Its value needs no equilibrium, but the waits and the ties do."""

    name, sense = "investment", MINIMISE
    column, label = "investment", "investment"
    needs_count = False

    @cached_property
    def service(self) -> Service:
        return Service(self.case)

    @property
    def applies(self) -> bool:
        return bool(opening_cost(self.case).any() or unit_cost(self.case).any())

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return investment(self.case, layout)

    def shortfall(self, layout: Layout, run: Run) -> float:
        service = self.service
        demand = service.groups.demand
        is_served = service.gains(layout, demand)[0] if service.can_cut else service.served(layout)
        return float(demand[service.is_at_stake & ~is_served].sum())

    def bound(self, layout: Layout, bounds: Bounds) -> float:
        return investment(self.case, layout)

    def relaxation(self, context: Context) -> Relaxation:
        return LeastInvestment(self.service, context)
