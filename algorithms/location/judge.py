"""Scores one layout, in this process or in another."""

import math
import uuid
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from voltway.algorithms.equilibrium.driver import solve_equilibrium
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.equilibrium.result import Equilibrium
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.measures import Score, measure
from voltway.algorithms.location.short_paths import ShortPaths
from voltway.algorithms.location.sites import Layout, with_layout
from voltway.algorithms.location.touched import touched_groups
from voltway.algorithms.run import Run
from voltway.instances.network import NetworkInstance

_TRIAL_TOL = 1e-3
_PROBIT_TRIAL_TOL = 0.02


class Task(NamedTuple):
    """A layout to score."""

    layout: Layout
    near: Layout | None = None
    """If given, the score is a quick estimate that starts from this layout's equilibrium."""


class Judge:
    """A function from a task to its score, which depends on nothing that came before."""

    def __init__(
        self, case: NetworkInstance, objective: str, options: EquilibriumOptions, run: Run
    ) -> None:
        self.case, self.objective, self.run = case, objective, run
        self.options = replace(options, allow_unserved=True)
        self._token = uuid.uuid4().hex
        self._last: tuple[Layout, Equilibrium] | None = None
        self._near: tuple[Layout, Equilibrium] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        remaining = None if self.run.time_limit is None else self.run.remaining
        limits = remaining, self.run.threads
        return _revived, (self._token, self.case, self.objective, self.options, limits)

    def __call__(self, task: Task) -> Score:
        layout, near = task
        if self.objective == "served":
            return Score(layout=layout, measures={"served": self.served_trips(layout)})
        try:
            found = self.equilibrium(layout) if near is None else self._trial(layout, near)
        except InfeasibleError as error:
            return Score(layout=layout, unserved=math.inf, failure=str(error))
        return Score(
            layout=layout,
            unserved=found.unserved_trips,
            measures=measure(layout, found._traffic),
            failure=found.message,
            stopped=bool(found.message and self.run.stop_reason),
        )

    @cached_property
    def short_paths(self) -> ShortPaths:
        return ShortPaths(self.case)

    def served_trips(self, layout: Layout) -> float:
        return self.short_paths.served_trips(layout, self.run.workers)

    def at_hand(self, layout: Layout) -> Equilibrium | None:
        """The layout's equilibrium, if it is one of the two that are kept."""
        return next(
            (kept[1] for kept in (self._last, self._near) if kept and kept[0] == layout), None
        )

    def equilibrium(self, layout: Layout) -> Equilibrium:
        """The layout's own equilibrium, from a cold start."""
        found = self.at_hand(layout) or self.solve(with_layout(self.case, layout))
        self._last = layout, found
        return found

    def solve(self, case: NetworkInstance, run: Run | None = None) -> Equilibrium:
        return solve_equilibrium(case, self.options, _silent(run or self.run))

    def keep(self, layout: Layout) -> Equilibrium:
        """The layout's equilibrium, which stays at hand while its neighbours are scored."""
        found = self.at_hand(layout) or self.solve(with_layout(self.case, layout))
        self._near = layout, found
        return found

    def _trial(self, layout: Layout, near: Layout) -> Equilibrium:
        """Loosely, from a warm start, with new paths only for the groups that the move touches."""
        start, case = self.keep(near), with_layout(self.case, layout)
        loose = _PROBIT_TRIAL_TOL if self.options.choice == "probit" else _TRIAL_TOL
        options = replace(self.options, tol=max(start.settings["tol"], loose))
        touched = None if start.settings["paths"] == "all" else touched_groups(start._traffic, case)
        return solve_equilibrium(case, options, _silent(self.run), start, touched)


def _silent(run: Run) -> Run:
    return replace(run, report=lambda line: None)


_in_this_process: dict[str, Judge] = {}


def _revived(
    token: str,
    case: NetworkInstance,
    objective: str,
    options: EquilibriumOptions,
    limits: tuple[float | None, int | None],
) -> Judge:
    """A worker keeps the judge of its latest job, and so the equilibrium that trials start from."""
    judge = _in_this_process.get(token)
    if judge is None:
        _in_this_process.clear()
        judge = _in_this_process[token] = Judge(case, objective, options, Run())
    judge.run = Run(*limits)
    return judge
