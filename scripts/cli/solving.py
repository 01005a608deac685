"""The three solving commands. Each hands its flags to the Python call of the same name."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import voltway as vw
from voltway.algorithms.location.objectives import OBJECTIVES
from voltway.scripts.cli import flags
from voltway.scripts.cli.console import ExitCode, as_flags, say


def assign(
    inputs: flags.Inputs,
    choice: flags.Choice = "logit",
    paths: flags.Paths = None,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="auto is column generation. The methods of Jing's thesis are msa (successive "
            "averages) and dual (for batteries).",
        ),
    ] = "auto",
    allow_unserved: Annotated[
        bool,
        Option("--allow-unserved", help="If some trips have no feasible path, assign the rest."),
    ] = False,
    seed: flags.Seed = None,
    draws: flags.Draws = None,
    extend: flags.Extend = None,
    solver: flags.Solver = "auto",
    solver_options: flags.SolverOptions = None,
    tol: flags.Tol = None,
    time_limit: flags.TimeLimit = None,
    threads: flags.Threads = None,
    set: flags.Overrides = None,
    out: flags.Out = None,
    quiet: flags.Quiet = False,
) -> ExitCode:
    """Find the equilibrium of mixed petrol and electric traffic."""
    return _solve(vw.assign, **locals())


def locate(
    inputs: flags.Inputs,
    stations: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of new sites, which is optional with a budget.  "
            "[default: the data's `stations`]",
        ),
    ] = None,
    budget: Annotated[
        float | None,
        Option(metavar="X", help="The most to invest.  [default: the data's `budget`]"),
    ] = None,
    objective: Annotated[
        str, Option(metavar="NAME", help=f"What to optimise: {', '.join(OBJECTIVES)}.")
    ] = "link-flow",
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="exact is branch and bound, search is local search, and alternate is the "
            "heuristic of Jing's thesis. auto chooses by the size of the case.",
        ),
    ] = "auto",
    choice: flags.Choice = "logit",
    paths: flags.Paths = None,
    seed: flags.Seed = None,
    draws: flags.Draws = None,
    extend: flags.Extend = None,
    extend_equilibrium: flags.ExtendEquilibrium = None,
    solver: Annotated[
        str, Option(metavar="NAME", help="The MILP solver of the model that chooses the sites.")
    ] = "auto",
    solver_options: flags.SolverOptions = None,
    equilibrium_solver: Annotated[
        str, Option(metavar="NAME", help="The solver of each plan's equilibrium.")
    ] = "auto",
    tol: flags.Tol = None,
    gap: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Stop, as solved, once the plan is within this relative gap of its bound.",
        ),
    ] = None,
    evaluations: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The most equilibria that the method may solve. Without it, search sets a "
            "number by the size of the case.",
        ),
    ] = None,
    time_limit: flags.TimeLimit = None,
    threads: flags.Threads = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    set: flags.Overrides = None,
    out: flags.Out = None,
    quiet: flags.Quiet = False,
) -> ExitCode:
    """Choose where public chargers stand, given that drivers react."""
    return _solve(vw.locate, **locals())


def swap(
    inputs: flags.Inputs,
    formulation: Annotated[
        str,
        Option(
            metavar="NAME",
            help="slots models each time slot of the day. steady is a smaller model, for even "
            "demand at one price. auto uses it where it applies.",
        ),
    ] = "auto",
    extend: flags.Extend = None,
    solver: flags.Solver = "auto",
    solver_options: flags.SolverOptions = None,
    tol: flags.Tol = None,
    time_limit: flags.TimeLimit = None,
    threads: flags.Threads = None,
    set: flags.Overrides = None,
    out: flags.Out = None,
    quiet: flags.Quiet = False,
) -> ExitCode:
    """Plan battery-swap stations for buses, and their equipment."""
    return _solve(vw.swap, **locals())


def _solve(job: Callable[..., Any], /, inputs: list[str], **given: Any) -> ExitCode:
    result, out = job(*inputs, **flags.keywords(given)), given["out"]
    where = "Add --out DIR for the full tables and a page of figures."
    if out is not None and Path(out).expanduser().is_file():
        where = f"The layers and tables are in {out}."
    elif out is not None:
        where = f"The tables are in {out}. Open {Path(out, 'report.html')} for the figures."
    if not given["quiet"]:
        say(f"{as_flags(str(result))}\n\n{where}")
    return ExitCode.SOLVED if result.status == "solved" else ExitCode.LIMIT
