"""The commands that list what is at hand."""

from voltway.instances.bundled import EXAMPLES
from voltway.reports.text import aligned
from voltway.scripts.cli.console import say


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
