"""Cheap estimates of the objective after an exchange, for all incoming sites at once."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.assignment.generation import PathGenerator, start_from
from voltway.algorithms.assignment.network import Network
from voltway.algorithms.assignment.result import Equilibrium, flows_of
from voltway.algorithms.location.screen_kernel import Habit, Pool, worth_by_site
from voltway.algorithms.location.sites import (
    Layout,
    candidate_sites,
    has_charger,
    passes,
    with_layout,
    without_queues,
)
from voltway.algorithms.routes.network import Graph
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance, electric_classes
from voltway.models.route_choice import Logit

Screen = Callable[[Layout], Floats]
"""From a layout to an estimate, by site, with one more charger there. More is better."""

_POOLED_PER_GROUP = 30
_MOST_POOLED = 2_000_000


class PathPool:
    """Electric drivers choose again among these paths, at the times of one equilibrium.

    They are its own paths, and the cheapest that any layout could make feasible. A station
    counts as a plain charger.
    """

    def __init__(self, case: NetworkInstance, near: Equilibrium, run: Run) -> None:
        case = without_queues(case)
        indifferent = tuple(replace(vehicles, charger_utility=0.0) for vehicles in case.classes)
        everywhere = replace(with_layout(case, candidate_sites(case)), classes=indifferent)
        flows = Flows.none(Network(everywhere, Logit), run.workers)
        flows = start_from(flows, flows_of(near), with_paths=True)
        electric = electric_classes(case)[flows.paths.groups.vehicle_class]
        flows = flows.only(electric[flows.paths.group])
        wanted = int(np.clip(_MOST_POOLED // max(1, electric.sum()), 1, _POOLED_PER_GROUP))
        generator, empty = PathGenerator(flows, wanted, run), flows.network.preload
        flows, _ = generator.add(flows, generator.searches(flows, electric, wanted, empty))

        self._case, self._flows, self._links = case, flows, flows.paths.links()
        asked = near.settings["paths"]
        self._wanted = asked if isinstance(asked, int) else _POOLED_PER_GROUP

    def __len__(self) -> int:
        return len(self._flows.paths)

    def passes(self, sites: Flags) -> Floats:
        return passes(self._flows.paths, sites) if len(self) else np.zeros(0)

    def marginal_time(self) -> Floats:
        """By path, what one more trip on it adds to the total travel time."""
        flows = self._flows
        return flows.paths.sum(
            flows.costs.time + flows.load * flows.network.delays.slope(flows.load)
        )

    def estimate(self, layout: Layout, worth: Floats, via_site: Floats) -> Floats:
        """By site, the worth of all trips with one more charger there.

        A trip on each path has its `worth`, or `via_site` if it passes that charger.
        """
        flows, built = self._flows, has_charger(self._case, layout)
        paths, groups, total = flows.paths, flows.paths.groups, np.zeros(len(built))
        if not len(paths):
            return total
        passed = passes(paths, built)
        # A group with no feasible path in the pool makes a detour to some charger.
        otherwise = np.nan_to_num(paths.by_group.least(via_site), posinf=0.0)

        graph = Graph.of(with_layout(self._case, layout))
        for position, costs in enumerate(flows.network.fleet):
            if costs.vehicles.electric:
                utility = float(self._case.classes[position].charger_utility)
                habit = Habit(
                    costs.charge._replace(full=math.inf)
                    if flows.network.is_soft[position]
                    else costs.charge,
                    costs.consumption(flows.costs.energy_time),
                    float(costs.vehicles.theta),
                    utility,
                    self._wanted,
                )
                cost = flows.costs.path + utility * passed
                demand = groups.demand * (groups.vehicle_class == position)
                pool = Pool(
                    paths.group_start, *self._links, cost, worth, via_site, demand, otherwise
                )
                total += worth_by_site(graph, pool, habit)
        return total
