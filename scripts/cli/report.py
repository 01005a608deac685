"""The command that makes the page of stored results."""

from typing import Annotated

from typer import Argument, Option

import voltway as vw
from voltway.scripts.cli.console import say


def report(
    folder: Annotated[str, Argument(metavar="FOLDER", help="A folder that --out has written.")],
    other: Annotated[
        str | None, Argument(metavar="[OTHER_FOLDER]", help="A second one, to compare with it.")
    ] = None,
    out: Annotated[
        str | None,
        Option(metavar="FILE.html", help="The file to write.  [default: named after the folders]"),
    ] = None,
) -> None:
    """Write the page of a stored result, or of two results compared."""
    results = [vw.read_result(each) for each in (folder, other) if each is not None]
    out = out or "-and-".join(each.folder.resolve().name for each in results) + ".html"
    results[0].report(out, *results[1:])
    say("\n".join([*(f"{each.folder}: {each}" for each in results), f"Wrote {out}."]))
