"""Branch and bound on Anaheim, Barcelona and Sioux Falls: the gap that is left, and the time.

    OPENBLAS_NUM_THREADS=1 python -m benchmarks.branching [--tntp FOLDER] [--time-limit SECONDS]

The large cases follow the sizes of Nankali and Levin (2025, arXiv 2511.19884), whose instances are
not published: deterministic choice, stations without queues, and a budget. A tenth of the vehicles
are electric. The candidates are spread over the busier nodes, and their costs and prices are drawn.
The spread is how much worse than the best plan the median of some random plans is, among those that
serve as many trips. Each run goes on to a proof or its time limit, and notes when its gap fell
to 1%.
"""

import argparse
import math
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import voltway as vw
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location.driver import solve_location
from voltway.algorithms.location.lower_level import LowerLevel, Task
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.result import LocationResult
from voltway.algorithms.location.sites import candidate_sites, layout_of
from voltway.algorithms.routes.reach import distances_to, shortest_lengths
from voltway.algorithms.run import Run
from voltway.instances.network import NetworkInstance, VehicleClass

_THEIRS = {
    "Anaheim": {20: "0.001% in 190 s", 30: "0.30% in 957 s", 40: "1.62% in 3,600 s"},
    "Barcelona": {20: "0% in 743 s", 30: "0.96% in 1,081 s", 40: "3.80% in 3,600 s"},
}
_DETERMINISTIC = EquilibriumOptions(choice="deterministic")
_ELECTRIC, _RANGE, _BUDGET = 0.1, 0.5, 50.0
_RANDOM_PLANS, _MOST_DRAWS = 5, 20_000
_AIM, _SIOUX_FALLS_SECONDS = 0.01, 60.0


class CpuRun(Run):
    """Its time limit is on CPU time, so a busy computer gives the same figures."""

    @property
    def seconds(self) -> float:
        return time.process_time() - self.started

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        paused = time.process_time()
        yield
        self.started += time.process_time() - paused


