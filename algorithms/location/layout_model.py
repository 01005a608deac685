"""A built covering or `served` model, and the questions that a MILP solver answers about it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables

from voltway.algorithms.errors import InfeasibleError, LimitError
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.sites import Layout, candidate_sites, ids_of
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution, SolverOptions
from voltway.algorithms.solvers.program import FEASIBILITY, active_objective
from voltway.algorithms.solvers.registry import milp_solver
from voltway.instances.base import Floats
from voltway.instances.errors import InputError, counted
from voltway.instances.network import NetworkInstance
from voltway.models.extension import apply_extension
from voltway.models.location.covering import build_covering

DEFAULT_TOL = 1e-6
TIE = 1e-6
MOST_TIES = 20
# A run that is out of time before it has any layout takes up to this many seconds to find one.
GRACE = 5.0


class LayoutModel:
    """Builds a model, and lets the user extend it."""

    def __init__(
        self,
        case: NetworkInstance,
        build: Callable[[], pyo.ConcreteModel],
        options: LocationOptions,
        run: Run,
    ) -> None:
        self.case, self.options, self.run = case, options, run
        self.solver, self.tol = milp_solver(options.solver), options.tol or DEFAULT_TOL
        self.m = m = build()
        sites = candidate_sites(case)
        links, nodes = ids_of(case, sites)
        variables = [m.charger[a] for a in links] + [m.node_charger[n] for n in nodes]
        self.variables = dict(zip(sites, variables, strict=True))
        self.objective_replaced = self._has_start = False
        self._site_rules: list[Any] = []
        if options.extend is not None:
            self._extend(options.extend)

    def _extend(self, extend: Callable[[Any], object]) -> None:
        m, sites = self.m, ComponentSet(self.variables.values())
        objective, terms = m.objective, _terms(m.objective)
        ours = ComponentSet(m.component_data_objects(pyo.Constraint))
        apply_extension(m, extend, self.case)
        self.objective_replaced = active_objective(m) is not objective or _terms(objective) != terms
        self._site_rules = [
            rule
            for rule in m.component_data_objects(pyo.Constraint, active=True)
            if rule not in ours and all(v in sites for v in identify_variables(rule.expr, False))
        ]
        m.add_component("_ruled_out", pyo.ConstraintList())

    @classmethod
    def covering(
        cls, case: NetworkInstance, flow: Floats, options: LocationOptions, run: Run
    ) -> "LayoutModel":
        """The covering model of the flows by site."""
        on_link = dict(zip(case.links, flow[: len(case.links)].tolist(), strict=True))
        at_node = dict(zip(case.nodes, flow[len(case.links) :].tolist(), strict=True))
        return cls(case, lambda: build_covering(case, on_link, at_node), options, run)

    @property
    def layout(self) -> Layout:
        """The sites that the variables now choose."""
        return tuple(site for site, var in self.variables.items() if (var.value or 0) > 0.5)

    def start_from(self, layout: Layout) -> None:
        """Offer the next solves a feasible layout. The solver works out the other variables."""
        self._has_start = True
        for variable in self.m.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.set_value(None)
        for site, variable in self.variables.items():
            variable.set_value(int(site in layout))

    def solve(
        self, gap: float, *, insist: bool = False, most_seconds: float = math.inf
    ) -> Solution:
        """Solve in the time that is left. With `insist`, look for a layout even if none is."""
        if not self.run.stop_reason:
            found = self._solve_to_the_letter(lambda: self.limits(gap, most_seconds))
            if found.objective is not None or found.status != "limit":
                return found
        if not (insist and self.run.stop_reason):
            return Solution(status="limit")
        grace = GRACE if self.solver.takes_time_limit else None
        late = replace(self.limits(gap), time_limit=grace, interrupted=None)
        return self._solve_to_the_letter(lambda: late)

    def _solve_to_the_letter(self, limits: Callable[[], SolverOptions]) -> Solution:
        """A solver may take 0.9999999 for 1, and so slip a layout past a budget in the millions."""
        while (found := self.solver.solve(self.m, limits())).objective is not None:
            if all(rule.slack() >= -FEASIBILITY for rule in self._site_rules):
                break
            self.m.component("_ruled_out").add(self._changes(self.layout) >= 1)
        return found

    def limits(self, gap: float, most_seconds: float = math.inf) -> SolverOptions:
        seconds = min(
            self.run.remaining, most_seconds if self.solver.takes_time_limit else math.inf
        )
        return SolverOptions(
            time_limit=None if math.isinf(seconds) else seconds,
            gap=gap,
            threads=self.run.threads if self.solver.threaded else None,
            raw=self.options.solver_options,
            start_from_values=self._has_start,
            interrupted=self.run.interrupted,
        )

    def refuse_replaced_objective(self, remedy: str) -> None:
        if self.objective_replaced:
            raise InputError(
                f"extend changed the model's objective, but `method={self.options.method}` ranks "
                f"layouts by `objective={self.options.objective}` alone. Add only constraints, "
                f"or use `method={remedy}`, which solves the model as you leave it."
            )

    def require_layout(self, found: Solution) -> Layout:
        """The layout of a solve that the run cannot do without."""
        if found.status == "infeasible":
            raise InfeasibleError(
                f"the constraints that extend adds admit no layout of "
                f"{counted(self.case.stations or 0, 'station')} on the "
                f"{counted(len(self.variables), 'candidate')}. Loosen them, or change `stations`."
            )
        if found.objective is None:
            raise LimitError(f"No layout was found before {self.solver.name} stopped: {self.why}.")
        return self.layout

    @property
    def why(self) -> str:
        """Why a solve ended at a limit."""
        return self.run.stop_reason or f"{self.solver.name} reached one of its own limits"

    @contextmanager
    def another_objective(self) -> Iterator[Any]:
        """A block for another objective and more constraints, which is removed afterwards."""
        objective, block = active_objective(self.m), pyo.Block()
        self.m.add_component("_another_objective", block)
        objective.deactivate()
        try:
            yield block
        finally:
            self.m.del_component(block)
            objective.activate()

    def cheapest(self, price: Floats, *, insist: bool = False) -> Solution:
        """Find the feasible layout whose candidates cost least."""
        with self.another_objective() as block:
            block.objective = pyo.Objective(expr=self._priced(price.tolist()))
            return self.solve(0.0, insist=insist)

    def ties(self, found: Solution) -> list[Layout]:
        """The layouts that are as good as the one just found, up to `MOST_TIES` of them.

        They come in an order that is set by their sites, so every solver gives the same ones.
        """
        first, goal, ties = self.layout, active_objective(self.m), list[Layout]()
        if found.objective is None or not pyo.is_potentially_variable(goal.expr):
            return [first]
        sign = int(goal.sense)
        worst = sign * found.objective + TIE * abs(found.objective)
        with self.another_objective() as block:
            # No two sums of these roots are likely to be equal.
            roots = [math.sqrt(math.pi + at) for at in range(len(self.variables))]
            block.objective = pyo.Objective(expr=self._priced(roots))
            block.is_tied = pyo.Constraint(expr=sign * goal.expr <= worst)
            block.is_new = pyo.ConstraintList()
            for _ in range(2 * MOST_TIES):
                if len(ties) == MOST_TIES or self.solve(0.0).objective is None:
                    break
                if sign * pyo.value(goal.expr) <= worst:
                    ties.append(self.layout)
                block.is_new.add(self._changes(self.layout) >= 1)
        return ties or [first]

    def _priced(self, prices: list[float]) -> Any:
        return sum(price * var for price, var in zip(prices, self.variables.values(), strict=True))

    def _changes(self, layout: Layout) -> Any:
        """The number of sites at which the variables differ from a layout."""
        return sum(1 - var if site in layout else var for site, var in self.variables.items())


def _terms(objective: Any) -> tuple[Any, str]:
    return objective.sense, str(objective.expr)
