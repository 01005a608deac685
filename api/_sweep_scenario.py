"""One scenario of a sweep: its data, the key that it is kept under, and its solve."""

import inspect
import re
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import voltway
from voltway._job import new_run
from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
from voltway.algorithms.run import Run
from voltway.algorithms.sweeping.grid import Scenario
from voltway.algorithms.sweeping.identity import digest
from voltway.algorithms.sweeping.rows import Row
from voltway.instances import load
from voltway.instances.base import Instance
from voltway.instances.errors import InputError, VoltwayWarning

JOBS = ("assign", "locate", "swap")
_OF_THE_SWEEP = ("inputs", "set", "out", "quiet", "workers", "scheduler")
_RESOURCES = ("time_limit", "threads")


@cache
def options_of(job: str) -> dict[str, Any]:
    """The keywords of a job that a scenario can have, with their defaults."""
    keywords = inspect.signature(getattr(voltway, job)).parameters
    return {name: each.default for name, each in keywords.items() if name not in _OF_THE_SWEEP}


def case_of(base: Instance, scenario: Scenario) -> Instance:
    try:
        with _unwarned():
            case: Instance = load(base, set=scenario.changes)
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

    verb: Callable[..., Any] = getattr(voltway, job)
    token = new_run.set(start)
    try:
        case = case_of(base, scenario)
        with _unwarned():
            return Row.of(verb(case, **scenario.options, quiet=True))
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
