"""Time the equilibrium against its peers, in one run.

    python -m benchmarks.speed TNTP_FOLDER [PART ...]

The folder holds Anaheim, Barcelona, Chicago-Sketch and Berlin-Center, as in the Transportation
Networks for Research collection. The peers come with the `bench` extra. Times are CPU seconds on
one thread, without reading or compiling.
"""

import argparse
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import speed_gaps, speed_peers, speed_thesis
from benchmarks.measure import cpu_seconds, in_fresh_process, peak_bytes, timed
from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.assignment.generation import PathGenerator
from voltway.algorithms.assignment.network import Network
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.run import Run
from voltway.instances import load
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.models.route_choice import CHOICES

_best_of_five = partial(timed, runs=5)
_CHICAGO = VehicleClass(name="all", toll_weight=0.02, length_weight=0.04)
_BATTERY = {"battery[ev]": 11, "energy_per_length[ev]": 0.174, "energy_per_time[ev]": 0.116}
_YEN_SAMPLE, _THESIS_CAP = 2000, 300.0


def _load(*inputs: Any, set: Any = None) -> NetworkInstance:
    case = load(*inputs, set=set)
    assert isinstance(case, NetworkInstance)
    return case


def _network(folder: Path, name: str, *classes: VehicleClass) -> NetworkInstance:
    files = [*(folder / name).glob("*_net.tntp"), *(folder / name).glob("*_trips.tntp")]
    if len(files) != 2:
        sys.exit(f"{folder / name} must hold one *_net.tntp and one *_trips.tntp file.")
    case = _load(*files)
    classes = classes or ((_CHICAGO,) if name == "Chicago-Sketch" else case.classes)
    demand = np.tile(case.demand / len(classes), (len(classes), 1))
    return replace(case, classes=classes, demand=demand)


def _solve(case: NetworkInstance, **options: Any) -> Equilibrium:
    result = solve_equilibrium(case, EquilibriumOptions(**options), Run(threads=1))
    assert result.status == "solved", result.message
    return result


def _report(work: str, ours: float, peer: str, theirs: float, must: float, remark: str) -> None:
    verdict = "met" if theirs / ours >= must else "MISSED"
    print(
        f"{work}: {ours:.3g} s, {peer} {theirs:.3g} s, ratio {theirs / ours:.3g} "
        f"({must:g} {verdict}); {remark}",
        flush=True,
    )


@cache
def _aequilibrae(folder: Path, name: str) -> tuple[float, float]:
    case = _network(folder, name)
    seconds, flow = timed(speed_peers.aequilibrae_solver(case, 1e-6))
    return seconds, speed_gaps.deterministic_gap(case, flow)


def _pytraf(folder: Path, name: str) -> tuple[float, float]:
    case = _network(folder, name)
    seconds, flow = _best_of_five(speed_peers.pytraf_solver(case, 1e-10))
    return seconds, speed_gaps.deterministic_gap(case, flow)


def deterministic(folder: Path) -> None:
    peers = ("AequilibraE", _aequilibrae, 1e-6, 15), ("pytraf", _pytraf, 1e-10, 1)
    for name in ("Barcelona", "Chicago-Sketch"):
        case = _network(folder, name)
        for peer, run_peer, tol, must in peers:
            ours, result = _best_of_five(partial(_solve, case, choice="deterministic", tol=tol))
            gap = speed_gaps.deterministic_gap(case, result.links.flow.to_numpy())
            theirs, their_gap = run_peer(folder, name)
            remark = f"gaps {gap:.1e} and {their_gap:.1e}"
            _report(f"deterministic {tol:g}, {name}", ours, peer, theirs, must, remark)


def _five_cheapest(case: NetworkInstance) -> Flows:
    flows = Flows.none(Network(case, CHOICES["logit"]), 1)
    return PathGenerator(flows, 5, Run(threads=1)).serve_everyone(flows)


