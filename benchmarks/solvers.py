"""Time Sioux Falls on each solver: python -m benchmarks.solvers [SOLVER...]"""

import argparse
import warnings
from typing import Any

import voltway as vw
from benchmarks.measure import cpu_seconds

_LIMITS = {f"flow_limit[{link}]": 18_000 for link in (25, 26, 28, 43)}
_BATTERY = {
    "driving_range[ev]": ".",
    "battery[ev]": 32,
    "energy_per_length[ev]": 0.8,
    "energy_per_time[ev]": 0.2,
}
PROBLEMS: dict[str, dict[str, Any]] = {
    "logit": {},
    "deterministic": {"choice": "deterministic"},
    "flow-limit": {"set": _LIMITS},
    "battery": {"set": _BATTERY},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=["native", "ipopt", "highs", "glpk"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--time-limit", type=float, default=600)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")  # the table shows each status
    print("problem        solver  status  rounds      gap  total travel time  CPU s")
    for problem in asked.problems:
        for solver in asked.solvers:
            if (problem, solver) == ("flow-limit", "native"):
                continue
            options: dict[str, Any] = dict(PROBLEMS[problem], solver=solver, threads=1, quiet=True)
            # Compiling and importing are not timed.
            vw.assign("sioux-falls", **options, time_limit=0.01)
            started = cpu_seconds()
            found = vw.assign("sioux-falls", **options, time_limit=asked.time_limit)
            print(
                f"{problem:14} {solver:7} {found.status:7} {len(found.history):6} {found.gap:8.1e}"
                f" {found.total_travel_time:18.1f} {cpu_seconds() - started:6.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
