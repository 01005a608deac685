"""The arguments and flags that several commands share."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any

from typer import Argument, Option

from voltway.instances.errors import InputError

Inputs = Annotated[
    list[str],
    Argument(
        metavar="INPUT",
        help="Files, folders or bundled names (see `voltway examples`). Later ones override.",
        show_default=False,
    ),
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a symbol, or 'NAME[INDEX]'. Repeatable."),
]
Extend = Annotated[
    list[str] | None,
    Option(
        metavar="FILE.py[:FUNCTION]",
        help="Change the Pyomo model with this function, by default `extend`. Repeatable.",
    ),
]
ExtendEquilibrium = Annotated[
    list[str] | None,
    Option(metavar="FILE.py[:FUNCTION]", help="The same for the equilibria of locate."),
]
Declaring = Annotated[
    list[str] | None,
    Option(
        metavar="FILE.py[:FUNCTION]",
        help="Also read the symbols that this extension declares. Repeatable.",
    ),
]

Choice = Annotated[
    str,
    Option(
        metavar="MODEL",
        help="Route choice: logit, bounded, path-size, weibit, probit or deterministic.",
    ),
]
Paths = Annotated[
    str | None,
    Option(
        metavar="K|all",
        help="Cheapest feasible paths added for each pair.  "
        "[default: 5; 1 for bounded and deterministic; all for probit]",
    ),
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the random numbers.")]
Draws = Annotated[
    int | None, Option(metavar="N", help="Probit's draws in each loading.  [default: 200]")
]

Solver = Annotated[
    str, Option(metavar="NAME", help="A name from `voltway solvers`, or any that Pyomo knows.")
]
SolverOptions = Annotated[
    list[str] | None,
    Option(
        "--solver-option",
        metavar="NAME=VALUE",
        help="An option in the solver's own words. Repeatable.",
    ),
]
Tol = Annotated[
    float | None,
    Option(metavar="X", help="The gap to stop at.  [default: 1e-6 for most models and solvers]"),
]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop then, with the best result so far.")
]
Threads = Annotated[int | None, Option(metavar="N", help="How many threads to use.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Share the work among N processes of a local cluster.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Share the work on your own Dask cluster.")
]
Out = Annotated[
    str | None,
    Option(
        metavar="DIR", help="Write the summary, tables and report.html here, or to one FILE.gpkg."
    ),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]


def keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a command's flags, as the Python call takes them."""
    parsers: dict[str, Callable[[Any], Any]] = {
        "paths": _paths,
        "solver_options": _solver_options,
        "extend": extensions,
        "extend_equilibrium": extensions,
    }
    return {
        name: parsers[name](value) if name in parsers and value is not None else value
        for name, value in given.items()
    }


def extensions(targets: list[str] | None) -> Any:
    from voltway.scripts.cli.extension_files import read_extensions

    return read_extensions(targets or [])


def _paths(text: str) -> int | str:
    try:
        return text if text == "all" else int(text)
    except ValueError:
        raise InputError(f"--paths must be a whole number or 'all', not {text!r}.") from None


def _solver_options(items: list[str]) -> dict[str, Any]:
    """As numbers where they read as such."""
    options: dict[str, Any] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not name or not equals:
            raise InputError(f"--solver-option needs NAME=VALUE, as in presolve=off, not {item!r}.")
        options[name] = _number_or_text(value)
    return options


def _number_or_text(text: str) -> int | float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
