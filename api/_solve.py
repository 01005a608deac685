"""`solve`: any Pyomo model on any solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from voltway._job import check_solver_options, checked_limits
from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
from voltway.algorithms.results import Status
from voltway.algorithms.run import Run, ctrl_c
from voltway.algorithms.solvers.any_model import duals_of, solver_for
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.objects import solver_name
from voltway.instances.errors import InputError, shown, warn
from voltway.models.answers import dual_of, store_duals, value_of
from voltway.models.base import is_partial

_ROUNDING = 1e-6
_SECONDS_FOR_DUALS = 5.0
"""The least time that the LP for a MILP's duals gets, when the time limit has gone on the MILP."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelResult:
    """The result of `solve`. `value` and `dual` read the model, which holds the solution."""

    status: Status
    """`solved`, or `limit` with the best solution so far."""
    objective: float
    """The value of the objective."""
    bound: float
    """A bound on the optimum. It is NaN, as is `gap`, where the solver proves none."""
    gap: float
    """The relative gap between the objective and the bound."""
    solver: str
    """The name of the solver that ran."""
    seconds: float
    """The time that the solve took."""
    message: str = ""
    """Why the status is `limit`."""
    integers_fixed: bool = False
    """Whether the duals are those of the model with its integer variables fixed."""
    notes: tuple[str, ...] = ()
    """Remarks on the duals."""
    model: pyo.ConcreteModel = field(repr=False)
    """The model that was solved."""
    _why_no_duals: str = field(default="", repr=False)

    def value(self, name: str) -> "float | pd.Series":
        """A variable, expression or parameter: a float, or a Series if it is indexed."""
        return value_of(self.model, name)

    def dual(self, name: str) -> "float | pd.Series":
        """The change in the objective when a constraint's bound rises by one unit."""
        if self._why_no_duals:
            raise SolverError(self._why_no_duals)
        return dual_of(self.model, name)


def solve(
    model: pyo.ConcreteModel,
    solver: object = "auto",
    *,
    solver_options: Mapping[str, Any] | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> ModelResult:
    """Solve a builder's model, or your own, and return a `ModelResult`.

    The solution is loaded into the model, and the duals into its `dual` Suffix.

    Args:
        model: A linear, mixed-integer or smooth nonlinear Pyomo model.
        solver: A name or a Pyomo solver object. "auto" is Ipopt for a continuous nonlinear model,
            if it is installed, and otherwise HiGHS.
        solver_options: Options for the solver, under its own names for them.
        tol: The relative gap at which the model is solved, 1e-6 by default.
        time_limit: Seconds, after which the best solution so far is returned.
        threads: How many threads the solver may use.

    Raises:
        InfeasibleError: The model has no solution.
        LimitError: A limit came before any solution.
        SolverError: The model is unbounded, or the solver is missing, unfit for it or failed.
    """
    _check(model, solver, solver_options, tol)
    if is_partial(model):
        raise InputError(
            "this model has no paths, since they were solved outside Pyomo. For the whole model, "
            "give an equilibrium's fixed_paths() and your extension to build_path_subproblem, "
            "or a plan's paths to build_served."
        )
    gap = 1e-6 if tol is None else float(tol)
    with ctrl_c() as interrupted:
        run = Run(**checked_limits(time_limit, threads), interrupted=interrupted)
        variables = model.component_data_objects(pyo.Var)
        has_integers = any(not v.is_continuous() and not v.fixed for v in variables)
        options = SolverOptions(
            time_limit=run.time_limit,
            gap=gap,
            threads=run.threads,
            raw=solver_options or {},
            duals=not has_integers,
            interrupted=interrupted,
        )
        chosen = solver_for(model, solver)
        found = chosen.solve(model, options.less_time_since(run.started))
        store_duals(model, found.duals if found.status == "solved" else {})
        why = run.stop_reason or f"{chosen.name} stopped before it met the tolerance"
        if found.status == "infeasible":
            raise InfeasibleError(f"{chosen.name} found that the model has no solution.")
        if found.objective is None:
            raise LimitError(f"No solution was found: {why}.")
        solved = found.status == "solved" and not found.gap > gap + _ROUNDING
        why_no_duals = ""
        if has_integers or not (found.status == "solved" and found.duals):
            limit = run.time_limit and max(run.remaining, _SECONDS_FOR_DUALS)
            try:
                if not (has_integers or solved):
                    raise SolverError("There are no duals, since the model is not solved.")
                duals_of(model, solver, replace(options, time_limit=limit))
            except SolverError as error:
                why_no_duals = str(error)

    integers_fixed = has_integers and not why_no_duals
    note = "The duals are those of the model with its integer variables fixed."
    if not solved:
        warn(f"not solved: {why}. This is the best result so far.")
    return ModelResult(
        status="solved" if solved else "limit",
        objective=found.objective,
        bound=math.nan if found.bound is None else found.bound,
        gap=found.gap,
        solver=chosen.name,
        seconds=run.seconds,
        message="" if solved else why,
        integers_fixed=integers_fixed,
        notes=(note,) if integers_fixed else (why_no_duals,) if why_no_duals else (),
        model=model,
        _why_no_duals=why_no_duals,
    )


def _check(model: Any, solver: object, solver_options: object, tol: object) -> None:
    if not isinstance(model, pyo.Model) or not model.is_constructed():
        raise InputError(
            "solve needs a concrete Pyomo model, such as one from `vw.models`, "
            f"not {shown(repr(model))}."
        )
    if solver_name(solver) == "native":
        raise SolverError("native works only within assign. Choose ipopt, highs or another solver.")
    check_solver_options(solver_options or {})
    is_number = isinstance(tol, Real) and not isinstance(tol, bool)
    if tol is not None and not (is_number and 0 <= tol < 1):  # type: ignore[operator]
        raise InputError(f"`tol` must be a relative gap, at least 0 and below 1, not {tol!r}.")
