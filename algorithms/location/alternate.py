"""The heuristic of Jing (2018): put chargers where the flow is, let drivers react, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.flows import electric_groups, site_flows, unserved_groups
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.lower_level import LowerLevel
from voltway.algorithms.location.sites import Layout
from voltway.instances.base import Floats


class CoveringFlows:
    """The electric flows by site that a covering model is built on."""

    def __init__(self, lower: LowerLevel) -> None:
        case, self._lower = lower.case, lower
        lower.run.report("assigning with the ranges lifted")
        lifted = tuple(replace(c, driving_range=None, battery=None) for c in case.classes)
        self._lifted = lower.solve(replace(case, classes=lifted))
        self.lifted = site_flows(self._lifted, electric_groups(case))

    def after(self, layout: Layout) -> Floats:
        """At the layout's equilibrium. Its unserved groups keep their lifted flows."""
        try:
            found = self._lower.equilibrium(layout)
        except InfeasibleError:
            return self.lifted
        return site_flows(found) + site_flows(self._lifted, unserved_groups(found))


def alternate(
    archive: Archive,
    flows: CoveringFlows,
    model: LayoutModel,
    admits: Callable[[Layout], bool] = lambda layout: True,
) -> Termination:
    """Go on from the covering model of the lifted flows until a layout recurs."""
    seen, message = set(), ""
    for round_number in count(1):
        archive.activity = f"alternate, round {round_number}"
        # The optimum is needed to well within a tie.
        found = model.solve(model.tol / 1000, insist=archive.incumbent is None)
        if found.status == "limit":
            message = model.why
        if found.objective is None and archive.incumbent is not None:
            break
        model.require_layout(found)
        best = archive.best_of([layout for layout in model.ties(found) if admits(layout)])
        if best is not None:
            archive.record("alternate", best, covering_objective=found.objective)
        if best is None or archive.must_stop:
            return Termination("alternate", archive.stop_reason)
        if best.layout in seen:
            break
        seen.add(best.layout)
        model = LayoutModel.covering(model.case, flows.after(best.layout), model.options, model.run)
    return Termination("alternate", message)
