"""An extended equilibrium by the alternating direction method of multipliers (ADMM).

The native solver takes the routes, and the chosen solver takes the master problem. They are tied
by the sums of link flows that the extension sees, and each is drawn towards the other's values.
Where they agree, the master's prices and the flows meet the conditions of the whole model.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from voltway.algorithms.assignment.flows import Flows, Prices
from voltway.algorithms.assignment.subproblem.coupling import Coupling
from voltway.algorithms.assignment.subproblem.extended import Extended
from voltway.algorithms.assignment.subproblem.master import Master
from voltway.algorithms.assignment.subproblem.native import NativeSolver
from voltway.algorithms.assignment.subproblem.on_solver import ChosenSolver
from voltway.algorithms.assignment.subproblem.prices import queue_delay
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.solvers.program import active_objective
from voltway.instances.base import Floats
from voltway.instances.errors import listed
from voltway.instances.network import by_class
from voltway.models.assignment.master import hold_flows
from voltway.models.assignment.routes import prohibitive_price
from voltway.models.base import completed_by

_MOST_STEPS = 150
_ADAPTATION = 4.0
_SOFTEST, _STIFFEST = 1e-3, 1e9


class DecomposedSolver(NativeSolver):
    sets_prices = starts_unextended = True
    margin, obeys_extensions = 0.3, False

    def __init__(self, extended: Extended, master: Master, solver: ChosenSolver) -> None:
        super().__init__(solver.run)
        self._extended = extended
        self._master, self._solver = master, solver
        self.name, self.default_tol = solver.name, solver.default_tol
        # The native solvers count flows in car equivalents, and so prices are for one of those.
        pce = by_class(extended.case, "pce")
        per_car = np.repeat(1 / pce, len(master.link_price) // len(pce))
        self._weights = sparse.csr_array(sparse.diags_array(per_car) @ master.weights)
        self._link_price, count = per_car * master.link_price, master.weights.shape[1]
        self._multiplier, self._boost = np.zeros(count), np.ones(count)
        self._target: Floats | None = None
        self._missed, self._paths, self._prohibited = np.zeros(count), 0, np.zeros(count, bool)

    def solve_convex(
        self, flows: Flows, own_cost: Floats, accuracy: float, coupling: Coupling | None = None
    ) -> Flows:
        master, paths = self._master, flows.paths
        weights, has_new_paths = paths.weighted_sums(self._weights), len(paths) != self._paths
        self._paths, tolls = len(paths), self._priced(flows, 0 * self._multiplier)
        own_cost, trips = own_cost + tolls.link_prices_paid, float(paths.groups.demand.mean())
        if self._target is None:
            flows = super().solve_convex(flows, own_cost, max(accuracy, 1e-4))

        # A sum moves by about its `size` when its price moves by `unit`.
        largest = np.maximum(abs(weights).max(axis=0).toarray().ravel(), 1.0)
        size = np.maximum(abs(weights).T @ flows.equivalents, trips)
        unit = flows.sets.choice.cost_scale(flows.flow, flows.costs.path) / largest
        prohibitive = prohibitive_price(flows.network.case) + 10 * flows.costs.time.sum()
        error, least, idle, stuck = 1.0, math.inf, 0, 0
        for step in range(_MOST_STEPS):
            stiffness = 10 * self._boost * unit / size
            if self._target is not None:
                coupling = Coupling(weights, self._target, self._multiplier, stiffness)
                inner = max(accuracy / 3, min(1e-3, error / 30)) / 2 ** min(idle, 5)
                flows = super().solve_convex(flows, own_cost, inner, coupling)
            driven, enough = weights.T @ flows.equivalents, accuracy * unit / 3
            around = Coupling(weights, driven, self._multiplier, stiffness)
            answer = master.solve(self._solver, accuracy, around, enough)
            if answer is None:
                self.obeys_extensions = False
                break
            target, price, master_error = answer
            missed = np.abs(target - driven) / np.maximum(np.abs(driven), trips)
            flows = self._priced(flows, price)
            cost = paths.sum(flows.costs.time) + own_cost + weights @ price
            violation, before = missed.max(initial=0), self._missed.max(initial=0)
            error = max(violation, flows.sets.gap(flows.flow, cost), master_error * accuracy / 3)
            self._adapt(target, price, stiffness, missed / max(error, accuracy), step)
            self._missed, self.obeys_extensions = missed, error <= accuracy / self.margin
            self._prohibited = (np.abs(price) * largest > 100 * prohibitive) & (missed > accuracy)
            # A price that moves no flow may be waiting for a path.
            stuck = stuck + 1 if violation > max(0.9 * before, accuracy) else 0
            waits = bool(self._prohibited.any()) or (has_new_paths and stuck >= 4)
            least, idle = (error, 0) if error < least / 2 else (least, idle + 1)
            waits |= idle >= 3 and self.obeys_extensions
            if error <= accuracy or waits or self._run.stop_reason:
                break
        return self._held(flows)

    def _adapt(
        self, target: Floats, price: Floats, stiffness: Floats, blame: Floats, step: int
    ) -> None:
        """Move each stiffness towards the master's own curvature, by less as the steps go on.

        A sum that the master holds fast gets stiffer, and one whose price stays put gets softer. So
        does one that has little of the `blame` for the error, since stiffness slows the routes.
        """
        if self._target is not None:
            held, free = np.abs(price - self._multiplier), stiffness * np.abs(target - self._target)
            factor = _ADAPTATION ** (1 / (1 + step / 30))
            self._boost *= np.where((blame > 0.3) & (held > 3 * free), factor, 1.0)
            self._boost /= np.where(
                (free > 3 * held) | ((blame < 0.03) & (self._boost > 0.1)), factor, 1.0
            )
            self._boost = self._boost.clip(_SOFTEST, _STIFFEST)
        self._target, self._multiplier = target, price

    def _priced(self, flows: Flows, price: Floats) -> Flows:
        on_links = self._link_price + self._weights @ price
        of_class = on_links.reshape(len(flows.network.fleet), -1)
        return replace(flows, prices=Prices(of_class, np.zeros(len(flows.paths)), None))

    def _held(self, flows: Flows) -> Flows:
        self._master.hold(flows.class_flow, flows.terms)
        if flows.prices is None or self._master.duals is None:
            return flows
        delay = queue_delay(self._master.source, flows.network.case)
        return replace(flows, prices=flows.prices._replace(queue_delay=delay))

    def objective(self, flows: Flows) -> float:
        value = pyo.value(active_objective(self._master.source), exception=False)
        return math.nan if value is None else float(value)

    def model(self, flows: Flows) -> Any:
        def complete() -> Any:
            m = self._extended.path_model(flows.convex_paths(), type(flows.network.choice))
            hold_flows(m, self._master.source, flows.flow[np.isfinite(flows.penalty)])
            return m

        completed_by(self._master.source, complete)
        return self._master.source

    def refuse_shortfall(self, flows: Flows) -> None:
        if self._prohibited.any():
            raise InfeasibleError(
                f"the trips cannot be routed within {self._named(self._prohibited)}, at any price. "
                "Loosen the limits, or lower the demand."
            )

    def shortfall(self) -> str:
        if self.obeys_extensions or not self._missed.any():
            return ""
        worst = self._missed == self._missed.max()
        return f"the flows miss {self._named(worst)} by a share of {self._missed.max():.2g}"

    def _named(self, which: Any) -> str:
        return listed([self._master.names[at] for at in np.flatnonzero(which)])
