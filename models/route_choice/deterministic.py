"""Choice of a cheapest path: by its true cost, or by a cost that is perceived with errors."""

from dataclasses import dataclass

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.models.formula import Quantity
from voltway.models.route_choice.base import Alternatives, RouteChoice, SampledChoice


class Deterministic(RouteChoice):
    """Wardrop's user equilibrium: every trip takes a cheapest feasible path."""

    default_paths = 1
    gap_needs_search = True
    needs_unused_paths = False

    def flows(self, cost: Floats, among: Alternatives) -> Floats:
        cheapest: Flags = cost == among.least(cost)[among.group]
        return cheapest * (among.demand / among.total(cheapest))[among.group]

    def expected_cost(self, cost: Floats, among: Alternatives) -> Floats:
        return among.least(cost)

    def gap(self, flow: Floats, cost: Floats, among: Alternatives) -> float:
        used = flow > 0
        least, flow, cost = among.least(cost)[among.group[used]], flow[used], cost[used]
        # Utilities can make the total cost negative, or zero.
        wasted, total = (flow * (cost - least)).sum(), abs((flow * cost).sum())
        return float(wasted / (total or wasted)) if wasted else 0.0

    def accuracy(self, gap: float, new_share: float) -> float:
        return 0.03 * min(gap, 1.0) if new_share else 0.0


@dataclass(frozen=True, eq=False)
class Probit(SampledChoice, Deterministic):
    """Each draw is a deterministic choice, in which a link's time has a normal error."""

    probit_variance: Quantity
    default_paths = RouteChoice.default_paths

    def expected_cost(self, cost: Floats, among: Alternatives) -> Floats:
        """It has no closed form."""
        return np.full(len(among.demand), np.nan)

    def spread(self, time: Floats) -> Floats:
        return np.asarray(np.sqrt(self.probit_variance * time))
