"""The methods of Jing (2018) as printed: successive averages, and the Lagrangian dual.

Each stops on its own test. It counts as solved only if the true gap meets the tolerance too.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltway.algorithms.equilibrium.battery.conditions import BatteryConditions
from voltway.algorithms.equilibrium.choice.probit import LEAST_LOADINGS
from voltway.algorithms.equilibrium.choice.probit_loading import Noise, ProbitLoading
from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.equilibrium.outcome import Outcome
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.graph import Charge
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats

MOST_ITERATIONS = 10_000
WINDOW = 3


def solve_by_msa(
    generator: PathGenerator, choice: Choice, options: EquilibriumOptions, tol: float, run: Run
) -> Outcome:
    """Chapter 4: load the feasible ones among the K quickest paths, and average."""
    traffic, probit = generator.traffic, ProbitLoading(generator, options)
    recent: deque[Floats] = deque(maxlen=WINDOW + 1)
    traffic.memory["first"] = np.ones(len(traffic.store))

    def load() -> Floats:
        if options.choice == "probit":
            return probit.search()
        if isinstance(options.paths, int):
            everyone = np.ones(len(traffic.groups), bool)
            traffic.memory["quick"] = _add_unlimited(generator, everyone, options.paths, False)
            traffic.keep_paths(traffic.excess() <= 0)
            quick, first = traffic.memory["quick"] > 0, traffic.memory["first"] > 0
            offered = np.where(_has_any(traffic, quick), quick, first)
            if not recent:
                traffic.memory["first"] = offered.astype(float)
                traffic.keep_paths(offered)
                offered = offered[offered]
        else:
            offered = np.ones(len(traffic.store), bool)
        cost = traffic.cost() + choice.correction(traffic)
        return choice.split(traffic, np.where(offered, cost, math.inf))

    def moving_average_test(iteration: int, loaded: Floats) -> float:
        recent.append(traffic.link_flow)
        if len(recent) <= WINDOW:
            return math.inf
        change = np.sqrt(((recent[-1] - recent[0]) ** 2).sum())
        return float(change / sum(flow.sum() for flow in list(recent)[:-1]))

    return _average(generator, choice, options, load, moving_average_test, tol, run)


def solve_by_dual(
    generator: PathGenerator, choice: Choice, options: EquilibriumOptions, tol: float, run: Run
) -> Outcome:
    """Chapter 5: price the battery with multipliers, which follow their projected gradient."""
    traffic, probit = generator.traffic, ProbitLoading(generator, options)
    has_battery = np.array([vehicles.battery is not None for vehicles in traffic.case.classes])
    batteries = has_battery[traffic.groups.vehicle_class]
    others = PathGenerator(traffic, options.paths if isinstance(options.paths, int) else None, run)
    traffic.memory["multiplier"] = np.zeros(len(traffic.store))
    earlier: list[Floats] = []

    def load() -> Floats:
        others.add_cheapest(~batteries | traffic.walks)
        if isinstance(options.paths, int):
            frugal = _add_unlimited(generator, batteries, options.paths, True) > 0
            if not earlier:
                # The path that passed the feasibility check stays only where no other would.
                replaced = _has_any(traffic, frugal & (traffic.excess() <= 0))
                traffic.keep_paths(frugal | ~replaced)
        if options.choice == "probit":
            probit.search()
        _price_multipliers(traffic)
        if options.choice == "probit":
            return probit.choose_stored(np.ones(len(traffic.fleet), bool))
        return choice.split(traffic, traffic.felt_cost() + choice.correction(traffic))

    def update_multipliers(iteration: int, loaded: Floats) -> float:
        old = traffic.memory["multiplier"]
        gradient = loaded * BatteryConditions(traffic).excess * has_battery[traffic.path_class]
        new = traffic.memory["multiplier"] = np.maximum(0, old + gradient / iteration)
        moved = np.abs(traffic.link_flow - earlier.pop()).sum() if earlier else math.inf
        earlier.append(traffic.link_flow)
        return float(max(np.abs(new - old).max(), moved / traffic.link_flow.sum()))

    return _average(generator, choice, options, load, update_multipliers, tol, run)


def _average(
    generator: PathGenerator,
    choice: Choice,
    options: EquilibriumOptions,
    load: Callable[[], Floats],
    own_test: Callable[[int, Floats], float],
    tol: float,
    run: Run,
) -> Outcome:
    """Average loadings with step 1/n, from empty roads, until the method's own test passes."""
    traffic, history = generator.traffic, []
    is_probit, noise = options.choice == "probit", Noise(len(traffic.link_flow))
    traffic.link_flow, test = np.zeros_like(traffic.link_flow), math.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        loaded = load()
        if run.stop_reason and iteration > 1:
            break
        if is_probit:
            noise.add(traffic.store.load(loaded))
        traffic.set_flow(traffic.flow + (loaded - traffic.flow) / iteration)
        test = own_test(iteration, loaded)
        history.append(
            {"iteration": iteration, "own_test": test}
            | ({} if is_probit else {"gap": choice.gap(traffic)})
            | {"total_travel_time": traffic.total_travel_time, "seconds": run.seconds}
        )
        run.report(f"iteration {iteration}: {options.method} test {test:.1e}")
        if test <= tol and (iteration >= LEAST_LOADINGS or not is_probit):
            break

    gap = _true_gap(generator, choice, noise if is_probit else None, load)
    violation = BatteryConditions(traffic).violation()
    message = run.stop_reason
    if not message and not (gap <= tol and violation <= tol and test <= tol):
        ended = "passed its own test" if test <= tol else f"ran {MOST_ITERATIONS:,} iterations"
        over = f", and the battery conditions hold to {violation:.2g}" if violation > tol else ""
        message = f"{options.method} {ended}; the true gap is {gap:.2g}{over}"
    return Outcome(
        gap=gap,
        history=history,
        message=message,
        figures={"own_test": test},
        standard_error=noise.standard_error() if is_probit else None,
    )


def _true_gap(
    generator: PathGenerator, choice: Choice, noise: Noise | None, load: Callable[[], Floats]
) -> float:
    traffic = generator.traffic
    if noise is not None:
        return noise.gap(traffic.link_flow, traffic.store.load(load()))
    if "multiplier" in traffic.memory:
        _price_multipliers(traffic)
    if not choice.has_entropy:
        generator.add_cheapest()
    return choice.gap(traffic)


def _add_unlimited(generator: PathGenerator, groups: Flags, wanted: int, by_drain: bool) -> Floats:
    """Add the quickest or the most frugal paths, feasible or not, and mark them among all."""
    traffic = generator.traffic
    searches = generator.searches(groups, wanted, traffic.link_flow)
    return generator.add(
        [replace(s, cost=s.drain if by_drain else traffic.time, charge=Charge()) for s in searches]
    )


def _price_multipliers(traffic: Traffic) -> None:
    """As printed, a multiplier on a path with charge to spare gives a negative penalty."""
    multiplier = traffic.memory["multiplier"]
    traffic.penalty = np.where(multiplier > 0, multiplier * BatteryConditions(traffic).excess, 0.0)


def _has_any(traffic: Traffic, paths: Flags) -> Flags:
    """By path, whether its group has any of the given paths."""
    return (traffic.total(paths) > 0)[traffic.store.group]
