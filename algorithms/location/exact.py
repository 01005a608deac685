"""Proves a layout the best, by evaluating every one that its bounds do not rule out."""

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.sites import Layout, layout_of
from voltway.instances.base import Floats
from voltway.instances.errors import InputError, counted

MOST_LAYOUTS = 200_000
_LARGEST_BATCH = 256


def require_few(layouts: int) -> None:
    if layouts > MOST_LAYOUTS:
        many = f"{layouts:,}" if layouts < 10**12 else f"about 1e{round(math.log10(layouts))}"
        raise InputError(
            f"`method=exact` goes through at most {MOST_LAYOUTS:,} layouts, and there are {many}. "
            "Use `method=search`, or fewer CANDIDATES or stations."
        )


class Enumeration:
    """All layouts, by the fewest trips that they can leave unserved and then by `appeal`."""

    def __init__(self, archive: Archive, feasible: FeasibleLayouts, appeal: Floats) -> None:
        require_few(feasible.count)
        self._archive, self._feasible, self._bounds = archive, feasible, archive.lower.bounds
        archive.run.report(f"bounding the unserved trips of {feasible.count:,} layouts")
        by_site, listed = appeal.tolist(), []
        is_cost = not archive.lower.objective.needs_count
        for layout, unserved in self._bounded():
            tier = round(unserved / self._bounds.slack)
            worth = sum(by_site[site] for site in layout)
            for each in feasible.sizings(layout):
                cost = archive.lower.objective.bound(each, self._bounds) if is_cost else None
                listed.append((tier, -worth if cost is None else cost, each, unserved))
            if archive.run.stop_reason:
                break
        self._queue = [(layout, unserved) for *_, layout, unserved in sorted(listed)]

    def needs_at_most(self, budget: int) -> bool:
        """Whether so few feasible layouts tie on the fewest unserved trips."""
        if self._feasible.count <= budget:
            return True
        # Where congestion strands trips, the bounds cannot tell how many layouts are left.
        # Nor can they where the user's model rejects some at their own flows.
        classes = self._archive.lower.driven.classes
        if self._archive.is_reviewed or any(
            c.battery is not None and c.energy_per_time for c in classes
        ):
            return False
        count, fewest = 0, math.inf
        for layout, unserved in self._queue:
            if unserved > fewest + self._bounds.slack or count > budget:
                break
            if self._feasible.admits(layout):
                count, fewest = count + 1, min(fewest, unserved)
        return count <= budget

    def prove(self, first: Layout) -> Termination:
        """Start from a feasible layout."""
        archive = self._archive
        archive.activity = f"exact, among {len(self._queue):,}"
        contenders, size, recorded = chain([first], self._contenders()), 1, None
        while batch := list(islice(contenders, size)):
            for found in archive.evaluate(batch):
                if found is archive.incumbent and found is not recorded and not found.rejected:
                    archive.record("exact", recorded := found)
            size = min(2 * size, _LARGEST_BATCH)
        doubt = archive.stop_reason or self._doubt()
        if archive.lower.is_sampled:
            choice = archive.lower.options.choice
            note = (
                f"{choice} scores are random estimates, so the best of them is not proven the best."
            )
            return Termination("exact", doubt, notes=(note,))
        return Termination("exact", doubt, proven=not doubt, gap=math.nan if doubt else 0.0)

    def _bounded(self) -> Iterator[tuple[Layout, float]]:
        forced, free = self._feasible.forced, self._feasible.free
        for size in self._feasible.sizes:
            if size == len(forced):
                yield forced, self._bounds.unserved(forced)
                continue
            for most in combinations(range(len(free) - 1), size - len(forced) - 1):
                base = (*forced, *(free[at] for at in most))
                last = free[most[-1] + 1 :] if most else free
                unserved = self._bounds.unserved_with_one_more(base)[np.array(last)]
                for site, trips in zip(last, unserved.tolist(), strict=True):
                    yield layout_of((*base, site)), trips

    def _contenders(self) -> Iterator[Layout]:
        for layout, unserved in self._queue:
            if self._archive.must_stop:
                return
            best = self._archive.incumbent
            may_win = best is None or self._archive.may_beat(layout, unserved, best)
            if may_win and self._feasible.admits(layout):
                yield layout

    def _doubt(self) -> str:
        if self._feasible.undecided:
            return "the solver reached one of its own limits while it checked the constraints"
        evaluations = self._archive.evaluations.values()
        if doubt := next((e.doubt for e in evaluations if e.doubt), ""):
            return doubt
        if inexact := [e for e in evaluations if e.failure and math.isfinite(e.unserved)]:
            return (
                f"the equilibria of {counted(len(inexact), 'layout')} did not meet the tolerance. "
                f"In the first, {inexact[0].failure}"
            )
        return ""
