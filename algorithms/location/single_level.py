"""The methods for an objective that needs no equilibrium: its own MILP, or exchange search."""

import math

import numpy as np

from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.layout_model import DEFAULT_TOL, LayoutModel
from voltway.algorithms.location.objectives.base import Milp
from voltway.algorithms.location.search import ExchangeSearch
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.instances.errors import InputError


def solve_single_level(archive: Archive, upper: UpperLevel, milp: Milp) -> Termination:
    model, options, method = upper.model, upper.options, upper.options.method
    if method == "exact" and milp.too_large:
        raise InputError(f"`method=exact` {milp.too_large}")
    by_milp = method == "exact" or (method == "auto" and (milp.is_quick or archive.own_objective))
    if by_milp and upper.ranks:  # a climb would take a solve for each layout
        return _solve_milp(archive, model, milp)

    search = ExchangeSearch(archive, FeasibleLayouts(upper.relaxation))
    search.climb_from_greedy()
    if by_milp:
        return _solve_milp(archive, model, milp)
    # No MILP is needed from here on, but a bad solver option must not go unnoticed.
    if options.solver_options:
        model.cheapest(np.ones(len(model.variables)))
    return search.restart(options.seed or 0)._replace(notes=(model.caveat,) if model.caveat else ())


def _solve_milp(archive: Archive, model: LayoutModel, milp: Milp) -> Termination:
    """Start from the incumbent, if there is one."""
    name = model.options.objective
    archive.run.report(f"solving the {name} model")
    if archive.incumbent is not None:
        model.start_from(archive.incumbent.layout)
    found = model.solve(model.tol, insist=archive.incumbent is None)
    if found.objective is not None or archive.incumbent is None:
        archive.record("exact", archive.evaluate_here(model.require_layout(found)))
    assert archive.incumbent is not None
    value = archive.incumbent.value

    gap = math.nan
    if not milp.inexact and found.bound is not None:
        gap = abs(found.bound - value) / max(abs(value), 1e-9)
        gap = gap if gap > 1e-12 else 0.0
    elif not milp.inexact and found.status == "solved" and not model.options.solver_options:
        gap = model.tol
    solved = found.status == "solved" and not archive.run.stop_reason
    return Termination(
        "exact",
        "" if solved else model.why,
        proven=solved and gap <= DEFAULT_TOL,
        gap=gap,
        notes=(milp.inexact,) if milp.inexact else (),
    )
