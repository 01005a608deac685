"""Bound the cost, find a good plan, then search only the sites where a better one can stand."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import ConcreteModel, Suffix, value

from voltway.algorithms.errors import InfeasibleError, LimitError
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.solvers.registry import milp_solver
from voltway.algorithms.swapping.bounds import (
    ChargingFloor,
    charging_floor,
    cost_bounds,
    tightened,
)
from voltway.algorithms.swapping.extended import prepare, solve_extended
from voltway.algorithms.swapping.feasibility import no_plan, require_feasible
from voltway.algorithms.swapping.greedy import greedy_plan
from voltway.algorithms.swapping.lagrangian import LagrangianBound
from voltway.algorithms.swapping.plan import read_plan
from voltway.algorithms.swapping.reduction import (
    undominated_sites,
    with_nearest,
    with_sites,
)
from voltway.algorithms.swapping.relax_and_fix import relax_and_fix, shortlist
from voltway.algorithms.swapping.replay import replay_plan, without_surplus
from voltway.algorithms.swapping.result import SwapResult, swap_result, total_costs
from voltway.algorithms.swapping.scenarios import (
    FEW,
    design_of,
    design_on_few_days,
    run_design,
    unservable_scenarios,
    with_days_run,
)
from voltway.algorithms.swapping.search import Search
from voltway.algorithms.swapping.solved_model import (
    as_modelled,
    check_constraints,
    model_of_plan,
    with_duals,
)
from voltway.algorithms.swapping.watch import watching
from voltway.instances.base import require_instance
from voltway.instances.errors import InputError
from voltway.instances.swap_days import day_swaps, day_weights, mean_day
from voltway.instances.swapping import SwapInstance
from voltway.models.extension import Function
from voltway.models.swapping.cuts import add_charging_floor
from voltway.models.swapping.extended import ExtendedModel
from voltway.models.swapping.formulation import choose_formulation, formulate

DEFAULT_TOL = 1e-6
_MEAN_DAY_SECONDS, _MEAN_DAY_SHARE = 20.0, 0.15
_SETUP_PER_BUILD = 4
"""Building, compiling and presolving a model take about this many times its building alone."""
_SECONDS_PER_TERM = 5e-5
"""Roughly what a first plan takes, for each term of its model."""


@dataclass(frozen=True, kw_only=True)
class SwapOptions:
    """The choices that a caller makes about a swapping plan."""

    formulation: str = "auto"
    solver: str = "auto"
    tol: float | None = None
    """The relative gap at which a plan counts as solved; None stands for `DEFAULT_TOL`."""
    extend: Function | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)


def solve_swapping(case: SwapInstance, options: SwapOptions, run: Run) -> SwapResult:
    """Find the cheapest plan, or the best one within the run's limits."""
    search = _new_search(options, run)
    with watching(search):
        return _solve(case, options, search)


def _solve(case: SwapInstance, options: SwapOptions, search: Search) -> SwapResult:
    form = choose_formulation(case, options.formulation)
    if options.extend is not None:
        search.announce("building the model")
        model, floor = prepare(case, options.formulation, options.extend, search)
        last = solve_extended(model, floor, search)
        _require_plan(model.case, search, last, extended=True)
        return _compared(_extended_result(model, search, last), None)
    require_feasible(case)
    usual = _plan_for_the_mean_day(case, search)
    result = _solve_plain(case, form, search)
    return _compared(result, usual)


def _solve_plain(case: SwapInstance, form: str, search: Search) -> SwapResult:
    if day_swaps(case).any():
        last = _solve_reduced(case, form, search)
    else:  # There is nothing to bound.
        last = _branch_and_bound(formulate(case, form, tight=True), len(case.sites), search)
    _require_plan(case, search, last, extended=False)
    return _plain_result(case, form, search, last)


def _plan_for_the_mean_day(case: SwapInstance, search: Search) -> dict[str, Any] | None:
    """Its cost and gap, and the scenarios that it fails in. It comes first, while there is time."""
    if len(case.scenarios) < 2:
        return None
    run, mean = search.run, mean_day(case)
    seconds = min(_MEAN_DAY_SECONDS, _MEAN_DAY_SHARE * run.remaining)
    own = replace(
        run,
        time_limit=run.seconds + seconds,
        report=lambda line: run.report(f"the mean day: {line}"),
    )
    apart = search.apart(own)
    with suppress(LimitError, InfeasibleError):
        usual = _solve_plain(mean, choose_formulation(mean), apart)
        design = design_of(usual)
        days = range(len(case.scenarios))
        checking = search.apart(
            replace(
                run, time_limit=run.time_limit and run.seconds + _MEAN_DAY_SHARE * run.remaining
            )
        )
        if len(found := run_design(case, design, choose_formulation(case), days, checking)) == len(
            days
        ):
            fails_in = [case.scenarios[day] for day in days if found[day] is None]
            return {"cost": usual.objective, "gap": usual.gap, "fails_in": fails_in}
    return None


