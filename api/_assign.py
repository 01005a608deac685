"""`assign`: where does mixed petrol and electric traffic go?"""

from collections.abc import Mapping
from typing import Any, Literal

from voltway._job import Job
from voltway._result import PublicResult
from voltway.algorithms.assignment import result as plain
from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.round_trips import round_trip_warnings
from voltway.algorithms.run import Run
from voltway.instances.errors import InputError
from voltway.instances.network import NetworkInstance
from voltway.instances.overrides import Overrides
from voltway.models.extension import Extend, as_extension
from voltway.reports.folder import Folder
from voltway.reports.views import TrafficView

TABLES = ("history", "links", "paths", "unserved", "pairs", "charging", "stations")


class Equilibrium(PublicResult, plain.Equilibrium):
    """The result of `assign`: the traffic on a network at equilibrium."""

    case: NetworkInstance

    def _view(self) -> TrafficView:
        return TrafficView(self)


def assign(
    *inputs: Any,
    choice: str = "logit",
    paths: int | Literal["all"] | None = None,
    method: str = "auto",
    allow_unserved: bool = False,
    seed: int | None = None,
    draws: int | None = None,
    extend: Extend = None,
    warm_start: Equilibrium | None = None,
    solver: Any = "auto",
    solver_options: Mapping[str, Any] | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    set: Overrides | None = None,
    out: Folder | None = None,
    quiet: bool = False,
) -> Equilibrium:
    """Find the equilibrium of mixed petrol and electric traffic, and return an `Equilibrium`.

    Args:
        inputs: An instance, or any inputs that `load` takes.
        choice: The route choice model: "deterministic" for a user equilibrium, or "logit",
            "bounded", "path-size", "weibit" or "probit" for a stochastic one.
        paths: How many of the cheapest feasible paths each round adds for a class and pair, or
            "all". The default depends on `choice`, as on the command line.
        method: "auto" for column generation, or "msa" or "dual" from Jing's thesis.
        allow_unserved: If some trips have no feasible path, assign the rest.
        seed: The seed of probit's draws.
        draws: The number of random draws in each probit loading, 200 by default.
        extend: A function, or a list of them, that may change each newly built Pyomo model.
        warm_start: An earlier equilibrium on the same network, to start from.
        solver: "auto", "native", a name such as "highs" or "ipopt", or a Pyomo solver object.
        solver_options: Options for the solver, under its own names for them.
        tol: The relative gap at which to stop. The default is 1e-6, or 1e-3 for probit, or 1e-4
            on an LP solver.
        time_limit: The seconds after which to return the best result so far.
        threads: How many threads to use.
        set: Changes to the data, such as `{"driving_range[ev]": 30}`.
        out: A folder to write the results to, or a `.gpkg` file.
        quiet: Show no progress line.

    Raises:
        InputError: The input or an argument is bad.
        InfeasibleError: There is no equilibrium, as when some trips have no feasible path.
        SolverError: The solver is missing or failed.
    """
    if warm_start is not None and not isinstance(warm_start, plain.Equilibrium):
        raise InputError(
            "warm_start must be a result of assign, or the `equilibrium` of a result of locate, "
            f"not a {type(warm_start).__name__}."
        )

    def solve(case: NetworkInstance, options: EquilibriumOptions, run: Run) -> Equilibrium:
        return Equilibrium._from_driver(solve_equilibrium(case, options, run, warm_start))

    options = EquilibriumOptions(
        choice=choice,
        paths=paths,
        method=method,
        solver=solver,
        tol=tol,
        allow_unserved=allow_unserved,
        seed=seed,
        draws=draws,
        extend=as_extension(extend),
        solver_options=solver_options or {},
    )
    job = Job(
        name="assign", kind=NetworkInstance, tables=TABLES, doubts=round_trip_warnings, solve=solve
    )
    return job.run(
        inputs, options, set=set, out=out, quiet=quiet, time_limit=time_limit, threads=threads
    )
