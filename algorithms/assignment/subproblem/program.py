"""The Pyomo subproblem on one path set, kept while only the paths' costs change."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.linalg import spsolve

from voltway.algorithms.assignment.subproblem.extended import Extended
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import CompiledModel, compile_model
from voltway.instances.base import Flags, Floats
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import by_class, by_resource
from voltway.models.answers import store_duals
from voltway.models.assignment.edits import as_built
from voltway.models.assignment.loads import Sums, unfix
from voltway.models.assignment.routes import slacks
from voltway.models.base import own
from voltway.models.delay import Delays
from voltway.models.demand import ElasticDemand, equilibrium_gap
from voltway.models.route_choice import Logit
from voltway.models.route_choice.base import Alternatives, RouteChoice

_COSTS = ("fixed_cost", "penalty")
_OF_ROUTES = ("class_flow_definition", "class_stops_definition")
_OF_SUMS = tuple(
    f"{total}_definition" for total in ("link_flow", "link_load", "stop_flow", "station_load")
)
_LEAK = 1e-10
"""The share of a typical group's trips that may cross a link uncounted."""


@dataclass(frozen=True, eq=False)
class Variables:
    """Where the members of an indexed variable stand in the program."""

    is_free: Flags
    columns: Any
    """Of the free members."""
    fixed_values: Floats

    def values(self, x: Floats) -> Floats:
        """Each member's value at `x`."""
        return self.pick(x, self.fixed_values)

    def pick(self, by_column: Floats, otherwise: Floats | float = 0.0) -> Floats:
        """Each member's entry in an array over the columns, which the fixed members lack."""
        picked = np.zeros(len(self.is_free)) + otherwise
        picked[self.is_free] = by_column[self.columns]
        return picked