def _compared(result: SwapResult, usual: dict[str, Any] | None) -> SwapResult:
    if usual is not None:
        return replace(result, mean_day=usual | {"extra_cost": result.objective - usual["cost"]})
    if len(result.case.scenarios) < 2:
        return result
    cause = (
        "an extension is written for the scenarios"
        if result.settings["extend"]
        else "none was found in its share of the time"
    )
    return replace(
        result, notes=(f"there is no plan for the mean day to compare with, since {cause}.",)
    )


def model_to_solve(case: SwapInstance, options: SwapOptions, run: Run) -> ConcreteModel:
    """The one MILP, with every site and with the cuts that hold, that `solve_swapping` solves."""
    require_instance(case, SwapInstance)
    form, search = choose_formulation(case, options.formulation), _new_search(options, run)
    if options.extend is not None:
        return prepare(case, options.formulation, options.extend, search)[0].m
    return _model(case, form, charging_floor(case, search))


def _new_search(options: SwapOptions, run: Run) -> Search:
    tol, solver = _checked_tol(options.tol), milp_solver(options.solver)
    return Search(
        choice=options.solver,
        tol=tol,
        solver=solver,
        solver_options=options.solver_options,
        run=run,
    )


def _require_plan(case: SwapInstance, search: Search, last: Solution, *, extended: bool) -> None:
    if search.incumbent or search.fallback:
        return
    if last.status == "infeasible":
        unserved = [] if extended else unservable_scenarios(case, search)
        raise no_plan(case, extended=extended, unserved=unserved)
    raise LimitError(f"No plan was found before the search stopped: {search.why_stopped}.")


def _solve_reduced(case: SwapInstance, form: str, search: Search) -> Solution:
    """Solve the model as it stands, by way of smaller ones."""
    case = with_sites(case, undominated_sites(case))
    search.announce("bounding the cost")
    floor = charging_floor(case, search)
    lagrangian = next(bounds := cost_bounds(case, floor, search))
    search.raise_bound(lagrangian.bound)
    search.record("bound", len(case.sites))

    small = _affordable_shortlist(case, form, lagrangian, floor, search)
    if small is None:
        search.shortfall = "the time limit is too short for a solver, so this is a greedy plan"
        return Solution(status="limit")
    search.announce(f"finding a first plan among {len(small.sites)} sites")
    if len(case.scenarios) > FEW:
        design_on_few_days(small, form, search)
        lagrangian = tightened(lagrangian, bounds, search)
        search.record("draft", len(small.sites))
        if search.is_over:
            return search.ending
    before = search.run.seconds
    first = _model(small, form, floor)
    pace = _SETUP_PER_BUILD * (search.run.seconds - before) / _size(small, form)
    relax_and_fix(first, search, whole_swaps=case.whole_swaps)
    lagrangian = tightened(lagrangian, bounds, search)
    search.record("start", len(small.sites))
    if search.is_over:
        return search.ending

    rest = with_sites(case, search.may_improve(lagrangian.bound_if_open))
    if pace * (_size(rest, form) - _size(small, form)) < search.run.remaining:
        return _branch_and_bound(_model(rest, form, floor), len(rest.sites), search)
    search.announce(f"improving the plan among {len(small.sites)} sites")
    search.improve(first, search.tol)
    search.record("improve", len(small.sites))
    search.shortfall = f"the time limit is too short to search all {len(rest.sites)} sites"
    return Solution(status="limit")


