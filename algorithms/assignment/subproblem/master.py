"""The master problem: what an extension adds, seen through a few sums of the link flows."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from voltway.algorithms.assignment.subproblem.coupling import Coupling
from voltway.algorithms.assignment.subproblem.on_solver import ChosenSolver
from voltway.algorithms.assignment.subproblem.prices import is_pressed
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import (
    CompiledModel,
    active_objective,
    compile_model,
    require_known_parts,
)
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance
from voltway.models.answers import store_duals
from voltway.models.assignment.edits import TERMS
from voltway.models.assignment.loads import Sums
from voltway.models.assignment.master import LinkModel

_MOST_REFINEMENTS = 25


class NoMasterError(Exception):
    """The extension uses the equilibrium's own terms in a way that the native solver cannot."""


class Answer(NamedTuple):
    sums: Floats
    price: Floats
    error: float
    """How far the master is from its optimum, where 1 does not matter."""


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
        self, solver: ChosenSolver, tol: float, around: Coupling, enough: Floats
    ) -> Answer | None:
        """The sums that the extension wants near the coupling's targets, which the routes drive.

        `enough` is, by sum, an error in its price that does not matter.
        """
        compiled = self._compile_around(around)
        program, linear = NonlinearProgram.of(compiled), compiled.program
        solver.solver.check(compiled, program)
        if not len(linear.cost) and linear.admits(linear.cost):
            return Answer(around.target, around.target, 0.0)
        row_of = {id(row): at for at, row in enumerate(compiled.constraints)}
        ties = np.array([row_of[id(row)] for row in self._m.tie.values()], int)
        changes = _columns(compiled, self._m.change.values())
        allowed = np.full(len(linear.cost), enough.min() if len(enough) else 1e-9)
        allowed[changes] = enough

        start, least, best = self._start(compiled, program, around, allowed.min()), np.inf, None
        solutions = solver.solver.solutions(program, start, solver.options(tol))
        for found in islice(solutions, _MOST_REFINEMENTS):
            if found.status == "infeasible" and best is None:
                raise self._contradiction(solver.name)
            if found.x is None or found.duals is None:
                break
            duals, reduced, violation = _optimality(program, found.x, found.duals, start.floor)
            errors = np.maximum(np.abs(reduced) / allowed, 3 * violation / tol)
            if errors.max() < least:
                # The changes steer the method, and are no part of the model.
                left = np.delete(errors, changes).max(initial=0)
                least, best = errors.max(), (found.x, duals, float(left))
            # While the prices still move far, a rough answer will do.
            moved = (np.abs(duals[ties] - around.multiplier) / enough).max(initial=0)
            if errors.max() <= max(1.0, 0.03 * moved):
                break
        if best is None:
            return None
        (x, self.duals, error), self._rows = best, compiled.constraints
        compiled.load(x)
        price = np.where(np.abs(self.duals[ties]) < 1e-2 * enough, 0.0, self.duals[ties])
        return Answer(around.target + x[changes], price, error)

    def _compile_around(self, around: Coupling) -> CompiledModel:
        m, driven = self._m, (around.target + self._offset).tolist()
        m.driven.store_values(dict(enumerate(driven)), check=False)
        m.multiplier.store_values(dict(enumerate(around.multiplier.tolist())), check=False)
        m.stiffness.store_values(dict(enumerate(around.stiffness.tolist())), check=False)
        m.change.set_values(dict.fromkeys(m.SUMS, 0.0))
        for (total, _), value in zip(self._totals, driven, strict=True):
            total.set_value(value, skip_validation=True)
        compiled = compile_model(m)
        compiled.require_continuous("an equilibrium needs duals, which it would take away")
        return compiled

    def _start(
        self, compiled: CompiledModel, program: NonlinearProgram, around: Coupling, least: float
    ) -> Start:
        x, linear = np.nan_to_num(compiled.values()), program.linear
        rows = program.rows(x)
        missed = np.abs(np.clip(rows, linear.row_lower, linear.row_upper) - rows).max(initial=0)
        step = max(around.stiffness.min() * missed if len(around.target) else 1.0, least)
        # No flow is negative, though the master is not told so.
        floor, kept = np.full(len(x), -np.inf), sorted(self._kept)
        floor[_columns(compiled, (self._sums.variables[at] for at in kept))] = self._sums.offset[
            kept
        ]
        duals = np.zeros(len(rows)) if self.duals is None else self.duals
        step = max(step, np.abs(_optimality(program, x, duals, floor)[1]).max())
        return Start(x=x, duals=duals, slope_error=float(step), floor=floor)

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


def _columns(compiled: CompiledModel, variables: Iterable[Any]) -> Any:
    return np.array([compiled.columns.position[id(variable)] for variable in variables], int)


def _optimality(
    program: NonlinearProgram, x: Floats, duals: Floats, floor: Floats | float
) -> tuple[Floats, Floats, float]:
    """The binding rows' duals, the free variables' reduced costs, and the worst row's error."""
    linear, rows = program.linear, program.rows(x)
    reduced = program.gradient(x) - program.pull(x, duals)
    reduced[is_pressed(x, np.maximum(linear.lower, floor), linear.upper, reduced)] = 0.0
    missed = np.abs(np.clip(rows, linear.row_lower, linear.row_upper) - rows)
    size = np.maximum(abs(linear.matrix) @ np.abs(x) + np.abs(rows), 1.0)
    binds = is_pressed(rows, linear.row_lower, linear.row_upper, duals)
    return np.where(binds, duals, 0.0), reduced, float((missed / size).max(initial=0))
