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
from voltway.algorithms.run import Run
from voltway.instances.network import NetworkInstance
from voltway.instances.overrides import Overrides
from voltway.models.extension import Extend, as_extension
from voltway.reports.folder import Folder
from voltway.reports.views import LayoutView


class LocationResult(PublicResult, plain.LocationResult):
    """A layout of chargers: `chargers`, `charger_nodes`, `proven` and its `equilibrium`."""

    case: NetworkInstance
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
    """Choose where chargers stand on a network, given as an instance or as inputs to `load`.

    Args:
        stations: How many to add. By default, the data's `stations`.
        budget: The most to invest. By default, the data's `budget`. With one, `stations` may be
            left out.
        objective: What the best layout has most or least of, such as "travel-time". The manual
            defines each, and an unknown name is answered with the list.
        method: "auto", "alternate", "search" or "exact".
        seed: Seeds the restarts of "search", and probit's draws.
        extend: Called with each newly built Pyomo model of the layout, which it may change.
            A function, one that `extension` has decorated, or a list of them.
        extend_equilibrium: The same for the subproblem of each equilibrium.
        solver: The solver of the layout's model, which `solver_options` are for.
        equilibrium_solver: The solver of each equilibrium. Both take a name or a Pyomo object.
        tol: The gap of each equilibrium, and the relative gap of the layout's model.
        gap: End, as solved, once the plan is this close to its bound.
        evaluations: The most equilibria that the method may solve.
        workers: Score the layouts on a local Dask cluster of this many processes.
        scheduler: Score them on your own Dask cluster, given by its address or as a `Client`.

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
    job = Job(name="locate", kind=NetworkInstance, tables=TABLES, solve=solve)
    return job.run(
        inputs, options, set=set, out=out, quiet=quiet, time_limit=time_limit, threads=threads
    )


def _solve(
    case: NetworkInstance, options: LocationOptions, run: Run, workers: int | None, scheduler: Any
) -> LocationResult:
    with layout_mapper(workers, scheduler, run) as mapper:
        plan = solve_location(case, options, run, mapper)
    return LocationResult._from_driver(plan, equilibrium=Equilibrium._from_driver(plan.equilibrium))
