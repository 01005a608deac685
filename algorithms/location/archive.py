"""The evaluations so far, the incumbent, and the history."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from voltway.algorithms.assignment.ids import as_word
from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.lower_level import Evaluation, LowerLevel, Task
from voltway.algorithms.location.sites import Layout, ids_of, is_station_site, units_of

Mapper = Callable[[Callable[[Task], Evaluation], Sequence[Task]], Iterable[Evaluation]]
"""Like `map`, or the `map` of an executor. The function and its tasks can be pickled."""

_LONGEST_CHAIN = 8
"""The most warm starts in a row. A computer that lacks the last of them must repeat them all."""


class Termination(NamedTuple):
    """What a method says of the incumbent that it leaves."""

    method: str
    message: str = ""
    """Why it stopped early, if it did."""
    proven: bool = False
    gap: float = math.nan
    notes: tuple[str, ...] = ()
    bound: float | None = None
    """A value that no plan of the incumbent's rank can better."""
    why_no_bound: str = ""


class Archive:
    """Evaluates each layout once.

    Only the evaluations that a method reads are entered, so every mapper gives the same result.
    """

    def __init__(
        self,
        lower: LowerLevel,
        mapper: Mapper = map,
        *,
        review: Callable[[Evaluation], Evaluation] | None = None,
        needs_flows: bool = False,
        own_objective: bool = False,
    ) -> None:
        """`review` is what the user's model makes of an evaluation. It runs in this process."""
        self.is_reviewed, self._review = review is not None, review or (lambda found: found)
        self._needs_flows, self.own_objective = needs_flows, own_objective
        self.lower, self.mapper, self.run = lower, mapper, lower.run
        self.evaluations: dict[Layout, Evaluation] = {}
        self.incumbent: Evaluation | None = None
        self.incumbent_equilibrium: Equilibrium | None = None
        """None if the incumbent was evaluated elsewhere, or needed no equilibrium."""
        self.bound: float | None = None
        """The best objective that a plan can have, as far as is known."""
        self.trials = 0
        self.most_evaluations: int | None = None
        """The user's cap, which counts the trials too."""
        self.history: list[dict[str, Any]] = []
        self.activity = self._stopped_by = ""

    @property
    def stop_reason(self) -> str:
        """Another process may reach the time limit a moment before this one."""
        return self.run.stop_reason or self._stopped_by or self.spent

    @property
    def spent(self) -> str:
        most = self.most_evaluations
        is_spent = most is not None and len(self.evaluations) + self.trials >= most
        return f"the limit of `evaluations={most}` was reached" if is_spent else ""

    @property
    def must_stop(self) -> bool:
        """A run that has no layout yet goes on until it has one."""
        return bool(self.stop_reason) and self.incumbent is not None

    def evaluate(
        self, layouts: Sequence[Layout], near: Layout | None = None
    ) -> Iterator[Evaluation]:
        """In order, until the run must stop. Each starts from `near`, if that changes nothing."""
        near = near if self.lower.warm_start_is_exact else None
        layouts = list(dict.fromkeys(layouts))
        new = {each: self._task(each, near) for each in layouts if each not in self.evaluations}
        arriving = iter(self.mapper(self.lower, list(new.values())) if new else ())
        for layout in layouts:
            if self.must_stop:
                return
            if layout in new:
                found = next(arriving)
                if found.stopped:
                    self._stopped_by = found.failure
                    if self.incumbent is not None:
                        return
                self.lower.starts[layout] = new[layout].starts
                self._enter(found)
            yield self.evaluations[layout]

    def evaluate_here(self, layout: Layout) -> Evaluation:
        """In this process, even if the run must stop."""
        if layout not in self.evaluations:
            self._enter(self.lower(self._task(layout)))
        return self.evaluations[layout]

    def try_out(self, layouts: Sequence[Layout], near: Layout) -> Iterator[Evaluation]:
        """Warm-started trials, which are never reported."""
        tasks = [self._task(layout, near)._replace(is_trial=True) for layout in layouts]
        for trial in self.mapper(self.lower, tasks):
            if trial.stopped:
                self._stopped_by = trial.failure
            if self.must_stop:
                return
            self.trials += 1
            yield self._review(trial)

    def may_beat(self, layout: Layout, fewest_unserved: float, rival: Evaluation) -> bool:
        """The bound of our objective says nothing of the user's own."""
        return self.lower.may_beat(layout, fewest_unserved, rival, by_value=not self.own_objective)

    def best_of(self, layouts: Sequence[Layout], near: Layout | None = None) -> Evaluation | None:
        best = None
        for found in self.evaluate(layouts, near):
            best = found if found.is_preferred_to(best) else best
        return best

    def record(self, step: str, found: Evaluation, **more: object) -> None:
        """Add a row to the history."""
        case = self.lower.case
        links, nodes = ids_of(case, found.layout)
        new_plugs = (units_of(case, found.layout) * is_station_site(case))[len(case.links) :]
        plugs = " ".join(f"{as_word(case.nodes[n])}:{new_plugs[n]}" for n in new_plugs.nonzero()[0])
        self.history.append(
            {
                "iteration": len(self.history) + 1,
                "step": step,
                "chargers": " ".join(map(as_word, links)),
                "charger_nodes": " ".join(map(as_word, nodes)),
                **({"new_plugs": plugs} if is_station_site(case).any() else {}),
                "objective": found.value,
                "unserved": math.nan if found.travel_time is None else found.unserved,
                **{o.column: found.scores.get(o.name, math.nan) for o in self.lower.bilevel},
                "scored": len(self.evaluations),
                **more,
                "seconds": self.run.seconds,
            }
        )

    def make_incumbent(self, found: Evaluation) -> None:
        self.incumbent, self.incumbent_equilibrium = found, self.lower.at_hand(found.layout)

    def _task(self, layout: Layout, near: Layout | None = None) -> Task:
        before = () if near is None else self.lower.starts.get(near, ())
        before = before if len(before) < _LONGEST_CHAIN else ()
        return Task(layout, near, self._needs_flows, before=before)

    def _enter(self, found: Evaluation) -> None:
        self.evaluations[found.layout] = found = self._review(found)
        if found.is_preferred_to(self.incumbent):
            self.make_incumbent(found)
        self.report()

    def report(self) -> None:
        """The progress line, with both ends of the gap."""
        line = f"{self.activity}: {len(self.evaluations):,} layouts scored"
        line += f", best {self.incumbent.value:.8g}" if self.incumbent else ""
        self.run.report(line if self.bound is None else f"{line}, bound {self.bound:.8g}")
