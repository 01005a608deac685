"""Deterministic choice: every trip takes a cheapest feasible path."""

from voltway.algorithms.equilibrium.choice.projection import solve_deterministic
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats


class Deterministic:
    has_entropy = False

    def correction(self, traffic: Traffic) -> float:
        return 0.0

    def split(self, traffic: Traffic, cost: Floats) -> Floats:
        cheapest: Flags = cost == traffic.least(cost)[traffic.store.group]
        return cheapest * (traffic.groups.demand / traffic.total(cheapest))[traffic.store.group]

    def gap(self, traffic: Traffic) -> float:
        cost, used = traffic.felt_cost(), traffic.flow > 0
        least = traffic.least(cost)[traffic.store.group[used]]
        flow, cost = traffic.flow[used], cost[used]
        # Utilities can make the total cost negative, or zero.
        wasted, total = (flow * (cost - least)).sum(), abs((flow * cost).sum())
        return float(wasted / (total or wasted)) if wasted else 0.0

    def accuracy(self, gap: float, new_share: float) -> float:
        return 0.03 * min(gap, 1.0) if new_share else 0.0

    def equilibrate(self, traffic: Traffic, own_cost: Floats, accuracy: float, run: Run) -> None:
        solve_deterministic(traffic, own_cost, accuracy, run)
