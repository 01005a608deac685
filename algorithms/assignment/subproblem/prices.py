"""What a point of the Pyomo subproblem means: flows, shadow prices and the gap that is left."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from voltway.algorithms.assignment.subproblem.program import PathModel
from voltway.algorithms.solvers.program import active_objective
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance
from voltway.models.answers import dual_of
from voltway.models.base import own

# Relative sizes below which a difference is rounding, and a flow or a slack is a solver's noise.
_ROUNDING = 1e-11
_NOISE = 1e-8


@dataclass(frozen=True, kw_only=True, eq=False)
class SubproblemSolution:
    """Flows on a fixed path set, and the prices that added constraints put on them."""

    path_flow: Floats
    converged: bool
    """False after a stall or a stop. The flows are then the best that were found."""
    objective: float | None = None
    """Given when an extension may have changed the objective."""
    link_price: Floats | None = None
    """The shadow price on top of each link's time; exactly 0 on links that no extension touches."""
    path_price: Floats | None = None
    """The same for extensions that act on `path_flow` or `penalty`."""
    queue_delay: Floats | None = None
    """The dual of `flow_limit` on each link."""
    unrouted: Floats | None = None
    """The trips of each group that the paths could not carry within the added constraints."""
    unmet: Floats | None = None
    """The flow that added constraints demand on each link and the paths could not supply."""


