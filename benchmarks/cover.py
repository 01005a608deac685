"""`served` and the fewest chargers on a country: python -m benchmarks.cover germany-trucks

The station symbols and `max_wait` are left out, so every site is a plain charger.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.measure import cpu_seconds, in_fresh_process, peak_bytes
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location.driver import solve_location
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.run import Run
from voltway.instances import load

FEWEST = "fewest"


def row(path: str, task: str, choice: str, seconds: float, verbose: bool) -> str:
    case = load(path)
    nodes = np.ones(len(case.nodes))
    case = replace(case, max_plugs=np.nan * nodes, site_cost=nodes, max_wait=None)
    goal = "investment" if task == FEWEST else "served"
    options = LocationOptions(
        objective=goal,
        stations=None if task == FEWEST else int(task),
        equilibrium=EquilibriumOptions(choice=choice),
    )
    run, started = Run(seconds, threads=1), cpu_seconds()
    if verbose:
        run.report = lambda line: print(f"{run.seconds:6.1f} s  {line}", flush=True)
    plan = solve_location(case, options, run)
    figures = f"{plan.objective:,.2f} | {plan.bound:,.2f} | {plan.gap:.2%} | {plan.proven}"
    used = f"{plan.seconds:.0f} s | {cpu_seconds() - started:.0f} s | {peak_bytes() / 1e9:.1f} GB"
    return f"| `{goal}` | {len(plan.charger_nodes)} | {figures} | {plan.status} | {used} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("tasks", nargs="*", default=["5", "10", "20", "30", FEWEST])
    parser.add_argument("--choice", default="bounded")
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--verbose", action="store_true", help="print the progress lines")
    given = parser.parse_args()
    print("| Objective | Chargers | Value | Bound | Gap | Proven | Status | Wall | CPU | Memory |")
    for task in given.tasks:
        arguments = given.case, task, given.choice, given.seconds, given.verbose
        print(in_fresh_process(row, *arguments), flush=True)


if __name__ == "__main__":
    main()