def _affordable_shortlist(
    case: SwapInstance, form: str, lagrangian: LagrangianBound, floor: ChargingFloor, search: Search
) -> SwapInstance | None:
    """The case for a first plan, made smaller if time is short. A greedy plan then stands by."""
    run = search.run
    if run.stop_reason:
        return None
    small = None if lagrangian.was_cut_short else shortlist(case, lagrangian, floor, run)
    if run.time_limit is None:
        return small

    def fits(small: SwapInstance) -> bool:
        return _SECONDS_PER_TERM * _size(small, form) < run.remaining

    order = np.lexsort((lagrangian.bound_if_open, -lagrangian.open_frequency))
    search.fallback = greedy_plan(case, order)
    if search.fallback is None:
        return small or shortlist(case, lagrangian, floor, run)
    if small is not None and fits(small):
        return small
    used = {station.site for station in search.fallback[0]}
    small = with_sites(case, np.array([site in used for site in case.sites]))
    return next(filter(fits, (with_nearest(small, count) for count in (8, 3, 1))), None)


def _model(case: SwapInstance, form: str, floor: ChargingFloor) -> ConcreteModel:
    m = formulate(case, form, tight=True)
    if floor.is_cut:
        add_charging_floor(m, floor.cost)
    return m


def _branch_and_bound(m: ConcreteModel, sites: int, search: Search) -> Solution:
    search.announce(f"searching {sites} sites")
    found = search.improve(m, search.tol)
    search.finish(found, sites)
    return found


def _size(case: SwapInstance, form: str) -> int:
    """Roughly the number of terms in a model."""
    slots = (1 if form == "steady" else case.slots) * (len(case.scenarios) or 1)
    return int(np.isfinite(case.distance).sum()) * (8 + slots) + 100 * len(case.sites) * slots


def _plain_result(case: SwapInstance, form: str, search: Search, last: Solution) -> SwapResult:
    """Replay the incumbent, or the greedy plan if that is cheaper, and cost it."""
    plans = []
    if search.incumbent:
        unweighted = np.flatnonzero(day_weights(case) == 0).tolist()  # which nothing kept cheap
        days_run = (
            run_design(case, search.incumbent, form, unweighted, search) if unweighted else {}
        )
        plan = read_plan(with_days_run(search.incumbent, days_run), case)
        plans.append(without_surplus(case, plan, replay_plan(case, plan)))
    if search.fallback and not (search.incumbent and search.is_solved(last)):
        plans.append(search.fallback)
    lived = ((plan, replay_plan(case, plan)) for plan in plans)
    costed = ((total_costs(case, plan, days), plan, days) for plan, days in lived)
    costs, plan, days = min(costed, key=lambda each: sum(each[0].values()))
    search.reprice(math.fsum(costs.values()))
    return swap_result(
        case,
        plan,
        days,
        costs=costs,
        solved_model=cache(lambda: with_duals(model_of_plan(case, form, plan, days), search)),
        **_outcome(search, last, form, extended=False),
    )


def _extended_result(model: ExtendedModel, search: Search, last: Solution) -> SwapResult:
    """Check the incumbent against all that is in force, and report the model's own figures."""
    case, plan = model.case, read_plan(search.incumbent, model.case)
    days = replay_plan(case, plan, lifted=model.edits.loosened)
    model.release()
    check_constraints(model)
    solved_model = cache(lambda: with_duals(model.m, search))
    if isinstance(model.m.component("dual"), Suffix):
        solved_model()  # The extension may have kept the model, to read its duals.
    return swap_result(
        case,
        plan,
        as_modelled(model, plan, days),
        costs={part: float(value(cost)) for part, cost in model.ours.cost.items()},
        solved_model=solved_model,
        **_outcome(search, last, "steady" if model.is_steady else "slots", extended=True),
    )


def _outcome(search: Search, last: Solution, form: str, *, extended: bool) -> dict[str, Any]:
    solved = search.is_solved(last)
    return {
        "status": "solved" if solved else "limit",
        "message": "" if solved else search.why_stopped,
        "objective": search.objective,
        "bound": search.bound if math.isfinite(search.bound) else math.nan,
        "gap": search.gap if math.isfinite(search.gap) else math.nan,
        "solver": search.solver.name,
        "settings": {
            "formulation": form,
            "solver": search.solver.name,
            "solver_options": dict(search.solver_options),
            "tol": search.tol,
            "extend": extended,
        },
        "history": pd.DataFrame(search.history),
        "seconds": search.run.seconds,
    }


def _checked_tol(tol: object) -> float:
    if tol is None:
        return DEFAULT_TOL
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 <= float(tol) < 1:
        raise InputError(f"`tol` must be a relative gap, at least 0 and below 1, not {tol!r}.")
    return float(tol)
