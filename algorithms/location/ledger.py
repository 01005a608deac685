"""The scores so far, the best of them, and the history."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from voltway.algorithms.equilibrium.labels import as_word
from voltway.algorithms.equilibrium.result import Equilibrium
from voltway.algorithms.location.judge import Judge, Task
from voltway.algorithms.location.measures import ROUNDING, Rank, Score, beats
from voltway.algorithms.location.sites import Layout, ids_of

Mapper = Callable[[Callable[[Task], Score], Sequence[Task]], Iterable[Score]]
"""Like `map`, or the `map` of an executor. The function and its tasks can be pickled."""


class Ledger:
    """Scores each layout once.

    Only the scores that a method reads are entered, so every mapper gives the same result.
    """

    def __init__(self, judge: Judge, mapper: Mapper = map) -> None:
        self.judge, self.mapper, self.run = judge, mapper, judge.run
        self.scores: dict[Layout, Score] = {}
        self.best: Score | None = None
        self.best_equilibrium: Equilibrium | None = None
        """None if the best layout was scored elsewhere, or needed no equilibrium."""
        self.trials = 0
        self.history: list[dict[str, Any]] = []
        self.activity = self._stopped_by = ""

    @property
    def stop_reason(self) -> str:
        """Another process may reach the time limit a moment before this one."""
        return self.run.stop_reason or self._stopped_by

    @property
    def must_stop(self) -> bool:
        """A run that has no layout yet goes on until it has one."""
        return bool(self.stop_reason) and self.best is not None

    def rank(self, score: Score) -> Rank:
        return score.rank(self.judge.objective)

    def prefers(self, one: Score, other: Score | None) -> bool:
        """A tie goes to the layout with less travel time, and then to the earlier sites."""
        if other is None or beats(self.rank(one), self.rank(other)):
            return True
        if beats(self.rank(other), self.rank(one)):
            return False
        mine, theirs = (score.measures.get("travel-time", 0.0) for score in (one, other))
        if math.isclose(mine, theirs, rel_tol=ROUNDING):
            return one.layout < other.layout
        return mine < theirs

    def score(self, layouts: Sequence[Layout]) -> Iterator[Score]:
        """Cold-start scores, in order, until the run must stop."""
        layouts = list(dict.fromkeys(layouts))
        new = {layout: Task(layout) for layout in layouts if layout not in self.scores}
        arriving = iter(self.mapper(self.judge, list(new.values())) if new else ())
        for layout in layouts:
            if self.must_stop:
                return
            if layout in new:
                score = next(arriving)
                if score.stopped:
                    self._stopped_by = score.failure
                    if self.best is not None:
                        return
                self._enter(score)
            yield self.scores[layout]

    def score_here(self, layout: Layout) -> Score:
        """Score a layout in this process, even if the run must stop."""
        if layout not in self.scores:
            self._enter(self.judge(Task(layout)))
        return self.scores[layout]

    def estimate(self, layouts: Sequence[Layout], near: Layout) -> Iterator[Score]:
        """Warm-started scores, which are never reported."""
        for score in self.mapper(self.judge, [Task(layout, near) for layout in layouts]):
            if score.stopped:
                self._stopped_by = score.failure
            if self.must_stop:
                return
            self.trials += 1
            yield score

    def best_of(self, layouts: Sequence[Layout]) -> Score | None:
        best = None
        for score in self.score(layouts):
            best = score if self.prefers(score, best) else best
        return best

    def record(self, step: str, score: Score, **more: object) -> None:
        """Add a row to the history."""
        links, nodes = ids_of(self.judge.case, score.layout)
        measures = score.measures
        self.history.append(
            {
                "iteration": len(self.history) + 1,
                "step": step,
                "chargers": " ".join(map(as_word, links)),
                "charger_nodes": " ".join(map(as_word, nodes)),
                "objective": measures.get(self.judge.objective, math.nan),
                "unserved": score.unserved if "travel-time" in measures else math.nan,
                "link_flow": measures.get("link-flow", math.nan),
                "captured": measures.get("captured", math.nan),
                "total_travel_time": measures.get("travel-time", math.nan),
                "scored": len(self.scores),
                **more,
                "seconds": self.run.seconds,
            }
        )

    def _enter(self, score: Score) -> None:
        self.scores[score.layout] = score
        if self.best is None or self.prefers(score, self.best):
            self.best, self.best_equilibrium = score, self.judge.at_hand(score.layout)
        best = self.best.measures.get(self.judge.objective, math.nan)
        self.run.report(f"{self.activity}: {len(self.scores):,} layouts scored, best {best:.8g}")