def paths(folder: Path) -> None:
    from scipy.sparse.csgraph import yen

    for name in ("Anaheim", "Chicago-Sketch"):
        case = _network(folder, name)
        ours, flows = _best_of_five(partial(_five_cheapest, case))
        matrix, end = speed_gaps.cost_matrix(case, flows.costs.time + speed_gaps.extra_cost(case))
        groups, start, cost = flows.paths.groups, flows.paths.group_start, flows.costs.path
        sample = np.random.default_rng(0).permutation(len(groups))[:_YEN_SAMPLE]
        started = cpu_seconds()
        found = [yen(matrix, groups.origin[g], end[groups.destination[g]], 5) for g in sample]
        theirs = (cpu_seconds() - started) * len(groups) / len(sample)
        for group, costs in zip(sample, found, strict=True):
            np.testing.assert_allclose(np.sort(cost[start[group] : start[group + 1]]), costs)
        remark = f"the same costs on the {len(sample):,} of {len(groups):,} pairs that yen ran"
        _report(f"five cheapest paths, {name}", ours, "scipy yen", theirs, 50, remark)


def logit(folder: Path) -> None:
    petrol = VehicleClass(name="gv", theta=0.5, length_weight=0.04)
    case = _network(folder, "Chicago-Sketch", petrol, replace(petrol, name="ev", driving_range=161))
    ours, result = _best_of_five(partial(_solve, case, tol=1e-8))
    remark = f"gap {speed_gaps.logit_gap(result):.1e} on {result.summary()['paths']:,} paths"
    theirs, _ = _aequilibrae(folder, "Chicago-Sketch")
    _report("two-class logit, Chicago-Sketch", ours, "AequilibraE", theirs, 1, remark)


def thesis(folder: Path) -> None:
    with_battery = _load("sioux-falls", set={"driving_range[ev]": "."} | _BATTERY)
    for method, case in (("msa", _load("sioux-falls")), ("dual", with_battery)):
        ours, result = _best_of_five(partial(_solve, case, tol=1e-4))
        remark, own_stop = f"our gap {speed_gaps.logit_gap(result):.1e}", ""
        for step in speed_thesis.iterate(case):
            if step.own_test <= 1e-4 and not own_stop:
                own_stop = f"; its own test passed at {step.seconds:.3g} s, gap {step.gap:.1e}"
            if step.gap <= 1e-4 or step.seconds >= _THESIS_CAP:
                break
        remark += f", its gap {step.gap:.1e}{own_stop}"
        _report("sioux-falls", ours, f"{method} with networkx", step.seconds, 100, remark)


def _berlin(folder: Path, factor: int) -> str:
    """Half of the vehicles have a range of 0.6 of the longest trip. More pairs share the trips."""
    from voltway.algorithms.routes.reach import shortest_lengths

    _warm_up()
    case = _network(folder, "Berlin-Center", VehicleClass(name="gv"), VehicleClass(name="ev"))
    driving_range = 0.6 * shortest_lengths(case).max()
    electric = replace(case.classes[1], driving_range=driving_range)
    case = replace(case, classes=(case.classes[0], electric))
    if factor > 1:
        zones = np.intersect1d(case.origin, case.destination)
        pairs = np.array([(o, d) for o in zones for d in zones if o != d], np.int32)
        chosen = np.random.default_rng(0).permutation(pairs)[: factor * len(case.origin)]
        # Random pairs lie farther apart than real ones, so the distance driven is kept instead.
        driven = (case.demand * shortest_lengths(case)).sum()
        case = replace(case, origin=chosen[:, 0].copy(), destination=chosen[:, 1].copy())
        lengths = np.nan_to_num(shortest_lengths(case), posinf=0)
        case = replace(case, demand=np.full((2, len(chosen)), driven / 2 / lengths.sum()))
    started = cpu_seconds()
    result = _solve(case, allow_unserved=True)
    return (
        f"Berlin-Center, {len(case.origin):,} pairs: {cpu_seconds() - started:.3g} s, "
        f"{peak_bytes() / 1e9:.2f} GB, {result.summary()['paths']:,} paths, "
        f"{len(result.history)} rounds"
    )


def scale(folder: Path) -> None:
    for factor in (1, 10):
        print(in_fresh_process(_berlin, folder, factor), flush=True)


def _warm_up() -> None:
    for choice in ("logit", "deterministic"):
        _solve(_load("nine-node"), choice=choice, tol=0.03)


def main() -> None:
    parts = {part.__name__: part for part in (deterministic, paths, logit, thesis, scale)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part {min(unknown)}: choose from {', '.join(parts)}")
    _warm_up()
    for name in arguments.parts or parts:
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()
