"""Runs the method that was asked for, or picks one."""

import math

from voltway.algorithms.location.alternate import CoveringFlows, alternate
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.exact import MOST_LAYOUTS, Enumeration, require_few
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.ledger import Ledger
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.rules import Rules
from voltway.algorithms.location.screen import Screen, TrafficScreen
from voltway.algorithms.location.search import ExchangeSearch, budget
from voltway.algorithms.location.served import served_start, solve_served
from voltway.algorithms.location.sites import Layout, candidate_sites
from voltway.algorithms.location.verdict import Verdict


def run_method(ledger: Ledger, options: LocationOptions) -> Verdict:
    """Leave the best layout that was found in the ledger."""
    case, method = ledger.judge.case, options.method
    if options.objective == "served" and method != "alternate":
        return solve_served(ledger, options)
    if method == "exact" and options.extend is None:
        require_few(math.comb(len(candidate_sites(case)), case.stations or 0))

    flows = CoveringFlows(ledger.judge)
    covering = LayoutModel.covering(case, flows.lifted, options, ledger.run)
    if method == "alternate":
        return Verdict(method=method, message=alternate(ledger, flows, covering, options))
    covering.refuse_replaced_objective(remedy="--method alternate")
    rules, bounds = Rules(covering, method), Bounds(case, options.objective)
    if method == "exact":
        require_few(rules.layout_count)
    can_prove = options.equilibrium.choice != "probit"
    if (
        method == "exact" or (method == "auto" and can_prove)
    ) and rules.layout_count <= MOST_LAYOUTS:
        layouts = Enumeration(rules, bounds, flows.lifted, ledger.run)
        if method == "exact" or _is_quick(layouts, rules, ledger):
            return _prove(layouts, ledger, covering)
    return _search(ledger, flows, covering, rules, bounds)


def _is_quick(layouts: Enumeration, rules: Rules, ledger: Ledger) -> bool:
    """Whether a proof needs no more equilibria than a search may spend."""
    case, most = ledger.judge.case, budget(ledger.judge)
    if rules.layout_count <= most:
        return True
    # Where congestion strands trips, the bounds cannot tell how many layouts are left.
    drains = any(c.battery is not None and c.energy_per_time for c in case.classes)
    return not drains and layouts.contenders(most + 1) <= most


def _prove(layouts: Enumeration, ledger: Ledger, covering: LayoutModel) -> Verdict:
    found = covering.solve(covering.tol, insist=True)
    message = layouts.score_all(ledger, first=covering.require_layout(found))
    if ledger.judge.options.choice == "probit":
        note = "probit scores are random estimates, so the best of them is not proven the best."
        return Verdict(method="exact", message=message, notes=(note,))
    proven = not message
    return Verdict(method="exact", message=message, proven=proven, gap=0.0 if proven else math.nan)


def _search(
    ledger: Ledger, flows: CoveringFlows, covering: LayoutModel, rules: Rules, bounds: Bounds
) -> Verdict:
    judge, options = ledger.judge, covering.options

    def screen_near(layout: Layout) -> Screen:
        return TrafficScreen(judge.case, options.objective, judge.keep(layout), judge.run)

    alternate(ledger, flows, covering, options, admits=rules.admits)
    search = ExchangeSearch(ledger, rules, bounds, screen_near)
    if ledger.best is not None:
        search.climb(ledger.best.layout, "alternate start")
    if not ledger.must_stop:
        search.climb(served_start(judge, covering, rules), "served start")
    search.restart(options.seed or 0)
    return Verdict(method="search", message=ledger.stop_reason)
