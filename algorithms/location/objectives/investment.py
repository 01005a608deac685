"""The least investment that serves every trip that all the candidates together would."""

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.bounds import ROUNDING, Bounds
from voltway.algorithms.location.objectives.base import MINIMISE, BilevelObjective
from voltway.algorithms.location.objectives.served import Served
from voltway.algorithms.location.sites import (
    Layout,
    candidate_sites,
    investment,
    opening_cost,
    unit_cost,
)
from voltway.algorithms.run import Run
from voltway.instances.network import NetworkInstance


class Investment(BilevelObjective):
    """Its value needs no equilibrium, but the waits and the ties do."""

    name, sense = "investment", MINIMISE
    column, label = "investment", "investment"
    needs_count = False

    def __init__(self, case: NetworkInstance) -> None:
        super().__init__(case)
        self._served = Served(case)
        self._most: float | None = None

    @property
    def applies(self) -> bool:
        return bool(opening_cost(self.case).any() or unit_cost(self.case).any())

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return investment(self.case, layout)

    def shortfall(self, layout: Layout, run: Run) -> float:
        if self._most is None:
            self._most = self._served.score(candidate_sites(self.case), run)
        missing = self._most - self._served.score(layout, run)
        return missing if missing > ROUNDING * 1e-3 * self._most else 0.0

    def bound(self, layout: Layout, bounds: Bounds) -> float:
        return investment(self.case, layout)
