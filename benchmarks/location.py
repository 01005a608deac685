"""Time `search` on Sioux Falls and Anaheim, and show its gain over `alternate`.

    python -m benchmarks.location [--tntp FOLDER] [--objective NAME ...]

Anaheim runs if a folder with its TNTP files is given. In both networks half of the vehicles are
electric, the range is 0.6 of the longest shortest trip, charging for a distance takes as long as
driving it at the mean free-flow speed, and a charger's utility is -2.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import voltway as vw
from benchmarks.measure import cpu_seconds
from voltway.algorithms.location.objectives import OBJECTIVES
from voltway.algorithms.routes.reach import shortest_lengths
from voltway.instances.network import NetworkInstance, VehicleClass

_TARGETS = {"sioux-falls": (8, 60), "anaheim": (10, 600)}
"""The stations to place, and the seconds that `search` may take."""


def half_electric(*inputs: str | Path) -> NetworkInstance:
    case = vw.load(*inputs)
    assert isinstance(case, NetworkInstance)
    electric = VehicleClass(
        name="ev",
        driving_range=0.6 * float(shortest_lengths(case).max()),
        charge_time=float(case.free_time.sum() / case.length.sum()),
        charger_utility=-2.0,
    )
    half = case.demand.sum(axis=0) / 2
    return replace(case, classes=(VehicleClass(name="gv"), electric), demand=np.stack([half, half]))


def compare(name: str, case: NetworkInstance, objective: str, threads: int) -> bool:
    """Print a line for each method. Say whether the search ended within its target."""
    stations, target = _TARGETS[name]
    plans = []
    for method in ("alternate", "search"):
        started = cpu_seconds()
        plan = vw.locate(
            case, stations=stations, objective=objective, method=method, threads=threads, quiet=True
        )
        plans.append(plan)
        print(
            f"{name:12}{objective:12}{method:10}{plan.objective:14,.0f}"
            f"{plan.equilibrium.unserved_trips:10,.0f}{plan.layouts_scored:9}"
            f"{plan.seconds:9.1f}{cpu_seconds() - started:9.1f}"
            f"{plan.objective / plans[0].objective - 1:+9.1%}",
            flush=True,
        )
    return plans[1].status == "solved" and plans[1].seconds < target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tntp", type=Path, help="a folder with Anaheim's files somewhere in it")
    parser.add_argument("--objective", nargs="+", choices=OBJECTIVES, default=["link-flow"])
    parser.add_argument("--only", choices=list(_TARGETS))
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vw.VoltwayWarning)

    cases = {"sioux-falls": half_electric("sioux-falls")}
    if arguments.tntp or arguments.only == "anaheim":
        folder = arguments.tntp or Path()
        files = [next(folder.rglob(f"Anaheim_{part}.tntp"), None) for part in ("net", "trips")]
        if None in files:
            parser.error(f"{folder} has no Anaheim_net.tntp and Anaheim_trips.tntp")
        cases["anaheim"] = half_electric(*filter(None, files))
    # Compiling is no part of the times.
    vw.locate("nguyen-dupuis", method="search", quiet=True)

    print(
        f"{'network':12}{'objective':12}{'method':10}{'value':>14}{'unserved':>10}{'layouts':>9}"
        f"{'seconds':>9}{'CPU':>9}{'change':>9}"
    )
    in_time = [
        compare(name, case, objective, arguments.threads)
        for name, case in cases.items()
        for objective in arguments.objective
        if arguments.only in (None, name)
    ]
    sys.exit(None if all(in_time) else "a search took longer than its target")


if __name__ == "__main__":
    main()
