"""The `served` objective, which needs no equilibrium: by its MILP, or by exchange search."""

import math

import numpy as np

from voltway.algorithms.location.judge import Judge
from voltway.algorithms.location.layout_model import DEFAULT_TOL, LayoutModel
from voltway.algorithms.location.ledger import Ledger
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.rules import Rules
from voltway.algorithms.location.screen import served_screen
from voltway.algorithms.location.search import ExchangeSearch
from voltway.algorithms.location.short_paths import Listing
from voltway.algorithms.location.sites import Layout, candidate_sites, has_charger, layout_of
from voltway.algorithms.location.verdict import Verdict
from voltway.instances.errors import InputError, counted
from voltway.instances.network import NetworkInstance
from voltway.models.served import add_service, build_served

MOST_PATHS = 20_000
QUICK_SIZE = 300_000
"""The MILP is quick up to this many paths times candidates."""
_START_GAP = 0.01
_START_SECONDS = 20.0


def solve_served(ledger: Ledger, options: LocationOptions) -> Verdict:
    case, run, method = ledger.judge.case, ledger.run, options.method
    run.report("listing the paths within the detour")
    listing = ledger.judge.short_paths.listing(run.workers)
    fits = listing.size <= MOST_PATHS
    if method == "exact" and not fits:
        raise InputError(
            f"--method exact takes at most {MOST_PATHS:,} paths for --objective served, and there "
            f"are {listing.size:,}. Use --method search, or a smaller detour."
        )
    by_milp = method == "exact" or (method == "auto" and _is_quick(case, listing))
    if by_milp or (fits and options.extend is not None):
        run.report("building the served model")
        model = LayoutModel(case, lambda: build_served(case, listing.by_group(case)), options, run)
    else:
        model = LayoutModel.covering(case, np.zeros(len(has_charger(case))), options, run)
    if method == "auto" and fits and model.objective_replaced:
        return _solve_milp(ledger, model, listing)
    model.refuse_replaced_objective(remedy="--method auto" if fits else "--method alternate")

    rules = Rules(model, method)
    search = _climb_from_greedy(ledger, rules, listing)
    if by_milp:
        return _solve_milp(ledger, model, listing)
    # No MILP is needed from here on, but a bad solver option must not go unnoticed.
    if options.solver_options:
        model.cheapest(np.ones(len(model.variables)))
    search.restart(options.seed or 0)
    return Verdict(method="search", message=ledger.stop_reason)


def served_start(judge: Judge, covering: LayoutModel, rules: Rules) -> Layout:
    """A layout that serves many trips, within the constraints of a covering model."""
    judge.run.report("finding the layout that serves most")
    listing = judge.short_paths.listing(judge.run.workers)
    if listing.size and _is_quick(judge.case, listing):
        with covering.another_objective() as block:
            add_service(block, judge.case, listing.by_group(judge.case))
            seconds = min(_START_SECONDS, judge.run.remaining / 4)
            if covering.solve(_START_GAP, most_seconds=seconds).objective is not None:
                return covering.layout
    ledger = Ledger(Judge(judge.case, "served", judge.options, judge.run))
    _climb_from_greedy(ledger, rules, listing)
    return rules.some_layout if ledger.best is None else ledger.best.layout


def _is_quick(case: NetworkInstance, listing: Listing) -> bool:
    return listing.size <= min(MOST_PATHS, QUICK_SIZE / len(candidate_sites(case)))


def _climb_from_greedy(ledger: Ledger, rules: Rules, listing: Listing) -> ExchangeSearch:
    """Add the site that serves most, one at a time, and then exchange sites."""
    screen, layout = served_screen(ledger.judge.case, listing.store), rules.forced
    while len(layout) < rules.sizes[-1] and not ledger.run.stop_reason:
        served, left = screen(layout), (site for site in rules.free if site not in layout)
        layout = layout_of((*layout, max(left, key=served.__getitem__)))
    search = ExchangeSearch(ledger, rules, None, lambda layout: screen)
    search.climb(layout if rules.admits(layout) else rules.some_layout, "greedy start")
    return search


def _solve_milp(ledger: Ledger, model: LayoutModel, listing: Listing) -> Verdict:
    """Start from the ledger's best layout, if it has one."""
    ledger.run.report(f"solving the served model of {listing.size:,} paths")
    if ledger.best is not None:
        model.start_from(ledger.best.layout)
    found = model.solve(model.tol, insist=ledger.best is None)
    if found.objective is not None or ledger.best is None:
        ledger.record("exact", ledger.score_here(model.require_layout(found)))
    assert ledger.best is not None
    value = found.objective if model.objective_replaced else ledger.best.measures["served"]

    gap, notes = math.nan, []
    if listing.capped:
        notes.append(
            f"the paths of {counted(listing.capped, 'group')} were capped at the {listing.cap} "
            "shortest, so the layout is not proven the best. A smaller detour avoids this."
        )
    elif value is not None and found.bound is not None:
        gap = abs(found.bound - value) / max(abs(value), 1e-9)
        gap = gap if gap > 1e-12 else 0.0
    elif found.status == "solved" and not model.options.solver_options:
        gap = model.tol
    solved = found.status == "solved" and not ledger.run.stop_reason
    return Verdict(
        method="exact",
        message="" if solved else model.why,
        proven=solved and gap <= DEFAULT_TOL,
        gap=gap,
        objective=value if model.objective_replaced else None,
        notes=tuple(notes),
    )
