"""Measure `swap` on HiGHS, on one thread. Each part runs alone, and exits 1 if it misses its mark.

python -m benchmarks.swapping PART [--data FOLDER]
"""

import argparse
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import swapping_cases as cases
from benchmarks.measure import cpu_seconds, peak_bytes
from benchmarks.swapping_baseline import build_baseline
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.program import compile_model
from voltway.algorithms.solvers.registry import milp_solver
from voltway.algorithms.swapping.driver import DEFAULT_TOL, SwapOptions, solve_swapping
from voltway.algorithms.swapping.result import SwapResult
from voltway.instances import load
from voltway.instances.errors import VoltwayWarning
from voltway.instances.formats.gtfs import is_feed
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.formulation import formulate

BASELINE_SECONDS = 300
SHORT_SECONDS = 10
LARGE_SECONDS, LARGE_GIGABYTES = 600, 8

Checks = Iterator[tuple[bool, str]]


def known() -> Checks:
    """The optima of Melbourne and of one site."""
    for name, (inputs, changes, optimum, _) in cases.MELBOURNE.items():
        yield _reaches(f"melbourne {name}", load(*inputs, set=changes), optimum)
    for name, (changes, optimum) in cases.ONE_SITE.items():
        yield _reaches(name, cases.one_site(**changes), optimum)


def or_library(folder: Path) -> Checks:
    """The published optima of the OR-Library's warehouse problems."""
    for name, optimum in cases.OR_LIBRARY.items():
        yield _reaches(name, cases.or_library(folder / f"{name}.txt"), optimum)


def against_baseline(*, whole_swaps: bool) -> Checks:
    """Melbourne proven optimal, by us and by the thesis's model. Both times include building."""
    case = load("melbourne", set={"whole_swaps": int(whole_swaps)})
    plan, ours = _solve(case)
    yield plan.status == "solved", _line("voltway", plan, ours)
    started = cpu_seconds()
    options = SolverOptions(time_limit=BASELINE_SECONDS, gap=DEFAULT_TOL, threads=1)
    found = milp_solver("highs").solve(build_baseline(case), options)
    theirs = cpu_seconds() - started
    agrees = (found.bound or 0) - 0.02 <= plan.objective <= (found.objective or float("inf")) + 0.02
    yield (
        agrees,
        f"baseline: {found.status}, {found.objective}, bound {found.bound}, {theirs:.1f} s",
    )
    at_least = "" if found.status == "solved" else "over "
    yield theirs >= 3 * ours, f"{at_least}{theirs / ours:.0f} times faster"


def large() -> Checks:
    """Ten times Melbourne's depots and sites, to a gap of 1%."""
    even = cases.ten_cities(load("melbourne"))
    variants = {
        "A": even,
        "A, whole swaps": load(even, set={"whole_swaps": 1}),
        "B": load(even, "melbourne-b"),
        "A, two peaks, tariff": cases.with_peaks(even),
    }
    for name, case in variants.items():
        plan, seconds = _solve(case, tol=0.01, time_limit=LARGE_SECONDS)
        yield plan.status == "solved", _line(f"{case} {name}", plan, seconds)
    gigabytes = peak_bytes() / 1e9
    yield gigabytes < LARGE_GIGABYTES, f"peak memory {gigabytes:.2f} GB"


def scenarios() -> Checks:
    """Melbourne with peaks and many scenarios, to a gap of 1%."""
    peaks = cases.with_peaks(load("melbourne"))
    for count, noise in ((10, 0), (25, 0), (100, 0), (50, 0.15)):
        plan, seconds = _solve(cases.with_scenarios(peaks, count, noise), tol=0.01)
        yield plan.status == "solved", _line(f"{count} scenarios, noise {noise}", plan, seconds)
    yield from _against_extensive_form("50 scenarios", cases.with_scenarios(peaks, 50))


def hubs() -> Checks:
    """Melbourne with five hubs and no grid elsewhere, to a gap of 1%."""
    even = load("melbourne")
    for demand, case in (("even", even), ("peaks", cases.with_peaks(even))):
        for role, hubs_swap in (("swap too", True), ("only charge", False)):
            name = f"{demand}, hubs that {role}"
            yield from _against_extensive_form(name, cases.with_hubs(case, hubs_swap=hubs_swap))


