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
from voltway.algorithms.location.sites import Layout, has_charger
from voltway.algorithms.location.verdict import Verdict
from voltway.instances.errors import InputError, counted
from voltway.models.served import add_service, build_served

QUICK_PATHS = 3_000
MOST_PATHS = 200_000
_START_GAP = 0.01
_START_SECONDS = 20.0


def solve_served(ledger: Ledger, options: LocationOptions) -> Verdict:
    case, run = ledger.judge.case, ledger.run
    run.report("listing the paths within the detour")
    listing = ledger.judge.short_paths.listing(run.workers)
    if options.method == "exact" and listing.size > MOST_PATHS:
        raise InputError(
            f"--method exact takes at most {MOST_PATHS:,} paths for --objective served, and there "
            f"are {listing.size:,}. Use --method search, or a smaller detour."
        )
    by_milp = options.method == "exact" or (
        options.method == "auto" and listing.size <= QUICK_PATHS
    )
    if by_milp or options.extend is not None:
        run.report("building the served model")
        model = LayoutModel(case, lambda: build_served(case, listing.by_group(case)), options, run)
    else:
        model = LayoutModel.covering(case, np.zeros(len(has_charger(case))), options, run)

    if options.method == "auto" and model.objective_replaced:
        return _solve_milp(ledger, model, listing)
    model.refuse_replaced_objective(remedy="--method auto")
    if by_milp:
        return _solve_milp(ledger, model, listing)
    rules = Rules(model, "search")
    search = _exchange_search(ledger, rules, listing)
    search.climb(_greedy(ledger.judge, rules, listing), "greedy start")
    search.restart(options.seed or 0)
    return Verdict(method="search", message=run.stop_reason)


def served_start(judge: Judge, covering: LayoutModel, rules: Rules) -> Layout:
    """A layout that serves many trips, within the constraints of a covering model."""
    judge.run.report("finding the layout that serves most")
    listing = judge.short_paths.listing(judge.run.workers)
    if 0 < listing.size <= QUICK_PATHS:
        with covering.another_objective() as block:
            add_service(block, judge.case, listing.by_group(judge.case))
            seconds = min(_START_SECONDS, judge.run.remaining / 4)
            if covering.solve(_START_GAP, most_seconds=seconds).objective is not None:
                return covering.layout
    ledger = Ledger(Judge(judge.case, "served", judge.options, judge.run))
    start = _greedy(judge, rules, listing)
    _exchange_search(ledger, rules, listing).climb(start, "served")
    return start if ledger.best is None else ledger.best.layout


def _exchange_search(ledger: Ledger, rules: Rules, listing: Listing) -> ExchangeSearch:
    screen = served_screen(ledger.judge.case, listing.store)
    return ExchangeSearch(ledger, rules, None, lambda layout: screen)


def _greedy(judge: Judge, rules: Rules, listing: Listing) -> Layout:
    """Add the site that serves most, one at a time. If that is not feasible, any that is."""
    screen, layout = served_screen(judge.case, listing.store), rules.forced
    while len(layout) < rules.sizes[-1] and not judge.run.stop_reason:
        served = screen(layout)
        best = max((site for site in rules.free if site not in layout), key=served.__getitem__)
        layout = tuple(sorted((*layout, best)))
    return layout if rules.admits(layout) else rules.some_layout


def _solve_milp(ledger: Ledger, model: LayoutModel, listing: Listing) -> Verdict:
    ledger.activity = f"solving the served model of {listing.size:,} paths"
    ledger.run.report(ledger.activity)
    found = model.solve(model.tol, insist=True)
    ledger.record("exact", next(ledger.score([model.require_layout(found)])))

    gap = math.nan
    if found.objective is not None and found.bound is not None:
        gap = abs(found.bound - found.objective) / max(abs(found.objective), 1e-9)
    elif found.status == "solved" and not model.options.solver_options:
        gap = model.tol
    notes = []
    if listing.capped:
        gap = math.nan
        notes.append(
            f"{counted(listing.capped, 'group')} have more than {listing.cap} paths within the "
            "detour. The model saw only the shortest, so its layout is not proven the best. "
            "A smaller detour avoids this."
        )
    solved = found.status == "solved" and not ledger.run.stop_reason
    return Verdict(
        method="exact",
        message="" if solved else model.why,
        proven=solved and gap <= DEFAULT_TOL,
        gap=gap,
        objective=found.objective if model.objective_replaced else None,
        notes=tuple(notes),
    )
