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
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a symbol of the data, or one entry as 'NAME[INDEX]=VALUE'. Repeatable.",
    ),
]
Extend = Annotated[
    list[str] | None,
    Option(
        metavar="FILE.py[:FUNCTION]",
        help="Change the Pyomo model with a function from this file, by default the one named "
        "extend. In locate, it gets the model that chooses the sites. Repeatable.",
    ),
]
ExtendEquilibrium = Annotated[
    list[str] | None,
    Option(metavar="FILE.py[:FUNCTION]", help="Change the model of each equilibrium. Repeatable."),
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
        help="The route choice model: deterministic for a user equilibrium, or logit, bounded, "
        "path-size, weibit or probit for a stochastic one.",
    ),
]
Paths = Annotated[
    str | None,
    Option(
        metavar="K|all",
        help="How many of the cheapest feasible paths each round adds for a class and pair, or "
        "all. Bounded and deterministic choice find every path that they need whatever K is. "
        "The methods msa and dual default to 5, except that probit under msa takes only all.  "
        "[default: 5 for logit, path-size and weibit; 1 for bounded and deterministic; "
        "all for probit]",
    ),
]
Seed = Annotated[
    int | None,
    Option(metavar="N", help="The seed of probit's draws, and of the restarts of locate's search."),
]
Draws = Annotated[
    int | None,
    Option(metavar="N", help="The number of random draws in each probit loading.  [default: 200]"),
]

Solver = Annotated[
    str,
    Option(
        metavar="NAME", help="A solver that `voltway solvers` lists, or any other that Pyomo knows."
    ),
]
SolverOptions = Annotated[
    list[str] | None,
    Option(
        "--solver-option",
        metavar="NAME=VALUE",
        help="Pass an option to the solver, under the solver's own name for it. Repeatable.",
    ),
]
Tol = Annotated[
    float | None,
    Option(
        metavar="X",
        help="The relative gap at which an equilibrium or a MILP is solved.  "
        "[default: 1e-6; 1e-3 for probit; 1e-4 for an equilibrium on an LP solver]",
    ),
]
TimeLimit = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="Stop after this long, with the best result so far. Reading, compiling and writing "
        "do not count.",
    ),
]
Threads = Annotated[
    int | None,
    Option(
        metavar="N",
        help="How many threads to use. Without it, the route search uses every core and a solver "
        "makes its own choice.",
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Share the work among N processes of a local cluster.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Share the work on your own Dask cluster.")
]
Out = Annotated[
    str | None,
    Option(
        metavar="DIR",
        help="Write the summary, the tables and report.html to this folder, or give FILE.gpkg "
        "for one GeoPackage.",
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
