"""The fixed-path subproblem, solved as a Pyomo model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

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
from voltway.instances.network import NetworkInstance
from voltway.models.route_choice import Logit, RouteChoice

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
        choice: type[RouteChoice] = Logit,
        extend: Callable[[Any], object] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        run: Run | None = None,
    ) -> None:
        self._case, self._choice, self._extend = case, choice, extend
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
        flow = _feasible_flow(model, start)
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
            self._model = PathModel(self._case, paths, choice=self._choice, extend=self._extend)
        self._solver.check(self._model.compiled, self._model.program)
        return self._model

    def _refine(self, model: PathModel, flow: Floats, tol: float) -> PricedPoint | None:
        """The first solution within `tol`, or the best before a stall or a stop."""
        best, record, waited = None, np.inf, 0
        for outcome in self._solutions(model.program, _starting_point(model, flow), tol):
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
            outweighs = model.shortfall_price >= 10 * model.link_times(point.link_flow).sum()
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


def _feasible_flow(model: PathModel, start: Floats | None) -> Floats:
    """Path flows that meet the demand, in the proportions of `start` or else evenly."""
    flow = np.zeros(len(model.group)) if start is None else np.maximum(start, 0.0)
    first = model.paths.group_start[:-1]
    flow = np.where(np.add.reduceat(flow, first)[model.group] > 0, flow, 1.0)
    scaled: Floats = flow * (model.paths.group_demand / np.add.reduceat(flow, first))[model.group]
    return scaled


def _starting_point(model: PathModel, flow: Floats) -> Start:
    """The values and duals that go with these flows. Added variables keep the values they hold."""
    by_class = model.load(flow)
    link_flow = by_class.sum(axis=0)
    x = np.nan_to_num(model.compiled.values())
    x[model.unrouted.columns] = x[model.unmet.columns] = 0.0
    x[model.path_flow.columns] = flow[model.path_flow.is_free]
    x[model.class_flow.columns] = by_class.ravel()[model.class_flow.is_free]
    x[model.link_flow.columns] = link_flow[model.link_flow.is_free]

    duals = np.zeros_like(model.program.linear.row_lower)
    duals[model.link_rows] = model.link_times(link_flow)
    duals[model.class_rows] = np.tile(duals[model.link_rows], len(by_class))
    marginal = model.path_flow.pick(model.program.gradient(x) - model.program.pull(x, duals))
    spent = np.bincount(model.group, flow * np.nan_to_num(marginal, posinf=0, neginf=0))
    duals[model.demand_rows] = spent / model.paths.group_demand

    # The gap does not show how far the prices of an extension have to move.
    gap = model.gap(flow, model.path_costs(link_flow))
    gap = min(max(gap, 1e-2 if model.is_extended else 1e-9), 1.0)
    influential = np.ones(len(x), dtype=bool)
    influential[model.path_flow.columns] = False
    floor = np.full(len(x), -np.inf)
    floor[model.class_flow.columns] = floor[model.link_flow.columns] = (
        -2 * len(by_class) * model.leak
    )
    error = gap * model.cost_scale(flow)
    return Start(x=x, duals=duals, slope_error=error, influential=influential, floor=floor)
