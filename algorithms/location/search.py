"""Exchange search: move one site or one plug while that helps, from many starts."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, islice, zip_longest

import numpy as np

from voltway.algorithms.assignment.options import check_options
from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.lower_level import Evaluation, LowerLevel
from voltway.algorithms.location.screen import Screen
from voltway.algorithms.location.sites import Layout, layout_of, sites_of
from voltway.algorithms.location.stations.moves import PlugMoves
from voltway.algorithms.location.stations.sizing import Sizing

IDLE_RESTARTS = 30
SCREENED_EXCHANGES = 24
RESCORED_TRIALS = 4
BUDGETS = {100: 5_000, 500: 1_500, 2_000: 500, 10_000: 250, math.inf: 100}
"""By the most groups. It is a count and not a time, so a search ends alike on every computer."""
_PYOMO_BUDGET = 500
_SAMPLED_BUDGET = 200
# An exchange or a restart must gain this share of the objective, which is above solver noise.
_GAIN = 1e-7


def budget(lower: LowerLevel) -> int:
    """How many layouts a search may evaluate, counting its trials."""
    groups = np.count_nonzero(lower.driven.demand)
    layouts = next(layouts for most_groups, layouts in BUDGETS.items() if groups <= most_groups)
    if not lower.needs_equilibrium:
        return layouts
    if lower.is_sampled:
        return min(layouts, _SAMPLED_BUDGET)
    is_native = check_options(lower.case, lower.options).solver == "native"
    return layouts if is_native else min(layouts, _PYOMO_BUDGET)


class ExchangeSearch:
    """Climbs on exact evaluations. Screens and trials only choose which layouts get one."""

    def __init__(
        self,
        archive: Archive,
        feasible: FeasibleLayouts,
        share: float = 1.0,
        is_close: Callable[[], bool] = lambda: False,
    ) -> None:
        """It may spend that `share` of its budget, and ends once the incumbent `is_close`."""
        self._archive, self._lower, self._feasible = archive, archive.lower, feasible
        self._is_close, lower = is_close, archive.lower
        self.sizing = Sizing(lower.driven, feasible, lower.max_wait) if feasible.has_plugs else None
        allowed = math.ceil(share * (archive.most_evaluations or budget(lower)))
        self._last_evaluation = len(archive.evaluations) + archive.trials + allowed
        self._next: dict[Layout, Evaluation | None] = {}
        # Every exchange is evaluated if the budget allows that at least ten times.
        stations = feasible.sizes[-1] - len(feasible.forced)
        self._tries_all = 10 * stations * (len(feasible.free) - stations) <= allowed

    def is_over(self) -> bool:
        spent = len(self._archive.evaluations) + self._archive.trials
        return self._archive.must_stop or spent >= self._last_evaluation or self._is_close()

    def climb(self, start: Layout, step: str) -> None:
        """Go from a layout to one that no exchange improves, and record that."""
        self._archive.activity = f"search, {step}"
        current = self._archive.best_of([start])
        if current is None:
            return
        while not self.is_over():
            if current.layout not in self._next:
                self._next[current.layout] = self._improve(current)
            if (better := self._next[current.layout]) is None:
                break
            current = better
        self._archive.record(step, current)

    def climb_from_greedy(self) -> None:
        """Start from the sites that the screen favours, added one at a time."""
        feasible, layout = self._feasible, self._feasible.forced
        screen = self._screen(layout)
        while screen and len(layout) < feasible.sizes[-1] and not self._archive.run.stop_reason:
            estimate, left = screen(layout), (site for site in feasible.free if site not in layout)
            layout = layout_of((*layout, max(left, key=estimate.__getitem__)))
        self.climb(layout if feasible.admits(layout) else feasible.some_layout, "greedy start")

    def restart(self, seed: int) -> Termination:
        """Climb from random layouts, until many in a row gain nothing."""
        archive, rng, idle = self._archive, np.random.default_rng(seed), 0
        while idle < IDLE_RESTARTS and not self.is_over():
            before = archive.incumbent
            self.climb(self._feasible.random_layout(rng), "random start")
            after = archive.incumbent
            idle = 0 if before is None or (after and after.beats(before, _GAIN)) else idle + 1
        return Termination("search", archive.stop_reason)

    def _improve(self, current: Evaluation) -> Evaluation | None:
        """The first neighbour, in the order of the screen, that is better."""
        archive, has_traffic = self._archive, current.travel_time is not None
        screen = self._screen(current.layout) if math.isfinite(current.unserved) else None
        # Without a screen, the first few exchanges are no likelier to gain than the rest.
        takes_all = self._tries_all or (screen is None and math.isfinite(current.loss))
        neighbours = list(
            islice(self._neighbourhood(current, screen), None if takes_all else SCREENED_EXCHANGES)
        )
        if self._tries_all or not has_traffic or self._lower.warm_start_is_exact:
            return self._first_gain(neighbours, current)

        known = [layout for layout in neighbours if layout in archive.evaluations]
        if better := self._first_gain(known, current):
            return better
        misses = []
        for trial in archive.try_out([n for n in neighbours if n not in known], current.layout):
            if not trial.beats(current, _GAIN):
                misses.append(trial)
            elif better := self._first_gain([trial.layout], current):
                return better
            if self.is_over():
                return None
        # A warm start keeps paths that a cold one never finds, so a near miss may yet be a gain.
        misses.sort(key=lambda trial: (trial.unserved, trial.loss))
        return self._first_gain([trial.layout for trial in misses[:RESCORED_TRIALS]], current)

    def _first_gain(self, layouts: list[Layout], over: Evaluation) -> Evaluation | None:
        for found in self._archive.evaluate(layouts, None if over.failure else over.layout):
            if found.beats(over, _GAIN):
                return found
            if self.is_over():
                break
        return None

    def _screen(self, near: Layout) -> Screen | None:
        if self._archive.own_objective:
            return None
        return self._lower.objective.screen(lambda: self._lower.keep(near), self._lower.run)

    def _neighbourhood(self, current: Evaluation, screen: Screen | None) -> Iterator[Layout]:
        """The feasible layouts one move away that may be better, the most promising first."""
        archive, lower, seen = self._archive, self._lower, {current.layout}
        moves = self._site_moves(current, screen)
        if self.sizing is not None:
            plugs = PlugMoves(self.sizing, current, spends_all=lower.objective.needs_count)
            of_sites = ((plugs.on_sites(sites), fewest) for sites, fewest in moves)
            fewest = lower.bounds.unserved(current.layout) if lower.needs_equilibrium else 0.0
            of_plugs = ((layout, fewest) for layout in plugs)
            moves = filter(None, chain.from_iterable(zip_longest(of_plugs, of_sites)))
        for layout, fewest in moves:
            if self._archive.must_stop:
                return
            if layout in seen:
                continue
            seen.add(layout)
            may_gain = not lower.needs_equilibrium or archive.may_beat(layout, fewest, current)
            if may_gain and self._feasible.admits(layout):
                yield layout

    def _site_moves(
        self, current: Evaluation, screen: Screen | None
    ) -> Iterator[tuple[Layout, float]]:
        """Other sites, with the fewest trips that they can leave unserved.

        Where the number of stations may vary, a move may also add or drop one.
        """
        layout, feasible, lower = sites_of(current.layout), self._feasible, self._lower
        smaller = [
            tuple(s for s in layout if s != out) for out in layout if out not in feasible.forced
        ]
        if len(layout) - 1 in feasible.sizes:
            yield from ((base, 0.0) for base in smaller)
        bases = smaller + ([layout] if len(layout) + 1 in feasible.sizes else [])
        incoming = np.setdiff1d(feasible.free, layout).astype(int)
        if not (bases and len(incoming)):
            return

        estimate = unserved = tier = np.zeros((len(bases), len(incoming)))
        if screen is not None:
            estimate = np.array([screen(base)[incoming] for base in bases])
        elif math.isfinite(current.loss):
            # In the order of the sites, a small budget would never reach the later ones.
            estimate = np.random.default_rng(layout).random(estimate.shape)
        if lower.needs_equilibrium:
            unserved = np.array([lower.bounds.unserved_with_one_more(b)[incoming] for b in bases])
            tier = np.round(unserved / lower.bounds.slack)
        for move in np.lexsort((-estimate.ravel(), tier.ravel())).tolist():
            base, site = divmod(move, len(incoming))
            yield layout_of((*bases[base], incoming[site])), unserved[base, site]
