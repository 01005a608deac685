"""A capped list of the paths within the detour, for the `served` model in its arc-cover form."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.sites import candidate_sites, with_layout, without_queues
from voltway.algorithms.routes.finder import Search, find_paths
from voltway.algorithms.routes.network import Graph
from voltway.algorithms.routes.paths import PathSet
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Id
from voltway.models.location.stretches import Group
from voltway.models.route import Charge, empty_road_consumption

MOST_PATHS_OF_A_PAIR = 200
MOST_LISTED_PATHS = 2_000_000


class Listing(NamedTuple):
    """The paths that some layout makes feasible. A group that needs no new charger has one."""

    service: Service
    paths: PathSet
    size: int
    """How many of the paths need a new charger."""
    cap: int
    capped: int
    """How many groups may have more paths than `cap`."""

    def by_group(self) -> dict[Group, list[list[Id]]]:
        """The paths as the model takes them."""
        (link_start, links), names = self.paths.links(), self.service.names
        ids, starts = [self.service.case.links[a] for a in links.tolist()], link_start.tolist()
        paths: dict[Group, list[list[Id]]] = {}
        for path, at in enumerate(self.paths.group.tolist()):
            paths.setdefault(names[at], []).append(ids[starts[path] : starts[path + 1]])
        return paths


def list_paths(service: Service, run: Run) -> Listing:
    run.report("listing the paths within the detour")
    case, groups = without_queues(service.case), service.groups

    def search(paths: PathSet, which: Flags, wanted: int) -> tuple[PathSet, Flags]:
        """Add the groups' shortest feasible paths. Also return the groups whose search gave up."""
        searches = [
            Search(
                groups=which & (groups.vehicle_class == position),
                graph=paths.graph.open_to(case, vehicles),
                cost=case.length,
                consumption=empty_road_consumption(case, vehicles),
                charge=Charge.of(vehicles)._replace(charge_time=0.0, stranding_cost=math.inf),
                wanted=wanted,
                ceiling=np.nextafter(service.ceiling, math.inf),
            )
            for position, vehicles in enumerate(case.classes)
            if vehicles.electric
        ]
        finds = find_paths(paths, searches, Run(threads=paths.workers))
        return paths.with_paths(finds.group, finds.first_step)[0], finds.cut_short

    paths = search(PathSet.empty(Graph.of(case), groups, run.workers), service.is_free, 1)[0]
    in_need = paths.counts == 0
    cap = int(np.clip(MOST_LISTED_PATHS // max(1, in_need.sum()), 1, MOST_PATHS_OF_A_PAIR))
    everywhere = Graph.of(with_layout(case, candidate_sites(case)))
    paths, cut_short = search(replace(paths, graph=everywhere), in_need, cap + 1)
    capped = cut_short | (paths.counts > cap)
    return Listing(service, paths, int(paths.counts[in_need].sum()), cap, int(capped.sum()))
