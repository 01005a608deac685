"""A metropolis: GoldCoast with a seeded gravity demand, on a tenth of a million pairs and on all.

    python -m benchmarks.metropolis FOLDER_OF_TNTP_NETWORKS [--pairs N ...] [--choice NAME ...]

Each solve runs on one thread in a process of its own. Gaps are recomputed without our kernels.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra

import voltway as vw
from benchmarks.measure import in_fresh_process, peak_bytes, timed
from benchmarks.speed_gaps import cost_matrix, deterministic_gap, link_times
from voltway.algorithms.assignment.result import flows_of
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, VehicleClass

TOLERANCES = {"deterministic": 1e-6, "bounded": 1e-4}
_TRIPS, _DETERRENCE_PER_MINUTE = 70_000, 0.1
_THETA, _COST_BAND, _DRIVING_RANGE = 0.5, 0.25, 55.0
_SAMPLED_GROUPS = 500


def gravity_city(folder: Path, pairs: int, seed: int = 0) -> NetworkInstance:
    """Trips grow with the random sizes of two zones, and fall with the time between them.

    Fewer pairs are the first of the same random order, and share the same number of trips.
    """
    (file,) = (folder / "GoldCoast").glob("*.tntp")
    roads, rng = vw.load(file, set={"demand[1,2]": 1}), np.random.default_rng(seed)
    zones = np.flatnonzero(roads.is_centroid)
    matrix, end = cost_matrix(roads, roads.free_time)
    minutes = dijkstra(matrix, indices=zones)[:, end[zones]]
    np.fill_diagonal(minutes, np.inf)
    homes, jobs = rng.lognormal(0, 0.5, (2, len(zones)))
    chosen = np.sort(rng.permutation(np.flatnonzero(np.isfinite(minutes)))[:pairs])
    start, stop = np.divmod(chosen, len(zones))
    pull = homes[start] * jobs[stop] * np.exp(-_DETERRENCE_PER_MINUTE * minutes[start, stop])
    origin, destination = zones[start].astype(np.int32), zones[stop].astype(np.int32)
    demand = _TRIPS * pull[None] / pull.sum()
    return replace(roads, origin=origin, destination=destination, demand=demand)


def half_electric(case: NetworkInstance) -> NetworkInstance:
    petrol = VehicleClass(name="gv", theta=_THETA, cost_band=_COST_BAND)
    electric = replace(petrol, name="ev", driving_range=_DRIVING_RANGE)
    return replace(case, classes=(petrol, electric), demand=np.tile(case.demand / 2, (2, 1)))


def sampled_bounded_gap(case: NetworkInstance, found: Any) -> float:
    """The gap on groups that are drawn by their trips, whose routes are listed afresh."""
    flows = flows_of(found)
    paths, groups = flows.paths, flows.paths.groups
    time = link_times(case, flows.load[: len(case.links)])
    drawn = np.random.default_rng(0).choice(
        len(groups), _SAMPLED_GROUPS, p=groups.demand / groups.demand.sum()
    )
    is_drawn = np.isin(paths.group, drawn)
    start, links = paths.links(is_drawn)
    shares: dict[int, dict[tuple[int, ...], float]] = {group: {} for group in drawn}
    listed = zip(
        paths.group[is_drawn], flows.flow[is_drawn], np.split(links, start[1:-1]), strict=True
    )
    for group, flow, route in listed:
        shares[group][tuple(route)] = flow / groups.demand[group]

    errors, routes = [], _Routes(case, time)
    for group in drawn:
        theirs = shares[group]
        limit = case.classes[groups.vehicle_class[group]].driving_range or math.inf
        # More routes only lower a ceiling, so none that is used lies above that of the known ones.
        _, below = _bounded_choice([time[list(route)].sum() for route in theirs])
        costs = dict(routes.between(groups.origin[group], groups.destination[group], below, limit))
        ours = dict(zip(costs, _bounded_choice([*costs.values()])[0], strict=True))
        errors.append(sum(abs(ours.get(r, 0) - theirs.get(r, 0)) for r in ours | theirs))
    return float(np.mean(errors))


def _bounded_choice(costs: list[float]) -> tuple[Floats, float]:
    """The shares of some routes, and their ceiling."""
    weight = np.exp(_THETA * (min(costs) - np.array(costs)))
    delta = 1 / math.expm1(_THETA * _COST_BAND)
    scale = brentq(lambda s: np.maximum(0, s * weight - delta).sum() - 1, 0, 2 + delta)
    return np.maximum(0, scale * weight - delta), min(costs) + math.log(scale / delta) / _THETA


class _Routes:
    """Lists routes depth first, and prunes by the least time and length to the destination."""

    def __init__(self, case: NetworkInstance, time: Floats) -> None:
        (by_time, end), (by_length, _) = cost_matrix(case, time), cost_matrix(case, case.length)
        self._end, self._backwards = end, (by_time.T.tocsr(), by_length.T.tocsr())
        self._leaving: list[list[Any]] = [[] for _ in range(by_time.shape[0])]
        for link, tail in enumerate(case.tail):
            head = int(end[case.head[link]])
            self._leaving[tail].append((link, head, float(time[link]), float(case.length[link])))

    def between(self, origin: int, destination: int, below: float, limit: float) -> Iterator[Any]:
        """Each route that costs less than `below` and is no longer than `limit`, with its cost."""
        goal, limit = self._end[destination], limit * (1 + 1e-12)
        time_on, length_on = (dijkstra(m, indices=goal).tolist() for m in self._backwards)
        waiting: list[Any] = [((origin,), (), 0.0, 0.0)]
        while waiting:
            nodes, route, cost, driven = waiting.pop()
            if nodes[-1] == goal:
                yield route, cost
            for link, head, time, length in self._leaving[nodes[-1]]:
                if (
                    cost + time + time_on[head] < below
                    and driven + length + length_on[head] <= limit
                    and head not in nodes
                ):
                    waiting.append(((*nodes, head), (*route, link), cost + time, driven + length))


def measure(
    folder: Path, choice: str, pairs: int, time_limit: float | None = None
) -> dict[str, Any]:
    """The figures of one solve. The peak memory is taken before the gap is recomputed."""
    warnings.simplefilter("ignore", vw.VoltwayWarning)
    solve = partial(vw.assign, choice=choice, allow_unserved=True, threads=1, quiet=True)
    solve("sioux-falls")
    case = gravity_city(folder, pairs)
    case = half_electric(case) if choice == "bounded" else case
    seconds, found = timed(partial(solve, case, tol=TOLERANCES[choice], time_limit=time_limit))
    peak, flows = peak_bytes(), flows_of(found)
    load = flows.load[: len(case.links)]
    return {
        "choice": choice,
        "pairs": len(case.origin),
        "status": found.status,
        "rounds": len(found.history),
        "routes": len(flows.paths),
        "seconds": seconds,
        "gigabytes": peak / 1e9,
        "gap": sampled_bounded_gap(case, found)
        if choice == "bounded"
        else deterministic_gap(case, load),
        "congestion": found.total_travel_time / (load * case.free_time).sum(),
        "unserved": found.unserved_trips / _TRIPS,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--choice", nargs="+", choices=TOLERANCES, default=[*TOLERANCES])
    parser.add_argument("--time-limit", type=float, help="in seconds, for each solve")
    asked = parser.parse_args()
    line = (
        "{choice}, {pairs:,} pairs: {status} in {rounds} rounds, {routes:,} routes, "
        "{seconds:.3g} s, {gigabytes:.2f} GB, recomputed gap {gap:.1e}, "
        "{congestion:.2f} times the free-flow time, {unserved:.1%} unserved"
    )
    for choice in asked.choice:
        for pairs in asked.pairs:
            figures = in_fresh_process(measure, asked.folder, choice, pairs, asked.time_limit)
            print(line.format(**figures), flush=True)


if __name__ == "__main__":
    main()
