"""Designs a plan on estimates of its stops, scores it, corrects the estimates, and repeats."""

from collections.abc import Callable

import numpy as np

from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.sites import Layout, layout_with, units_of
from voltway.algorithms.location.stations.annealing import Annealing
from voltway.algorithms.location.stations.estimate import StopEstimate
from voltway.algorithms.location.stations.sizing import Sizing
from voltway.instances.base import Floats, Offsets

_ROUNDS = 12
_ITERATIONS = 60
_NEIGHBOURS = 6
_MARGIN = 0.02
"""The share of `max_wait` that is held back for each plan that has broken it."""
_REHEAT = 0.15
_LEAST_RELIEF = 1e-3


class Design:
    def __init__(self, archive: Archive, feasible: FeasibleLayouts, sizing: Sizing) -> None:
        self._archive, self._feasible, self._sizing = archive, feasible, sizing
        self._lower, self._estimate = archive.lower, StopEstimate(archive.lower.driven)
        self._annealing = Annealing(self._lower, feasible, sizing, self._estimate)

    def run(self, start: Layout, rng: np.random.Generator, is_over: Callable[[], bool]) -> None:
        archive, max_wait, near, misses = self._archive, self._lower.max_wait, None, 0
        archive.activity = "search, designing the stations"
        archive.report()
        units = self._annealing.improve(start, rng)
        for _ in range(_ROUNDS):
            if max_wait is not None:
                limit = max_wait * (1 - _MARGIN * (1 + misses))
                units, holds = self._within(limit, units)
                if near is not None and not holds:
                    units = self._annealing.improve(layout_with(units), rng, _REHEAT)
                    units, holds = self._within(limit, units)
            layout = layout_with(self._with_the_rest_spent(units))
            if is_over() or layout in archive.evaluations or not self._feasible.admits(layout):
                return
            if (found := archive.best_of([layout], near)) is None:
                return
            archive.record("design", found)
            if not found.loads:
                return
            near, misses, load = layout, misses + (not found.admitted), self._sizing.load_of(found)
            self._calibrate(units_of(self._lower.case, layout), load)
            if max_wait is None:
                units = self._sizing.units_for(np.flatnonzero(units), load)

    def _calibrate(self, units: Offsets, load: Floats) -> None:
        (at, queue), wait = self._sizing.queue(units), np.zeros(len(units))
        wait[at] = queue.wait(load[at])
        self._estimate.calibrate(units > 0, wait, load)

    def _with_the_rest_spent(self, units: Offsets) -> Offsets:
        if not self._lower.objective.needs_count:
            return units
        filled = self._sizing.filled(units, self._estimate(units > 0).load)
        return filled if self._feasible.admits(layout_with(filled)) else units

    def _within(self, limit: float, units: Offsets) -> tuple[Offsets, bool]:
        """Add plugs until no estimated wait is over the limit, and then take out the spare ones."""
        sizing, run = self._sizing, self._lower.run
        wait = self._waits(units, np.full(len(units), limit))
        while wait.max() > limit and not run.stop_reason:
            # A plug at a neighbour relieves a station that is full.
            has_room = (sizing.existing + units > 0) & (units < sizing.most)
            sites = [site for site in self._estimate.nearest(int(wait.argmax())) if has_room[site]]
            larger = [self._changed(units, site, 1) for site in sites[:_NEIGHBOURS]]
            tried = [(self._waits(each, wait), each) for each in larger if each is not None]
            excess = [np.maximum(waits - limit, 0).sum() for waits, _ in tried]
            if not tried or min(excess) > (1 - _LEAST_RELIEF) * np.maximum(wait - limit, 0).sum():
                return units, False
            wait, units = tried[np.argmin(excess)]
        spare = set(np.flatnonzero(units * sizing.grows).tolist())
        while spare and not run.stop_reason:
            smaller = self._changed(units, site := min(spare, key=wait.__getitem__), -1)
            if smaller is not None and (waits := self._waits(smaller, wait)).max() <= limit:
                wait, units = waits, smaller
            else:
                spare.remove(site)
        return units, True

    def _changed(self, units: Offsets, site: int, by: int) -> Offsets | None:
        changed = units.copy()
        changed[site] += by
        stays_open = changed[site] >= (not self._sizing.existing[site])
        return changed if stays_open and self._feasible.admits(layout_with(changed)) else None

    def _waits(self, units: Offsets, guess: Floats) -> Floats:
        """By site, at the equilibrium of the estimate. Each station takes its own Newton step."""
        (at, queue), spread = self._sizing.queue(units), self._estimate.spread
        wait = np.zeros(len(units))
        wait[at] = guess[at]
        for _ in range(_ITERATIONS):
            load = self._estimate(units > 0, wait).load[at]
            step = (queue.wait(load) - wait[at]) / (1 + 0.7 * queue.slope(load) * load / spread)
            wait[at] += np.clip(step, -spread, spread)
            if np.abs(step).max(initial=0.0) < 1e-3 * spread:
                break
        return wait
