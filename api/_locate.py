"""`locate`: where should public chargers stand, given that drivers react?"""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import pandas as pd

from voltway._assign import TABLES, Equilibrium
from voltway._job import Job
from voltway._result import PublicResult
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.cluster.layouts import layout_mapper
from voltway.algorithms.location import result as plain
from voltway.algorithms.location.driver import solve_location
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.requirements import checked_case
from voltway.algorithms.round_trips import round_trip_warnings
from voltway.algorithms.run import Run
from voltway.instances.network import NetworkInstance
from voltway.instances.overrides import Overrides
from voltway.models.extension import Extend, as_extension
from voltway.reports.folder import Folder
from voltway.reports.views import LayoutView


class LocationResult(PublicResult, plain.LocationResult):
    """The result of `locate`: a plan of chargers and stations, with the traffic that it causes."""

    case: NetworkInstance
    """The network before the plan is built. `equilibrium.case` is the network afterwards."""
    equilibrium: Equilibrium

    def _view(self) -> LayoutView:
        return LayoutView(self)

    def _users_tables(self) -> dict[str, pd.DataFrame]:
        """Those of both levels. Where they share a name, the lower's is `equilibrium.NAME`."""
        tables = super()._users_tables()
        for name, lower in self.equilibrium._users_tables().items():
            upper, names = tables.get(name, lower[:0]), lower["component"]
            names = names.mask(names.isin(upper["component"]), "equilibrium." + names.astype(str))
            tables[name] = pd.concat([upper, lower.assign(component=names)], ignore_index=True)
        return tables


def locate(
    *inputs: Any,
    stations: int | None = None,
    budget: float | None = None,
    objective: str = "link-flow",
    method: str = "auto",
    choice: str = "logit",
    paths: int | Literal["all"] | None = None,
    seed: int | None = None,
    draws: int | None = None,
    extend: Extend = None,
    extend_equilibrium: Extend = None,
    solver: Any = "auto",
    equilibrium_solver: Any = "auto",
    solver_options: Mapping[str, Any] | None = None,
    tol: float | None = None,
    gap: float | None = None,
    evaluations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    set: Overrides | None = None,
    out: Folder | None = None,
    quiet: bool = False,
) -> LocationResult:
    """Choose sites and plugs for charging, given that drivers react. Return a `LocationResult`.

    Args:
        stations: The number of new sites. The default is the data's `stations`.
        budget: The most to invest, which makes `stations` optional. The default is the data's
            `budget`.
        objective: What to optimise: "link-flow", "captured", "travel-time", "served", "revenue"
            or "investment".
        method: "exact" for branch and bound, "search" for local search, "alternate" for the
            heuristic of Jing's thesis, or "auto" to choose by the size of the case.
        seed: The seed of the restarts of "search", and of probit's draws.
        extend: A function, or a list of them, that may change the model that chooses the sites.
        extend_equilibrium: The same for the model of each equilibrium.
        solver: The solver of the model that chooses the sites. It gets the `solver_options`.
        equilibrium_solver: The solver of each equilibrium, as a name or a Pyomo solver object.
        tol: The relative gap of each equilibrium, and of the model that chooses the sites.
        gap: Stop, as solved, once the plan is within this relative gap of its bound.
        evaluations: The most equilibria that the method may solve.
        workers: Evaluate the plans on a local Dask cluster of this many processes.
        scheduler: Evaluate them on your own Dask cluster, given by its address or as a `Client`.

    The other arguments, and the errors, are those of `assign`.
    """
    options = LocationOptions(
        stations=stations,
        budget=budget,
        gap=gap,
        evaluations=evaluations,
        objective=objective,
        method=method,
        solver=solver,
        tol=tol,
        seed=seed,
        extend=as_extension(extend),
        solver_options=solver_options or {},
        equilibrium=EquilibriumOptions(
            choice=choice,
            paths=paths,
            solver=equilibrium_solver,
            tol=tol,
            seed=seed if EquilibriumOptions(choice=choice).is_sampled else None,
            draws=draws,
            extend=as_extension(extend_equilibrium),
        ),
    )
    solve = partial(_solve, workers=workers, scheduler=scheduler)
    doubts = partial(_doubts, options=options)
    job = Job(name="locate", kind=NetworkInstance, tables=TABLES, doubts=doubts, solve=solve)
    return job.run(
        inputs, options, set=set, out=out, quiet=quiet, time_limit=time_limit, threads=threads
    )


def _doubts(case: NetworkInstance, options: LocationOptions) -> list[str]:
    case = checked_case(case, options)
    return round_trip_warnings(case, case.stations, case.budget)


def _solve(
    case: NetworkInstance, options: LocationOptions, run: Run, workers: int | None, scheduler: Any
) -> LocationResult:
    with layout_mapper(workers, scheduler, run) as mapper:
        plan = solve_location(case, options, run, mapper)
    return LocationResult._from_driver(plan, equilibrium=Equilibrium._from_driver(plan.equilibrium))
