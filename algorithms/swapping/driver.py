"""Bound the cost, find a good plan, then search only the sites where a better one can stand."""

import math
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import ConcreteModel

from voltway.algorithms.errors import LimitError
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.solvers.registry import milp_solver
from voltway.algorithms.swapping.bounds import ChargingFloor, charging_floor, lagrangian_bound
from voltway.algorithms.swapping.feasibility import no_plan, require_feasible
from voltway.algorithms.swapping.reduction import undominated_sites, with_sites
from voltway.algorithms.swapping.relax_and_fix import fixed, relax_and_fix, shortlist
from voltway.algorithms.swapping.replay import read_plan, replay, without_surplus
from voltway.algorithms.swapping.result import (
    SwapResult,
    allocation_table,
    schedule_table,
    station_costs,
    station_table,
)
from voltway.algorithms.swapping.search import Search
from voltway.instances.base import Flags, Floats, Id
from voltway.instances.errors import InputError
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping import (
    COSTS,
    Extension,
    build_swapping,
    choose_formulation,
    extend_model,
    formulate,
)
from voltway.models.swapping.cuts import add_charging_floor

DEFAULT_TOL = 1e-6
_SETUP_PER_BUILD = 4
"""Building, compiling and presolving a model take about this many times its building alone."""


@dataclass(frozen=True, kw_only=True)
class SwapOptions:
    """The choices that a caller makes about a swapping plan."""

    formulation: str = "auto"
    solver: str = "auto"
    tol: float | None = None
    """The relative gap at which a plan counts as solved; None stands for `DEFAULT_TOL`."""
    extend: Extension | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)


def solve_swapping(case: SwapInstance, options: SwapOptions, run: Run) -> SwapResult:
    """Find the cheapest plan, or the best one within the run's limits."""
    extended = options.extend is not None
    form = choose_formulation(case, options.formulation, extended=extended)
    search = Search(
        tol=_checked_tol(options.tol),
        solver=milp_solver(options.solver),
        solver_options=options.solver_options,
        run=run,
    )
    require_feasible(case)
    if not case.slot_swaps.any():  # There is nothing to bound.
        m = build_swapping(case, formulation=form, extend=options.extend)
        last = _branch_and_bound(m, len(case.sites), search)
    elif options.extend is None:
        last = _solve_reduced(case, form, search)
    else:
        last = _solve_extended(case, form, options.extend, search)
    if search.incumbent:
        return _result(case, form, search, last, extended=extended)
    if last.status == "infeasible":
        raise no_plan(case, extended=extended)
    raise LimitError(f"No plan was found before the search stopped: {search.why_stopped}.")


def _solve_reduced(case: SwapInstance, form: str, search: Search) -> Solution:
    """Solve the model as it stands, by way of smaller ones."""
    case = with_sites(case, undominated_sites(case))
    search.announce("bounding the cost")
    floor, lagrangian = charging_floor(case, form, search), lagrangian_bound(case, search.run)
    search.raise_bound(floor.cost + lagrangian.bound)
    search.record("bound", len(case.sites))

    small = shortlist(case, lagrangian, floor, search.run)
    before = search.run.seconds
    first = _model(small, form, floor, tight=True)
    pace = _SETUP_PER_BUILD * (search.run.seconds - before) / _size(small, form)
    _first_plan(first, case, len(small.sites), search)
    if search.is_over:
        return Solution(status="limit")

    rest = with_sites(case, _may_improve(floor.cost + lagrangian.bound_if_open, search))
    if pace * (_size(rest, form) - _size(small, form)) < search.run.remaining:
        return _branch_and_bound(_model(rest, form, floor, tight=True), len(rest.sites), search)
    search.announce(f"improving the plan among {len(small.sites)} sites")
    search.improve(first, search.tol)
    search.record("improve", len(small.sites))
    search.shortfall = f"the time limit is too short to search all {len(rest.sites)} sites"
    return Solution(status="limit")


