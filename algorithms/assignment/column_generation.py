"""The default method: solve on the stored paths, add the paths that are missing, and repeat."""

import math

from voltway.algorithms.assignment.battery.limit import BatteryLimit
from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.generation import PathGenerator
from voltway.algorithms.assignment.subproblem.native import NativeSolver
from voltway.algorithms.run import Run

_GRACE_SECONDS = 1.0


def generate_columns(
    flows: Flows,
    generator: PathGenerator,
    solver: NativeSolver,
    battery: BatteryLimit,
    tol: float,
    run: Run,
) -> Outcome:
    """Iterate from flows in which every group has a path."""
    choice, progress = flows.network.choice, _Progress(tol * solver.margin, run)
    # Without prices or penalties, a path that has lost its flow can simply be found again.
    has_band = choice.band() is not None and generator.wanted is not None
    prune = not choice.needs_unused_paths and (generator.wanted == 1 or has_band)
    prune &= not solver.sets_prices and not battery.binds
    gap, added = math.inf, 0 if generator.wanted is None else len(flows.paths)
    while True:
        accuracy = max(progress.finest, choice.accuracy(gap, added / len(flows.paths)))
        flows = battery.equilibrate(flows, solver, accuracy)
        flows = generator.without_unused(flows, gap) if prune else flows
        stored = len(flows.paths)
        if not run.stop_reason:
            flows = battery.price_new_paths(generator.add_cheapest(flows))
        gap, violation, added = flows.gap, battery.violation(flows), len(flows.paths) - stored
        progress.record(flows, added, violation if battery.binds else None)

        if run.stop_reason:
            return progress.end(
                *_stopped(flows, generator), _with_shortfall(run.stop_reason, solver)
            )
        is_complete = not added or (choice.gap_needs_search and not has_band)
        if is_complete and max(gap, violation) <= tol and solver.obeys_extensions:
            if has_band:
                flows = flows.only(flows.flow > 0)
            elif prune:
                flows = generator.without_unused(flows, 0.0)
            return progress.end(flows, gap, _unproven(generator) if choice.gap_needs_search else "")
        is_fruitless = not added and accuracy == progress.finest
        if is_fruitless:
            solver.refuse_shortfall(flows)
            if (fewer := battery.without_stranded(flows)) is not None:
                flows = fewer
                progress.restart()
                if len(flows.paths.groups):
                    continue
                return progress.end(flows, 0.0, "")
        if progress.has_stalled(max(gap, violation), is_fruitless):
            return progress.end(
                flows, gap, _with_shortfall(_stall(solver, gap, violation, tol), solver)
            )


class _Progress:
    """The rounds so far.

    A fruitless round adds no path at the finest accuracy, and an idle one fails to cut the gap by
    a tenth. Too many of the first, or of the second in a row, are a stall.
    """

    MOST_FRUITLESS, MOST_IDLE = 3, 200

    def __init__(self, accuracy: float, run: Run) -> None:
        self._accuracy, self._run, self._history = accuracy, run, list[dict[str, float]]()
        self.restart()

    def restart(self) -> None:
        self._least, self._idle, self._fruitless = math.inf, 0, 0

    @property
    def finest(self) -> float:
        """The accuracy of a round that may be the last."""
        return self._accuracy * 0.1**self._fruitless

    def record(self, flows: Flows, added: int, violation: float | None) -> None:
        count, paths = len(self._history) + 1, len(flows.paths)
        self._history.append(
            {"iteration": count, "gap": flows.gap, "paths": paths, "added": added}
            | ({} if violation is None else {"battery_violation": violation})
            | {"total_travel_time": flows.total_travel_time, "seconds": self._run.seconds}
        )
        self._run.report(f"round {count}: gap {flows.gap:.1e}, {paths:,} paths")

    def has_stalled(self, error: float, is_fruitless: bool) -> bool:
        self._fruitless += is_fruitless
        self._idle += 1
        if error < 0.9 * self._least:
            self._least, self._idle = error, 0
        return self._fruitless > self.MOST_FRUITLESS or self._idle >= self.MOST_IDLE

    def end(self, flows: Flows, gap: float, message: str) -> Outcome:
        if message:
            self._history[-1]["gap"] = gap
        return Outcome(flows=flows, gap=gap, history=self._history, message=message)


def _with_shortfall(message: str, solver: NativeSolver) -> str:
    return ", and ".join(filter(None, (message, solver.shortfall())))


def _stopped(flows: Flows, generator: PathGenerator) -> tuple[Flows, float]:
    """The gap counts the paths not yet added. It is unknown if they take long to find."""
    moment = Run(_GRACE_SECONDS, generator.run.threads)
    flows = generator.under(moment, generator.wanted).add_cheapest(flows)
    return flows, math.nan if moment.stop_reason else flows.gap


def _unproven(generator: PathGenerator) -> str:
    count = generator.cut_short
    return f"the path search gave up on {count} groups, so the gap is not proven" if count else ""


def _stall(solver: NativeSolver, gap: float, violation: float, tol: float) -> str:
    if violation > tol:
        return f"the battery conditions hold only to {violation:.2g}, above the tolerance {tol:g}"
    if gap <= tol:
        return f"{solver.name} stalled before the paths and added constraints met the tolerance"
    return f"{solver.name} stalled at a gap of {gap:.2g}, above the tolerance {tol:g}"
