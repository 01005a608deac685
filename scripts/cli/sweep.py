"""The command that solves one job over a grid of scenarios."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import voltway as vw
from voltway.scripts.cli import flags
from voltway.scripts.cli.console import ExitCode, say

_CODES = {
    "solved": ExitCode.SOLVED,
    "infeasible": ExitCode.INFEASIBLE,
    "error": ExitCode.BAD_INPUT,
    "limit": ExitCode.LIMIT,
}


def _of(jobs: str, metavar: str = "NAME") -> Any:
    return Option(metavar=metavar, help=f"As in {jobs}.")


def sweep(
    job: Annotated[str, Argument(metavar="JOB", help="The job to solve: assign, locate or swap.")],
    inputs: flags.Inputs,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=V1,V2,...",
            help="A symbol, 'NAME[INDEX]' or option, and its values. Repeat it for a grid. "
            "Names that move together are joined by a semicolon.",
        ),
    ],
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    restart: Annotated[
        bool, Option("--restart", help="Forget the scenarios that were finished in --out.")
    ] = False,
    choice: Annotated[str | None, _of("assign and locate", "MODEL")] = None,
    paths: Annotated[str | None, _of("assign and locate", "K|all")] = None,
    method: Annotated[str | None, _of("assign and locate")] = None,
    seed: Annotated[int | None, _of("assign and locate", "N")] = None,
    draws: Annotated[int | None, _of("assign and locate", "N")] = None,
    allow_unserved: Annotated[bool, Option("--allow-unserved", help="As in assign.")] = False,
    stations: Annotated[int | None, _of("locate", "N")] = None,
    budget: Annotated[float | None, _of("locate", "X")] = None,
    objective: Annotated[str | None, _of("locate")] = None,
    gap: Annotated[float | None, _of("locate", "X")] = None,
    evaluations: Annotated[int | None, _of("locate", "N")] = None,
    equilibrium_solver: Annotated[str | None, _of("locate")] = None,
    formulation: Annotated[str | None, _of("swap")] = None,
    extend: flags.Extend = None,
    extend_equilibrium: flags.ExtendEquilibrium = None,
    solver: flags.Solver = "auto",
    solver_options: flags.SolverOptions = None,
    tol: flags.Tol = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="The time limit of each scenario.")
    ] = None,
    threads: flags.Threads = None,
    set: flags.Overrides = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="Write sweep.csv and report.html here, and resume from here."),
    ] = None,
    quiet: flags.Quiet = False,
) -> ExitCode:
    """Solve a job for every combination of some values."""
    given = flags.keywords(locals())
    options = {name: v for name, v in given.items() if v is not None and v is not False}
    result = vw.sweep(options.pop("job"), *options.pop("inputs"), **options)
    where = "Add --out DIR for the full table and a page of figures."
    if out is not None:
        where = f"The table is {Path(out, 'sweep.csv')}. Open {Path(out, 'report.html')} for plots."
    if not quiet:
        say(f"{result}\n\n{where}")
    return _CODES[result.status]
