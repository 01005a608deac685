"""A built covering or `served` model, and the questions that a MILP solver answers about it."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables

from voltway.algorithms.errors import InfeasibleError, LimitError
from voltway.algorithms.location.completion import Completer, Completion
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.sites import (
    Layout,
    by_id,
    candidate_sites,
    ids_of,
    is_station_site,
    units_of,
)
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution, SolverOptions
from voltway.algorithms.solvers.program import (
    FEASIBILITY,
    ModelKindError,
    active_objective,
    compile_model,
)
from voltway.algorithms.solvers.registry import milp_solver
from voltway.instances.base import Floats
from voltway.instances.errors import counted
from voltway.models.base import own
from voltway.models.location.extended import Extended

DEFAULT_TOL = 1e-6
TIE = 1e-6
MOST_TIES = 20
# A run that is out of time before it has any layout takes up to this many seconds to find one.
GRACE = 5.0


class LayoutModel:
    """A model as the user's extension has left it. No question leaves a component behind."""

    def __init__(self, extended: Extended, options: LocationOptions, run: Run) -> None:
        self.extended, self.options, self.run = extended, options, run
        self.m, self.case = m, case = extended.m, extended.case
        self.solver, self.tol = milp_solver(options.solver), options.tol or DEFAULT_TOL
        self.sense = int(active_objective(m).sense)
        sites = candidate_sites(case)
        links, nodes = ids_of(case, sites)
        variables = [m.charger[a] for a in links] + [m.node_charger[n] for n in nodes]
        self.variables = dict(zip(sites, variables, strict=True))
        """By site, whether the plan builds there."""
        self._existing = np.append(np.zeros(len(case.links)), case.plugs)
        self.plugs = {
            site: own(m, "plugs")[case.nodes[site - len(case.links)]]
            for site in np.flatnonzero(is_station_site(case)).tolist()
        }
        """By station site, its plugs after building."""
        self.decisions = [*variables, *self.plugs.values()]
        self.caveat = ""
        """Why a layout that the model refuses may yet be feasible."""
        self._has_start, is_site = False, ComponentSet(self.decisions).__contains__
        self._site_rules = [
            rule
            for rule in (*extended.rules, own(m, "within_budget"))
            if rule is not None
            and rule.active
            and all(map(is_site, identify_variables(rule.expr, False)))
        ]

    def set_flows(self, flow: Floats) -> "LayoutModel":
        """Put flows by site into a covering model."""
        for param, values in zip(
            (self.m.flow, self.m.node_flow), by_id(self.case, flow), strict=True
        ):
            param.store_values({site: values[site] for site in param})
        vars(self).pop("completer", None)
        return self

    @cached_property
    def completer(self) -> Completer:
        return Completer(compile_model(self.m), self.decisions, self.solver)

    def values(self, layout: Layout) -> Floats:
        """Those that a layout gives the `decisions`."""
        units, stations = units_of(self.case, layout), list(self.plugs)
        return np.append(units[list(self.variables)] > 0, (self._existing + units)[stations])

    def complete(self, layout: Layout, *, optimise: bool, insist: bool = False) -> Completion:
        """Whether the model admits a layout and, with `optimise`, at what objective."""
        with suppress(ModelKindError):
            if self.completer.compiled.is_linear:
                limits = self.limits(0.0, insist=insist)
                return self.completer.complete(self.values(layout), limits, optimise=optimise)
        found = self.hold(layout)
        return Completion(found.status, found.objective)

    def hold(self, layout: Layout) -> Solution:
        """Put a layout into the site variables, and solve for the others."""
        values = list(zip(self.decisions, self.values(layout).astype(int).tolist(), strict=True))
        free = [(var, value) for var, value in values if not var.fixed]
        if any(var.fixed and var.value != value for var, value in values):
            return Solution(status="infeasible")
        try:
            for variable, value in free:
                variable.fix(value, skip_validation=True)
            return self.solve(0.0, insist=True)
        finally:
            for variable, _ in free:
                variable.unfix()

    @property
    def layout(self) -> Layout:
        """The sites that the variables now choose."""
        units = {site: round(var.value or 0) for site, var in self.variables.items()}
        units |= {site: round(var.value - self._existing[site]) for site, var in self.plugs.items()}
        return tuple(site for site, count in units.items() for _ in range(count))

    def start_from(self, layout: Layout) -> None:
        """Offer the next solves a feasible layout. The solver works out the other variables."""
        self._has_start = True
        for variable in self.m.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.set_value(None)
        for variable, value in zip(self.decisions, self.values(layout).tolist(), strict=True):
            variable.set_value(int(value))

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
        return self._solve_to_the_letter(lambda: self.limits(gap, insist=True))

    def _solve_to_the_letter(self, limits: Callable[[], SolverOptions]) -> Solution:
        """A solver may take 0.9999999 for 1, and so slip a layout past a budget in the millions."""
        slipped: list[Layout] = []
        while True:
            with self.excluding(slipped):
                found = self.solver.solve(self.m, limits())
            if found.objective is None or all(r.slack() >= -FEASIBILITY for r in self._site_rules):
                return found
            slipped.append(self.layout)

    def limits(
        self, gap: float, most_seconds: float = math.inf, *, insist: bool = False
    ) -> SolverOptions:
        """With `insist`, a run that must stop still gets a moment."""
        is_late = insist and bool(self.run.stop_reason)
        most = GRACE if is_late else most_seconds
        seconds = min(
            math.inf if is_late else self.run.remaining,
            most if self.solver.takes_time_limit else math.inf,
        )
        return SolverOptions(
            time_limit=None if math.isinf(seconds) else seconds,
            gap=gap,
            threads=self.run.threads if self.solver.threaded else None,
            raw=self.options.solver_options,
            start_from_values=self._has_start,
            interrupted=None if is_late else self.run.interrupted,
        )

    def require_layout(self, found: Solution) -> Layout:
        """The layout of a solve that the run cannot do without."""
        if found.status == "infeasible" and self.caveat:
            raise LimitError(
                "No layout was found that meets the constraints that extend adds. One may still "
                f"exist: {self.caveat}"
            )
        if found.status == "infeasible":
            size = f" of {counted(self.case.stations or 0, 'station')}"
            size, remedy = (
                ("", "") if self.extended.count_changed else (size, ", or change `stations`")
            )
            raise InfeasibleError(
                f"the constraints that extend adds admit no layout{size} on the "
                f"{counted(len(self.variables), 'candidate')}. Loosen them{remedy}."
            )
        if found.objective is None:
            raise LimitError(f"No layout was found before {self.solver.name} stopped: {self.why}.")
        return self.layout

    @property
    def why(self) -> str:
        """Why a solve ended at a limit."""
        return self.run.stop_reason or f"{self.solver.name} reached one of its own limits"

    @contextmanager
    def excluding(self, layouts: Iterable[Layout]) -> Iterator[None]:
        """Rule out some layouts for a while."""
        with self._block() as block:
            block.is_new, block.moves = pyo.ConstraintList(), pyo.VarList(domain=pyo.Binary)
            for layout in layouts:
                block.is_new.add(self._changes(layout) + self._resizes(block, layout) >= 1)
            yield

    @contextmanager
    def another_objective(self) -> Iterator[Any]:
        """A block for another objective and more constraints, which is removed afterwards."""
        objective = active_objective(self.m)
        objective.deactivate()
        try:
            with self._block() as block:
                yield block
        finally:
            objective.activate()

    @contextmanager
    def _block(self) -> Iterator[Any]:
        block = pyo.Block()
        self.m.add_component(unique_component_name(self.m, "_for_a_while"), block)
        try:
            yield block
        finally:
            self.m.del_component(block)

    def cheapest(self, price: Floats, *, insist: bool = False) -> Solution:
        """Find the feasible layout whose candidates cost least."""
        with self.another_objective() as block:
            block.objective = pyo.Objective(expr=self._priced(price.tolist()))
            return self.solve(0.0, insist=insist)

    def ties(self, found: Solution) -> list[Layout]:
        """The layouts that are as good as the one just found, up to `MOST_TIES` of them.

        They come in an order that is set by their sites, so every solver gives the same ones.
        Each has other sites, and as many plugs as it can.
        """
        first, goal, ties = self.layout, active_objective(self.m), list[Layout]()
        if found.objective is None or not pyo.is_potentially_variable(goal.expr):
            return [first]
        sign = int(goal.sense)
        worst = sign * found.objective + TIE * abs(found.objective)
        with self.another_objective() as block:
            # No two sums of these roots are likely to be equal.
            roots = [math.sqrt(math.pi + at) for at in range(len(self.variables))]
            block.objective = pyo.Objective(
                expr=self._priced(roots) - sum(self.plugs.values()) / 1000
            )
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

    def _resizes(self, block: Any, layout: Layout) -> Any:
        """A sum that can be positive only if one of the layout's stations has other plugs."""
        total, moves = self._existing + units_of(self.case, layout), []
        for site in self.plugs.keys() & set(layout):
            plugs, most = self.plugs[site], self.case.max_plugs[site - len(self.case.links)]
            more, fewer = block.moves.add(), block.moves.add()
            block.is_new.add(plugs >= (total[site] + 1) * more)
            block.is_new.add(plugs <= most - (most - total[site] + 1) * fewer)
            moves += [more, fewer]
        return sum(moves)
