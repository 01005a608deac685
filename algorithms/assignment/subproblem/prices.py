"""What a point of the Pyomo subproblem means: flows, shadow prices and the gap that is left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltway.algorithms.assignment.subproblem.program import PathModel, Variables
from voltway.instances.base import Flags, Floats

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
        self.link_flow = model.load(self.path_flow).sum(axis=0)
        self.unrouted = _without_noise(model.unrouted.values(x), self.demand)
        unmet = model.unmet.values(x).reshape(self._by_class).sum(axis=0)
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
        self.cost = model.path_costs(self.link_flow, self.link_price) + self.path_price

    @cached_property
    def error(self) -> float:
        """The gap on these paths, or any larger fault in the constraints or the added variables."""
        gap = self.model.gap(self.path_flow, self.cost)
        errors = np.array([gap, self._violation(), self._added_variables_error()])
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def solution(self, *, converged: bool) -> SubproblemSolution:
        """The answer for the driver."""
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
            queue_delay=self._queue_delay(),
            # Beside a real shortfall, a trace of one is the solver's rounding.
            unrouted=np.where(self.unrouted > 1e-6 * self.unrouted.sum(), self.unrouted, 0.0),
            unmet=self.unmet,
        )

    @property
    def _by_class(self) -> tuple[int, int]:
        return len(self.model.case.classes), len(self.model.case.links)

    @cached_property
    def _added_duals(self) -> Floats:
        """The duals of the added rows. An interior point leaves specks on those that are slack."""
        model, linear = self.model, self.model.program.linear
        duals = self.duals.copy()
        duals[np.concatenate([model.demand_rows, model.class_rows, model.link_rows])] = 0
        binds = _is_pressed(model.program.rows(self.x), linear.row_lower, linear.row_upper, duals)
        return np.where(binds, duals, 0.0)

    def _find_prices(self) -> None:
        model, paths, linear = self.model, self.model.paths, self.model.program.linear
        lower = linear.lower.copy()
        own_bound = model.path_flow.columns[lower[model.path_flow.columns] == 0]
        lower[own_bound] = -np.inf
        at_bound = _is_pressed(self.x, lower, linear.upper, self.reduced_cost)
        pull = model.program.pull(self.x, self._added_duals)

        def price(variables: Variables, own_slope: Floats, by_definitions: Floats) -> Floats:
            slope = variables.pick(self.gradient)
            is_own = np.abs(slope - own_slope) <= _ROUNDING * (np.abs(slope) + self._cost_scale)
            direct = np.where(is_own, 0.0, slope - own_slope) - variables.pick(pull)
            is_held = variables.pick(at_bound.astype(float), 1.0) > 0
            return np.where(is_held, by_definitions - own_slope, direct)

        of_class, of_link = self.duals[model.class_rows], self.duals[model.link_rows]
        is_driven = np.bincount(paths.links, minlength=len(of_link)) > 0
        time = model.link_times(is_driven * model.link_flow.values(self.x))
        on_link = price(model.link_flow, time, of_link)
        beyond_link = (of_class.reshape(self._by_class) - of_link).ravel()
        on_class = price(model.class_flow, np.zeros_like(of_class), beyond_link)
        self.link_price = on_link + on_class.reshape(self._by_class)

        marginal = model.choice[model.group].marginal(self.path_flow, self.demand[model.group])
        own_slope = paths.fixed_cost + paths.penalty + marginal
        of_group = self.duals[model.demand_rows][model.group]
        self.path_price = price(model.path_flow, own_slope, of_group - model.incidence @ of_class)

    def _queue_delay(self) -> Floats | None:
        limited = np.flatnonzero(self.model.case.flow_limit < np.inf)
        if not limited.size:
            return None
        delay, limits = np.zeros(self._by_class[1]), self.model.model.flow_limit
        for position in limited:
            limit = limits[self.model.case.links[position]]
            if limit.active:
                delay[position] = max(0.0, -self._added_duals[self.model.rows([limit])[0]])
        return delay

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
        judged = ~_is_pressed(self.x, linear.lower, linear.upper, self.reduced_cost)
        for flows in (model.path_flow, model.class_flow, model.link_flow):
            judged[flows.columns] = False
        for slack in (model.unrouted, model.unmet):
            judged[slack.columns] = self.x[slack.columns] > _NOISE * self.demand.max()
        size = np.maximum(np.abs(self.gradient), self._cost_scale)
        return float((np.abs(self.reduced_cost) / size)[judged].max(initial=0))


def _without_noise(slack: Floats, scale: Floats | float) -> Floats:
    return np.where(slack > _NOISE * scale, slack, 0.0)


def _is_pressed(value: Floats, lower: Floats, upper: Floats, dual: Floats) -> Flags:
    """Whether each value is at the bound against which its dual presses it.

    An interior point only nears a bound. There, the dual is the larger of itself and the slack.
    """
    slack = np.where(dual > 0, value - lower, upper - value)
    size = np.maximum(np.abs(value), 1.0)
    return slack <= np.clip(np.abs(dual), _NOISE * size, 1e-4 * size)