def with_candidates(roads: NetworkInstance, count: int) -> NetworkInstance:
    """The range is half of the longest shortest trip, and a stop takes a mean trip's time."""
    traffic = vw.assign(roads, choice="deterministic", tol=1e-3, quiet=True)
    busy = np.bincount(roads.head, traffic.links.flow, len(roads.nodes)) * ~roads.is_centroid
    pool = np.argsort(-busy, kind="stable")[: np.count_nonzero(busy) // 2].astype(np.int32)
    apart, chosen = distances_to(roads, pool, roads.length)[:, pool], [0]
    apart = np.minimum(apart, apart.T)
    while len(chosen) < count:
        chosen.append(int(apart[chosen].min(axis=0).argmax()))
    is_site, rng = np.isin(np.arange(len(busy)), pool[chosen]), np.random.default_rng(0)
    demand = roads.demand.sum(axis=0)
    electric = VehicleClass(name="ev", driving_range=_RANGE * float(shortest_lengths(roads).max()))
    return replace(
        roads,
        classes=(VehicleClass(name="gv"), electric),
        demand=np.outer([1 - _ELECTRIC, _ELECTRIC], demand),
        base_cost=np.zeros((2, len(demand))),
        is_banned=np.zeros((2, len(roads.links)), bool),
        link_is_candidate=np.zeros(len(roads.links), bool),
        node_is_candidate=is_site,
        max_plugs=np.where(is_site, 1.0, np.nan),
        session_time=np.full(len(busy), traffic.total_travel_time / demand.sum()),
        period=1e12,  # so long that nobody waits
        site_cost=rng.integers(8, 13, len(busy)).astype(float),
        stop_price=rng.uniform(8, 12, len(busy)),
        budget=_BUDGET,
    )


def plans_within_budget(case: NetworkInstance) -> int:
    ways = np.eye(1, int(_BUDGET) + 1, dtype=np.int64)[0]
    for cost in case.site_cost[case.node_is_candidate].astype(int):
        ways[cost:] += ways[:-cost].copy()
    return int(ways.sum())


def random_scores(case: NetworkInstance, unserved: float) -> list[dict[str, float]]:
    """Of plans that spend the budget in a random order, and leave no more trips unserved."""
    lower = LowerLevel(case, "travel-time", _DETERMINISTIC, Run(threads=1))
    rng, scores = np.random.default_rng(0), list[dict[str, float]]()
    for _ in range(_MOST_DRAWS):
        order = rng.permutation(candidate_sites(case))
        layout = layout_of(order[case.site_cost[order - len(case.links)].cumsum() <= _BUDGET])
        if lower.bounds.unserved(layout) <= unserved + lower.bounds.slack:
            scores.append(lower(Task(layout)).scores)
        if len(scores) == _RANDOM_PLANS:
            break
    return scores


class Timed(NamedTuple):
    plan: LocationResult
    seconds: float
    within_aim: float
    """The time since which the progress line has shown a gap within the aim, or nan."""


def solve(case: NetworkInstance, seconds: float, **options: object) -> Timed:
    chosen = LocationOptions(method="exact", **options)  # type: ignore[arg-type]
    since = math.inf

    def watch(line: str) -> None:
        nonlocal since
        if ends := re.search(r"best (\S+), bound (\S+)$", line):
            best, bound = map(float, ends.groups())
            since = min(since, run.seconds) if abs(best - bound) <= _AIM * best else math.inf

    run = CpuRun(seconds, 1, report=watch, started=time.process_time())
    plan = solve_location(case, chosen, run)
    unserved = plan.history.unserved
    serves_as_many = plan.history.seconds[np.isclose(unserved, unserved.min())].min()
    within_aim = max(min(since, plan.seconds), serves_as_many) if plan.gap <= _AIM else math.nan
    return Timed(plan, plan.seconds, within_aim)


def show(name: str, objective: str, timed: Timed, more: str = "") -> None:
    plan, seconds, within_aim = timed
    gap = "proven" if plan.proven else f"{plan.gap:.2%}"
    print(
        f"{name:26}{objective:12}{plan.objective:13,.0f}{plan.equilibrium.unserved_trips:9.1f}"
        f"{gap:>10}{seconds:7.1f}{within_aim:7.1f}{plan.layouts_scored:7}{more}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tntp", type=Path, help="a folder with the TNTP files somewhere in it")
    parser.add_argument("--time-limit", type=float, default=30.0, help="CPU seconds, on a city")
    parser.add_argument("--only", nargs="+", choices=[*_THEIRS, "sioux-falls"])
    parser.add_argument("--candidates", nargs="+", type=int, default=[20, 30, 40])
    parser.add_argument("--objective", nargs="+", help="by default, two for each network")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vw.VoltwayWarning)
    names = arguments.only or [*(_THEIRS if arguments.tntp else ()), "sioux-falls"]

    print(
        f"{'network, sites, plans':26}{'objective':12}{'value':>13}{'unserved':>9}{'gap':>10}"
        f"{'CPU':>7}{'to 1%':>7}{'scored':>7}{'spread':>9}  Nankali and Levin"
    )
    for name in (name for name in names if name in _THEIRS):
        folder = arguments.tntp or Path()
        files = [next(folder.rglob(f"{name}_{part}.tntp"), None) for part in ("net", "trips")]
        if None in files:
            parser.error(f"{folder} has no {name}_net.tntp and {name}_trips.tntp")
        roads = vw.load(*filter(None, files))
        assert isinstance(roads, NetworkInstance)
        for count in arguments.candidates:
            case, drawn = with_candidates(roads, count), None
            for objective in arguments.objective or ("revenue", "travel-time"):
                options = {"objective": objective, "equilibrium": _DETERMINISTIC}
                timed = solve(case, arguments.time_limit, **options)
                drawn = drawn or random_scores(case, timed.plan.equilibrium.unserved_trips)
                median = np.median([each[objective] for each in drawn]) if drawn else math.nan
                spread = abs(median / timed.plan.objective - 1)
                more = f"{spread:9.2%}  {_THEIRS[name].get(count, '')}"
                show(f"{name}, {count}, {plans_within_budget(case):,}", objective, timed, more)
    if "sioux-falls" in names:
        roads = vw.load("sioux-falls")
        assert isinstance(roads, NetworkInstance)
        for objective in arguments.objective or ("link-flow", "travel-time"):
            options = {"objective": objective, "stations": 8}
            show("Sioux Falls, 76", objective, solve(roads, _SIOUX_FALLS_SECONDS, **options))


if __name__ == "__main__":
    main()
