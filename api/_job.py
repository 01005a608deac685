"""The steps around every solve: check, read, solve, write, warn."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, fields, is_dataclass, replace
from numbers import Integral, Real
from typing import Any, Generic, TypeVar

from voltway._result import PublicResult
from voltway.algorithms.blas import one_blas_thread
from voltway.algorithms.checks import check_whole
from voltway.algorithms.errors import InfeasibleError, LimitError
from voltway.algorithms.run import Run, ctrl_c
from voltway.algorithms.solvers.objects import solver_name
from voltway.instances import load
from voltway.instances.base import Instance
from voltway.instances.errors import InputError, shown, warn
from voltway.instances.network import NetworkInstance
from voltway.instances.overrides import Overrides
from voltway.instances.swapping import SwapInstance
from voltway.instances.unit_checks import unit_warnings
from voltway.reports.files import check_destination, write_outcome
from voltway.reports.folder import Folder
from voltway.reports.progress import progress_line
from voltway.reports.text import printable_lines

Case = TypeVar("Case", bound=Instance)
Outcome = TypeVar("Outcome", bound=PublicResult)

new_run: ContextVar[Callable[..., Run]] = ContextVar("new_run", default=Run)
"""A sweep replaces this, to share its progress line and its Ctrl-C with each scenario."""

_KINDS: dict[type[Instance], tuple[str, str]] = {
    NetworkInstance: ("a road network (LINKS and demand)", "assign or locate"),
    SwapInstance: ("bus depots and sites (DEPOTS and SITES)", "swap"),
}


@dataclass(frozen=True, kw_only=True)
class Job(Generic[Case, Outcome]):
    """One verb: the data that it takes, the tables that it gives, and its driver."""

    name: str
    kind: type[Case]
    tables: tuple[str, ...]
    more_tables: Callable[[Case], tuple[str, ...]] = lambda case: ()
    doubts: Callable[[Case], list[str]] = lambda case: []
    """What to warn of before the solve."""
    solve: Callable[[Case, Any, Run], Outcome]

    def run(
        self,
        inputs: Sequence[Any],
        options: Any,
        *,
        set: Overrides | None,
        out: Folder | None,
        quiet: bool,
        time_limit: float | None,
        threads: int | None,
    ) -> Outcome:
        """Do the job, with the arguments that every verb takes."""
        limits = checked_limits(time_limit, threads)
        levels = [options, *([options.equilibrium] if hasattr(options, "equilibrium") else [])]
        check_solver_options(options.solver_options)
        extensions = [level.extend for level in levels]
        with progress_line(quiet) as report:
            report("reading the input")
            case = self._checked_kind(load(*inputs, set=set, extend=extensions))
        common = {**limits, "set": listed_changes(set)}
        doubts = [*unit_warnings(case), *_lack_of_trips(case), *self.doubts(case)]
        _warn(*doubts)
        if out is not None:
            own = ("values", "duals") * any(extensions)
            check_destination(out, self.tables + self.more_tables(case) + own, case)

        with ctrl_c() as interrupted, progress_line(quiet, interrupted) as report:
            report("solving")
            run = new_run.get()(**limits, report=report, interrupted=interrupted)
            try:
                with one_blas_thread():
                    result = self.solve(case, options, run)
            except (InfeasibleError, LimitError) as error:
                if out is not None:
                    _write_failure(out, error, case, {**_settings(options), **common}, run)
                raise
            settings, notes = {**result.settings, **common}, result.notes
            result = replace(
                result, settings=settings, notes=(*case.input_warnings, *doubts, *notes)
            )
            if out is not None:
                report("writing the results")
                result.write(out)

        _warn(*notes)
        if result.status == "limit":
            _warn(f"not solved: {result.message.rstrip('.')}. This is the best result so far.")
        return result

    def _checked_kind(self, case: Instance) -> Case:
        if isinstance(case, self.kind):
            return case
        given, verbs = _KINDS[type(case)]
        raise InputError(
            f"{self.name} needs {_KINDS[self.kind][0]}, but the input holds {given}. "
            f"Use {verbs} on it, or give other input."
        )


def _lack_of_trips(case: Instance) -> list[str]:
    """Demand that was forgotten is an error. Demand that comes to nothing may be meant."""
    if not isinstance(case, NetworkInstance) or len(case.origin):
        return []
    if not len(case.as_given["origin"]):
        raise InputError("the network has no trips. Give a file with its demand too.")
    return ["there are no trips between different nodes, so the roads stay empty."]


def checked_limits(time_limit: object, threads: object) -> dict[str, Any]:
    limits: dict[str, Any] = {"time_limit": None, "threads": None}
    if time_limit is not None and time_limit != math.inf:
        is_number = isinstance(time_limit, Real) and not isinstance(time_limit, bool)
        limits["time_limit"] = float(time_limit) if is_number else math.nan  # type: ignore[arg-type]
        if not limits["time_limit"] > 0:
            raise InputError(f"the time limit must be seconds above 0, not {time_limit!r}.")
    check_whole("`threads`", threads, 1)
    if isinstance(threads, Integral):
        limits["threads"] = int(threads)
    return limits


def check_solver_options(given: object) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"`solver_options` must map names to values, not be {given!r}.")


def _settings(options: Any) -> dict[str, Any]:
    """The options as they were given, with an extension reduced to the fact that there is one."""
    given = {member.name: getattr(options, member.name) for member in fields(options)}
    given |= {"extend": options.extend is not None, "solver": solver_name(options.solver)}
    return {name: _settings(v) if is_dataclass(v) else v for name, v in given.items()}


def listed_changes(overrides: Overrides | None) -> list[str] | None:
    """A record of `set`, which the inputs' hashes know nothing of. Long values are cut short."""
    if isinstance(overrides, Mapping):
        overrides = [f"{name}={value}" for name, value in overrides.items()]
    texts = [overrides] if isinstance(overrides, str) else overrides or []
    return [shown(text, 500) for text in texts] or None


def _write_failure(
    out: Folder, error: Exception, case: Instance, settings: Mapping[str, Any], run: Run
) -> None:
    """Record a solve with no result, so that an earlier run's files cannot pass for its own."""
    infeasible = isinstance(error, InfeasibleError)
    summary = {
        "status": "infeasible" if infeasible else "limit",
        "objective": None,
        "gap": None,
        "solver": settings["solver"],
        "seconds": run.seconds,
        "message": str(error),
        "notes": [],
        "settings": settings,
    }
    write_outcome(out, summary, getattr(error, "tables", {}), case)


def _warn(*messages: str) -> None:
    for message in messages:
        warn(printable_lines(message))
