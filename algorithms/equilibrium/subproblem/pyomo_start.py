"""Where a solver of the Pyomo subproblem begins."""

import numpy as np

from voltway.algorithms.equilibrium.subproblem.pyomo_model import PathModel
from voltway.algorithms.equilibrium.subproblem.pyomo_prices import (
    choice_gap,
    cost_scale,
    link_times,
    path_costs,
)
from voltway.algorithms.solvers.nonlinear import Start
from voltway.instances.base import Floats


def feasible_flow(model: PathModel, start: Floats | None) -> Floats:
    """Path flows that meet the demand, in the proportions of `start` or else evenly."""
    flow = np.zeros(len(model.group)) if start is None else np.maximum(start, 0.0)
    first = model.paths.group_start[:-1]
    flow = np.where(np.add.reduceat(flow, first)[model.group] > 0, flow, 1.0)
    scaled: Floats = flow * (model.paths.group_demand / np.add.reduceat(flow, first))[model.group]
    return scaled


def starting_point(model: PathModel, flow: Floats) -> Start:
    """The values and duals that go with these flows. Added variables keep the values they hold."""
    by_class = model.load(flow)
    link_flow = by_class.sum(axis=0)
    x = np.nan_to_num(model.compiled.values())
    x[model.unrouted.columns] = x[model.unmet.columns] = 0.0
    x[model.path_flow.columns] = flow[model.path_flow.is_free]
    x[model.class_flow.columns] = by_class.ravel()[model.class_flow.is_free]
    x[model.link_flow.columns] = link_flow[model.link_flow.is_free]

    duals = np.zeros_like(model.program.linear.row_lower)
    duals[model.link_rows] = link_times(model, link_flow)
    duals[model.class_rows] = np.tile(duals[model.link_rows], len(by_class))
    marginal = model.path_flow.pick(model.program.gradient(x) - model.program.pull(x, duals))
    spent = np.bincount(model.group, flow * np.nan_to_num(marginal, posinf=0, neginf=0))
    duals[model.demand_rows] = spent / model.paths.group_demand

    # The gap does not show how far the prices of an extension have to move.
    gap = choice_gap(model, flow, path_costs(model, link_flow))
    gap = min(max(gap, 1e-2 if model.is_extended else 1e-9), 1.0)
    influential = np.ones(len(x), dtype=bool)
    influential[model.path_flow.columns] = False
    floor = np.full(len(x), -np.inf)
    floor[model.class_flow.columns] = floor[model.link_flow.columns] = (
        -2 * len(by_class) * model.leak
    )
    error = gap * cost_scale(model, flow)
    return Start(x=x, duals=duals, slope_error=error, influential=influential, floor=floor)
