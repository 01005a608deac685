"""The course of a sweep: which scenarios are left, solving them, and keeping each as it ends."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from voltway._job import checked_limits
from voltway._sweep_scenario import Keys, case_of, refused, solve_scenario
from voltway.algorithms.cluster.executor import Crash, open_cluster
from voltway.algorithms.run import Run
from voltway.algorithms.sweeping.grid import Scenario
from voltway.algorithms.sweeping.rows import Row
from voltway.instances.base import Instance
from voltway.instances.errors import InputError
from voltway.reports.sweep_journal import Journal

_GRACE_SECONDS = 5
_UNFINISHED = Row("limit", "the sweep was interrupted before this scenario had a result")


class Study:
    """The scenarios of one job on one case, and their rows so far."""

    def __init__(self, job: str, base: Instance, grid: Sequence[Scenario]) -> None:
        self.job, self.base, self.grid = job, base, grid
        self.rows = [_UNFINISHED] * len(grid)
        self.resumed = 0
        self.incomparable: Collection[str] = ()
        self._left: dict[int, tuple[str | None, float | None]] = {}
        """The key and the time limit of each scenario that is not finished."""

    @property
    def left(self) -> int:
        return len(self._left)

    def check(self, varied: Collection[str], run: Run) -> None:
        """Read every scenario's data, and refuse a sweep in which none can be read."""
        keys = Keys(self.job, varied)
        for at, scenario in enumerate(self.grid):
            run.report(f"checking scenario {at + 1:,} of {len(self.grid):,}")
            options = scenario.options
            try:
                limits = checked_limits(options.get("time_limit"), options.get("threads"))
                key = keys.of(case_of(self.base, scenario), options)
                self._left[at] = key, limits["time_limit"]
            except InputError as error:
                self.rows[at] = refused(error)
        self.incomparable = sorted(keys.incomparable)
        if not self._left:
            raise InputError(self.rows[0].message)

    def resume(self, journal: Journal) -> None:
        for at, (key, time_limit) in list(self._left.items()):
            if key and (row := journal.find(key, time_limit)):
                self.rows[at] = row
                self.resumed += 1
                del self._left[at]

    def solve(self, journal: Journal, workers: int | None, scheduler: Any, run: Run) -> None:
        """Solve what is left, until that is done or the run is interrupted."""
        if not self._left:
            return
        attempted = list(self._left)
        here = workers is None and scheduler is None
        for at, row in self._here(run) if here else self._on_cluster(workers, scheduler, run):
            self.rows[at] = row
            if run.stop_reason and row.status in ("limit", "error"):
                continue
            key, time_limit = self._left.pop(at)
            if key and row.status != "error":  # A failure may be the machine's, so it is retried.
                journal.add(key, time_limit, row)
        self._raise_common_refusal(attempted)

    def _here(self, run: Run) -> Iterator[tuple[int, Row]]:
        def report(line: str) -> None:
            run.report(line if line.startswith("compiling") else f"{self._progress()}; {line}")

        for at in list(self._left):
            if run.stop_reason:
                return
            report("solving")
            yield (
                at,
                solve_scenario(self.job, self.base, self.grid[at], replace(run, report=report)),
            )

    def _on_cluster(
        self, workers: int | None, scheduler: Any, run: Run
    ) -> Iterator[tuple[int, Row]]:
        places, work = list(self._left), partial(solve_scenario, self.job, self.base)
        with open_cluster(workers and min(workers, len(places)), scheduler, run) as cluster:
            run.report(self._progress())
            for at, row in cluster.each(work, (self.grid[at] for at in places), _GRACE_SECONDS):
                yield places[at], Row("error", row.message) if isinstance(row, Crash) else row
                run.report(self._progress())

    def _progress(self) -> str:
        return f"{len(self.grid) - self.left:,} of {len(self.grid):,} scenarios done"

    def _raise_common_refusal(self, attempted: Sequence[int]) -> None:
        """What stops every scenario in the same way, such as a missing solver, is bad usage."""
        rows = [self.rows[at] for at in attempted]
        alike = all(row.refusal and row.message == rows[0].message for row in rows)
        if alike and rows[0].refusal and not self.resumed:
            raise rows[0].refusal
