"""`swap`: where should bus battery-swap stations stand, and with what equipment?"""

from collections.abc import Mapping
from typing import Any

from voltway._job import Job
from voltway._result import PublicResult
from voltway.algorithms.run import Run
from voltway.algorithms.swapping import result as plain
from voltway.algorithms.swapping.driver import SwapOptions, solve_swapping
from voltway.instances.overrides import Overrides
from voltway.instances.swapping import SwapInstance
from voltway.models.extension import Extend, as_extension
from voltway.reports.folder import Folder
from voltway.reports.views import SwapView

TABLES = ("history", "stations", "allocation", "schedule")


class SwapResult(PublicResult, plain.SwapResult):
    """The result of `swap`. With scenarios, its daily costs and swaps are expected values."""

    case: SwapInstance

    def _view(self) -> SwapView:
        return SwapView(self)


def swap(
    *inputs: Any,
    formulation: str = "auto",
    extend: Extend = None,
    solver: Any = "auto",
    solver_options: Mapping[str, Any] | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    set: Overrides | None = None,
    out: Folder | None = None,
    quiet: bool = False,
) -> SwapResult:
    """Plan battery-swap stations at least daily cost, and return a `SwapResult`.

    Args:
        formulation: "slots" models each time slot of the day. "steady" is a smaller model, for
            even demand at one price. "auto" uses it where it applies.
        extend: A function, or a list of them, that may change the Pyomo model.
        solver: "auto", the name of a MILP solver such as "glpk", or a Pyomo solver object.
        tol: The relative gap at which to stop, 1e-6 by default.

    The other arguments, and the errors, are those of `assign`.
    """
    options = SwapOptions(
        formulation=formulation,
        solver=solver,
        tol=tol,
        extend=as_extension(extend),
        solver_options=solver_options or {},
    )
    job = Job(name="swap", kind=SwapInstance, tables=TABLES, more_tables=_more_tables, solve=_solve)
    return job.run(
        inputs, options, set=set, out=out, quiet=quiet, time_limit=time_limit, threads=threads
    )


def _solve(case: SwapInstance, options: SwapOptions, run: Run) -> SwapResult:
    return SwapResult._from_driver(solve_swapping(case, options, run))


def _more_tables(case: SwapInstance) -> tuple[str, ...]:
    return ("scenarios",) * bool(case.scenarios) + ("hauls",) * bool(case.is_hub.any())
