"""The model that a result gives back: it holds the reported layout, and its duals."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.errors import LimitError, SolverError
from voltway.algorithms.location.cover.cut_model import CutModel
from voltway.algorithms.location.flows import site_flows
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.any_model import duals_of
from voltway.models.base import completed_by
from voltway.models.location.extended import Extended


def final_model(
    upper: UpperLevel, layout: Layout, equilibrium: Equilibrium
) -> tuple[Callable[[], Any], list[str]]:
    """What gives the model, and notes on it. Without an extension, the work waits for that call."""
    if upper.options.extend is not None:
        model = upper.at(site_flows(equilibrium)) if upper.is_covering else upper.model
        return (lambda: model.m), _load(upper, model, layout)

    @cache
    def on_first_use() -> Any:
        model, milp = upper.model, upper.milp
        if upper.is_covering and milp is not None and not milp.too_large:
            model = upper.layout_model(Extended(milp.build(model.case), model.case))
        elif upper.is_covering:
            model.set_flows(site_flows(equilibrium))
        model.run = Run(threads=upper.run.threads)
        _load(upper, model, layout)
        return model.m

    return on_first_use, []


def _load(upper: UpperLevel, model: LayoutModel, layout: Layout) -> list[str]:
    found = model.hold(layout)
    if isinstance(model, CutModel):  # its cuts hold for this layout alone
        completed_by(model.m, upper.with_paths)
    if found.status == "infeasible":
        raise LimitError(
            "No layout was found: the best so far breaks the constraints that extend adds, at "
            "the flows that there was time to find."
        )
    if found.objective is None:
        return [f"the model holds the layout, but its other variables are unsolved: {model.why}."]
    try:
        limits = replace(model.limits(0.0, insist=True), start_from_values=False)
        duals_of(model.m, model.options.solver, limits)
    except SolverError as error:
        return [str(error)]
    return []
