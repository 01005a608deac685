"""From a swap case to a costed plan that has passed its replay."""

import math
from numbers import Real

import pandas as pd

from voltway.algorithms.errors import LimitError
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.solvers.registry import milp_solver
from voltway.algorithms.swapping import tables
from voltway.algorithms.swapping.feasibility import no_plan, require_feasible
from voltway.algorithms.swapping.narrowing import solve_extended, solve_narrowed
from voltway.algorithms.swapping.options import SwapOptions
from voltway.algorithms.swapping.plan import read_plan
from voltway.algorithms.swapping.replay import replay, without_surplus
from voltway.algorithms.swapping.result import SwapResult
from voltway.algorithms.swapping.search import Search
from voltway.instances.errors import InputError
from voltway.instances.swapping import SwapInstance
from voltway.models.swap_rates import daily_rates
from voltway.models.swapping import choose_formulation

DEFAULT_TOL = 1e-6
_ROUNDING = 1e-6


def solve_swapping(case: SwapInstance, options: SwapOptions, run: Run) -> SwapResult:
    """Find the cheapest plan, or the best one within the run's limits."""
    extended = options.extend is not None
    form = choose_formulation(case, options.formulation, extended=extended)
    tol = _checked_tol(options.tol)
    search = Search(solver=milp_solver(options.solver), options=options, tol=tol, run=run)
    require_feasible(case, daily_rates(case))
    if extended or not case.slot_swaps.any():
        last = solve_extended(case, form, search)
    else:
        last = solve_narrowed(case, form, search)
    if not search.best:
        if last.status == "infeasible":
            raise no_plan(case, extended=extended)
        raise LimitError(f"No plan was found before the search stopped: {search.why_stopped}.")
    return _result(case, form, search, last)


def _result(case: SwapInstance, form: str, search: Search, last: Solution) -> SwapResult:
    rates, options = daily_rates(case), search.options
    plan = read_plan(search.best, case)
    days = replay(case, rates, plan)
    if options.extend is None:
        plan = without_surplus(rates, plan, days)
        days = replay(case, rates, plan)
    by_station = [tables.station_costs(case, rates, *each) for each in zip(plan, days, strict=True)]
    costs = {part: math.fsum(cost[part] for cost in by_station) for part in tables.COSTS}
    if options.extend is None:
        search.objective = math.fsum(costs.values())
        search.bound = min(search.bound, search.objective)
    if math.isinf(search.bound):
        search.bound = math.nan
    solved = search.gap <= search.tol or _is_proven(last, search)
    return SwapResult(
        status="solved" if solved else "limit",
        message="" if solved else search.why_stopped,
        objective=search.objective,
        bound=search.bound,
        gap=search.gap,
        solver=search.solver.name,
        settings={
            "formulation": form,
            "solver": search.solver.name,
            "solver_options": dict(options.solver_options),
            "tol": search.tol,
            "extend": options.extend is not None,
        },
        case=case,
        costs=costs,
        stations=tables.station_table(case, plan, days, by_station),
        allocation=tables.allocation_table(case, rates, plan),
        schedule=tables.schedule_table(case, rates, plan, days),
        history=pd.DataFrame(search.history),
        seconds=search.run.seconds,
    )


def _is_proven(last: Solution, search: Search) -> bool:
    """The solver's word counts, unless its own bound leaves more than rounding can explain."""
    allowed = search.tol * abs(search.objective) + _ROUNDING * max(1, abs(search.objective))
    is_near = last.bound is None or abs(search.objective - search.bound) <= allowed
    return last.status == "solved" and is_near


def _checked_tol(tol: object) -> float:
    if tol is None:
        return DEFAULT_TOL
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 <= float(tol) < 1:
        raise InputError(f"tol must be a relative gap, at least 0 and below 1, not {tol!r}.")
    return float(tol)
