"""Bound the cost, find a good plan, then search only the sites where a better one can stand."""

import math
from collections.abc import Collection
from contextlib import AbstractContextManager
from itertools import compress

import numpy as np
from pyomo.environ import ConcreteModel, TransformationFactory

from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.swapping.reduction import (
    pays_to_split,
    pooled,
    undominated_sites,
    with_sites,
)
from voltway.algorithms.swapping.relaxation import relax
from voltway.algorithms.swapping.search import Search
from voltway.algorithms.swapping.start import find_start, held, shortlist
from voltway.instances.base import Flags, Floats, Id
from voltway.instances.swapping import SwapInstance
from voltway.models.swap_cuts import add_charging_floor
from voltway.models.swap_rates import daily_rates
from voltway.models.swapping import extend_model, formulate

_FLOOR_GAP = 1e-4


def solve_narrowed(case: SwapInstance, form: str, search: Search) -> Solution:
    """Solve the model as it stands, by way of smaller ones."""
    case = with_sites(case, undominated_sites(case, daily_rates(case)))
    search.announce("bounding the cost")
    floor, floor_cuts = _charging_floor(case, form, search)
    relaxation = relax(case, search.run)
    search.bound = floor + relaxation.bound
    search.record("bound", len(case.sites))

    def model_of(part: SwapInstance) -> ConcreteModel:
        m = formulate(part, form, tight=True)
        if floor_cuts:
            add_charging_floor(m, floor)
        return m

    small = shortlist(case, relaxation)
    _start(model_of(small), case, len(small.sites), search)
    if search.is_over:
        return Solution(status="limit")
    rest = with_sites(case, _hopeful(floor + relaxation.bound_if_open, search))
    return _finish(model_of(rest), len(rest.sites), search)


def solve_extended(case: SwapInstance, form: str, search: Search) -> Solution:
    """Solve one model with every site, since an extension can make any of them the best.

    The bounds hold for all that the extension admits, so long as it only adds to the model.
    """
    search.announce("building the model")
    floor, floor_cuts = _charging_floor(case, form, search)
    m = formulate(case, form, tight=False)
    if floor_cuts:
        add_charging_floor(m, floor)
    only_adds = extend_model(m, search.options.extend)
    if not only_adds and floor_cuts:
        m.charging_floor.deactivate()
    if not case.slot_swaps.any():
        return _finish(m, len(case.sites), search)
    relaxation = relax(case, search.run)
    if only_adds:
        search.bound = floor + relaxation.bound
        search.record("bound", len(case.sites))

    def only(sites: Collection[Id]) -> AbstractContextManager[None]:
        return held((m.station[site] for site in case.sites if site not in sites), 0)

    promising = set(shortlist(case, relaxation).sites)
    with only(promising):
        _start(m, case, len(promising), search)
    if search.is_over:
        return Solution(status="limit")
    hopeful = _hopeful(floor + relaxation.bound_if_open, search) | (not only_adds)
    with only(set(compress(case.sites, hopeful))):
        return _finish(m, int(hopeful.sum()), search)


def _start(m: ConcreteModel, case: SwapInstance, sites: int, search: Search) -> None:
    search.announce(f"finding a first plan among {sites} sites")
    find_start(m, search, whole_swaps=case.whole_swaps)
    search.record("start", sites)


def _hopeful(bound_if_open: Floats, search: Search) -> Flags:
    """A plan with a station at any other site costs more than the one in hand."""
    return ~(bound_if_open > search.objective + 1e-7 * abs(search.objective))


def _finish(m: ConcreteModel, sites: int, search: Search) -> Solution:
    search.announce(f"searching {sites} sites")
    found = search.improve(m, search.tol)
    if found.bound is not None:
        search.bound = float(np.fmax(search.bound, found.bound))
    search.record("search", sites)
    return found


def _charging_floor(case: SwapInstance, form: str, search: Search) -> tuple[float, bool]:
    """The least cost of batteries, chargers and energy, and whether it beats the LP's bound.

    Where it does not, stating it as a constraint only slows the solver down.
    """
    if pays_to_split(case):
        return -math.inf, False
    m = formulate(pooled(case), form, tight=True)
    floor = search.solve(m, 1e-9 if form == "steady" else _FLOOR_GAP, time_share=0.2).bound
    if floor is None:
        return -math.inf, False
    TransformationFactory("core.relax_integer_vars").apply_to(m)
    relaxed = search.solve(m, 0, time_share=0.2).objective
    return floor, relaxed is not None and floor > relaxed + 1e-6 * abs(relaxed)
