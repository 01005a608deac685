"""Proves a layout the best, by scoring every one that its bounds do not rule out."""

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.ledger import Ledger
from voltway.algorithms.location.rules import Rules
from voltway.algorithms.location.sites import Layout, layout_of
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.errors import InputError, counted

MOST_LAYOUTS = 200_000
_LARGEST_BATCH = 256


def require_few(layouts: int) -> None:
    if layouts > MOST_LAYOUTS:
        many = f"{layouts:,}" if layouts < 10**12 else f"about 1e{round(math.log10(layouts))}"
        raise InputError(
            f"--method exact goes through at most {MOST_LAYOUTS:,} layouts, and there are {many}. "
            "Use --method search, or fewer CANDIDATES or stations."
        )


class Enumeration:
    """All layouts, by the fewest trips that they can leave unserved and then by `appeal`."""

    def __init__(self, rules: Rules, bounds: Bounds, appeal: Floats, run: Run) -> None:
        self._rules, self._bounds = rules, bounds
        run.report(f"bounding the unserved trips of {rules.layout_count:,} layouts")
        by_site, listed = appeal.tolist(), []
        for layout, unserved in self._bounded():
            tier = round(unserved / bounds.slack)
            listed.append((tier, -sum(by_site[site] for site in layout), layout, unserved))
            if run.stop_reason:
                break
        self._queue = [(layout, unserved) for *_, layout, unserved in sorted(listed)]

    def contenders(self, most: int) -> int:
        """How many feasible layouts tie on the fewest unserved trips, counting up to `most`."""
        count, fewest = 0, math.inf
        for layout, unserved in self._queue:
            if unserved > fewest + self._bounds.slack or count == most:
                break
            if self._rules.admits(layout):
                count, fewest = count + 1, min(fewest, unserved)
        return count

    def score_all(self, ledger: Ledger, first: Layout) -> str:
        """Start from a feasible layout. Return why the best is not proven, if it is not."""
        ledger.activity = f"exact, among {len(self._queue):,}"
        hopeful, size, recorded = chain([first], self._hopeful(ledger)), 1, None
        while batch := list(islice(hopeful, size)):
            for score in ledger.score(batch):
                if score is ledger.best and score is not recorded:
                    ledger.record("exact", recorded := score)
            size = min(2 * size, _LARGEST_BATCH)
        return ledger.stop_reason or self._doubt(ledger)

    def _bounded(self) -> Iterator[tuple[Layout, float]]:
        forced, free = self._rules.forced, self._rules.free
        for size in self._rules.sizes:
            if size == len(forced):
                yield forced, self._bounds.unserved(forced)
                continue
            for most in combinations(range(len(free) - 1), size - len(forced) - 1):
                base = (*forced, *(free[at] for at in most))
                last = free[most[-1] + 1 :] if most else free
                unserved = self._bounds.unserved_with_one_more(base)[np.array(last)]
                for site, trips in zip(last, unserved.tolist(), strict=True):
                    yield layout_of((*base, site)), trips

    def _hopeful(self, ledger: Ledger) -> Iterator[Layout]:
        for layout, unserved in self._queue:
            if ledger.must_stop:
                return
            best = ledger.best
            hopeful = best is None or self._bounds.may_beat(layout, unserved, ledger.rank(best))
            if hopeful and self._rules.admits(layout):
                yield layout

    def _doubt(self, ledger: Ledger) -> str:
        if self._rules.undecided:
            return "the solver reached one of its own limits while it checked the constraints"
        inexact = [s for s in ledger.scores.values() if s.failure and math.isfinite(s.unserved)]
        if inexact:
            return (
                f"the equilibria of {counted(len(inexact), 'layout')} did not meet the tolerance. "
                f"In the first, {inexact[0].failure}"
            )
        return ""
