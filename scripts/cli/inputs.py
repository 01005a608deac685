"""The commands that solve nothing: they read input, or list what is at hand."""

from typing import Annotated

from typer import Option

import voltway as vw
from voltway.instances.bundled import EXAMPLES
from voltway.reports.text import aligned, listing
from voltway.scripts.cli import flags
from voltway.scripts.cli.console import ExitCode, say


def check(
    inputs: flags.Inputs,
    set: flags.Overrides = None,
    extend: flags.Declaring = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if there is a problem.")] = False,
) -> ExitCode:
    """Read the input, and report its sizes and anything doubtful."""
    found = vw.check(*inputs, set=set, extend=flags.extensions(extend))
    remarks = [f"problem: {text}" for text in found.problems]
    remarks += [f"note: {text}" for text in found.notes]
    say("\n\n".join([listing(found.facts), *(remarks or ["Nothing looks wrong."])]))
    return ExitCode.INFEASIBLE if strict and found.problems else ExitCode.SOLVED


def convert(
    inputs: flags.Inputs,
    out: Annotated[str, Option(metavar="FILE.dat", help="The file to write.", show_default=False)],
    set: flags.Overrides = None,
    extend: flags.Declaring = None,
    candidates_every: Annotated[
        float | None,
        Option(
            metavar="KM", help="Put candidate nodes along longer links, at most this far apart."
        ),
    ] = None,
    day: Annotated[
        str | None,
        Option(metavar="YYYY-MM-DD", help="GTFS: the service day.  [default: the busiest]"),
    ] = None,
    driving_range: Annotated[
        float | None,
        Option("--range", metavar="KM", help="GTFS: a bus's range on one battery.  [default: 250]"),
    ] = None,
    merge_km: Annotated[
        float | None,
        Option(metavar="KM", help="GTFS: terminals this close become one depot.  [default: 0.3]"),
    ] = None,
    slots: Annotated[
        int | None,
        Option(metavar="N", help="GTFS: spread swaps over N slots by the timetable, not evenly."),
    ] = None,
    scenarios: Annotated[
        bool, Option("--scenarios", help="GTFS: make each kind of day a scenario.")
    ] = False,
) -> None:
    """Write any input, a GTFS feed included, as one .dat file."""
    gtfs = {"day": day, "driving_range": driving_range, "merge_km": merge_km, "slots": slots}
    given = {name: value for name, value in gtfs.items() if value is not None}
    given |= {"scenarios": True} if scenarios else {}
    if candidates_every is not None:
        set = [*(set or []), f"candidate_spacing={candidates_every}"]
    case = vw.convert(*inputs, out=out, set=set, gtfs=given, extend=flags.extensions(extend))
    say(f"Wrote {out}: {_contents(case)}.")


def _contents(case: object) -> str:
    from voltway.instances.errors import counted

    if isinstance(case, vw.NetworkInstance):
        sizes = {"node": case.nodes, "link": case.links, "class": case.classes}
        return ", ".join(counted(len(ids), noun) for noun, ids in sizes.items())
    if isinstance(case, vw.SwapInstance):
        return f"{counted(len(case.depots), 'depot')}, {counted(len(case.sites), 'site')}"
    return "a part of a case, to give together with the rest"


def examples() -> None:
    """List the bundled cases, whose names serve as inputs."""
    say(aligned(list(EXAMPLES.items())))


def solvers() -> None:
    """Try each solver, and say how to install those that do not work."""
    from voltway.algorithms.solvers.registry import survey_solvers
    from voltway.reports.progress import progress_line

    with progress_line(quiet=False) as report:
        report("trying each solver on a small model")
        found = survey_solvers()
    rows = [[each.name, each.works, each.version, ", ".join(each.jobs)] for each in found]
    say(aligned([["solver", "works", "version", "for"], *rows]))
    for each in found:
        if each.note:
            say(f"\n{each.name}: {each.note}")
