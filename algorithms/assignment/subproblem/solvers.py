"""Hands the stored paths to a solver of the subproblem, and takes its answer back."""

from dataclasses import replace

import numpy as np

from voltway.algorithms.assignment.flows import Flows, Prices
from voltway.algorithms.assignment.ids import name_groups
from voltway.algorithms.assignment.options import EquilibriumOptions, extensions
from voltway.algorithms.assignment.subproblem.newton import solve_smooth
from voltway.algorithms.assignment.subproblem.projection import solve_deterministic
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.errors import listed
from voltway.instances.network import NetworkInstance
from voltway.models.route_choice import CHOICES
from voltway.models.route_choice.base import SmoothChoice


class NativeSolver:
    """Solves the unextended subproblem on arrays."""

    name = "native"
    default_tol = 1e-6
    margin = 0.01
    """The last round is solved to this share of the tolerance."""
    sets_prices = False
    obeys_extensions = True
    """Whether the last answer keeps to all that was added to the model."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def solve(self, flows: Flows, fixed_cost: Floats, accuracy: float) -> Flows:
        """The optimum at these fixed costs and the flows' penalties."""
        own_cost = fixed_cost + flows.sets.correction + flows.penalty
        is_smooth = isinstance(flows.network.choice, SmoothChoice)
        method = solve_smooth if is_smooth else solve_deterministic
        return method(flows, own_cost, accuracy, self._run)

    def objective(self, flows: Flows) -> float:
        return flows.objective

    def refuse_shortfall(self, flows: Flows) -> None:
        """Say what the stored paths cannot do within the added constraints, if anything."""


class ModelSolver(NativeSolver):
    """Solves the Pyomo model, which may be extended, on any other solver."""

    sets_prices = True

    def __init__(self, case: NetworkInstance, options: EquilibriumOptions, run: Run) -> None:
        from voltway.algorithms.assignment.subproblem.on_solver import PyomoSubproblem

        super().__init__(run)
        self._added = " and ".join(extensions(case, options))
        self._model = PyomoSubproblem(
            case,
            solver=options.solver,
            choice=CHOICES[options.choice],
            extend=options.extend,
            solver_options=options.solver_options,
            run=run,
        )
        self.name, self.default_tol = self._model.name, self._model.default_tol
        self.margin = 1.0 if self._added else 0.5
        self.obeys_extensions = not self._added
        self._objective: float | None = None
        self._unrouted = self._unmet = np.zeros(0)

    def solve(self, flows: Flows, fixed_cost: Floats, accuracy: float) -> Flows:
        usable = np.isfinite(flows.penalty)
        solution = self._model.solve(flows.fixed_paths(fixed_cost), flows.flow[usable], accuracy)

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
            links = [case.links[link] for link in np.flatnonzero(self._unmet)]
            raise InfeasibleError(
                f"no feasible paths can supply the flow that {self._added} asks for on link "
                f"{listed(links)}: {self._unmet.sum():.6g} trips are missing. Ask for less."
            )


def subproblem_solver(case: NetworkInstance, options: EquilibriumOptions, run: Run) -> NativeSolver:
    if options.solver == NativeSolver.name:
        return NativeSolver(run)
    with run.off_the_clock():
        return ModelSolver(case, options, run)