def _against_extensive_form(name: str, case: SwapInstance) -> Checks:
    """Both times include building. The baseline's solver is cut off at ten times our time."""
    plan, ours = _solve(case, tol=0.01)
    is_in_time = plan.status == "solved" and ours < 120 and peak_bytes() < 4e9
    yield is_in_time, f"{_line(name, plan, ours)}, {peak_bytes() / 1e9:.1f} GB"
    started, stop = cpu_seconds(), threading.Event()
    m = formulate(case, "slots", tight=True)
    m.total_robots.deactivate()
    program = compile_model(m).program
    del m
    built = cpu_seconds() - started

    def cut_off() -> None:
        while not stop.wait(0.1):
            if cpu_seconds() - started - built > 10 * ours:
                stop.set()

    threading.Thread(target=cut_off, daemon=True).start()
    options = SolverOptions(gap=0.01, threads=1, interrupted=stop, time_limit=40 * ours)
    found = milp_solver("highs").solve_program(program, options)
    stop.set()
    theirs = cpu_seconds() - started
    value = "no plan" if found.x is None else f"{program.value(found.x):.0f}"
    yield (
        theirs >= 10 * ours,
        f"  extensive form: {found.status}, {value}, {theirs:.1f} s, {built:.1f} to build",
    )


def time_limit() -> Checks:
    """Thousands of sites, with too little time for a solver. The limit is on the clock."""
    even = cases.scattered(6881, 6919)
    for name, case in {"even": even, "two peaks, tariff": cases.with_peaks(even)}.items():
        plan, _ = _solve(case, time_limit=SHORT_SECONDS)
        yield plan.seconds < 1.25 * SHORT_SECONDS, _line(f"{case} {name}", plan, plan.seconds)


def feeds(folder: Path) -> Checks:
    """Each GTFS feed in a folder, evenly and by its timetable, to a gap of 1%."""
    warnings.simplefilter("ignore", VoltwayWarning)
    for feed in filter(is_feed, sorted(folder.iterdir())):
        for demand, options in (("even", {}), ("12 slots", {"slots": 12})):
            case = load(feed, gtfs=options)
            plan, seconds = _solve(case, tol=0.01, time_limit=60)
            name = f"{feed.name}, {len(case.depots)} terminals, {case.slot_swaps.sum():.0f} swaps"
            yield plan.status == "solved", _line(f"{name}, {demand}", plan, seconds)


def _solve(
    case: SwapInstance, tol: float | None = None, time_limit: float | None = None
) -> tuple[SwapResult, float]:
    started = cpu_seconds()
    options = SwapOptions(solver="highs", tol=tol)
    plan = solve_swapping(case, options, Run(time_limit=time_limit, threads=1))
    return plan, cpu_seconds() - started


def _reaches(name: str, case: SwapInstance, optimum: float) -> tuple[bool, str]:
    plan, seconds = _solve(case, tol=1e-9)
    reached = plan.status == "solved" and abs(plan.objective - optimum) < 1e-3
    return reached, f"{_line(name, plan, seconds)}; known {optimum:.3f}"


def _line(name: str, plan: SwapResult, seconds: float) -> str:
    return (
        f"{name}: {plan.status}, {plan.objective:.3f}, gap {plan.gap:.3%}, "
        f"{len(plan.stations)} stations, {seconds:.2f} s"
    )


def main() -> int:
    parts: dict[str, Callable[[Any], Checks]] = {
        "known": lambda _: known(),
        "baseline": lambda _: against_baseline(whole_swaps=False),
        "baseline-whole": lambda _: against_baseline(whole_swaps=True),
        "large": lambda _: large(),
        "scenarios": lambda _: scenarios(),
        "hubs": lambda _: hubs(),
        "time-limit": lambda _: time_limit(),
        "or-library": or_library,
        "feeds": feeds,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, help="the folder of the OR-Library files or the feeds")
    given = parser.parse_args()
    if (given.part in ("or-library", "feeds")) != bool(given.data and given.data.is_dir()):
        parser.error("or-library and feeds need a folder as --data, and the other parts take none")
    _solve(cases.one_site())  # so that no part is charged for the imports
    missed = False
    for passed, line in parts[given.part](given.data):
        print(f"{'ok    ' if passed else 'MISSED'} {line}", flush=True)
        missed |= not passed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
