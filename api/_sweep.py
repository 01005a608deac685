"""`sweep`: how does the answer change with the data, or with the options?"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from voltway._job import check_solver_options, listed_changes
from voltway._sweep_result import SweepResult
from voltway._sweep_study import EXTENSIONS, JOBS, Study, is_default, options_of, verb_of
from voltway.algorithms.cluster.executor import wants_cluster
from voltway.algorithms.run import Run, ctrl_c
from voltway.algorithms.solvers.objects import SolverChoice, as_data
from voltway.algorithms.sweeping.grid import Scenario, Vary, read_axes, scenarios
from voltway.algorithms.sweeping.rows import column_of, overall_status, sweep_table
from voltway.instances import load
from voltway.instances.declared import Declarations
from voltway.instances.errors import InputError, counted, listed, shown, suggestion, warn
from voltway.instances.overrides import Overrides
from voltway.instances.symbols import declaring
from voltway.models.extension import Extension
from voltway.reports.files import check_destination
from voltway.reports.folder import Folder
from voltway.reports.progress import progress_line
from voltway.reports.sweep_journal import Journal
from voltway.reports.text import printable_lines

_MOST_NOTES = 3


def sweep(
    job: Any,
    *inputs: Any,
    vary: Vary,
    workers: int | None = None,
    scheduler: Any = None,
    restart: bool = False,
    set: Overrides | None = None,
    out: Folder | None = None,
    quiet: bool = False,
    **options: Any,
) -> SweepResult:
    """Solve a job for every combination of some values, and return a `SweepResult`.

    Args:
        job: "assign", "locate" or "swap", or that function.
        vary: The values of each symbol or option, as in `{"driving_range[ev]": [20, 30]}`.
            The names in a tuple move together, and take tuples of values.
        workers: Solve on a local Dask cluster of this many processes.
        scheduler: Solve on your own Dask cluster, given by its address or as a `Client`.
        restart: Forget the scenarios that were finished in `out`.
        set: Changes to the data, which the varied values then override.
        out: A folder for the results. A later sweep into it solves only what it lacks.
        quiet: Show no progress.
        options: The job's own keywords, which apply to each scenario, as does `time_limit`.

    Raises:
        InputError: The input or a name is bad, or every scenario is refused for one cause.
        SolverError: The solver is missing for every scenario, or the cluster failed.
    """
    job = _job_name(job)
    declared = _declared(options, vary)
    with declaring(Declarations.of([inputs, declared]).symbols()):
        axes = read_axes(vary, options_of(job))
    varied = [factor.target for axis in axes for factor in axis if factor.kind == "option"]
    _check_options(job, options, varied)
    wants_cluster(workers, scheduler)
    options = {name: as_data(value) for name, value in options.items()}
    grid = list(scenarios(axes, options))
    with progress_line(quiet) as report:
        report("reading the input")
        study = Study(job, _base(inputs, set, grid[0], declared), grid)
        study.check(varied, Run(report=report))
    if out is not None:
        check_destination(out, ["sweep"], study.base)
    journal = Journal(out, restart)
    study.resume(journal)
    doubts = _doubts(study, journal) if out is not None else []
    _warn(doubts)

    with ctrl_c() as interrupted, progress_line(quiet, interrupted) as report:
        run = Run(report=report, interrupted=interrupted)
        study.solve(journal, workers, scheduler, run)
        notes = _notes(study)
        result = SweepResult(
            job=job,
            table=sweep_table([scenario.labels for scenario in grid], study.rows),
            status=overall_status([row.status for row in study.rows], bool(study.left)),
            message=_message(study, resumable=out is not None),
            notes=(*doubts, *notes),
            resumed=study.resumed,
            seconds=run.seconds,
            settings={
                "vary": {factor.name: factor.labels for axis in axes for factor in axis},
                **{name: _setting(value) for name, value in options.items()},
                "set": listed_changes(set),
                "workers": workers,
                "scheduler": scheduler is not None,
            },
            axes=[[column_of(factor.name) for factor in axis] for axis in axes],
            solvers=sorted({row.solver for row in study.rows} - {""}),
            case=study.base,
        )
        if out is not None:
            report("writing the results")
            result.write(out)
    _warn([*notes, result.message] if result.message else notes)
    return result


def _job_name(job: object) -> str:
    for name in JOBS:
        if job == name if isinstance(job, str) else job is verb_of(name):
            return name
    raise InputError(
        f"a sweep takes its job first: assign, locate or swap, not {shown(repr(job))}."
        + suggestion(str(job), JOBS)
    )


def _check_options(job: str, options: Mapping[str, Any], varied: Sequence[str]) -> None:
    known = options_of(job)
    for name, value in options.items():
        if name not in known:
            others = " and ".join(other for other in JOBS if name in options_of(other))
            remedy = f" It is for {others}: leave it out." if others else suggestion(name, known)
            raise InputError(f"{job} has no option {shown(name)}.{remedy}")
        if name in varied and not is_default(value, known[name]):
            raise InputError(f"`{name}` is both given and varied. Leave one of them out.")
    check_solver_options(options.get("solver_options") or {})


def _declared(options: Mapping[str, Any], vary: Vary) -> Extension:
    """The symbols of every scenario's extensions, none of which the base needs to give."""
    given = [options.get(name) for name in EXTENSIONS]
    for names, values in vary.items() if isinstance(vary, Mapping) else ():
        if set(names if isinstance(names, tuple) else [names]) & set(EXTENSIONS):
            given.append(list(values) if isinstance(values, Collection) else None)
    found = Declarations.of(given)
    return Extension((), replace(found, defaults=dict.fromkeys(found.indices)))


