"""Bound the cost, find a good plan, then search only the sites where a better one can stand."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from itertools import compress

import numpy as np
from pyomo.environ import ConcreteModel

from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.swapping.floor import charging_floor
from voltway.algorithms.swapping.reduction import (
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

_SETUP_PER_BUILD = 4
"""Building, compiling and presolving a model take about this many times its building alone."""


def solve_narrowed(case: SwapInstance, form: str, search: Search) -> Solution:
    """Solve the model as it stands, by way of smaller ones."""
    case = with_sites(case, undominated_sites(case, daily_rates(case)))
    search.announce("bounding the cost")
    floor = charging_floor(case, form, search)
    relaxation = relax(case, search.run)
    search.bound = floor.cost + relaxation.bound
    search.record("bound", len(case.sites))

    def model_of(part: SwapInstance) -> ConcreteModel:
        m = formulate(part, form, tight=True)
        if floor.cuts:
            add_charging_floor(m, floor.cost)
        return m

    small = shortlist(case, relaxation, floor, search.run)
    before = search.run.seconds
    first = model_of(small)
    pace = _SETUP_PER_BUILD * (search.run.seconds - before) / _size(small, form)
    _start(first, case, len(small.sites), search)
    if search.is_over:
        return Solution(status="limit")
    rest = with_sites(case, _hopeful(floor.cost + relaxation.bound_if_open, search))
    if pace * (_size(rest, form) - _size(small, form)) < search.run.remaining:
        return _finish(model_of(rest), len(rest.sites), search)
    search.announce(f"improving the plan among {len(small.sites)} sites")
    search.improve(first, search.tol)
    search.record("improve", len(small.sites))
    search.shortfall = f"the time limit is too short to search all {len(rest.sites)} sites"
    return Solution(status="limit")


def solve_extended(case: SwapInstance, form: str, search: Search) -> Solution:
    """Solve one model with every site, since an extension can make any of them the best.

    The bounds hold for all that the extension admits, so long as it only adds to the model.
    """
    search.announce("building the model")
    floor = charging_floor(case, form, search)
    m = formulate(case, form, tight=False)
    if floor.cuts:
        add_charging_floor(m, floor.cost)
    only_adds = extend_model(m, search.options.extend)
    if not only_adds and floor.cuts:
        m.charging_floor.deactivate()
    if not case.slot_swaps.any():
        return _finish(m, len(case.sites), search)
    relaxation = relax(case, search.run)
    if only_adds:
        search.bound = floor.cost + relaxation.bound
        search.record("bound", len(case.sites))

    def only(sites: Collection[Id]) -> AbstractContextManager[None]:
        return held((m.station[site] for site in case.sites if site not in sites), 0)

    promising = set(shortlist(case, relaxation, floor, search.run).sites)
    with only(promising):
        _start(m, case, len(promising), search)
    if search.is_over:
        return Solution(status="limit")
    hopeful = _hopeful(floor.cost + relaxation.bound_if_open, search) | (not only_adds)
    with only(set(compress(case.sites, hopeful))):
        return _finish(m, int(hopeful.sum()), search)


def _start(m: ConcreteModel, case: SwapInstance, sites: int, search: Search) -> None:
    search.announce(f"finding a first plan among {sites} sites")
    find_start(m, search, whole_swaps=case.whole_swaps)
    search.record("start", sites)


def _size(case: SwapInstance, form: str) -> int:
    """Roughly the number of terms in a model."""
    slots = 1 if form == "steady" else case.slots
    return int(np.isfinite(case.distance).sum()) * (8 + slots) + 100 * len(case.sites) * slots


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
