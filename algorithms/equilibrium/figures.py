"""The headline figures of some traffic."""

import numpy as np

from voltway.algorithms.equilibrium.battery.conditions import BatteryConditions
from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.traffic import Traffic


def subproblem_objective(traffic: Traffic, choice: Choice) -> float:
    used = traffic.flow > 0
    own_cost = (traffic.fixed_cost() + choice.correction(traffic) + traffic.penalty)[used]
    if choice.has_entropy:
        theta = np.array([vehicles.theta for vehicles in traffic.case.classes])
        own_cost += (np.log(traffic.flow[used]) - 1) / theta[traffic.path_class[used]]
    integrals = traffic.link_flow * traffic.times.modified(traffic.link_flow)
    return float(integrals.sum() + (traffic.flow[used] * own_cost).sum())


def stranded_trips(traffic: Traffic, tol: float, *, solved: bool) -> float:
    """The trips on paths over their limit. A hard limit that is met to `tol` strands none."""
    if not any(costs.is_soft or costs.drain_per_time for costs in traffic.fleet):
        return 0.0
    conditions = BatteryConditions(traffic)
    over = conditions.excess > tol * conditions.battery
    return float(traffic.flow[over & ~(conditions.hard & solved)].sum())
