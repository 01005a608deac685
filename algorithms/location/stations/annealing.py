"""Chooses sites by simulated annealing, for the least cost of the plugs that their stops need."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.lower_level import LowerLevel
from voltway.algorithms.location.sites import Layout, layout_of, layout_with, opens
from voltway.algorithms.location.stations.estimate import StopEstimate
from voltway.algorithms.location.stations.sizing import Sizing
from voltway.algorithms.run import Run
from voltway.instances.base import Floats, Offsets

_MOVES_OF_A_SITE = 60
_MOST_MOVES = 30_000
_MOST_WORK = 2_000_000_000
_SHARE_OF_THE_TIME = 0.3
_HOTTEST, _COLDEST = 0.4, 0.02
"""In the cost of a site."""


class _State(NamedTuple):
    sites: Layout
    """The new ones."""
    load: Floats
    rank: tuple[float, float]
    """What the budget lacks for `max_wait`, and the unserved trips. They come before the cost."""
    cost: float


class Annealing:
    def __init__(
        self, lower: LowerLevel, feasible: FeasibleLayouts, sizing: Sizing, estimate: StopEstimate
    ) -> None:
        self._lower, self._feasible, self._sizing, self._estimate = (
            lower,
            feasible,
            sizing,
            estimate,
        )
        self._opens, self._nearest = opens(lower.driven), cache(estimate.nearest)
        self._free = [site for site in feasible.free if self._opens[site]]
        first_unit = (sizing.opening_cost + sizing.unit_cost)[sizing.most > 0]
        self._site_cost = float(first_unit.mean()) if first_unit.any() else 1.0

    def improve(self, start: Layout, rng: np.random.Generator, heat: float = 1.0) -> Offsets:
        """The units of the best plan that it meets. Less `heat` makes it short and cautious."""
        lower, run = self._lower, self._lower.run
        moves = min(_MOVES_OF_A_SITE * len(self._free), _MOST_MOVES)
        moves = int(heat * min(moves, _MOST_WORK / max(1, self._estimate.work)))
        now = best = self._state(layout_of({site for site in start if self._opens[site]}))
        missing = lower.objective.shortfall(now.sites, run)
        for temperature in _cooling(heat * _HOTTEST, moves, run):
            if (sites := self._neighbour(now, rng)) == now.sites:
                continue
            new, leeway = self._state(sites), temperature * self._site_cost * rng.exponential()
            is_better = (new.rank, new.cost) <= (now.rank, now.cost + leeway)
            if not (
                (is_better or missing) and self._feasible.admits(layout_with(self._units(new)))
            ):
                continue
            still_missing = lower.objective.shortfall(sites, run)
            if still_missing < missing or (is_better and still_missing == missing):
                if still_missing < missing or (new.rank, new.cost) < (best.rank, best.cost):
                    best = new
                now, missing = new, still_missing
        return self._units(best)

    def _state(self, sites: Layout) -> _State:
        sizing, is_open = self._sizing, np.zeros(len(self._opens), bool)
        is_open[list(sites)] = True
        load, unserved = self._estimate(is_open)
        wanted = np.maximum(sizing.needed(load) - sizing.existing, sizing.least * is_open)
        units = np.minimum(wanted, sizing.most)
        # A plug for which there is no room is priced as a site, which may be what it takes.
        cost = sizing.cost(units) + self._site_cost * (
            float((wanted - units).sum()) + 1e-3 * len(sites)
        )
        lacking = 0.0 if self._lower.max_wait is None else max(0.0, cost - sizing.budget)
        return _State(sites, load, (lacking, round(unserved / self._lower.bounds.slack)), cost)

    def _units(self, state: _State) -> Offsets:
        sizing = self._sizing
        is_short = (sizing.needed(state.load) > sizing.existing) & ~self._opens & (sizing.most > 0)
        sites = {*state.sites, *self._feasible.forced, *np.flatnonzero(is_short).tolist()}
        return sizing.units_for(sites, state.load)

    def _neighbour(self, state: _State, rng: np.random.Generator) -> Layout:
        """Close a site, open one, or move one. Most of those that open are near a busy one."""
        sites, kind = set(state.sites), rng.random()
        movable = [site for site in state.sites if site not in self._feasible.forced]
        near = int(rng.choice(movable)) if movable else None
        if kind < 0.15 and state.load.any():
            near = int(rng.choice(len(state.load), p=state.load**3 / (state.load**3).sum()))
        elif near is not None:
            sites.remove(near)
        if kind < 0.9:
            new = int(rng.choice(self._free))
            if near is not None and rng.random() < 0.85:
                order = self._nearest(near)
                new = order[min(rng.geometric(0.1), len(order) - 1)]
            sites |= {new} if self._opens[new] and self._sizing.most[new] else set()
        return layout_of(sites)


def _cooling(hottest: float, moves: int, run: Run) -> Iterator[float]:
    """It cools sooner if it would take more than its share of a time limit."""
    start, seconds = run.seconds, _SHARE_OF_THE_TIME * run.remaining
    for move in range(moves):
        progress = max(move / moves, (run.seconds - start) / (seconds or 1e-9))
        if progress >= 1 or run.stop_reason:
            return
        yield hottest * (_COLDEST / hottest) ** progress
