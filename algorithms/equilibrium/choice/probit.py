"""The probit equilibrium: a running average of Monte Carlo loadings."""

import math

import numpy as np

from voltway.algorithms.equilibrium.battery.conditions import BatteryConditions
from voltway.algorithms.equilibrium.battery.limit import BatteryLimit
from voltway.algorithms.equilibrium.choice.probit_loading import Noise, ProbitLoading
from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.equilibrium.outcome import Outcome
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run
from voltway.instances.base import Floats

LEAST_LOADINGS = 8
MOST_LOADINGS = 50_000
MOST_PATHS = 20_000_000


def solve_probit(
    generator: PathGenerator,
    battery: BatteryLimit | None,
    options: EquilibriumOptions,
    tol: float,
    run: Run,
) -> Outcome:
    traffic, loading = generator.traffic, ProbitLoading(generator, options)
    hard = np.array([bool(c.drain_per_time) and not c.is_soft for c in traffic.fleet])
    noise, gap, count = Noise(len(traffic.link_flow)), math.nan, 0
    history: list[dict[str, float]] = []
    while len(traffic.groups):
        fresh = loading.search()
        if hard.any():
            fresh = np.where(hard[traffic.path_class], loading.choose_stored(hard), fresh)
        if message := run.stop_reason:
            break
        loaded = traffic.store.load(fresh)
        gap = noise.gap(traffic.link_flow, loaded)
        _price_stranding(traffic)
        conditions = BatteryConditions(traffic) if hard.any() else None
        violation = 0.0 if conditions is None else conditions.violation()
        history.append(
            {"iteration": len(history) + 1, "gap": gap, "paths": len(traffic.store)}
            | ({} if conditions is None else {"battery_violation": violation})
            | {"total_travel_time": traffic.total_travel_time, "seconds": run.seconds}
        )
        run.report(f"loading {len(history)}: gap {gap:.1e}, {len(traffic.store):,} paths")
        if count >= LEAST_LOADINGS and gap <= tol and violation <= tol:
            break
        if message := _exhausted(traffic, len(history)):
            break

        # Later loadings weigh more, so that the first ones, far from equilibrium, fade quickly.
        count += 1
        step = 2 / (count + 1)
        noise.add(loaded)
        flow = traffic.flow + step * (fresh - traffic.flow)
        if battery is None or conditions is None:
            traffic.set_flow(flow)
            continue
        traffic.set_flow(_without_abandoned(traffic, conditions, flow, fresh, tol))
        _steer_penalties(traffic, step, tol)
        has_all_paths = count % LEAST_LOADINGS == 0 and not battery.add_frugal_paths()
        if has_all_paths and count >= 4 * LEAST_LOADINGS and battery.give_up_on_stranded():
            noise, count = Noise(len(traffic.link_flow)), 0
    else:
        gap, message = 0.0, ""
    _price_stranding(traffic)
    return Outcome(gap=gap, history=history, message=message, standard_error=noise.standard_error())


def _price_stranding(traffic: Traffic) -> None:
    """Note the penalties of soft limits. The search of each draw prices them by itself."""
    soft = np.array([costs.is_soft for costs in traffic.fleet])
    if soft.any():
        np.copyto(traffic.penalty, traffic.stranding_penalty(), where=soft[traffic.path_class])


def _exhausted(traffic: Traffic, loadings: int) -> str:
    if loadings >= MOST_LOADINGS:
        return f"{MOST_LOADINGS:,} loadings did not meet the tolerance; try more --draws"
    if len(traffic.store) > MOST_PATHS:
        return f"the draws found more than {MOST_PATHS:,} paths; try a larger --tol"
    return ""


def _without_abandoned(
    traffic: Traffic, conditions: BatteryConditions, flow: Floats, fresh: Floats, tol: float
) -> Floats:
    """Move the flow off paths over a hard limit that no draw chose, which would linger for long."""
    over = conditions.hard & (conditions.avoidable_excess() > tol / 2 * conditions.battery)
    moved = flow * (over & (fresh == 0)) / 4
    freed = traffic.total(moved) / traffic.groups.demand
    return np.asarray(flow - moved + fresh * freed[traffic.store.group])


def _steer_penalties(traffic: Traffic, step: float, tol: float) -> None:
    """penalty = multiplier + gain * excess, where the multiplier is a running average of it."""
    conditions, zeros = BatteryConditions(traffic), np.zeros(len(traffic.store))
    over = conditions.hard * conditions.avoidable_excess() / conditions.battery
    multiplier, boost = (traffic.memory.get(name, zeros) for name in ("multiplier", "boost"))

    # A path that stays on the wrong side by only a little needs a higher gain than the rest.
    driven = traffic.flow > tol / 2 * traffic.path_demand
    wrong = np.where(over > 0, driven, traffic.penalty > 0) & (np.abs(over) > tol / 2)
    side = np.sign(over) * wrong
    persists = wrong & (side == traffic.memory.get("side", zeros))
    boost = np.maximum(0, boost + np.where(persists, 0.1, -0.3 * wrong))

    variance = np.array([vehicles.probit_variance for vehicles in traffic.case.classes])
    time = traffic.store.sum(traffic.times.empty)
    scatter = np.sqrt(variance[traffic.path_class] * time) + 0.01 * time
    push = scatter * np.clip(20 * np.exp(np.minimum(boost, 20)) * over, -100, 2)
    push *= (over < 0) | driven
    penalty = np.maximum(0, multiplier + push)
    penalty -= conditions.hard * traffic.least(penalty)[traffic.store.group]
    traffic.penalty = penalty
    multiplier = multiplier + max(step, 0.05) * (penalty - multiplier)
    traffic.memory |= {"multiplier": multiplier, "boost": boost, "side": side}