class PathModel:
    """The model, its program, and the places of its own parts in that program."""

    def __init__(self, extended: Extended, paths: FixedPaths, choice: type[RouteChoice]) -> None:
        self.case = case = extended.case
        self.paths, self.delays, self.group = paths, Delays(case), paths.group
        unpenalised = replace(paths, penalty=np.zeros_like(paths.penalty))
        self.model = m = extended.path_model(unpenalised, choice)
        self.is_extended = own(m, "shortfall_price") is not None
        self.leak = _LEAK * float(paths.group_demand.mean())
        self.sums = Sums.of(m, case)
        for flow in (*self.sums.variables, *m.path_flow.values(), *own(m, "trips").values()):
            unfix(flow)
        # What an extension wrote into these parameters stays on top of the driver's values.
        self._added_cost = _values(m.fixed_cost.values()) - paths.fixed_cost
        self._added_penalty = _values(m.penalty.values())

        self.by_group = Alternatives(paths.group_start, self.group, paths.group_demand)
        self.choice, self.pce = choice.by_class(case)[paths.group_class], by_class(case, "pce")
        if paths.stand_in_theta is not None:
            self.choice = Logit(paths.stand_in_theta)
        self.path_pce = self.pce[paths.group_class[self.group]]
        groups = paths.group_class, paths.group_pair, paths.group_demand
        self.elastic = ElasticDemand.of_groups(case, *groups)
        self.is_elastic = by_class(case, "demand_sensitivity")[paths.group_class] > 0
        self.incidence = paths.incidence(len(case.classes), len(self.delays.empty))
        self._set_costs(paths)
        self._compile()

    def fits(self, paths: FixedPaths) -> bool:
        """Whether these are the same paths, whatever their costs."""
        names = vars(paths).keys() - set(_COSTS)
        return all(np.array_equal(getattr(paths, n), getattr(self.paths, n)) for n in names)

    def update(self, paths: FixedPaths) -> None:
        """Take the costs of paths that fit."""
        change = paths.fixed_cost + paths.penalty - self.paths.fixed_cost - self.paths.penalty
        if not change.any():
            return
        self._set_costs(paths)
        if as_built(self.model):
            self._compile()  # those parts may use the parameters anywhere
        else:
            self.program.linear.cost[self.path_flow.columns] += self.path_pce * change

    @property
    def shortfall_price(self) -> float:
        """What the objective pays for each trip that the paths cannot carry or supply."""
        return float(self.model.shortfall_price.value)

    def raise_shortfall_price(self, factor: float) -> None:
        """Multiply that price, in the model and in its program."""
        change = self.shortfall_price * (factor - 1)
        self.model.shortfall_price.set_value(self.shortfall_price + change)
        for slack in (self.unrouted, self.unmet):
            self.program.linear.cost[slack.columns] += change

    def load(self, path_flow: Floats) -> Floats:
        """The flow of each class on each link."""
        loaded: Floats = self.incidence.T @ path_flow
        return loaded.reshape(len(self.case.classes), -1)

    def times(self, class_flow: Floats) -> Floats:
        return self.delays.time(by_resource(self.case, self.case.preload) + self.pce @ class_flow)

    def path_costs(self, class_flow: Floats, link_price: Floats | float = 0.0) -> Floats:
        """Each path's cost with its penalty, and with the prices of its links."""
        priced = 0 * class_flow + self.times(class_flow) + link_price
        driving: Floats = self.incidence @ priced.ravel()
        return driving + self.paths.fixed_cost + self.paths.penalty

    def cost_scale(self, path_flow: Floats) -> float:
        """The error in a path's cost that makes a gap of about 1."""
        return self.choice.cost_scale(path_flow, self.path_costs(self.load(0 * path_flow)))

    def gap(self, flow: Floats, cost: Floats) -> float:
        """How far the routed trips are from the choices that they would make at these costs."""
        routed = np.maximum(self.by_group.total(flow), 1e-300)
        among = self.by_group._replace(demand=routed)
        return equilibrium_gap(self.choice, self.elastic, flow, cost, among)

    def rows(self, constraints: Iterable[Any]) -> Any:
        """The row of each active constraint."""
        return np.array([self._row[id(constraint)] for constraint in constraints], dtype=int)

    def added_parts(self) -> list[str]:
        """The names of the constraints that extensions added."""
        rows = (self.compiled.constraints[row] for row in np.flatnonzero(~self.is_definition))
        return list(dict.fromkeys(row.parent_component().name for row in rows))

    def added_gradient(self, x: Floats, gradient: Floats) -> Floats:
        """The part of the objective's gradient by the flows that the extension is the cause of."""
        added = np.zeros(len(x))
        if self._own_objective is not None:
            program, columns = self._own_objective
            added = gradient.copy()
            added[columns] -= program.gradient(x[columns])
        added[self.path_flow.columns] += self.path_pce * (self._added_cost + self._added_penalty)
        return added

    def start_at(self, flow: Floats) -> Start:
        """The values and duals that go with these flows. Added variables keep their values."""
        loaded, linear = self.load(flow), self.program.linear
        x = np.nan_to_num(self.compiled.values())
        x[self.unrouted.columns] = x[self.unmet.columns] = 0.0
        x[self.path_flow.columns], x[self.sum_columns] = flow, self.sums.at(loaded)
        x[self.trip_columns] = self.by_group.total(flow)[self.is_elastic]

        duals, gradient = np.zeros_like(linear.row_lower), self.program.gradient(x)
        definitions = linear.matrix[self.sum_rows][:, self.sum_columns]
        duals[self.sum_rows] = spsolve(definitions.T.tocsc(), gradient[self.sum_columns])
        marginal = self.path_flow.pick(gradient - self.program.pull(x, duals))
        spent = self.by_group.total(flow * np.nan_to_num(marginal, posinf=0, neginf=0))
        duals[self.demand_rows] = spent / np.maximum(self.by_group.total(flow), 1e-300)

        # The gap does not show how far the prices of an extension have to move.
        gap = self.gap(flow, self.path_costs(loaded))
        gap = min(max(gap, 1e-2 if self.is_extended else 1e-9), 1.0)
        influential, floor = np.ones(len(x), dtype=bool), np.full(len(x), -np.inf)
        influential[self.path_flow.columns] = False
        floor[self.sum_columns] = self.sums.at(np.full_like(loaded, -2 * self.leak))
        error = gap * self.cost_scale(flow)
        return Start(x=x, duals=duals, slope_error=error, influential=influential, floor=floor)

    def hold(self, x: Floats, duals: Floats) -> None:
        """Put a solution into the Pyomo model."""
        self.compiled.load(x)
        by_row = (self.compiled.sign * duals).tolist()
        store_duals(self.model, dict(zip(self.compiled.constraints, by_row, strict=True)))

    def _set_costs(self, paths: FixedPaths) -> None:
        self.paths = replace(paths, fixed_cost=+paths.fixed_cost, penalty=+paths.penalty)
        costs = paths.fixed_cost + self._added_cost, paths.penalty + self._added_penalty
        for parameter, cost in zip((self.model.fixed_cost, self.model.penalty), costs, strict=True):
            parameter.store_values(dict(enumerate(cost.tolist())), check=False)

    def _compile(self) -> None:
        m = self.model
        self.compiled = compile_model(m)
        self.compiled.require_continuous("an equilibrium needs duals, which it would take away")
        self.program = NonlinearProgram.of(self.compiled)
        unrouted, *unmet = (list(slack.values()) for slack in slacks(m))
        self.path_flow, self.unrouted, self.unmet = (
            _locate(members, self.compiled)
            for members in (list(m.path_flow.values()), unrouted, unmet[0] + unmet[1])
        )
        self.sum_columns = _locate(self.sums.variables, self.compiled).columns
        self.trip_columns = _locate(list(own(m, "trips").values()), self.compiled).columns
        self._row = {id(part): row for row, part in enumerate(self.compiled.constraints)}
        self.demand_rows, self.class_rows, self.sum_rows = (
            self.rows(row for name in names for row in (own(m, name) or {}).values())
            for names in (["demand_is_met"], _OF_ROUTES, _OF_ROUTES + _OF_SUMS)
        )
        self.is_definition = np.zeros(len(self._row), bool)
        self.is_definition[self.demand_rows] = self.is_definition[self.sum_rows] = True
        self._own_objective = self._compile_own_objective()
        if self.is_extended:
            self._make_prices_unique()

    def _compile_own_objective(self) -> tuple[NonlinearProgram, Any] | None:
        """The objective as it was built, with its columns, if the extension has changed it."""
        before = as_built(self.model)
        if before is None or before.objective_is_intact:
            return None
        alone = pyo.ConcreteModel()
        alone.objective = pyo.Objective(expr=sum(before.objective))
        compiled = compile_model(alone)
        columns = _locate(compiled.columns.variables, self.compiled).columns
        return NonlinearProgram.of(compiled), columns

    def _make_prices_unique(self) -> None:
        """Loosen the constraints that meet at a flow of zero, where a dual could be anything."""
        linear = self.program.linear
        # A closed link would leave no interior, and under logit no finite price.
        linear.row_lower[self.class_rows] -= self.leak
        linear.row_upper[self.class_rows] -= self.leak

        # No flow is negative, and a condition that says only that must not draw traffic.
        sums = self.sum_columns
        linear.lower[sums[linear.lower[sums] <= self.sums.offset]] = -np.inf
        is_other = ~np.isin(np.arange(len(linear.cost)), np.append(sums, self.path_flow.columns))
        of_flows = abs(linear.matrix) @ is_other == 0
        of_flows[list(self.compiled.nonlinear_rows)] = False
        of_flows[self.is_definition] = False
        rising, falling = (((sign * linear.matrix) < 0).sum(axis=1) == 0 for sign in (1, -1))
        linear.row_lower[of_flows & rising & (linear.row_lower <= 0)] = -np.inf
        linear.row_upper[of_flows & falling & (linear.row_upper >= 0)] = np.inf


def _values(members: Iterable[Any]) -> Floats:
    return np.array([member.value for member in members], dtype=float)


def _locate(members: list[Any], compiled: CompiledModel) -> Variables:
    position = compiled.columns.position
    columns = np.array([position.get(id(member), -1) for member in members], dtype=int)
    return Variables(columns >= 0, columns[columns >= 0], _values(members))
