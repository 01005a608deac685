"""The `voltway` command. Commands import what they need when they run, so `--help` is quick."""

import gc
from typing import Annotated

import typer

import voltway
from voltway.scripts.cli import export, inputs, report, reproduce, solving, sweep
from voltway.scripts.cli.console import Command, say

# Help is plain text: typer's rich help would double the time to the first line.
app = typer.Typer(
    help="Plan transport networks with electric vehicles.",
    epilog="Try: voltway assign sioux-falls --out out",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for command in (
    solving.assign,
    solving.locate,
    solving.swap,
    sweep.sweep,
    report.report,
    inputs.check,
    inputs.convert,
    inputs.examples,
    inputs.solvers,
    reproduce.reproduce,
):
    app.command(cls=Command)(command)
app.add_typer(export.app, name="export")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"voltway {voltway.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Flags that come before the command."""


def main() -> None:
    """Run the command line."""
    # The libraries make a great many objects that live to the end. Searching those for garbage,
    # as they are imported and again at exit, would be a quarter of a short run.
    gc.set_threshold(100_000)
    try:
        app(prog_name="voltway")
    finally:
        gc.freeze()
