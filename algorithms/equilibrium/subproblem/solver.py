"""Hands the stored paths to a solver of the subproblem, and takes its answer back."""

import numpy as np

from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.labels import name_groups
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.equilibrium.settings import extensions
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.errors import listed
from voltway.instances.fixed_paths import FixedPaths


class NativeSolver:
    """Solves the unextended subproblem on arrays."""

    name = "native"
    default_tol = 1e-6
    margin = 0.01
    """The last round is solved to this share of the tolerance."""
    objective: float | None = None
    obeys_extensions = True
    """Whether the last answer keeps to all that was added to the model."""

    def __init__(self, traffic: Traffic, choice: Choice, run: Run) -> None:
        self._traffic, self._choice, self._run = traffic, choice, run

    def solve(self, accuracy: float, fixed_cost: Floats) -> None:
        """Move the flows to the optimum at these fixed costs and the traffic's penalties."""
        own_cost = fixed_cost + self._choice.correction(self._traffic) + self._traffic.penalty
        self._choice.equilibrate(self._traffic, own_cost, accuracy, self._run)

    def shortfall(self) -> InfeasibleError | None:
        """What the stored paths cannot do within the added constraints, if anything."""
        return None


class ModelSolver(NativeSolver):
    """Solves the Pyomo model, which may be extended, on any other solver."""

    margin = 0.5

    def __init__(
        self, traffic: Traffic, choice: Choice, options: EquilibriumOptions, run: Run
    ) -> None:
        from voltway.algorithms.equilibrium.subproblem.pyomo_subproblem import PyomoSubproblem

        super().__init__(traffic, choice, run)
        self._added = " and ".join(extensions(traffic.case, options))
        self._model = PyomoSubproblem(
            traffic.case,
            solver=options.solver,
            entropy=choice.has_entropy,
            extend=options.extend,
            solver_options=options.solver_options,
            run=run,
        )
        self.name, self.default_tol = self._model.name, self._model.default_tol
        self.margin = 1.0 if self._added else self.margin
        self.obeys_extensions = not self._added
        self._unrouted = self._unmet = np.zeros(0)

    def solve(self, accuracy: float, fixed_cost: Floats) -> None:
        traffic = self._traffic
        usable = np.isfinite(traffic.penalty)
        paths = fixed_paths(traffic, fixed_cost + self._choice.correction(traffic))
        solution = self._model.solve(paths, traffic.flow[usable], accuracy)

        def by_path(values: Floats | None) -> Floats:
            spread = np.zeros(len(usable))
            spread[usable] = 0.0 if values is None else values
            return spread

        traffic.set_flow(np.maximum(0, by_path(solution.path_flow)))
        traffic.path_price, traffic.queue_delay = by_path(solution.path_price), solution.queue_delay
        price, shape = solution.link_price, (len(traffic.fleet), len(traffic.link_flow))
        traffic.link_price = None if price is None else np.broadcast_to(price, shape)
        self.objective = solution.objective
        # After a stall, a shortfall proves nothing.
        self._unrouted, self._unmet = (
            short if solution.converged and short is not None else np.zeros(0)
            for short in (solution.unrouted, solution.unmet)
        )
        is_short = self._unrouted.any() or self._unmet.any()
        self.obeys_extensions = not self._added or (solution.converged and not is_short)

    def shortfall(self) -> InfeasibleError | None:
        case, groups = self._traffic.case, self._traffic.groups
        if self._unrouted.any():
            rows = np.argsort(-self._unrouted, kind="stable")[: np.count_nonzero(self._unrouted)]
            named = name_groups(
                case,
                groups.vehicle_class[rows],
                groups.pair[rows],
                lambda row: f"is short by {self._unrouted[rows[row]]:.6g}",
            )
            return InfeasibleError(
                f"{self._unrouted.sum():.6g} trips cannot be routed within {self._added}: "
                f"{named}. Loosen the limits, or lower the demand."
            )
        if self._unmet.any():
            links = [case.links[link] for link in np.flatnonzero(self._unmet)]
            return InfeasibleError(
                f"no feasible paths can supply the flow that {self._added} asks for on link "
                f"{listed(links)}: {self._unmet.sum():.6g} trips are missing. Ask for less."
            )
        return None


def fixed_paths(traffic: Traffic, fixed_cost: Floats) -> FixedPaths:
    """The stored paths whose penalty is finite, as the model takes them."""
    store, groups, usable = traffic.store, traffic.groups, np.isfinite(traffic.penalty)
    link_start, links = store.links(usable)
    return FixedPaths(
        group_class=groups.vehicle_class,
        group_pair=groups.pair,
        group_demand=groups.demand,
        group_start=np.searchsorted(store.group[usable], np.arange(len(groups) + 1)),
        link_start=link_start,
        links=links,
        fixed_cost=fixed_cost[usable],
        penalty=traffic.penalty[usable],
    )