def _solve_extended(case: SwapInstance, form: str, extend: Extension, search: Search) -> Solution:
    """Solve one model with every site, since an extension can make any of them the best.

    The bounds hold for all that the extension admits, so long as it only adds to the model.
    """
    search.announce("building the model")
    floor = charging_floor(case, form, search)
    m = _model(case, form, floor, tight=False)
    only_adds = extend_model(m, extend, case)
    lagrangian = lagrangian_bound(case, search.run)
    if only_adds:
        search.raise_bound(floor.cost + lagrangian.bound)
        search.record("bound", len(case.sites))
    elif floor.is_cut:
        m.charging_floor.deactivate()

    def only(sites: Collection[Id]) -> AbstractContextManager[None]:
        return fixed((m.station[site] for site in case.sites if site not in sites), 0)

    promising = set(shortlist(case, lagrangian, floor, search.run).sites)
    with only(promising):
        _first_plan(m, case, len(promising), search)
    if search.is_over:
        return Solution(status="limit")

    rest = _may_improve(floor.cost + lagrangian.bound_if_open, search) | (not only_adds)
    with only(set(compress(case.sites, rest))):
        return _branch_and_bound(m, int(rest.sum()), search)


def _model(case: SwapInstance, form: str, floor: ChargingFloor, *, tight: bool) -> ConcreteModel:
    m = formulate(case, form, tight=tight)
    if floor.is_cut:
        add_charging_floor(m, floor.cost)
    return m


def _first_plan(m: ConcreteModel, case: SwapInstance, sites: int, search: Search) -> None:
    search.announce(f"finding a first plan among {sites} sites")
    relax_and_fix(m, search, whole_swaps=case.whole_swaps)
    search.record("start", sites)


def _may_improve(bound_if_open: Floats, search: Search) -> Flags:
    """A plan with a station at any other site costs more than the incumbent."""
    return ~(bound_if_open > search.objective + 1e-7 * abs(search.objective))


def _branch_and_bound(m: ConcreteModel, sites: int, search: Search) -> Solution:
    search.announce(f"searching {sites} sites")
    found = search.improve(m, search.tol)
    if found.bound is not None:
        search.raise_bound(found.bound)
    search.record("search", sites)
    return found


def _size(case: SwapInstance, form: str) -> int:
    """Roughly the number of terms in a model."""
    slots = 1 if form == "steady" else case.slots
    return int(np.isfinite(case.distance).sum()) * (8 + slots) + 100 * len(case.sites) * slots


def _result(
    case: SwapInstance, form: str, search: Search, last: Solution, *, extended: bool
) -> SwapResult:
    """Replay the incumbent, and cost it."""
    rates, plan = daily_rates(case), read_plan(search.incumbent, case)
    if not extended:
        plan = without_surplus(rates, plan, replay(case, rates, plan))
    days = replay(case, rates, plan)
    by_station = [station_costs(case, rates, *each) for each in zip(plan, days, strict=True)]
    costs = {part: math.fsum(cost[part] for cost in by_station) for part in COSTS}
    if not extended:
        search.reprice(math.fsum(costs.values()))
    solved = search.is_solved(last)
    return SwapResult(
        status="solved" if solved else "limit",
        message="" if solved else search.why_stopped,
        objective=search.objective,
        bound=search.bound if math.isfinite(search.bound) else math.nan,
        gap=search.gap if math.isfinite(search.gap) else math.nan,
        solver=search.solver.name,
        settings={
            "formulation": form,
            "solver": search.solver.name,
            "solver_options": dict(search.solver_options),
            "tol": search.tol,
            "extend": extended,
        },
        case=case,
        costs=costs,
        stations=station_table(case, plan, days, by_station),
        allocation=allocation_table(case, rates, plan),
        schedule=schedule_table(case, rates, plan, days),
        history=pd.DataFrame(search.history),
        seconds=search.run.seconds,
    )


def _checked_tol(tol: object) -> float:
    if tol is None:
        return DEFAULT_TOL
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 <= float(tol) < 1:
        raise InputError(f"`tol` must be a relative gap, at least 0 and below 1, not {tol!r}.")
    return float(tol)
