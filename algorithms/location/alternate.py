"""The heuristic of Jing (2018): put chargers where the flow is, let drivers react, and repeat."""

from collections.abc import Callable
from itertools import count

from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.solvers.base import Solution

MOST_REJECTED_ROUNDS = 20


def alternate(
    archive: Archive, upper: UpperLevel, admits: Callable[[Layout], bool] = lambda layout: True
) -> Termination:
    """Go on from the covering model of the lifted flows until a layout recurs."""
    flow, seen, rejected_rounds, message = upper.flows.lifted, set(), 0, ""
    for round_number in count(1):
        archive.activity = f"alternate, round {round_number}"
        model = upper.at(flow)
        found, ties = _propose(archive, model)
        if found.status == "infeasible" and upper.reads_flows:
            # A layout may meet the constraints at its own flows, though none does at these.
            model = upper.relaxation.set_flows(flow)
            found, ties = _propose(archive, model)
        if found.status == "limit":
            message = model.why
        if found.objective is None and archive.incumbent is not None:
            break
        model.require_layout(found)
        best = archive.best_of([layout for layout in ties if admits(layout)])
        if best is not None:
            archive.record("alternate", best, covering_objective=found.objective)
        if best is None or archive.must_stop:
            return Termination("alternate", archive.stop_reason)
        rejected_rounds += best.rejected
        if best.layout in seen or rejected_rounds == MOST_REJECTED_ROUNDS:
            break
        seen.add(best.layout)
        flow = upper.flows.after(best.layout)
    return Termination("alternate", message)


def _propose(archive: Archive, model: LayoutModel) -> tuple[Solution, list[Layout]]:
    with model.excluding(each.layout for each in archive.evaluations.values() if each.rejected):
        # The optimum is needed to well within a tie.
        found = model.solve(model.tol / 1000, insist=archive.incumbent is None)
        return found, [] if found.objective is None else model.ties(found)
