"""The paths that are within `detour` of their pair's shortest length, which `served` counts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from voltway.algorithms.location.sites import Layout, candidate_sites, with_layout
from voltway.algorithms.routes.finder import Search, find_paths
from voltway.algorithms.routes.graph import Charge, Graph
from voltway.algorithms.routes.groups import Groups
from voltway.algorithms.routes.reach import shortest_lengths
from voltway.algorithms.routes.store import PathStore
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Id
from voltway.instances.network import NetworkInstance, electric_classes, empty_road_drain
from voltway.models.served_stretches import Group

MOST_PATHS_OF_A_PAIR = 200
MOST_PATHS = 2_000_000
# Lengths tie if they differ by less than this share.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Listing:
    """The paths that some layout makes feasible. A group that needs no new charger has one."""

    store: PathStore
    capped: int
    """How many groups may have more paths than are listed."""
    cap: int
    size: int
    """How many of the paths need a new charger."""

    def by_group(self, case: NetworkInstance) -> dict[Group, list[list[Id]]]:
        """The paths as the `served` model takes them."""
        groups, (link_start, links) = self.store.groups, self.store.links()
        ids, starts = [case.links[link] for link in links.tolist()], link_start.tolist()
        paths: dict[Group, list[list[Id]]] = {}
        for path, at in enumerate(self.store.group.tolist()):
            ends = case.nodes[groups.origin[at]], case.nodes[groups.destination[at]]
            group = (case.classes[groups.vehicle_class[at]].name, *ends)
            paths.setdefault(group, []).append(ids[starts[path] : starts[path + 1]])
        return paths


class ShortPaths:
    """Searches among the short paths of the electric groups."""

    def __init__(self, case: NetworkInstance) -> None:
        groups, electric = Groups.of(case), electric_classes(case)
        self._case, self._groups = case, groups.only(electric[groups.vehicle_class])
        shortest = shortest_lengths(case)[self._groups.pair]
        self._ceiling = np.where(np.isfinite(shortest), shortest, 0.0)
        self._ceiling = np.nextafter(self._ceiling * (1 + case.detour) * (1 + _TIE), math.inf)
        self._ceiling = np.maximum(self._ceiling, 1e-300)

    def served_trips(self, layout: Layout, workers: int) -> float:
        """The trips that have a feasible short path. No cap on the paths affects this."""
        store = self._new_store(layout, workers)
        self._search(store, np.ones(len(self._groups), bool), 1)
        return float(self._groups.demand[store.group].sum())

    def listing(self, workers: int) -> Listing:
        store = self._new_store((), workers)
        self._search(store, np.ones(len(self._groups), bool), 1)
        in_need = np.diff(store.group_start) == 0
        cap = int(np.clip(MOST_PATHS // max(1, in_need.sum()), 1, MOST_PATHS_OF_A_PAIR))
        store.graph = Graph.of(with_layout(self._case, candidate_sites(self._case)))
        cut_short = self._search(store, in_need, cap + 1)
        count = np.diff(store.group_start)
        capped = cut_short | (count > cap)
        return Listing(store, int(capped.sum()), cap, int(count[in_need].sum()))

    def _new_store(self, layout: Layout, workers: int) -> PathStore:
        return PathStore(Graph.of(with_layout(self._case, layout)), self._groups, workers)

    def _search(self, store: PathStore, groups: Flags, wanted: int) -> Flags:
        """Add the groups' shortest feasible paths. Return the groups whose search gave up."""
        search = Search(
            groups=groups,
            cost=self._case.length,
            drain=self._case.length,
            charge=Charge(),
            wanted=wanted,
            ceiling=self._ceiling,
        )
        searches = [
            replace(
                search,
                groups=groups & (self._groups.vehicle_class == position),
                drain=empty_road_drain(self._case, vehicles),
                charge=Charge.of(vehicles)._replace(charge_time=0.0, stranding_cost=math.inf),
            )
            for position, vehicles in enumerate(self._case.classes)
            if vehicles.electric
        ]
        # Even past the time limit, a result must have its measures.
        finds = find_paths(store, searches, Run(threads=store.workers))
        store.add(finds.group, finds.first_step)
        return finds.cut_short
