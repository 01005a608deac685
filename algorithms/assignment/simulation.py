"""The equilibrium of a sampled choice model, such as probit: a running average of loadings."""

import math

import numpy as np

from voltway.algorithms.assignment.battery.conditions import BatteryConditions
from voltway.algorithms.assignment.battery.limit import BatteryLimit
from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.sampling import LEAST_LOADINGS, Noise, Sampler
from voltway.algorithms.routes.paths import PathValues
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.models.route_choice.base import SampledChoice

MOST_LOADINGS = 50_000
MOST_PATHS = 20_000_000


def simulate(
    flows: Flows, sampler: Sampler, battery: BatteryLimit, tol: float, run: Run
) -> Outcome:
    hard = flows.network.feels_congestion & ~flows.network.is_soft
    noise, steering, gap, count = Noise(flows.network.preload), _Steering(tol), math.nan, 0
    history: list[dict[str, float]] = []
    while len(flows.paths.groups):
        flows, fresh = sampler.search(flows)
        if hard.any():
            among_stored = sampler.choose_stored(flows, hard)
            fresh = np.where(hard[flows.paths.vehicle_class], among_stored, fresh)
        if message := run.stop_reason:
            break
        loaded = flows.sets.load(fresh)
        flows, gap = _with_stranding_costs(flows), noise.gap(flows.load, loaded)
        violation = battery.violation(flows) if hard.any() else 0.0
        history.append(
            {"iteration": len(history) + 1, "gap": gap, "paths": len(flows.paths)}
            | ({"battery_violation": violation} if hard.any() else {})
            | {"total_travel_time": flows.total_travel_time, "seconds": run.seconds}
        )
        run.report(f"loading {len(history)}: gap {gap:.1e}, {len(flows.paths):,} paths")
        if gap <= tol and violation <= tol and noise.is_known:
            break
        if message := _exhausted(flows, len(history)):
            break

        # Later loadings weigh more, so that the first ones, far from equilibrium, fade quickly.
        count += 1
        step = 2 / (count + 1)
        noise.add(loaded)
        if not hard.any():
            flows = flows.with_flow(flows.flow + step * (fresh - flows.flow))
            continue
        flows = steering.move(flows, fresh, step)
        if count % LEAST_LOADINGS == 0:
            stored, flows = len(flows.paths), battery.price_new_paths(flows)
            is_settled = len(flows.paths) == stored and count >= 4 * LEAST_LOADINGS
            if is_settled and (fewer := battery.without_stranded(flows)) is not None:
                flows, noise, count = fewer, Noise(flows.network.preload), 0
    else:
        gap, message = 0.0, ""
    flows, errors = _with_stranding_costs(flows), {"standard_error": noise.standard_error()}
    return Outcome(flows=flows, gap=gap, history=history, message=message, link_columns=errors)


def _with_stranding_costs(flows: Flows) -> Flows:
    """Note the penalties of soft limits. The search of each draw prices them by itself."""
    if not flows.network.is_soft.any():
        return flows
    soft = flows.network.is_soft[flows.paths.vehicle_class]
    return flows.with_penalty(np.where(soft, flows.costs.stranding, flows.penalty))


def _exhausted(flows: Flows, loadings: int) -> str:
    if loadings >= MOST_LOADINGS:
        return f"{MOST_LOADINGS:,} loadings did not meet the tolerance; try more `draws`"
    if len(flows.paths) > MOST_PATHS:
        return f"the draws found more than {MOST_PATHS:,} paths; try a larger `tol`"
    return ""


class _Steering:
    """Under a hard limit, penalty = multiplier + gain * excess. The multiplier averages it."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._multiplier = self._boost = self._side = PathValues()

    def move(self, flows: Flows, fresh: Floats, step: float) -> Flows:
        """Average in a fresh loading, and set the penalties that answer the result."""
        conditions, paths = BatteryConditions(flows), flows.paths
        flow = flows.flow + step * (fresh - flows.flow)
        # Flow would linger for long on a path that is over its limit and that no draw chose.
        over = conditions.avoidable_excess() > self._tol / 2 * conditions.battery
        moved = flow * (conditions.hard & over & (fresh == 0)) / 4
        freed = paths.by_group.total(moved) / paths.groups.demand
        return self._penalised(flows.with_flow(flow - moved + fresh * freed[paths.group]), step)

    def _penalised(self, flows: Flows, step: float) -> Flows:
        conditions, paths, choice = BatteryConditions(flows), flows.paths, flows.network.choice
        assert isinstance(choice, SampledChoice)
        over = conditions.hard * conditions.avoidable_excess() / conditions.battery

        # A path that stays on the wrong side by only a little needs a higher gain than the rest.
        driven = flows.flow > self._tol / 2 * paths.demand
        wrong = np.where(over > 0, driven, flows.penalty > 0) & (np.abs(over) > self._tol / 2)
        side = np.sign(over) * wrong
        persists = wrong & (side == self._side.on(paths))
        boost = np.maximum(0, self._boost.on(paths) + np.where(persists, 0.1, -0.3 * wrong))

        time, multiplier = paths.sum(flows.network.delays.empty), self._multiplier.on(paths)
        scatter = choice[paths.vehicle_class].spread(time) + 0.01 * time
        push = scatter * np.clip(20 * np.exp(np.minimum(boost, 20)) * over, -100, 2)
        penalty = conditions.relative(np.maximum(0, multiplier + push * ((over < 0) | driven)))
        self._multiplier = PathValues(paths, multiplier + max(step, 0.05) * (penalty - multiplier))
        self._boost, self._side = PathValues(paths, boost), PathValues(paths, side)
        return flows.with_penalty(penalty)
