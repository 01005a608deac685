"""The commands that write a job's model to a file, for a solver outside voltway."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

import voltway as vw
from voltway.instances.errors import counted, warn
from voltway.scripts.cli import flags, solving
from voltway.scripts.cli.console import Command, ExitCode, say

app = typer.Typer(help="Write a job's model as an .lp, .mps or .nl file.", no_args_is_help=True)

_File = Annotated[
    str, typer.Option(metavar="FILE", help="The .lp, .mps or .nl file.", show_default=False)
]
_HELP: dict[Callable[..., ExitCode], str] = {
    solving.assign: "Solve the equilibrium, and write its model over its paths.",
    solving.locate: "Choose the chargers, and write the model of the layout.",
    solving.swap: "Write the swapping model, without solving it.",
}


def _export(job: str, inputs: list[str], out: str, **given: Any) -> ExitCode:
    from voltway.models.base import whole
    from voltway.reports.model_file import check_model_file, write_model

    check_model_file(out)
    options, is_solved = flags.keywords(given), True
    if job == "swap":
        model = _swapping_model(inputs, **options)
    else:
        result = getattr(vw, job)(*inputs, **options)
        model, is_solved = whole(result.model), result.status == "solved"
    written = write_model(model, out)
    if not given["quiet"]:
        sizes = counted(model.nvariables(), "variable"), counted(model.nconstraints(), "constraint")
        say(f"Wrote {', '.join(written)}: {' and '.join(sizes)}.")
    return ExitCode.SOLVED if is_solved else ExitCode.LIMIT


def _swapping_model(
    inputs: list[str], formulation: str, extend: Any, set: Any, quiet: bool, **of_solve: Any
) -> Any:
    from voltway.algorithms.run import Run
    from voltway.algorithms.swapping.driver import SwapOptions, model_to_solve
    from voltway.models.extension import as_extension

    if unused := [f"`{name}`" for name, value in of_solve.items() if value not in (None, "auto")]:
        warn(
            f"the model is written without a solve, so it is the same without {', '.join(unused)}."
        )
    case: Any = vw.load(*inputs, set=set, extend=extend)
    options = SwapOptions(formulation=formulation, extend=as_extension(extend))
    return model_to_solve(case, options, Run())


def _with_flags_of(job: Callable[..., ExitCode]) -> Callable[..., ExitCode]:
    def command(**given: Any) -> ExitCode:
        return _export(job.__name__, **given)

    own = dict(inspect.signature(job).parameters)
    own["out"] = own["out"].replace(annotation=_File, default=inspect.Parameter.empty)
    keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in own.values()]
    vars(command)["__signature__"] = inspect.Signature(keywords)
    return command


for _job, _help in _HELP.items():
    app.command(_job.__name__, cls=Command, help=_help)(_with_flags_of(_job))
