"""The methods for an objective that needs no equilibrium: cuts, its own MILP, or search."""

import math

import numpy as np

from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.cover.branch_and_cut import BranchAndCut
from voltway.algorithms.location.cover.cut_model import CutModel
from voltway.algorithms.location.cover.master import Master
from voltway.algorithms.location.cover.method import bounded, solve_master
from voltway.algorithms.location.cover.starts import service_master, with_most_plugs
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.layout_model import DEFAULT_TOL, LayoutModel
from voltway.algorithms.location.objectives.base import MAXIMISE, Milp
from voltway.algorithms.location.search import ExchangeSearch
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.solvers.base import Solution
from voltway.instances.errors import InputError


def solve_single_level(archive: Archive, upper: UpperLevel, milp: Milp) -> Termination:
    model, options, method = upper.model, upper.options, upper.options.method
    if isinstance(model, CutModel) and method != "search" and model.completer.compiled.is_linear:
        return _solve_by_cuts(archive, upper, model)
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
    end = search.restart(options.seed or 0)._replace(notes=(model.caveat,) if model.caveat else ())
    return _with_bound_of_the_root(end, archive, upper, milp)


def _solve_by_cuts(archive: Archive, upper: UpperLevel, model: CutModel) -> Termination:
    options, run = upper.options, archive.run
    master = Master(model, model.pool, model.served)
    baseline = 0.0 if archive.own_objective else master.free_part
    tree = solve_master(master, archive, baseline=baseline, sense=model.sense)
    if tree.x is None:
        model.require_layout(Solution(status="infeasible" if tree.bound == math.inf else "limit"))
    assert tree.x is not None
    layout, archive.activity = master.layout(tree.x), "exact"
    # Of the plans that tie, one with more plugs has less travel time.
    found = archive.evaluate_here(layout if upper.ranks else with_most_plugs(model, layout))
    archive.record("exact", found)
    end = Termination("exact", run.stop_reason or ("" if tree.is_done else model.why))
    if math.isinf(found.unserved):  # by `max_wait`, of which the cuts know nothing
        search = ExchangeSearch(archive, FeasibleLayouts(model))
        search.climb(found.layout, "served start")
        end = search.restart(options.seed or 0)
    return bounded(end, archive, model.sense * tree.bound, model.sense * baseline)


def _with_bound_of_the_root(
    end: Termination, archive: Archive, upper: UpperLevel, milp: Milp
) -> Termination:
    model = upper.relaxation
    if isinstance(model, CutModel):
        master = Master(model, model.pool, model.served)
        sense, baseline = model.sense, 0.0 if archive.own_objective else master.free_part
    elif milp.service is not None and not upper.ranks:
        master = service_master(model, milp.service)
        sense, baseline = MAXIMISE, master.program.offset
    else:
        return end._replace(why_no_bound="`method=search` has none on a model with paths")
    root = BranchAndCut(master, DEFAULT_TOL, baseline=baseline).solve(root_only=True)
    return bounded(end, archive, sense * root.bound, sense * baseline)._replace(proven=False)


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

    gap, notes = math.nan, [milp.inexact] if milp.inexact else []
    if milp.service is not None and not isinstance(model, CutModel) and model.case.detour:
        notes.append("`extend` names components of the paths, so its model counts no walks.")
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
        notes=tuple(notes),
        bound=None if math.isnan(gap) else value - model.sense * gap * abs(value),
        why_no_bound="" if not math.isnan(gap) else milp.inexact or "the solver gave none",
    )
