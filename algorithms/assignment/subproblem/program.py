"""The Pyomo subproblem on one path set, kept while only the paths' costs change."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.program import CompiledModel, compile_model
from voltway.instances.base import Flags, Floats
from voltway.instances.declared import Declarations
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.assignment import build_assignment
from voltway.models.delay import Delays
from voltway.models.extension import Extension
from voltway.models.route_choice.base import Alternatives, RouteChoice, SmoothChoice

_STRUCTURE = ("group_class", "group_pair", "group_demand", "group_start", "link_start", "links")
_DEFINITIONS = ("demand_is_met", "class_flow_definition", "link_flow_definition")
_FLOWS = ("path_flow", "class_flow", "link_flow", "unrouted", "unmet")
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

    def __init__(
        self,
        case: NetworkInstance,
        paths: FixedPaths,
        *,
        choice: type[RouteChoice],
        extend: Callable[[Any], object] | None,
    ) -> None:
        self.case, self.paths, self.delays = case, paths, Delays(case)
        self.has_user_parts = extend is not None
        unpenalised = replace(paths, penalty=np.zeros_like(paths.penalty))
        self.model = m = build_assignment(case, unpenalised, choice, extend and _guarded(extend))
        self.is_extended = m.component("shortfall_price") is not None
        self.leak = _LEAK * float(paths.group_demand.mean())
        for flow in (*m.class_flow.values(), *m.link_flow.values()):
            if flow.fixed and flow.value == 0:  # as a bound, it can keep traffic off but draw none
                flow.unfix()
                flow.setub(min(flow.ub or 0, 0))
        # What an extension wrote into these parameters stays on top of the driver's values.
        self._added_cost = _values(m.fixed_cost.values()) - paths.fixed_cost
        self._added_penalty = _values(m.penalty.values())

        self.group = np.repeat(
            np.arange(len(paths.group_demand), dtype=np.int32), np.diff(paths.group_start)
        )
        self.by_group = Alternatives(paths.group_start, self.group, paths.group_demand)
        self.choice = choice.by_class(case)[paths.group_class]
        path_class = paths.group_class[self.group]
        offset = np.repeat(path_class * len(case.links), np.diff(paths.link_start))
        self.incidence = sparse.csr_array(
            (np.ones(len(paths.links)), paths.links + offset, paths.link_start),
            shape=(len(self.group), len(case.classes) * len(case.links)),
        )
        """By path, and by class and link."""
        self._set_costs(paths)
        self._compile()

    def fits(self, paths: FixedPaths) -> bool:
        """Whether these are the same paths, whatever their costs."""
        return all(np.array_equal(getattr(paths, n), getattr(self.paths, n)) for n in _STRUCTURE)

    def update(self, paths: FixedPaths) -> None:
        """Take the costs of paths that fit."""
        change = paths.fixed_cost + paths.penalty - self.paths.fixed_cost - self.paths.penalty
        if not change.any():
            return
        self._set_costs(paths)
        if self.has_user_parts:
            self._compile()  # those parts may use the parameters anywhere
        else:
            self.program.linear.cost[self.path_flow.columns] += change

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

    def link_times(self, flow: Floats) -> Floats:
        """Each link's time as the objective has it, which falls on below a flow of zero."""
        empty = self.delays.empty
        return np.asarray(empty + np.sign(flow) * (self.delays.time(np.abs(flow)) - empty))

    def path_costs(self, link_flow: Floats, link_price: Floats | float = 0.0) -> Floats:
        """Each path's cost with its penalty, and with the prices of its links."""
        by_class = np.zeros((len(self.case.classes), 1)) + self.link_times(link_flow) + link_price
        driving: Floats = self.incidence @ by_class.ravel()
        return driving + self.paths.fixed_cost + self.paths.penalty

    def cost_scale(self, path_flow: Floats) -> float:
        """The error in a path's cost that makes a gap of about 1."""
        if isinstance(self.choice, SmoothChoice):
            return float(1 / self.choice.theta.max())
        free_flow = np.abs(self.path_costs(np.zeros(len(self.case.links))))
        return float(free_flow @ path_flow / path_flow.sum()) or 1.0

    def gap(self, flow: Floats, cost: Floats) -> float:
        """How far the routed trips are from the choices that they would make at these costs."""
        return self.choice.gap(flow, cost, self.by_group._replace(demand=self.by_group.total(flow)))

    def rows(self, constraints: Iterable[Any]) -> Any:
        """The row of each active constraint."""
        return np.array([self._row[id(constraint)] for constraint in constraints], dtype=int)

    def added_parts(self) -> list[str]:
        """The names of the constraints that extensions added."""
        found = self.model.component_objects(pyo.Constraint, active=True)
        return [part.name for part in found if part.name not in _DEFINITIONS]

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
        self.path_flow, self.class_flow, self.link_flow, self.unrouted, self.unmet = (
            _locate(m.component(name), self.compiled) for name in _FLOWS
        )
        self._row = {id(part): row for row, part in enumerate(self.compiled.constraints)}
        self.demand_rows, self.class_rows, self.link_rows = (
            self.rows(m.component(name).values()) for name in _DEFINITIONS
        )
        if self.is_extended:
            self._make_prices_unique()

    def _make_prices_unique(self) -> None:
        """Loosen the constraints that meet at a flow of zero, where a dual could be anything."""
        linear = self.program.linear
        # A closed link would leave no interior, and under logit no finite price.
        linear.row_lower[self.class_rows] -= self.leak
        linear.row_upper[self.class_rows] -= self.leak

        # No flow is negative, and a condition that says only that must not draw traffic.
        sums = np.append(self.class_flow.columns, self.link_flow.columns)
        linear.lower[sums[linear.lower[sums] <= 0]] = -np.inf
        is_other = ~np.isin(np.arange(len(linear.cost)), np.append(sums, self.path_flow.columns))
        of_flows = abs(linear.matrix) @ is_other == 0
        of_flows[list(self.compiled.nonlinear_rows)] = False
        of_flows[np.concatenate([self.demand_rows, self.class_rows, self.link_rows])] = False
        rising, falling = (((sign * linear.matrix) < 0).sum(axis=1) == 0 for sign in (1, -1))
        linear.row_lower[of_flows & rising & (linear.row_lower <= 0)] = -np.inf
        linear.row_upper[of_flows & falling & (linear.row_upper >= 0)] = np.inf


def _values(members: Iterable[Any]) -> Floats:
    return np.array([member.value for member in members], dtype=float)


def _locate(variable: Any, compiled: CompiledModel) -> Variables:
    position = compiled.columns.position
    columns = np.array([position.get(id(member), -1) for member in variable.values()], dtype=int)
    return Variables(columns >= 0, columns[columns >= 0], _values(variable.values()))


def _guarded(extend: Callable[[Any], object]) -> Extension:
    """Refuse an extension that undoes what the flows mean, on which the driver relies."""

    def guarded(m: Any) -> object:
        parts = {name: m.component(name) for name in (*_FLOWS, *_DEFINITIONS, "penalty")}
        rows = [(row, row.expr) for name in _DEFINITIONS for row in parts[name].values()]
        returned = extend(m)
        changed = [name for name, part in parts.items() if m.component(name) is not part]
        changed += [row.name for row, was in rows if not row.active or row.expr is not was]
        changed += [f.name for f in parts["path_flow"].values() if f.lb is None or f.lb < 0]
        if changed:
            raise SolverError(
                f"The extension removes or loosens {changed[0]}, which defines the equilibrium. "
                "It may add variables and constraints, bound flows and change the objective."
            )
        return returned

    return Extension((guarded,), Declarations.of(extend))
