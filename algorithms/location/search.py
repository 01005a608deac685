"""Exchange search: swap one site for another while that helps, from many starts."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from voltway.algorithms.equilibrium.settings import check_options
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.judge import Judge
from voltway.algorithms.location.ledger import Ledger
from voltway.algorithms.location.measures import Score, beats
from voltway.algorithms.location.rules import Rules
from voltway.algorithms.location.screen import Screen
from voltway.algorithms.location.sites import Layout, layout_of

IDLE_RESTARTS = 30
SCREENED_EXCHANGES = 24
RESCORED_TRIALS = 4
BUDGETS = {100: 5_000, 500: 1_500, 2_000: 500, 10_000: 250, math.inf: 100}
"""By the most groups. It is a count and not a time, so a search ends alike on every computer."""
_PYOMO_BUDGET = 500
_PROBIT_BUDGET = 200
# An exchange or a restart must gain this share of the objective, which is above solver noise.
_GAIN = 1e-7


def budget(judge: Judge) -> int:
    """How many layouts a search may score, counting its trials."""
    groups = np.count_nonzero(judge.case.demand)
    layouts = next(layouts for most_groups, layouts in BUDGETS.items() if groups <= most_groups)
    options = check_options(judge.case, judge.options)
    if judge.objective == "served":
        return layouts
    if options.choice == "probit":
        return min(layouts, _PROBIT_BUDGET)
    return layouts if options.solver == "native" else min(layouts, _PYOMO_BUDGET)


class ExchangeSearch:
    """Climbs on cold-start scores. Screens and trials only choose which layouts get one."""

    def __init__(
        self,
        ledger: Ledger,
        rules: Rules,
        bounds: Bounds | None,
        screen_near: Callable[[Layout], Screen],
    ) -> None:
        self._ledger, self._rules, self._bounds = ledger, rules, bounds
        self._screen_near, allowed = screen_near, budget(ledger.judge)
        self._last_score = len(ledger.scores) + allowed
        self._next: dict[Layout, Score | None] = {}
        # Every exchange is tried if the budget allows that at least ten times.
        stations = rules.sizes[-1] - len(rules.forced)
        self._tries_all = 10 * stations * (len(rules.free) - stations) <= allowed

    @property
    def is_over(self) -> bool:
        ledger = self._ledger
        return ledger.must_stop or len(ledger.scores) + ledger.trials >= self._last_score

    def climb(self, start: Layout, step: str) -> None:
        """Go from a layout to one that no exchange improves, and record that."""
        self._ledger.activity = f"search, {step}"
        score = self._ledger.best_of([start])
        if score is None:
            return
        while not self.is_over:
            if score.layout not in self._next:
                self._next[score.layout] = self._improve(score)
            if (better := self._next[score.layout]) is None:
                break
            score = better
        self._ledger.record(step, score)

    def restart(self, seed: int) -> None:
        """Climb from random layouts, until many in a row gain nothing."""
        ledger, rng, idle = self._ledger, np.random.default_rng(seed), 0
        while idle < IDLE_RESTARTS and not self.is_over:
            before = ledger.best
            self.climb(self._rules.random_layout(rng), "random start")
            gained = before is None or (ledger.best and self._gains(ledger.best, before))
            idle = 0 if gained else idle + 1

    def _gains(self, score: Score, over: Score) -> bool:
        return beats(self._ledger.rank(score), self._ledger.rank(over), _GAIN)

    def _improve(self, score: Score) -> Score | None:
        """The first neighbour, in the order of the screen, whose score is better."""
        ledger = self._ledger
        neighbours = list(
            islice(self._neighbours(score), None if self._tries_all else SCREENED_EXCHANGES)
        )
        if self._tries_all or self._bounds is None or math.isinf(score.unserved):
            return self._first_gain(neighbours, score)

        known = [layout for layout in neighbours if layout in ledger.scores]
        if better := self._first_gain(known, score):
            return better
        trials = []
        for trial in ledger.estimate([n for n in neighbours if n not in known], score.layout):
            if not self._gains(trial, score):
                trials.append(trial)
            elif better := self._first_gain([trial.layout], score):
                return better
            if self.is_over:
                return None
        # A warm start keeps paths that a cold one never finds, so a near miss may yet be a gain.
        finalists = sorted(trials, key=ledger.rank)[:RESCORED_TRIALS]
        return self._first_gain([trial.layout for trial in finalists], score)

    def _first_gain(self, layouts: list[Layout], over: Score) -> Score | None:
        for score in self._ledger.score(layouts):
            if self._gains(score, over):
                return score
            if self.is_over:
                break
        return None

    def _neighbours(self, score: Score) -> Iterator[Layout]:
        """The feasible layouts one move away that may be better, the most promising first.

        If the user lets the number of stations vary, a move may also add or drop one.
        """
        layout, rules, bounds = score.layout, self._rules, self._bounds
        smaller = [
            tuple(s for s in layout if s != out) for out in layout if out not in rules.forced
        ]
        if len(layout) - 1 in rules.sizes:
            yield from filter(rules.admits, smaller)
        bases = smaller + ([layout] if len(layout) + 1 in rules.sizes else [])
        incoming = np.setdiff1d(rules.free, layout).astype(int)
        if not (bases and len(incoming)):
            return

        estimate = unserved = np.zeros((len(bases), len(incoming)))
        if math.isfinite(score.unserved):
            screen = self._screen_near(layout)
            estimate = np.array([screen(base)[incoming] for base in bases])
        if bounds is not None:
            unserved = np.array([bounds.unserved_with_one_more(base)[incoming] for base in bases])
        tier = unserved if bounds is None else np.round(unserved / bounds.slack)
        for move in np.lexsort((-estimate.ravel(), tier.ravel())).tolist():
            base, site = divmod(move, len(incoming))
            neighbour, rank = layout_of((*bases[base], incoming[site])), self._ledger.rank(score)
            hopeful = bounds is None or bounds.may_beat(neighbour, unserved[base, site], rank)
            if self._ledger.must_stop:
                return
            if hopeful and rules.admits(neighbour):
                yield neighbour