def _base(
    inputs: Sequence[Any], changes: Overrides | None, first: Scenario, declared: Extension
) -> Any:
    """The inputs, read once. They may be whole only with the values that are varied."""
    try:
        return load(*inputs, set=changes, extend=declared)
    except InputError:
        if not first.changes or not inputs:
            raise
        with suppress(InputError):
            return load(*inputs, *_as_inputs(changes), set=first.changes, extend=declared)
        raise


def _as_inputs(changes: Overrides | None) -> list[Mapping[str, Any]]:
    if isinstance(changes, Mapping):
        return [changes]
    texts = [changes] if isinstance(changes, str) else changes or []
    return [{name: value} for name, _, value in (str(text).partition("=") for text in texts)]


def _setting(value: object) -> object:
    """An extension or a warm start is reduced to the fact that there is one."""
    if isinstance(value, SolverChoice):
        return value.name
    return value if value is None or isinstance(value, str | int | float | Mapping) else True


def _doubts(study: Study, journal: Journal) -> list[str]:
    doubts = []
    if study.incomparable:
        doubts.append(
            f"{listed(list(study.incomparable))} refers to something that cannot be compared "
            "between runs, such as an open file, so its scenarios cannot be resumed."
        )
    if journal.other_versions:
        doubts.append(
            f"some rows were solved by voltway {listed(sorted(journal.other_versions))}. "
            "`restart` solves them again."
        )
    return doubts


def _notes(study: Study) -> list[str]:
    counts = Counter(note for row in study.rows for note in row.notes)
    notes = [f"in {counted(n, 'scenario')}: {note}" for note, n in counts.most_common(_MOST_NOTES)]
    if len(counts) > _MOST_NOTES:
        notes.append(f"the column `notes` has {len(counts) - _MOST_NOTES:,} more.")
    return notes


def _message(study: Study, resumable: bool) -> str:
    """Why the sweep is not solved, if it is not."""
    total = counted(len(study.rows), "scenario")
    if study.left:
        remedy = "Run it again to resume." if resumable else "With `out`, a sweep can resume."
        return f"interrupted with {study.left:,} of {total} unfinished. {remedy}"
    status = overall_status([row.status for row in study.rows], interrupted=False)
    if status == "solved":
        return ""
    places = [at for at, row in enumerate(study.rows) if row.status == status]
    what = {"error": "failed", "limit": "stopped at a limit", "infeasible": "proved infeasible"}
    first = ", ".join(f"{name}={shown(v)}" for name, v in study.grid[places[0]].labels.items())
    return (
        f"{len(places):,} of {total} {what[status]}. With {first}: {study.rows[places[0]].message}"
    )


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warn(printable_lines(message))
