"""The default method: solve on the stored paths, add the paths that are missing, and repeat."""

import math

from voltway.algorithms.equilibrium.battery.limit import BatteryLimit
from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.outcome import Outcome
from voltway.algorithms.equilibrium.subproblem.solver import NativeSolver
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run

# A fruitless round adds no path at the finest accuracy, and an idle one fails to cut the gap by a
# tenth. Too many of the first, or of the second in a row, are a stall.
_MOST_FRUITLESS = 3
_MOST_IDLE = 200
_GRACE_SECONDS = 1.0


def generate_columns(
    generator: PathGenerator,
    choice: Choice,
    solver: NativeSolver,
    battery: BatteryLimit | None,
    tol: float,
    run: Run,
) -> Outcome:
    """Iterate from a traffic in which every group has a path."""
    traffic = generator.traffic
    history: list[dict[str, float]] = []
    # Without entropy or prices, a path that has lost its flow can simply be found again.
    prune = not choice.has_entropy and generator.wanted == 1
    prune &= solver.name == "native" and battery is None
    gap, least, idle, fruitless = math.inf, math.inf, 0, 0
    added = 0 if generator.wanted is None else len(traffic.store)
    while True:
        finest = tol * solver.margin * 0.1**fruitless
        accuracy = max(finest, choice.accuracy(gap, added / len(traffic.store)))
        if battery is None:
            solver.solve(accuracy, traffic.fixed_cost())
        else:
            battery.settle(choice, solver, accuracy)
        if prune:
            traffic.keep_paths(traffic.flow > 0)
        added = 0 if run.stop_reason else generator.add_cheapest()
        if battery is not None and not run.stop_reason:
            added += battery.add_frugal_paths()
        if battery is None:
            traffic.penalty = traffic.stranding_penalty()
        gap = choice.gap(traffic)
        violation = 0.0 if battery is None else battery.violation()
        history.append(
            {"iteration": len(history) + 1, "gap": gap, "paths": len(traffic.store), "added": added}
            | ({} if battery is None else {"battery_violation": violation})
            | {"total_travel_time": traffic.total_travel_time, "seconds": run.seconds}
        )
        run.report(f"round {len(history)}: gap {gap:.1e}, {len(traffic.store):,} paths")

        complete = not (added and choice.has_entropy)
        if run.stop_reason:
            message = run.stop_reason
            if not choice.has_entropy:
                gap = history[-1]["gap"] = _gap_after_stop(generator, choice)
            break
        if complete and max(gap, violation) <= tol and solver.obeys_extensions:
            message = "" if choice.has_entropy else _cut_short(traffic)
            break
        if not added and accuracy == finest:
            if (shortfall := solver.shortfall()) is not None:
                raise shortfall
            if battery is not None and battery.give_up_on_stranded():
                least, idle, fruitless = math.inf, 0, 0
                if len(traffic.groups):
                    continue
                gap, message = 0.0, ""
                break
            fruitless += 1
        error = max(gap, violation)
        least, idle = (error, 0) if error < 0.9 * least else (least, idle + 1)
        if fruitless > _MOST_FRUITLESS or idle >= _MOST_IDLE:
            message = _stall(solver, gap, violation, tol)
            break
    return Outcome(gap=gap, history=history, message=message)


def _gap_after_stop(generator: PathGenerator, choice: Choice) -> float:
    """The deterministic gap needs a whole search. It is unknown if that takes too long."""
    moment = Run(_GRACE_SECONDS, generator.run.threads)
    PathGenerator(generator.traffic, generator.wanted, moment).add_cheapest()
    return math.nan if moment.stop_reason else choice.gap(generator.traffic)


def _cut_short(traffic: Traffic) -> str:
    count = int(traffic.cut_short.sum())
    return f"the path search gave up on {count} groups, so the gap is not proven" if count else ""


def _stall(solver: NativeSolver, gap: float, violation: float, tol: float) -> str:
    if violation > tol:
        return f"the battery conditions hold only to {violation:.2g}, above the tolerance {tol:g}"
    if gap <= tol:
        return f"{solver.name} stalled before the paths and added constraints met the tolerance"
    return f"{solver.name} stalled at a gap of {gap:.2g}, above the tolerance {tol:g}"
