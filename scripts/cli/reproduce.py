"""The command that runs the thesis's experiments again."""

import time
from typing import Annotated

from typer import Argument, Option

from voltway.algorithms.run import ctrl_c
from voltway.scripts.cli import flags
from voltway.scripts.cli.console import ExitCode, complain, say


def reproduce(
    chapters: Annotated[
        list[int] | None,
        Argument(metavar="CHAPTER", help="Any of 4, 5, 6 and 7.  [default: all]"),
    ] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Write the report and each table here.")
    ] = None,
    quiet: flags.Quiet = False,
) -> ExitCode:
    """Re-run the experiments of Jing's thesis, and print its figures beside ours."""
    from voltway.scripts.reproduce import output, schedule

    chosen, started = schedule.choose(chapters or []), time.monotonic()
    if out is not None:
        output.check_destination(out, chosen)
    if not quiet:
        say(output.LEGEND)
    findings, message = [], ""
    try:
        # Otherwise each solve would take Ctrl-C as meant for itself alone.
        with ctrl_c(aborts_at=1):
            for finding in schedule.run(chosen, quiet):
                findings.append(finding)
                if not quiet:
                    say(f"\n{finding}")
    except KeyboardInterrupt:
        message = f"interrupted after {len(findings)} of {len(chosen)} experiments."
        if not findings:
            raise
    if short := [finding.name for finding in findings if finding.fell_short]:
        message = f"{message} not solved: runs in {', '.join(short)} stopped at a limit.".lstrip()
    if out is not None:
        output.write_findings(out, findings, message, time.monotonic() - started)
    if message:
        complain("stopped", message)
    return ExitCode.LIMIT if message else ExitCode.SOLVED
