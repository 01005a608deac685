"""The thesis's heuristic: put chargers where the flow is, let drivers react, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.judge import Judge
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.ledger import Ledger
from voltway.algorithms.location.measures import electric_flow, flow_of, site_flows
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.sites import Layout
from voltway.instances.base import Floats
from voltway.instances.network import electric_classes


class CoveringFlows:
    """The electric flows by site that a covering model is built on."""

    def __init__(self, judge: Judge) -> None:
        case, self._judge = judge.case, judge
        judge.run.report("assigning with the ranges lifted")
        lifted = tuple(replace(c, driving_range=None, battery=None) for c in case.classes)
        self._lifted = judge.solve(replace(case, classes=lifted))._traffic
        electric = electric_classes(case)[:, None]
        self._electric = np.broadcast_to(electric, case.demand.shape)
        self.lifted = site_flows(self._lifted, flow_of(self._lifted, self._electric))

    def after(self, layout: Layout) -> Floats:
        """At the layout's equilibrium. Its unserved groups keep their lifted flows."""
        try:
            traffic = self._judge.equilibrium(layout)._traffic
        except InfeasibleError:
            return self.lifted
        unserved = self._electric & ~np.isnan(traffic.range_needed)
        missing = site_flows(self._lifted, flow_of(self._lifted, unserved))
        return site_flows(traffic, electric_flow(traffic)) + missing


def alternate(
    ledger: Ledger,
    flows: CoveringFlows,
    first: LayoutModel,
    options: LocationOptions,
    admits: Callable[[Layout], bool] = lambda layout: True,
) -> str:
    """Go on from the covering model of the lifted flows until a layout recurs.

    Return why the method stopped before that, if it did.
    """
    model, seen, message = first, set(), ""
    for round_number in count(1):
        ledger.activity = f"alternate, round {round_number}"
        # The optimum is needed to well within a tie.
        found = model.solve(model.tol / 1000, insist=ledger.best is None)
        if found.status == "limit":
            message = model.why
        if found.objective is None and ledger.best is not None:
            break
        model.require_layout(found)
        best = ledger.best_of([layout for layout in model.ties(found) if admits(layout)])
        if best is not None:
            ledger.record("alternate", best, covering_objective=found.objective)
        if best is None or ledger.must_stop:
            return ledger.stop_reason
        if best.layout in seen:
            break
        seen.add(best.layout)
        model = LayoutModel.covering(model.case, flows.after(best.layout), options, ledger.run)
    return message