class PricedPoint:
    """A solver's values and duals, read as an equilibrium.

    A flow's price is what the extensions add to its marginal cost: through the objective, through
    the duals of their constraints, and through the bounds that they put on it.
    """

    def __init__(self, model: PathModel, x: Floats, duals: Floats) -> None:
        self.model, self.x, self.duals = model, x, duals
        self.demand = model.paths.group_demand
        self.path_flow = np.maximum(model.path_flow.values(x), 0.0)
        self.class_flow = model.load(self.path_flow)
        self.unrouted = _without_noise(model.unrouted.values(x), self.demand)
        case, unmet = model.case, np.zeros(self._by_class[1])
        on_links, at_stations = np.split(model.unmet.values(x), [case.is_banned.size])
        unmet[: len(case.links)] = on_links.reshape(case.is_banned.shape).sum(axis=0)
        unmet[len(case.links) + np.flatnonzero(case.plugs)] = at_stations.reshape(
            len(case.classes), -1
        ).sum(axis=0)
        self.unmet = _without_noise(unmet, self.demand.max())
        self.shortfall = float(self.unrouted.sum() + self.unmet.sum())

        self.gradient = model.program.gradient(x)
        self.reduced_cost = self.gradient - model.program.pull(x, duals)
        slacks = np.append(model.unrouted.columns, model.unmet.columns)
        self.objective = model.compiled.sign * (
            model.program.objective(x) - float(model.program.linear.cost[slacks] @ x[slacks])
        )
        self.link_price, self.path_price = np.zeros(self._by_class), np.zeros_like(self.path_flow)
        if model.is_extended:
            self._find_prices()
        self.cost = model.path_costs(self.class_flow, self.link_price) + self.path_price

    @cached_property
    def error(self) -> float:
        """The gap on these paths, or any larger fault in the constraints or the added variables."""
        gap = self.model.gap(self.path_flow, self.cost)
        errors = np.array([gap, self._violation(), self._added_variables_error()])
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def solution(self, *, converged: bool) -> SubproblemSolution:
        """The answer for the driver, which the Pyomo model then holds too."""
        self.hold()
        model, flow = self.model, self.path_flow
        if not model.is_extended:
            return SubproblemSolution(path_flow=flow, converged=converged)
        same_for_all = (self.link_price == self.link_price[0]).all()
        return SubproblemSolution(
            path_flow=flow,
            converged=converged,
            objective=self.objective,
            link_price=self.link_price[0] if same_for_all else self.link_price,
            path_price=self.path_price if self.path_price.any() else None,
            queue_delay=queue_delay(model.model, model.case),
            # Beside a real shortfall, a trace of one is the solver's rounding.
            unrouted=np.where(self.unrouted > 1e-6 * self.unrouted.sum(), self.unrouted, 0.0),
            unmet=self.unmet,
        )

    @property
    def _by_class(self) -> tuple[int, int]:
        return len(self.model.case.classes), len(self.model.delays.empty)

    @cached_property
    def _added_duals(self) -> Floats:
        """The duals of the added rows. An interior point leaves specks on those that are slack."""
        model, linear = self.model, self.model.program.linear
        duals = np.where(model.is_definition, 0.0, self.duals)
        binds = is_pressed(model.program.rows(self.x), linear.row_lower, linear.row_upper, duals)
        return np.where(binds, duals, 0.0)

    def hold(self) -> None:
        """Put the point into the Pyomo model, without the solver's noise."""
        model, x = self.model, self.x.copy()
        for slack in (model.unrouted, model.unmet):
            x[slack.columns] = _without_noise(x[slack.columns], self.demand.max())
        model.hold(x, np.where(model.is_definition, self.duals, self._added_duals))

    def _find_prices(self) -> None:
        model, linear = self.model, self.model.program.linear
        lower, paths = linear.lower.copy(), model.path_flow.columns
        of_trips = np.append(paths, model.trip_columns)
        lower[of_trips[lower[of_trips] == 0]] = -np.inf
        at_bound = is_pressed(self.x, lower, linear.upper, self.reduced_cost)
        added = model.added_gradient(self.x, self.gradient)
        added[np.abs(added) <= _ROUNDING * (np.abs(self.gradient) + self._cost_scale)] = 0.0
        price = added - model.program.pull(self.x, self._added_duals)
        price -= np.where(at_bound, self.reduced_cost, 0.0)
        on_links = (model.sums.weights.T @ price[model.sum_columns]).reshape(self._by_class)
        on_trips = np.zeros(len(self.demand))
        on_trips[model.is_elastic] = price[model.trip_columns]
        self.link_price = on_links / model.pce[:, None]
        self.path_price = (price[paths] + on_trips[model.group]) / model.path_pce

    @cached_property
    def _cost_scale(self) -> float:
        return self.model.cost_scale(self.path_flow)

    def _violation(self) -> float:
        """How far the worst row is from its bounds, beside the size of its terms."""
        program, linear = self.model.program, self.model.program.linear
        rows = program.rows(self.x)
        excess = np.abs(np.clip(rows, linear.row_lower, linear.row_upper) - rows)
        excess[self.model.class_rows] -= 2 * self.model.leak
        entries = abs(linear.matrix)
        per_trip = entries.max(axis=1).toarray().ravel()
        least = np.where(per_trip > 0, per_trip, 1.0) * min(1.0, self.demand.mean())
        return float((excess / np.maximum(entries @ np.abs(self.x) + np.abs(rows), least)).max())

    def _added_variables_error(self) -> float:
        """The gap sees only flows. Slacks in use and added variables must be optimal too."""
        model, linear = self.model, self.model.program.linear
        judged = ~is_pressed(self.x, linear.lower, linear.upper, self.reduced_cost)
        judged[model.path_flow.columns] = judged[model.sum_columns] = False
        judged[model.trip_columns] = False
        for slack in (model.unrouted, model.unmet):
            judged[slack.columns] = self.x[slack.columns] > _NOISE * self.demand.max()
        size = np.maximum(np.abs(self.gradient), self._cost_scale)
        return float((np.abs(self.reduced_cost) / size)[judged].max(initial=0))


def queue_delay(m: Any, case: NetworkInstance) -> Floats | None:
    """By link, the price of its `flow_limit` in a model that holds its duals."""
    if not (case.flow_limit < np.inf).any():
        return None
    limits, sense = own(m, "flow_limit"), int(active_objective(m).sense)
    duals: Any = {} if limits is None else dual_of(m, limits.name)
    return np.array([max(0.0, -sense * duals.get(link, 0.0)) for link in case.links])


def _without_noise(slack: Floats, scale: Floats | float) -> Floats:
    return np.where(slack > _NOISE * scale, slack, 0.0)


def is_pressed(value: Floats, lower: Floats, upper: Floats, dual: Floats) -> Flags:
    """Whether each value is at the bound against which its dual presses it.

    An interior point only nears a bound. There, the dual is the larger of itself and the slack.
    """
    slack = np.where(dual > 0, value - lower, upper - value)
    size = np.maximum(np.abs(value), 1.0)
    return slack <= np.clip(np.abs(dual), _NOISE * size, 1e-4 * size)
