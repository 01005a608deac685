"""The fixed-path subproblem, solved as a Pyomo model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.algorithms.equilibrium.subproblem.pyomo_model import PathModel
from voltway.algorithms.equilibrium.subproblem.pyomo_prices import PricedPoint, link_times
from voltway.algorithms.equilibrium.subproblem.pyomo_start import feasible_flow, starting_point
from voltway.algorithms.equilibrium.subproblem.solution import SubproblemSolution
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import Outcome
from voltway.algorithms.solvers.registry import convex_solver
from voltway.instances.base import Floats
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance

_PATIENCE = 12
"""After this many solutions without a gain of a tenth, the solver has stalled."""
_PRICE_RISE, _MOST_RISES = 30.0, 8


class PyomoSubproblem:
    """Solves one case's subproblem on any solver but `native`, and under any extension."""

    def __init__(
        self,
        case: NetworkInstance,
        *,
        solver: str = "auto",
        entropy: bool = True,
        extend: Callable[[Any], object] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        run: Run | None = None,
    ) -> None:
        self._case, self._entropy, self._extend = case, entropy, extend
        self._solver, self._run = convex_solver(solver), run or Run()
        self._options = SolverOptions(
            # The path search uses the threads, whether or not the solver can.
            threads=self._run.threads if self._solver.threaded else None,
            raw=dict(solver_options or {}),
            duals=True,
            interrupted=self._run.interrupted,
        )
        self._model: PathModel | None = None
        self.name, self.default_tol = self._solver.name, self._solver.accuracy

    def solve(self, paths: FixedPaths, start: Floats | None, tol: float) -> SubproblemSolution:
        """Find flows whose gap on `paths` is at most `tol`, from the flows `start` if given."""
        if not len(paths.group_demand):
            return SubproblemSolution(path_flow=np.zeros(0), converged=True)
        model = self._model_of(paths)
        flow = feasible_flow(model, start)
        point = self._refine(model, flow, tol)
        if point is None:
            return SubproblemSolution(path_flow=flow, converged=False)
        point, is_least = self._squeeze_shortfall(model, point, tol)
        model.compiled.load(point.x)
        return point.solution(converged=is_least and point.error <= tol)

    def _model_of(self, paths: FixedPaths) -> PathModel:
        if self._model is not None and self._model.fits(paths):
            self._model.update(paths)
        else:
            self._model = None  # frees its memory before the next one is built
            self._model = PathModel(self._case, paths, entropy=self._entropy, extend=self._extend)
        self._solver.check(self._model.compiled, self._model.program)
        return self._model

    def _refine(self, model: PathModel, flow: Floats, tol: float) -> PricedPoint | None:
        """The first solution within `tol`, or the best before a stall or a stop."""
        best, record, waited = None, np.inf, 0
        for outcome in self._solutions(model.program, starting_point(model, flow), tol):
            if outcome.status == "infeasible" and best is None:
                raise self._contradiction(model)
            if outcome.x is None or outcome.duals is None:
                break
            point = PricedPoint(model, outcome.x, outcome.duals)
            if best is None or point.error < best.error:
                best = point
            record, waited = (
                (point.error, 0) if point.error < 0.9 * record else (record, waited + 1)
            )
            if best.error <= tol or waited >= _PATIENCE or self._run.stop_reason:
                break
        return best

    def _squeeze_shortfall(
        self, model: PathModel, point: PricedPoint, tol: float
    ) -> tuple[PricedPoint, bool]:
        """Raise the shortfall's price until it is the least that these paths allow, if possible."""
        if not point.shortfall:
            return point, True
        least = self._least_shortfall(model, point)
        if least is None:
            return point, False
        for _ in range(_MOST_RISES):
            # The price must also outweigh the congestion on any path that is yet to be found.
            outweighs = model.shortfall_price >= 10 * link_times(model, point.link_flow).sum()
            is_settled = not point.shortfall or (point.shortfall <= 1.001 * least and outweighs)
            if is_settled or self._run.stop_reason:
                break
            model.raise_shortfall_price(_PRICE_RISE)
            point = self._refine(model, feasible_flow(model, point.path_flow), tol) or point
        return point, point.shortfall <= 1.001 * least

    def _least_shortfall(self, model: PathModel, point: PricedPoint) -> float | None:
        cost = np.zeros_like(point.x)
        cost[model.unrouted.columns] = cost[model.unmet.columns] = 1.0
        start = Start(x=point.x, duals=np.zeros_like(point.duals), slope_error=1.0)
        for found in self._solutions(model.program.with_linear_cost(cost), start, 1e-6):
            if found.status == "solved" and found.x is not None:
                return PricedPoint(model, found.x, start.duals).shortfall
        return None

    def _solutions(self, program: NonlinearProgram, start: Start, tol: float) -> Iterator[Outcome]:
        def options() -> SolverOptions:
            limit = None if self._run.time_limit is None else self._run.remaining
            return replace(self._options, time_limit=limit, gap=tol)

        return self._solver.solutions(program, start, options)

    def _contradiction(self, model: PathModel) -> InfeasibleError:
        parts = ", ".join([*model.added_parts(), "any fixed or bounded variables"])
        return InfeasibleError(
            f"{self.name} found no flows that meet what was added to the equilibrium ({parts}), "
            "even with trips left out. Look for conditions that contradict one another."
        )
