"""The master problem: what an extension adds, seen through a few sums of the link flows."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from voltway.algorithms.assignment.subproblem.prices import is_pressed
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import active_objective, compile_model, require_known_parts
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance
from voltway.models.answers import store_duals
from voltway.models.assignment.edits import TERMS
from voltway.models.assignment.loads import Sums
from voltway.models.assignment.master import LinkModel

_MOST_REFINEMENTS = 25


class NoMasterError(Exception):
    """The extension uses the equilibrium's own terms in a way that the native solver cannot."""


class Master:
    """Each of the extension's rows gets a variable for its flows, and so has only a few.

    A flow that is bounded, or is part of a nonlinear term, stays as the variable that it is.
    """

    def __init__(self, model: LinkModel, case: NetworkInstance, has_route_terms: bool) -> None:
        self.source, self._stand_ins = model.m, model.stand_ins
        require_known_parts(model.m)
        self._sums = sums = Sums.of(model.m, case)
        self._position = {id(variable): at for at, variable in enumerate(sums.variables)}
        self._m = m = pyo.ConcreteModel()
        m.total = pyo.VarList()
        self._totals: list[tuple[Any, dict[int, float]]] = []
        self.names: list[str] = []
        """What each sum stands for in the extension."""
        self._kept: set[int] = set()
        self._originals: dict[int, tuple[Any, float]] = {}
        for at, flow in enumerate(sums.variables):
            is_held = flow.fixed or flow.ub is not None or not flow.is_continuous()
            if is_held or (flow.lb or 0) > sums.offset[at]:
                self._keep(flow)
        for row in model.m.component_data_objects(pyo.Constraint, active=True):
            if id(row) not in model.definitions:
                self._add_row(row)
        goal, on_flows = self._read_objective(model, has_route_terms)

        self.link_price: Floats = (self._matrix([on_flows]) @ sums.weights).toarray().ravel()
        """By class and resource, what the objective's linear terms add."""
        by_variable = self._matrix([weights for _, weights in self._totals])
        self.weights = sparse.csr_array((by_variable @ sums.weights).T)
        """By class and resource, and by sum."""
        self._offset = by_variable @ sums.offset
        self._add_ties(goal)
        self.duals: Floats | None = None
        self._rows: list[Any] = []

    def _matrix(self, rows: list[dict[int, float]]) -> Any:
        start = np.cumsum([0, *map(len, rows)])
        columns = np.array([at for row in rows for at in row], int)
        entries = np.array([weight for row in rows for weight in row.values()], float)
        return sparse.csr_array((entries, columns, start), shape=(len(rows), len(self._position)))

    def _keep(self, flow: Any) -> None:
        if (at := self._position.get(id(flow))) is not None and at not in self._kept:
            self._sums.loosen(at)
            self._kept.add(at)
            self._totals.append((flow, {at: 1.0}))
            self.names.append(flow.name)

    def _split(self, expression: Any) -> tuple[Any, dict[int, float], dict[str, float]]:
        """What is left beside the linear terms in the flows and in the stand-ins, and those."""
        parts = generate_standard_repn(expression, quadratic=False)
        rest, on_flows, on_terms = [parts.constant], {}, {}
        for variable, weight in zip(parts.linear_vars, parts.linear_coefs, strict=True):
            if id(variable) in self._position:
                on_flows[self._position[id(variable)]] = weight
            elif variable.parent_component() is self._stand_ins:
                on_terms[variable.index()] = weight
            else:
                rest.append(weight * variable)
        for variable in parts.nonlinear_vars:
            if variable.parent_component() is self._stand_ins:
                raise NoMasterError
            self._keep(variable)
        curved = parts.nonlinear_expr
        return sum(rest) + (0 if curved is None else curved), on_flows, on_terms

    def _add_row(self, row: Any) -> None:
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        rest, on_flows, on_terms = self._split(body)
        if on_terms:
            raise NoMasterError
        largest = max(map(abs, on_flows.values()), default=1.0) or 1.0
        total = self._m.total.add()
        if on_flows:
            self._totals.append((total, {at: w / largest for at, w in on_flows.items()}))
            self.names.append(row.name)
        else:
            total.fix(0)
        low, high = (None if bound is None else bound / largest for bound in (low, high))
        own = pyo.Constraint(expr=(low, total + rest / largest, high))
        self._m.add_component(f"{row.name} ", own)  # so that a refusal names the user's row
        self._originals[id(own)] = row, 1 / largest

    def _read_objective(
        self, model: LinkModel, has_route_terms: bool
    ) -> tuple[Any, dict[int, float]]:
        """All but the equilibrium's own terms, each of which must count once."""
        objective = active_objective(model.m)
        self._sense = int(objective.sense)
        goal, on_flows, on_terms = self._split(self._sense * objective.expr)
        congestion = on_terms.get("congestion", 0)
        others = {
            sign * on_terms.get(name, 0) for name, sign in TERMS.items() if name != "congestion"
        }
        if has_route_terms and others != {1}:
            raise NoMasterError
        if congestion != 1:
            beckmann = (congestion - 1) * model.beckmann()
            goal, on_flows, _ = self._split(self._sense * objective.expr + beckmann)
        return goal, on_flows

    def _add_ties(self, goal: Any) -> None:
        m = self._m
        m.SUMS = pyo.RangeSet(0, len(self._totals) - 1)
        m.driven, m.multiplier, m.stiffness = (
            pyo.Param(m.SUMS, initialize=0.0, mutable=True) for _ in range(3)
        )
        m.change = pyo.Var(m.SUMS, initialize=0.0)
        m.tie = pyo.Constraint(
            m.SUMS, rule=lambda m, i: self._totals[i][0] - m.change[i] == m.driven[i]
        )
        m.objective = pyo.Objective(
            expr=goal
            + sum(
                m.stiffness[i] / 2 * m.change[i] ** 2 - m.multiplier[i] * m.change[i]
                for i in m.SUMS
            )
        )

    def solve(
        self,
        solver: Any,
        options: Callable[[], SolverOptions],
        driven: Floats,
        multiplier: Floats,
        stiffness: Floats,
        enough: Floats,
    ) -> tuple[Floats, Floats, float] | None:
        """The sums that the extension wants near those that are driven, and their prices.

        Also return the error that is left, where `enough` is, by sum, a price that counts as 1.
        """
        m, driven = self._m, driven + self._offset
        for param, values in (
            (m.driven, driven),
            (m.multiplier, multiplier),
            (m.stiffness, stiffness),
        ):
            param.store_values(dict(enumerate(values.tolist())), check=False)
        for (total, _), change, value in zip(
            self._totals, m.change.values(), driven.tolist(), strict=True
        ):
            total.set_value(value, skip_validation=True)
            change.set_value(0.0)
        compiled = compile_model(m)
        compiled.require_continuous("an equilibrium needs duals, which it would take away")
        program, linear = NonlinearProgram.of(compiled), compiled.program
        solver.check(compiled, program)
        if not len(linear.cost) and linear.admits(linear.cost):
            return driven, driven, 0.0
        row_of = {id(row): at for at, row in enumerate(compiled.constraints)}
        ties = np.array([row_of[id(row)] for row in m.tie.values()], int)
        changes = np.array([compiled.columns.position[id(v)] for v in m.change.values()], int)

        x, best = np.nan_to_num(compiled.values()), None
        duals = np.zeros(len(row_of)) if self.duals is None else self.duals
        missed = np.abs(np.clip(rows := program.rows(x), linear.row_lower, linear.row_upper) - rows)
        unit = float(enough.min()) if len(enough) else 1e-9
        step = max(
            stiffness.min(initial=np.inf) * missed.max(initial=0) if len(enough) else 1, unit
        )
        if self.duals is None:
            step = max(step, float(np.abs(program.gradient(x)).max(initial=0)))
        start = Start(x=x, duals=duals, slope_error=step)
        for found in islice(solver.solutions(program, start, options), _MOST_REFINEMENTS):
            if found.status == "infeasible" and best is None:
                raise self._contradiction(solver.name)
            if found.x is None or found.duals is None:
                break
            binds = is_pressed(
                program.rows(found.x), linear.row_lower, linear.row_upper, found.duals
            )
            reduced = program.gradient(found.x) - program.pull(found.x, found.duals)
            reduced[is_pressed(found.x, linear.lower, linear.upper, reduced)] = 0.0
            price, scale = found.duals[ties], np.full(len(x), unit)
            scale[changes] = enough
            error = float((np.abs(reduced) / scale).max(initial=0))
            if best is None or error < best[0]:
                reduced[changes] = 0.0  # these steer the method, and are no part of the model
                left = float(np.abs(reduced).max() / unit)
                best = error, left, found.x, np.where(binds, found.duals, 0.0)
            # While the prices still move far, a rough answer will do.
            if error <= max(1.0, 0.03 * (np.abs(price - multiplier) / enough).max(initial=0)):
                break
        if best is None:
            return None
        _, error, x, self.duals = best
        compiled.load(x)
        self._rows, price = compiled.constraints, self.duals[ties]
        price[np.abs(price) < 1e-2 * enough] = 0.0
        return driven - self._offset + x[changes], price, error

    def hold(self, class_flow: Floats, terms: dict[str, float]) -> None:
        """Put the flows, the terms' values and the last duals into the extension's model."""
        self._sums.hold(class_flow)
        self._stand_ins.set_values(terms)
        duals = {}
        for row, dual in zip(self._rows, () if self.duals is None else self.duals, strict=False):
            if id(row) in self._originals:
                original, scale = self._originals[id(row)]
                duals[original] = float(self._sense * scale * dual)
        store_duals(self.source, duals)

    def _contradiction(self, solver: str) -> InfeasibleError:
        parts = dict.fromkeys(row.parent_component().name for row, _ in self._originals.values())
        return InfeasibleError(
            f"{solver} found no flows that meet what was added to the equilibrium "
            f"({', '.join([*parts, 'any fixed or bounded variables'])}), even with trips left out. "
            "Look for conditions that contradict one another."
        )
