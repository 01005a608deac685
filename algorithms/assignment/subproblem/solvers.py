"""Hands the stored paths to a solver of the subproblem, and takes its answer back."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.algorithms.assignment.flows import Flows, Prices
from voltway.algorithms.assignment.ids import name_groups
from voltway.algorithms.assignment.options import EquilibriumOptions, extensions
from voltway.algorithms.assignment.subproblem.coupling import Coupling
from voltway.algorithms.assignment.subproblem.decomposition import DecomposedSolver
from voltway.algorithms.assignment.subproblem.extended import Extended
from voltway.algorithms.assignment.subproblem.master import Master, NoMasterError
from voltway.algorithms.assignment.subproblem.native import NativeSolver
from voltway.algorithms.assignment.subproblem.on_solver import ChosenSolver, PyomoSubproblem
from voltway.algorithms.assignment.subproblem.program import PathModel
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.errors import listed
from voltway.models.route_choice import Deterministic

MOST_GROUPS_IN_ONE_MODEL = 200
"""Up to this size, one model with all its routes is solved sooner than a decomposition."""


def model_solver(
    extended: Extended, flows: Flows, options: EquilibriumOptions, solver: ChosenSolver, run: Run
) -> NativeSolver:
    """The routes go to the chosen solver only if the extension names them, or there are few."""
    added = " and ".join(extensions(extended.case, options))
    if added and not extended.names_routes and len(flows.paths.groups) > MOST_GROUPS_IN_ONE_MODEL:
        groups = flows.convex_paths() if extended.names_groups else None
        model = extended.first_model or extended.link_model(groups)
        has_costs = any(c.link_cost.any() or c.charge.charge_time for c in flows.network.fleet)
        has_terms = has_costs or flows.network.may_exceed_limit
        has_terms |= not isinstance(flows.network.choice, Deterministic) or bool(flows.sets.elastic)
        with suppress(NoMasterError):
            return DecomposedSolver(extended, Master(model, extended.case, has_terms), solver)
    subproblem = PyomoSubproblem(extended, solver, type(flows.network.choice))
    return ModelSolver(subproblem, solver, added, run)


def model_holding(flows: Flows) -> Any:
    """The unextended model on the paths of some flows, with their values and duals."""
    case, paths = flows.network.case, flows.convex_paths()
    model = PathModel(Extended(case, case, tol=1e-7), paths, type(flows.network.choice))
    start = model.start_at(flows.flow[np.isfinite(flows.penalty)])
    model.hold(start.x, start.duals)
    return model.model


class ModelSolver(NativeSolver):
    """Solves the whole Pyomo model, which may be extended, on any other solver."""

    sets_prices = True

    def __init__(self, model: PyomoSubproblem, solver: ChosenSolver, added: str, run: Run) -> None:
        super().__init__(run)
        self._model, self._added = model, added
        self.name, self.default_tol = solver.name, solver.default_tol
        self.margin = 1.0 if self._added else 0.5
        self.obeys_extensions = not self._added
        self._objective: float | None = None
        self._unrouted = self._unmet = np.zeros(0)
        self._left_out = 0.0

    def solve_convex(
        self, flows: Flows, own_cost: Floats, accuracy: float, coupling: Coupling | None = None
    ) -> Flows:
        usable = np.isfinite(flows.penalty)
        fixed_cost = own_cost - flows.sets.correction - np.where(usable, flows.penalty, 0.0)
        solution = self._model.solve(flows.fixed_paths(fixed_cost), flows.flow[usable], accuracy)
        self._left_out = 0.0 if solution.unrouted is None else float(solution.unrouted.sum())

        def by_path(values: Floats | None) -> Floats:
            spread = np.zeros(len(usable))
            spread[usable] = 0.0 if values is None else values
            return spread

        self._objective = solution.objective
        # After a stall, a shortfall proves nothing.
        self._unrouted, self._unmet = (
            short if solution.converged and short is not None else np.zeros(0)
            for short in (solution.unrouted, solution.unmet)
        )
        is_short = self._unrouted.any() or self._unmet.any()
        self.obeys_extensions = not self._added or (solution.converged and not is_short)
        prices, shape = None, (len(flows.network.fleet), len(flows.load))
        if solution.link_price is not None:
            on_links = np.broadcast_to(solution.link_price, shape)
            prices = Prices(on_links, by_path(solution.path_price), solution.queue_delay)
        return replace(flows.with_flow(by_path(solution.path_flow).clip(0)), prices=prices)

    def objective(self, flows: Flows) -> float:
        return flows.objective if self._objective is None else self._objective

    def model(self, flows: Flows) -> Any:
        return self._model.model

    def shortfall(self) -> str:
        if self._left_out:
            return f"{self._left_out:.6g} trips are on no path yet, to keep within {self._added}"
        return "" if self.obeys_extensions else f"the flows may not keep within {self._added}"

    def refuse_shortfall(self, flows: Flows) -> None:
        case, groups = flows.network.case, flows.paths.groups
        if self._unrouted.any():
            rows = np.argsort(-self._unrouted, kind="stable")[: np.count_nonzero(self._unrouted)]
            named = name_groups(
                case,
                groups.vehicle_class[rows],
                groups.pair[rows],
                lambda row: f"is short by {self._unrouted[rows[row]]:.6g}",
            )
            raise InfeasibleError(
                f"{self._unrouted.sum():.6g} trips cannot be routed within {self._added}: "
                f"{named}. Loosen the limits, or lower the demand."
            )
        if self._unmet.any():
            names = [f"link {a}" for a in case.links] + [f"the station {n}" for n in case.nodes]
            links = [names[at] for at in np.flatnonzero(self._unmet)]
            raise InfeasibleError(
                f"no feasible paths can supply the flow that {self._added} asks for on "
                f"{listed(links)}: {self._unmet.sum():.6g} trips are missing. Ask for less."
            )
