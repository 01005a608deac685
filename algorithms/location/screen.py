"""Cheap estimates of the objective after an exchange, for all incoming sites at once."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.result import Equilibrium
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.equilibrium.warm_start import start_from
from voltway.algorithms.location.screen_kernel import Habit, Pool, worth_by_site
from voltway.algorithms.location.sites import (
    Layout,
    candidate_sites,
    has_charger,
    passes,
    with_layout,
)
from voltway.algorithms.routes.graph import Charge, Graph
from voltway.algorithms.routes.store import PathStore
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, electric_classes, empty_road_drain

Screen = Callable[[Layout], Floats]
"""From a layout to an estimate, by site, with one more charger there. More is better."""

_POOLED_PER_GROUP = 30
_MOST_POOLED = 2_000_000


def served_screen(case: NetworkInstance, store: PathStore) -> Screen:
    """The trips that are served on the listed paths."""
    groups, ones, links = store.groups, np.ones(len(store)), store.links()

    def screen(layout: Layout) -> Floats:
        graph, total = Graph.of(with_layout(case, layout)), np.zeros(len(has_charger(case)))
        for position, vehicles in enumerate(case.classes):
            if vehicles.electric and len(store):
                demand = groups.demand * (groups.vehicle_class == position)
                pool = Pool(store.group_start, *links, ones, ones, ones, demand, 0 * demand)
                drain = np.array(empty_road_drain(case, vehicles), float)
                total += worth_by_site(graph, pool, Habit(Charge.of(vehicles), drain, 0.0, 0.0, 1))
        return total

    return screen


class TrafficScreen:
    """Electric drivers choose again among a pool of paths, at the times of one equilibrium."""

    def __init__(self, case: NetworkInstance, objective: str, near: Equilibrium, run: Run) -> None:
        self._case, self._objective = case, objective
        self._traffic = traffic = _pool(case, near, run)
        self._links, self._cost = traffic.store.links(), traffic.cost()
        paths = near.settings["paths"]
        self._wanted = paths if isinstance(paths, int) else _POOLED_PER_GROUP
        marginal = traffic.time + traffic.link_flow * traffic.times.slope(traffic.link_flow)
        self._marginal_time = traffic.store.sum(marginal)

    def __call__(self, layout: Layout) -> Floats:
        traffic, built = self._traffic, has_charger(self._case, layout)
        store, groups, total = traffic.store, traffic.groups, np.zeros(len(built))
        if not len(store):
            return total
        passed = passes(store, built)
        if self._objective == "link-flow":
            worth = passes(store, built & ~has_charger(self._case))
            via_site = worth + 1
        elif self._objective == "captured":
            worth, via_site = np.minimum(passed, 1), np.ones(len(store))
        else:
            worth = via_site = -self._marginal_time
        # A group with no feasible path in the pool makes a detour to some charger.
        otherwise = np.nan_to_num(traffic.least(via_site), posinf=0.0)

        graph = Graph.of(with_layout(self._case, layout))
        for position, costs in enumerate(traffic.fleet):
            if costs.vehicles.electric:
                utility = float(self._case.classes[position].charger_utility)
                habit = Habit(
                    costs.charge._replace(full=math.inf) if costs.is_soft else costs.charge,
                    costs.drain(traffic.energy_time(traffic.link_flow)),
                    float(costs.vehicles.theta),
                    utility,
                    self._wanted,
                )
                cost = self._cost + utility * passed
                demand = groups.demand * (groups.vehicle_class == position)
                pool = Pool(
                    store.group_start, *self._links, cost, worth, via_site, demand, otherwise
                )
                total += worth_by_site(graph, pool, habit)
        return total


def _pool(case: NetworkInstance, near: Equilibrium, run: Run) -> Traffic:
    """The equilibrium's electric paths, and the cheapest that any layout could make feasible."""
    indifferent = tuple(replace(vehicles, charger_utility=0.0) for vehicles in case.classes)
    everywhere = replace(with_layout(case, candidate_sites(case)), classes=indifferent)
    traffic = Traffic(everywhere, run.workers)
    start_from(traffic, near._traffic, with_paths=True)
    electric = electric_classes(case)[traffic.groups.vehicle_class]
    traffic.keep_paths(electric[traffic.store.group])
    wanted = int(np.clip(_MOST_POOLED // electric.sum(), 1, _POOLED_PER_GROUP))
    generator = PathGenerator(traffic, wanted, run)
    generator.add(generator.searches(electric, wanted, np.zeros_like(traffic.link_flow)))
    return traffic
