"""The course of a sweep: which scenarios are left, solving them, and keeping each as it ends."""

import inspect
import re
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import Any

from voltway._job import checked_limits, new_run
from voltway.algorithms.cluster.executor import Crash, open_cluster
from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
from voltway.algorithms.run import Run
from voltway.algorithms.sweeping.grid import Scenario
from voltway.algorithms.sweeping.identity import digest
from voltway.algorithms.sweeping.rows import Row
from voltway.instances import load
from voltway.instances.base import Instance
from voltway.instances.errors import InputError, VoltwayWarning
from voltway.reports.sweep_journal import Journal

JOBS = ("assign", "locate", "swap")
EXTENSIONS = ("extend", "extend_equilibrium")
_OF_THE_SWEEP = ("inputs", "set", "out", "quiet", "workers", "scheduler")
_RESOURCES = ("time_limit", "threads")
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


def verb_of(job: str) -> Callable[..., Any]:
    """Imported at its first use, so that a sweep pays only for the job that it runs."""
    verb: Callable[..., Any] = getattr(import_module(f"voltway._{job}"), job)
    return verb


@cache
def options_of(job: str) -> dict[str, Any]:
    """The keywords of a job that a scenario can have, with their defaults."""
    keywords = inspect.signature(verb_of(job)).parameters
    return {name: each.default for name, each in keywords.items() if name not in _OF_THE_SWEEP}


def case_of(base: Instance, scenario: Scenario) -> Instance:
    extensions = [scenario.options.get(name) for name in EXTENSIONS]
    try:
        with _unwarned():
            case: Instance = load(base, set=scenario.changes, extend=extensions)
    except InputError as error:
        message = re.sub(r"^set\['(.*?)'\]:", r"`vary=\1`:", str(error))
        if "sum to" in message:
            message += " To vary them together: 'share[ev]=0.2,0.4;share[gv]=0.8,0.6'."
        raise InputError(message) from None
    return case


class Keys:
    """Names scenarios by what decides their outcome, wherever they stand in whichever grid.

    Journals hold these keys, so a change in how they are made needs a new format there.
    """

    def __init__(self, job: str, varied: Collection[str]) -> None:
        self._job = job
        self._left_out = [name for name in _RESOURCES if name not in varied]
        self._digests: dict[int, tuple[object, str | None]] = {}
        self.incomparable: set[str] = set()
        """The options for whose sake a scenario got no key."""

    def of(self, case: Instance, options: Mapping[str, Any]) -> str | None:
        defaults = options_of(self._job)
        # Without the defaults, a release that adds an option keeps the keys.
        digests = {
            name: self._digest(options[name])
            for name in sorted(options)
            if name not in self._left_out and not is_default(options[name], defaults[name])
        }
        unknown = {name for name, each in digests.items() if each is None}
        self.incomparable |= unknown
        return None if unknown else digest([self._job, case.fingerprint(), digests])

    def _digest(self, value: object) -> str | None:
        if id(value) not in self._digests:
            self._digests[id(value)] = value, digest(value)  # Held, so that its id stays its own.
        return self._digests[id(value)][1]


def is_default(value: object, default: object) -> bool:
    if isinstance(value, Mapping):
        return not value
    return type(value) is type(default) and value == default


def solve_scenario(job: str, base: Instance, scenario: Scenario, run: Run) -> Row:
    """Whatever happens to the solve becomes its row. `run` lends it progress and Ctrl-C."""
    own: list[Run] = []

    def start(*, time_limit: float | None, threads: int | None, **_: object) -> Run:
        own.append(
            replace(run, time_limit=time_limit, threads=threads, started=time.perf_counter())
        )
        return own[-1]

    token = new_run.set(start)
    try:
        case = case_of(base, scenario)
        with _unwarned():
            return Row.of(verb_of(job)(case, **scenario.options, quiet=True))
    except (InfeasibleError, LimitError) as error:
        status = "limit" if isinstance(error, LimitError) else "infeasible"
        return Row(status, str(error), {"seconds": own[0].seconds if own else 0.0})
    except (InputError, SolverError) as error:
        return refused(error)
    except Exception as error:
        return Row("error", f"{type(error).__name__}: {error}")
    finally:
        new_run.reset(token)


def refused(error: InputError | SolverError) -> Row:
    kind = InputError if isinstance(error, InputError) else SolverError
    return Row("error", str(error), refusal=kind(str(error)))


@contextmanager
def _unwarned() -> Iterator[None]:
    """A scenario's warnings are in its row, and the sweep says each of them once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VoltwayWarning)
        yield
