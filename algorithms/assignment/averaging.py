"""The methods of Jing (2018) as printed: successive averages, and the Lagrangian dual.

Each stops on its own test. It counts as solved only if the true gap meets the tolerance too.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace

import numpy as np

from voltway.algorithms.assignment.battery.conditions import BatteryConditions
from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.generation import PathGenerator
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.sampling import LEAST_LOADINGS, Noise, Sampler
from voltway.algorithms.routes.paths import PathValues
from voltway.instances.base import Flags, Floats
from voltway.models.route import Charge

MOST_ITERATIONS = 10_000
WINDOW = 3


class Averaging(ABC):
    """Averages loadings with step 1/n, from empty roads, until its own test passes."""

    def __init__(self, generator: PathGenerator, options: EquilibriumOptions) -> None:
        self._generator, self._name = generator, options.method
        self._wanted = options.paths if isinstance(options.paths, int) else None
        self._sampler = Sampler(generator, options) if options.is_sampled else None

    @abstractmethod
    def _load(self, flows: Flows, iteration: int) -> tuple[Flows, Floats]:
        """The flows with any new paths, and a loading of those."""

    @abstractmethod
    def _own_test(self, flows: Flows, loaded: Floats, iteration: int) -> float: ...

    def _priced(self, flows: Flows) -> Flows:
        return flows

    def _columns(self, flows: Flows) -> dict[str, Floats]:
        return {}

    def solve(self, flows: Flows, tol: float) -> Outcome:
        run, history, test = self._generator.run, [], math.inf
        noise = Noise(flows.network.preload) if self._sampler else None
        flows = flows.at(flows.network.preload)
        for iteration in range(1, MOST_ITERATIONS + 1):
            flows, loaded = self._load(flows, iteration)
            if run.stop_reason and iteration > 1:
                break
            if noise:
                noise.add(flows.sets.load(loaded))
            flows = flows.with_flow(flows.flow + (loaded - flows.flow) / iteration)
            test = self._own_test(flows, loaded, iteration)
            history.append(
                {"iteration": iteration, "own_test": test}
                | ({} if noise else {"gap": flows.gap})
                | {"total_travel_time": flows.total_travel_time, "seconds": run.seconds}
            )
            run.report(f"iteration {iteration}: {self._name} test {test:.1e}")
            if test <= tol and (iteration >= LEAST_LOADINGS or not noise):
                break

        flows, gap = self._true_gap(flows, noise)
        return Outcome(
            flows=flows,
            gap=gap,
            history=history,
            message=run.stop_reason or self._shortfall(flows, gap, test, tol),
            figures={"own_test": test},
            link_columns={"standard_error": noise.standard_error()} if noise else {},
            path_columns=self._columns(flows),
        )

    def _true_gap(self, flows: Flows, noise: Noise | None) -> tuple[Flows, float]:
        if noise:
            flows, loaded = self._load(flows, MOST_ITERATIONS)
            return flows, noise.gap(flows.load, flows.sets.load(loaded))
        flows = self._priced(flows)
        if flows.network.choice.gap_needs_search:
            flows = self._generator.add_cheapest(flows)
        return flows, flows.gap

    def _shortfall(self, flows: Flows, gap: float, test: float, tol: float) -> str:
        violation = BatteryConditions(flows).violation()
        if gap <= tol and violation <= tol and test <= tol:
            return ""
        ended = "passed its own test" if test <= tol else f"ran {MOST_ITERATIONS:,} iterations"
        over = f", and the battery conditions hold to {violation:.2g}" if violation > tol else ""
        return f"{self._name} {ended}; the true gap is {gap:.2g}{over}"

    def _add_unlimited(self, flows: Flows, groups: Flags, frugal: bool) -> tuple[Flows, Flags]:
        """Add the quickest or the most frugal paths, feasible or not, and mark them among all."""
        searches = [
            replace(s, cost=s.consumption if frugal else flows.costs.time, charge=Charge())
            for s in self._generator.searches(flows, groups, self._wanted, flows.load)
        ]
        flows, hits = self._generator.add(flows, searches)
        return flows, hits > 0


class SuccessiveAverages(Averaging):
    """Chapter 4: load the feasible ones among the K quickest paths, or else the first set."""

    def __init__(self, generator: PathGenerator, options: EquilibriumOptions) -> None:
        super().__init__(generator, options)
        self._recent: deque[Floats] = deque(maxlen=WINDOW + 1)
        self._first = PathValues()

    def _load(self, flows: Flows, iteration: int) -> tuple[Flows, Floats]:
        if self._sampler:
            return self._sampler.search(flows)
        if self._wanted is None:
            return flows, flows.sets.flows(flows.costs.path)
        if iteration == 1:
            self._first = PathValues(flows.paths, np.ones(len(flows.paths)))
        flows, quick = self._add_unlimited(flows, np.ones(len(flows.paths.groups), bool), False)
        feasible = flows.costs.excess <= 0
        flows, quick = flows.only(feasible), quick[feasible]
        offered = np.where(_has_any(flows, quick), quick, self._first.on(flows.paths) > 0)
        if iteration == 1:
            self._first = PathValues(flows.paths, offered.astype(float))
            flows, offered = flows.only(offered), offered[offered]
        return flows, flows.sets.flows(np.where(offered, flows.costs.path, math.inf))

    def _own_test(self, flows: Flows, loaded: Floats, iteration: int) -> float:
        """The change in the moving average of the link flows."""
        recent = self._recent
        recent.append(flows.load)
        if len(recent) <= WINDOW:
            return math.inf
        change = np.sqrt(((recent[-1] - recent[0]) ** 2).sum())
        return float(change / sum(load.sum() for load in list(recent)[:-1]))


class LagrangianDual(Averaging):
    """Chapter 5: price the battery with multipliers, which follow their projected gradient."""

    def __init__(self, generator: PathGenerator, options: EquilibriumOptions) -> None:
        super().__init__(generator, options)
        self._multiplier, self._earlier = PathValues(), np.array(math.inf)

    def _load(self, flows: Flows, iteration: int) -> tuple[Flows, Floats]:
        batteries = _has_battery(flows)[flows.paths.groups.vehicle_class]
        others = self._generator.under(self._generator.run, self._wanted)
        flows = others.add_cheapest(flows, ~batteries | flows.sets.walks)
        if self._wanted is not None:
            flows, frugal = self._add_unlimited(flows, batteries, True)
            if iteration == 1:
                # The path that passed the feasibility check stays only where no other would.
                flows = flows.only(frugal | ~_has_any(flows, frugal & (flows.costs.excess <= 0)))
        if not self._sampler:
            flows = self._priced(flows)
            return flows, flows.sets.flows(flows.generalised_cost)
        flows = self._priced(self._sampler.search(flows)[0])
        return flows, self._sampler.choose_stored(flows, np.ones(len(flows.network.fleet), bool))

    def _own_test(self, flows: Flows, loaded: Floats, iteration: int) -> float:
        """Update the multipliers. The test is their change, and that of the flows."""
        old, priced = self._multiplier.on(flows.paths), _has_battery(flows)
        gradient = loaded * BatteryConditions(flows).excess * priced[flows.paths.vehicle_class]
        new = np.maximum(0, old + gradient / iteration)
        moved = np.abs(flows.load - self._earlier).sum()
        self._multiplier, self._earlier = PathValues(flows.paths, new), flows.load
        return float(max(np.abs(new - old).max(), moved / flows.load.sum()))

    def _priced(self, flows: Flows) -> Flows:
        """As printed, a multiplier on a path with charge to spare gives a negative penalty."""
        multiplier, excess = self._multiplier.on(flows.paths), BatteryConditions(flows).excess
        return flows.with_penalty(np.where(multiplier > 0, multiplier * excess, 0.0))

    def _columns(self, flows: Flows) -> dict[str, Floats]:
        return {"multiplier": self._multiplier.on(flows.paths)}


AVERAGING: dict[str, type[Averaging]] = {"msa": SuccessiveAverages, "dual": LagrangianDual}


def _has_battery(flows: Flows) -> Flags:
    return np.array([vehicles.battery is not None for vehicles in flows.network.case.classes])


def _has_any(flows: Flows, paths: Flags) -> Flags:
    """By path, whether its group has any of the given paths."""
    return (flows.paths.by_group.total(paths) > 0)[flows.paths.group]
