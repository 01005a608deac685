"""The electric trips that have a feasible route within `detour` of their shortest length."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.cover.listing import list_paths
from voltway.algorithms.location.cover.service import MOST_SITES, Service
from voltway.algorithms.location.objectives.base import MAXIMISE, Milp, SingleLevelObjective
from voltway.algorithms.location.screen import Screen
from voltway.algorithms.location.sites import Layout, candidate_sites
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.errors import counted
from voltway.models.location.served import served_master, served_model

MOST_MILP_PATHS = 20_000
QUICK_SIZE = 300_000
"""The model with paths is quick up to this many paths times candidates."""


class Served(SingleLevelObjective):
    """It counts every feasible route, walks included."""

    name, sense = "served", MAXIMISE
    column, label = "served", "electric trips served within the detour"

    @cached_property
    def service(self) -> Service:
        return Service(self.case)

    def score(self, layout: Layout, run: Run) -> float:
        return float(self.service.groups.demand[self.service.served(layout)].sum())

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        demand = self.service.groups.demand

        def with_one_more(layout: Layout) -> Floats:
            is_served, gain = self.service.gains(layout, demand)
            return np.asarray(demand[is_served].sum() + gain)

        return with_one_more

    def milp(self, run: Run) -> Milp:
        if not (service := self.service).can_cut:
            return self.whole_milp(run)
        demand = dict(zip(service.names, service.groups.demand.tolist(), strict=True))
        return Milp(
            build=lambda given: served_master(self.case, demand, given=given),
            is_quick=True,
            service=service,
        )

    def whole_milp(self, run: Run) -> Milp:
        case, listing, can_cut = self.case, list_paths(self.service, run), self.service.can_cut
        size, sites = listing.size, len(candidate_sites(case))
        cause = (
            "a file, or an extension that names the components of the paths,"
            if can_cut
            else f"a case with over {MOST_SITES:,} candidates"
        )
        too_large = (
            f"takes at most {MOST_MILP_PATHS:,} paths for `objective={self.name}`, and there are "
            f"{size:,}. Only {cause} needs them listed. Use `method=search`, or a smaller detour."
        )
        inexact = ""
        if listing.capped:
            inexact = (
                f"the paths of {counted(listing.capped, 'group')} were capped at the {listing.cap} "
                "shortest, so the layout is not proven the best. A smaller detour avoids this."
            )
        elif not can_cut and (case.detour or not case.length.all()):
            inexact = f"{cause} is solved on paths without walks, so it is not proven the best."
        return Milp(
            build=lambda given: served_model(case, listing.by_group(), given=given),
            is_quick=size <= min(MOST_MILP_PATHS, QUICK_SIZE / max(1, sites)),
            too_large=too_large if size > MOST_MILP_PATHS else "",
            inexact=inexact,
            service=self.service if can_cut else None,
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
