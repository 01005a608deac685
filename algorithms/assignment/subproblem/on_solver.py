"""The fixed-path subproblem, solved as a Pyomo model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.algorithms.assignment.subproblem.extended import Extended
from voltway.algorithms.assignment.subproblem.prices import PricedPoint, SubproblemSolution
from voltway.algorithms.assignment.subproblem.program import PathModel
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import Outcome
from voltway.algorithms.solvers.registry import convex_solver
from voltway.instances.base import Floats
from voltway.instances.fixed_paths import FixedPaths
from voltway.models.route_choice import RouteChoice

_PATIENCE = 12
"""After this many solutions without a gain of a tenth, the solver has stalled."""
_PRICE_RISE, _MOST_RISES = 30.0, 8


class ChosenSolver:
    """Any solver but `native`, with the options and the limits of a run."""

    def __init__(self, choice: Any, raw: Mapping[str, Any], run: Run) -> None:
        self.solver, self.run = convex_solver(choice), run
        self.name, self.default_tol = self.solver.name, self.solver.accuracy
        # The path search uses the threads, whether or not the solver can.
        threads = run.threads if self.solver.threaded else None
        self._options = SolverOptions(
            threads=threads, raw=dict(raw), duals=True, interrupted=run.interrupted
        )

    def options(self, tol: float) -> Callable[[], SolverOptions]:
        """The options of each next solve, with the time that is then left."""
        run = self.run
        return lambda: replace(
            self._options, time_limit=None if run.time_limit is None else run.remaining, gap=tol
        )


class PyomoSubproblem:
    """Solves one case's subproblem with all its routes, under any extension."""

    def __init__(self, extended: Extended, solver: ChosenSolver, choice: type[RouteChoice]) -> None:
        self._extended, self._choice = extended, choice
        self._chosen, self._solver, self._run = solver, solver.solver, solver.run
        self._model: PathModel | None = None

    def solve(self, paths: FixedPaths, start: Floats | None, tol: float) -> SubproblemSolution:
        """Find flows whose gap on `paths` is at most `tol`, from the flows `start` if given."""
        if not len(paths.group_demand):
            return SubproblemSolution(path_flow=np.zeros(0), converged=True)
        model = self._model_of(paths)
        flow = _feasible_flow(model, start)
        point = self._refine(model, flow, tol)
        if point is None:
            return SubproblemSolution(path_flow=flow, converged=False)
        point, is_least = self._squeeze_shortfall(model, point, tol)
        return point.solution(converged=is_least and point.error <= tol)

    @property
    def model(self) -> Any:
        """The Pyomo model of the last solve, if there was one."""
        return self._model and self._model.model

    def _model_of(self, paths: FixedPaths) -> PathModel:
        if self._model is not None and self._model.fits(paths):
            self._model.update(paths)
        else:
            self._model = None  # frees its memory before the next one is built
            self._model = PathModel(self._extended, paths, self._choice)
        self._solver.check(self._model.compiled, self._model.program)
        return self._model

    def _refine(self, model: PathModel, flow: Floats, tol: float) -> PricedPoint | None:
        """The first solution within `tol`, or the best before a stall or a stop."""
        best, record, waited = None, np.inf, 0
        for outcome in self._solutions(model.program, model.start_at(flow), tol):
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
            outweighs = model.shortfall_price >= 10 * model.times(point.class_flow).sum()
            is_settled = not point.shortfall or (point.shortfall <= 1.001 * least and outweighs)
            if is_settled or self._run.stop_reason:
                break
            model.raise_shortfall_price(_PRICE_RISE)
            point = self._refine(model, _feasible_flow(model, point.path_flow), tol) or point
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
        return self._solver.solutions(program, start, self._chosen.options(tol))

    def _contradiction(self, model: PathModel) -> InfeasibleError:
        parts = ", ".join([*model.added_parts(), "any fixed or bounded variables"])
        return InfeasibleError(
            f"{self._solver.name} found no flows that meet what was added to the equilibrium "
            f"({parts}), even with trips left out. Look for conditions that contradict one "
            "another."
        )


def _feasible_flow(model: PathModel, start: Floats | None) -> Floats:
    """Path flows that meet the demand, in the proportions of `start` or else evenly."""
    flow = np.zeros(len(model.group)) if start is None else np.maximum(start, 0.0)
    routed, demand = model.by_group.total(flow), model.paths.group_demand
    trips = np.where(model.is_elastic & (routed > 0), routed, demand)
    flow = np.where(routed[model.group] > 0, flow, 1.0)
    scaled: Floats = flow * (trips / model.by_group.total(flow))[model.group]
    return scaled
