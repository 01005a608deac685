"""Solve an extended model, with each shortcut only where it is shown still to be valid."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import compress
from typing import Any

import numpy as np
from pyomo.environ import Block, Constraint, Objective, Var, maximize, minimize, quicksum, value
from pyomo.repn import generate_standard_repn

from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.solvers.base import Solution, UnboundedError
from voltway.algorithms.solvers.program import active_objective
from voltway.algorithms.swapping.bounds import ChargingFloor, charging_floor, cost_bounds
from voltway.algorithms.swapping.feasibility import require_feasible
from voltway.algorithms.swapping.lagrangian import LagrangianBound
from voltway.algorithms.swapping.relax_and_fix import relax_and_fix, shortlist
from voltway.algorithms.swapping.search import Search
from voltway.algorithms.swapping.temporary import continuous, fixed, inactive, removed_after
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.models.base import add_own
from voltway.models.extension import Function
from voltway.models.swapping.cuts import DEMAND
from voltway.models.swapping.extended import ExtendedModel, extended_model
from voltway.models.swapping.operation import OPERATION, SLOT_LIMITS

_NOTHING = 1e-6
_EQUIPMENT_GAP = 1e-4


def prepare(
    case: SwapInstance, formulation: str, extend: Function, search: Search
) -> tuple[ExtendedModel, ChargingFloor]:
    """The extended model, with the cuts that hold and help."""
    floor_of = cache(partial(charging_floor, search=search))
    model = extended_model(case, formulation, extend, lambda case: floor_of(case).cost)
    floor = floor_of(model.case)
    if not floor.is_cut:
        for cut in model.intact("charging_floor"):
            cut.deactivate()
    return model, floor


def solve_extended(model: ExtendedModel, floor: ChargingFloor, search: Search) -> Solution:
    """Search every site, since an extension can make any of them the best."""
    case, stations = model.case, list(model.ours.station.values())
    alike = model.treats_slots_alike(active_objective(model.m))
    promising, hopeless_above = case.sites, np.full(len(stations), -math.inf)
    if _is_feasible_as_it_stands(model):
        lagrangian = reduce(LagrangianBound.best_with, cost_bounds(case, floor, search))
        promising = shortlist(case, lagrangian, floor, search.run).sites
        if not model.edits.loosened:
            hopeless_above = lagrangian.bound_if_open
            search.raise_bound(lagrangian.bound)
            search.record("bound", len(stations))

    # A restriction of the model can only lose plans, so the first plan needs no premise.
    others = set(case.sites).difference(promising)
    with _steady(model, alike), fixed((model.ours.station[j] for j in others), 0):
        search.announce(f"finding a first plan among {len(promising)} sites")
        with suppress(UnboundedError):  # That of a relaxation shows nothing.
            relax_and_fix(model.m, search, whole_swaps=case.whole_swaps)
        search.record("start", len(promising))

    last = Solution(status="limit")
    with _steady(model, alike and not case.whole_swaps):
        if not search.is_over:
            closed = list(compress(stations, ~search.may_improve(hopeless_above)))
            search.announce(f"searching {len(stations) - len(closed)} sites")
            with fixed(closed, 0):
                last = _search_without_ceilings(model, search)
            search.finish(last, len(stations) - len(closed))
        if search.incumbent:
            search.load_incumbent(model.m)
            model.make_room()
            _drop_unpriced_equipment(model, search)
    return last


def _is_feasible_as_it_stands(model: ExtendedModel) -> bool:
    """A case that has no plan is refused, unless the extension may have given it one."""
    try:
        require_feasible(model.case)
    except InfeasibleError:
        if model.keeps(DEMAND | OPERATION):
            raise
        return False
    return bool(day_swaps(model.case).any())


@contextmanager
def _steady(model: ExtendedModel, applies: bool) -> Iterator[None]:
    """Make every slot like the first, whose limits then stand for all."""
    with ExitStack() as stack:
        if applies:
            if not model.is_steady:
                stack.enter_context(removed_after(model.make_slots_alike()))
            later = (row for row in model.intact(*SLOT_LIMITS) if row.index()[-1] != 1)
            stack.enter_context(inactive(later))
        yield


def _search_without_ceilings(model: ExtendedModel, search: Search) -> Solution:
    """Branch and bound that takes no big-M on trust.

    The ceilings mean only that a closed site has no equipment. Without them the model is a
    relaxation, and its optimum nearly always obeys them all the same. If not, they are put back to
    find a plan, and are believed only if an LP shows that no better plan could reach them.
    """
    m, ceilings, sense = model.m, model.ceilings(), int(active_objective(model.m).sense)

    def strays() -> list[Var]:
        return [
            station
            for _, amount, station in ceilings
            if _is_undecided(station) and not station.value and (amount.value or 0) > _NOTHING
        ]

    def relaxed() -> AbstractContextManager[None]:
        return inactive(row for row, _, station in ceilings if not _is_closed(station))

    undecided = [station for station in model.ours.station.values() if _is_undecided(station)]
    try:
        with relaxed():
            found = search.improve(m, search.tol, is_plan=lambda: not strays())
        if found.objective is None or not (wrong := strays()) or search.is_as_good(found, sense):
            return found
        undecided = wrong
        model.make_room()
    except UnboundedError:
        if not undecided:
            raise
        found = Solution(status="limit")
        if search.improve(m, search.tol).objective is not None:
            with fixed(undecided), relaxed():  # This raises if the model itself is unbounded.
                search.improve(m, search.tol)
    else:
        capped = search.improve(m, search.tol)
        if search.is_as_good(found, sense):
            return found
        with relaxed():
            if _most_equipment(model, search) <= value(model.ours.equipment_room):
                return capped
    if search.run.stop_reason:
        return replace(found, status="limit")

    branches = []
    for is_open in (1, 0):
        with fixed(undecided[:1], is_open):
            branches.append(_search_without_ceilings(model, search))
    return _weaker(branches, sense, found.bound)


def _is_undecided(station: Var) -> bool:
    return bool(station.is_integer() and not station.fixed)


def _is_closed(station: Var) -> bool:
    return bool((station.value if station.fixed else station.ub) == 0)


def _weaker(branches: list[Solution], sense: int, parents_bound: float | None) -> Solution:
    """What holds for all the branches together."""
    alive = [branch for branch in branches if branch.status != "infeasible"]
    if not alive:
        return Solution(status="infeasible")
    bounds = [sense * branch.bound for branch in alive if branch.bound is not None]
    return Solution(
        status="solved" if all(branch.status == "solved" for branch in alive) else "limit",
        bound=sense * min(bounds) if len(bounds) == len(alive) else parents_bound,
    )


def _most_equipment(model: ExtendedModel, search: Search) -> float:
    """More than this is in no plan that is as good as the incumbent."""
    equipment = quicksum(amount for _, amount, _ in model.ceilings())
    with continuous(*model.m.component_objects(Var)), _among_the_best(model, search) as block:
        block.objective = Objective(expr=equipment, sense=maximize)
        try:
            most = search.solve(model.m, 0)
        except UnboundedError:
            return math.inf
    return most.objective if most.status == "solved" and most.objective is not None else math.inf


def _drop_unpriced_equipment(model: ExtendedModel, search: Search) -> None:
    """Where the objective does not mind, take the cheapest equipment for the same shares."""
    ours, rates, objective = model.ours, daily_rates(model.case), active_objective(model.m)
    charger = dict(zip(ours.CHARGER_TYPES, rates.charger.tolist(), strict=True))
    prices = [
        *((amount, rates.robot) for amount in ours.robots.values()),
        *((amount, rates.battery) for amount in ours.batteries.values()),
        *((amount, charger[kind]) for (_, kind), amount in ours.chargers.items()),
    ]
    terms = generate_standard_repn(int(objective.sense) * objective.expr, quadratic=False)
    priced = {id(v) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True) if c > 0}
    if all(id(amount) in priced or amount.fixed or not amount.value for amount, _ in prices):
        return
    search.announce("dropping the equipment that the plan does not need")
    slight = 1e-3 * max(price for _, price in prices) or 1  # so that what is free counts too
    with fixed(ours.share.values()), _among_the_best(model, search) as block:
        cost = quicksum((price or slight) * amount for amount, price in prices)
        block.objective = Objective(expr=cost, sense=minimize)
        found = search.with_grace().solve(model.m, max(search.tol, _EQUIPMENT_GAP), warm=True)
    if found.objective is not None:
        gained = int(objective.sense) * (value(objective) - search.objective) < 0
        search.keep(model.m, value(objective) if gained else search.objective)


@contextmanager
def _among_the_best(model: ExtendedModel, search: Search) -> Iterator[Any]:
    """Hold the objective to the incumbent's, and give a block for another to take its place."""
    objective = active_objective(model.m)
    block = add_own(model.m, "second_objective", Block(concrete=True))
    with removed_after(block), inactive([objective]):
        if search.incumbent:
            slack = 1e-10 * max(1, abs(search.objective))
            block.held = Constraint(
                expr=int(objective.sense) * (objective - search.objective) <= slack
            )
        yield block
