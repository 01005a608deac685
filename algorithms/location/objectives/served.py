"""The electric trips that have a feasible path within `detour` of their shortest length."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.objectives.base import MAXIMISE, Milp, SingleLevelObjective
from voltway.algorithms.location.screen import Screen, served_screen
from voltway.algorithms.location.sites import Layout, candidate_sites, with_layout, without_queues
from voltway.algorithms.routes.finder import Search, find_paths
from voltway.algorithms.routes.network import Graph
from voltway.algorithms.routes.paths import Groups, PathSet
from voltway.algorithms.routes.reach import shortest_lengths
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Id
from voltway.instances.errors import counted
from voltway.instances.network import electric_classes
from voltway.models.location.served import served_model
from voltway.models.location.stretches import Group
from voltway.models.route import Charge, empty_road_consumption

MOST_PATHS_OF_A_PAIR = 200
MOST_LISTED_PATHS = 2_000_000
MOST_MILP_PATHS = 20_000
QUICK_SIZE = 300_000
"""The MILP is quick up to this many paths times candidates."""
# Lengths tie if they differ by less than this share.
_TIE = 1e-9


class Listing(NamedTuple):
    """The paths that some layout makes feasible. A group that needs no new charger has one."""

    paths: PathSet
    size: int
    """How many of the paths need a new charger."""
    cap: int
    capped: int
    """How many groups may have more paths than `cap`."""


class Served(SingleLevelObjective):
    """Its screen and its MILP see a capped list of paths. No cap affects its score."""

    name, sense = "served", MAXIMISE
    column, label = "served", "electric trips served within the detour"
    _listing: Listing | None = None

    def score(self, layout: Layout, run: Run) -> float:
        return float(self._groups.demand[self._shortest(layout, run).group].sum())

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        return served_screen(self.case, self.listing(run).paths)

    def milp(self, run: Run) -> Milp:
        _, size, cap, capped = self.listing(run)
        too_large = (
            f"takes at most {MOST_MILP_PATHS:,} paths for `objective={self.name}`, and there are "
            f"{size:,}. Use `method=search`, or a smaller detour."
        )
        inexact = (
            f"the paths of {counted(capped, 'group')} were capped at the {cap} shortest, so the "
            "layout is not proven the best. A smaller detour avoids this."
        )
        return Milp(
            build=lambda given: served_model(self.case, self.paths(run), given=given),
            is_quick=size
            <= min(MOST_MILP_PATHS, QUICK_SIZE / max(1, len(candidate_sites(self.case)))),
            too_large=too_large if size > MOST_MILP_PATHS else "",
            inexact=inexact if capped else "",
        )

    def demand_in(self, m: Any) -> Floats:
        demand = np.array(self.case.demand)
        row, column = (
            {member: at for at, member in enumerate(self.case.ids(name))}
            for name in ("CLASSES", "PAIRS")
        )
        for group, trips in m.demand.items():
            demand[row[group[0]], column[group[1:]]] = pyo.value(trips())
        return demand

    def listing(self, run: Run) -> Listing:
        if self._listing is None:
            run.report("listing the paths within the detour")
            paths = self._shortest((), run)
            in_need = paths.counts == 0
            cap = int(np.clip(MOST_LISTED_PATHS // max(1, in_need.sum()), 1, MOST_PATHS_OF_A_PAIR))
            everywhere = Graph.of(
                with_layout(without_queues(self.case), candidate_sites(self.case))
            )
            paths, cut_short = self._search(replace(paths, graph=everywhere), in_need, cap + 1)
            count = paths.counts
            capped = cut_short | (count > cap)
            self._listing = Listing(paths, int(count[in_need].sum()), cap, int(capped.sum()))
        return self._listing

    def paths(self, run: Run) -> dict[Group, list[list[Id]]]:
        """The listed paths, as the model takes them."""
        case, groups, listed = self.case, self._groups, self.listing(run).paths
        link_start, links = listed.links()
        ids, starts = [case.links[link] for link in links.tolist()], link_start.tolist()
        paths: dict[Group, list[list[Id]]] = {}
        for path, at in enumerate(listed.group.tolist()):
            ends = case.nodes[groups.origin[at]], case.nodes[groups.destination[at]]
            group = (case.classes[groups.vehicle_class[at]].name, *ends)
            paths.setdefault(group, []).append(ids[starts[path] : starts[path + 1]])
        return paths

    @cached_property
    def _groups(self) -> Groups:
        groups = Groups.of(self.case)
        return groups.only(electric_classes(self.case)[groups.vehicle_class])

    @cached_property
    def _ceiling(self) -> Floats:
        lengths = np.array(
            [shortest_lengths(self.case, vehicles) for vehicles in self.case.classes]
        )
        shortest = np.nan_to_num(lengths[self._groups.vehicle_class, self._groups.pair], posinf=0.0)
        longest = np.nextafter(shortest * (1 + self.case.detour) * (1 + _TIE), math.inf)
        return np.asarray(np.maximum(longest, 1e-300))

    def _shortest(self, layout: Layout, run: Run) -> PathSet:
        """One feasible path within the detour, for each group that has any."""
        paths = PathSet.empty(
            Graph.of(with_layout(without_queues(self.case), layout)), self._groups, run.workers
        )
        return self._search(paths, np.ones(len(self._groups), bool), 1)[0]

    def _search(self, paths: PathSet, groups: Flags, wanted: int) -> tuple[PathSet, Flags]:
        """Add the groups' shortest feasible paths. Also return the groups whose search gave up."""
        searches = [
            Search(
                groups=groups & (self._groups.vehicle_class == position),
                graph=paths.graph.open_to(without_queues(self.case), vehicles),
                cost=self.case.length,
                consumption=empty_road_consumption(self.case, vehicles),
                charge=Charge.of(vehicles)._replace(charge_time=0.0, stranding_cost=math.inf),
                wanted=wanted,
                ceiling=self._ceiling,
            )
            for position, vehicles in enumerate(self.case.classes)
            if vehicles.electric
        ]
        # Even past the time limit, a result must have its measures.
        finds = find_paths(paths, searches, Run(threads=paths.workers))
        return paths.with_paths(finds.group, finds.first_step)[0], finds.cut_short
