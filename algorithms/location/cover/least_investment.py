"""The relaxation of `investment`: a cover, with enough plugs for the stops however they fall."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from voltway.algorithms.location.cover.branch_and_cut import BranchAndCut
from voltway.algorithms.location.cover.capacity import Capacity, least_load
from voltway.algorithms.location.cover.master import Master, Rows
from voltway.algorithms.location.cover.pool import WHOLE
from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.cover.starts import cover_master
from voltway.algorithms.location.relaxation import Bound, Box, Context, Relaxation, Rival, Split
from voltway.algorithms.location.sites import candidate_sites, has_queues, investment
from voltway.algorithms.solvers.program import Program
from voltway.instances.base import Flags

_SAFETY = 1e-6
_SHARE_OF_TIME = 0.6
# The gap and the most seconds of branch and cut. With stops to take, it is only a rough model.
_FOR_A_COVER, _WITH_STOPS = (1e-7, 300.0), (1e-4, 20.0)


@dataclass
class _Cover:
    """A master, with what has been learnt about it."""

    master: Master
    cuts: Rows
    """They hold in every box."""
    of_first_box: dict[float, Bound] = field(default_factory=dict)
    """By the load that the new plugs must take."""


class LeastInvestment(Relaxation):
    """The first box is solved by branch and cut, and every other as an LP."""

    def __init__(self, service: Service, context: Context) -> None:
        self._service, self._model, self._run = service, context.model, context.run
        self._case = case = service.case
        groups = service.groups
        self.finds_plans = not has_queues(case)
        self._covers: dict[bytes, _Cover] = {}
        self._first_box: Box | None = None

        # An extension of the equilibrium may change who travels, and who stops.
        self._knows_drivers = context.options.extend is None
        self._fewest_unserved = context.bounds.unserved(candidate_sites(case))
        self._slack = 2 * context.bounds.slack
        self._load = np.zeros(len(groups))
        if self._knows_drivers and has_queues(case):
            self._load = least_load(case, groups)
        self._capacity = Capacity(case, self._load.sum()) if self._load.any() else None
        of_class = [(c.stranding_cost == math.inf, not c.energy_per_time) for c in case.classes]
        self._keeps_range, self._ignores_time = np.array(of_class)[groups.vehicle_class].T

    def bound(self, box: Box, rival: Rival) -> Bound:
        is_near = self._service.is_free | self._service.is_at_stake
        # A plan that leaves out one of these groups ranks below the rival.
        is_kept = self._service.groups.demand > rival.unserved - self._fewest_unserved + self._slack
        is_kept &= self._keeps_range & self._knows_drivers
        cover = self._cover(is_kept & ~is_near)
        needed = self._needed((is_near & self._ignores_time) | is_kept, rival)
        if self._first_box is None or _holds(box, self._first_box):
            if self._first_box is None or not _holds(self._first_box, box):
                self._first_box = box
                for each in self._covers.values():
                    each.of_first_box.clear()
            if needed not in cover.of_first_box:
                cover.of_first_box[needed] = self._by_branch_and_cut(cover, box, needed)
            return cover.of_first_box[needed]
        return self._by_lp(cover, box, needed)

    def _cover(self, by_any_route: Flags) -> _Cover:
        if (key := by_any_route.tobytes()) not in self._covers:
            service = self._service
            if by_any_route.any():
                service = Service(self._case, by_any_route=by_any_route)
            master = cover_master(self._model, service)
            self._covers[key] = _Cover(master, master.no_rows)
        return self._covers[key]

    def _needed(self, is_served: Flags, rival: Rival) -> float:
        """The load that the new plugs must take, or 0 if a plan may be overloaded and yet win."""
        is_unbeaten = rival.unserved <= self._fewest_unserved + self._slack / 8
        if self._capacity is None or not (
            self._case.max_wait is not None or (is_unbeaten and not rival.overloaded)
        ):
            return 0.0
        return max(0.0, (1 - _SAFETY) * self._load[is_served].sum() - self._capacity.existing)

    def _by_branch_and_cut(self, cover: _Cover, box: Box, needed: float) -> Bound:
        gap, seconds = _WITH_STOPS if needed else _FOR_A_COVER
        tree = self._tree(cover, box, needed, gap)
        tree.solve(most_seconds=min(seconds, _SHARE_OF_TIME * self._run.remaining))
        cover.cuts = tree.root_cuts
        # Drivers will hardly share themselves out so as to fill every plug.
        plan = None if tree.x is None or needed else cover.master.layout(tree.x)
        return self._bound_of(tree, box)._replace(plan=plan)

    def _by_lp(self, cover: _Cover, box: Box, needed: float) -> Bound:
        if not box.is_one_plan:
            return self._bound_of(self._tree(cover, box, needed).relax(), box)
        is_served = cover.master.pool.service.served(box.smallest)
        is_enough = is_served[cover.master.required].all()
        if self._capacity is not None:
            per_site, per_plug = self._capacity.chords(box)
            is_enough &= per_site.sum() + per_plug @ box.most >= needed
        return Bound(investment(self._case, box.smallest) if is_enough else math.inf)

    def _bound_of(self, tree: BranchAndCut, box: Box) -> Bound:
        value = max(tree.bound, investment(self._case, box.smallest))
        is_undecided = (box.least == 0) & (box.most > 0)
        share = 0.0 if tree.point is None else tree.point[: len(box.sites)]
        appeal = is_undecided * np.where(share < 1 - WHOLE, share, 10 * WHOLE)
        site = int(box.sites[appeal.argmax()])
        return Bound(value, Split(site) if appeal.max() > WHOLE else None)

    def _tree(self, cover: _Cover, box: Box, needed: float, gap: float = 0.0) -> BranchAndCut:
        master, rules = cover.master, cover.master.no_rows
        if needed:
            rules = self._enough_plugs(master, box, needed)
        program = self._within(master, box)
        return BranchAndCut(master, gap, program=program, rules=rules, cuts=cover.cuts)

    def _within(self, master: Master, box: Box) -> Program:
        lower, upper = master.program.lower.copy(), master.program.upper.copy()
        least, most = (self._model.values(layout) for layout in (box.smallest, box.largest))
        decided = slice(len(least))
        lower[decided], upper[decided] = (
            np.fmax(lower[decided], least),
            np.fmin(upper[decided], most),
        )
        return replace(master.program, lower=lower, upper=upper)

    def _enough_plugs(self, master: Master, box: Box, needed: float) -> Rows:
        """Σ a · built + b · new plugs ≥ needed, and a whole number of stations that can take it."""
        assert self._capacity is not None
        per_site, per_plug = self._capacity.chords(box)
        stations = box.sites.searchsorted(list(self._model.plugs))
        rows = np.zeros((2, len(master.program.cost)))
        rows[0, : len(self._model.decisions)] = np.append(per_site, per_plug[stations])
        rows[1, stations] = 1
        existing = self._model.values(())
        largest_first = -np.sort(-np.maximum(per_site + per_plug * box.most, 0))
        fewest = 1 + np.count_nonzero(largest_first.cumsum() < needed)
        least = np.array([needed + rows[0, : len(existing)] @ existing, fewest])
        return Rows(sparse.csr_array(-rows), -least, np.zeros(2))


def _holds(outer: Box, inner: Box) -> bool:
    return bool((outer.least <= inner.least).all() and (inner.most <= outer.most).all())
