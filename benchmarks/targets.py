"""Print the table of speed targets: against release 917e57f, and on two cores against one.

    python -m benchmarks.targets [ROW ...] [--tntp FOLDER] [--release-python PYTHON]

A ROW selects the rows whose names hold it. Rows against the release are in CPU seconds on one
thread. Those of threads and workers are in wall-clock seconds, and need an idle machine. The two
sides take turns, and each is given its least time. `differ` is the distance between their link
flows, or other figures, as a share of their sum. The gaps are recomputed with scipy. The exit code
is 1 if a ratio is missed, or if the sides differ by more than the row allows.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.release import Worker, both_versions, in_turns


class Row(NamedTuple):
    workloads: tuple[str, ...]
    """One for both versions, or two for the checkout."""
    must: float
    aim: float
    may_differ: float = 0.0
    needs_tntp: bool = True


ROWS = {
    "logit-chicago": Row(("logit",), 2, 5, 1e-6),
    "probit-anaheim": Row(("probit-anaheim",), 6, 30, 2 * 5e-3),  # each side has its own noise
    "deterministic-berlin": Row(("berlin-1",), 2, 4, 1e-4),
    "threads-deterministic": Row(("berlin-1", "berlin-2"), 1.4, 1.8),
    "threads-bounded": Row(("bounded-1", "bounded-2"), 1.4, 1.8),
    "first-assign": Row(("first-assign",), 2, 5, needs_tntp=False),
    "write-germany": Row(("write",), 2, 5, 1e-5, needs_tntp=False),
    "workers-sweep": Row(("sweep-1", "sweep-2"), 1.6, 1.9),
    "workers-locate": Row(("search-1", "search-2"), 1.6, 1.9),
}
_HEADINGS = "row", "release/one", "checkout/two", "ratio", "must, aim", "turns", "differ", "gaps"
_LINE = "{:22}{:>12}{:>13}{:>7}{:>11}{:>6}{:>8}  {}"


def measure(name: str, release: Worker, checkout: Worker, seconds: float) -> bool:
    """Print a row, and say whether it met its target."""
    row = ROWS[name]
    first, clock = (release, "cpu") if len(row.workloads) == 1 else (checkout, "wall")
    sides = (first, row.workloads[0]), (checkout, row.workloads[-1])
    old, new = in_turns(sides, clock, seconds)
    ratio, differ = old[clock] / new[clock], _distance(old["figures"], new["figures"])
    faults = ["MISSED"] * (ratio < row.must) + ["DIFFERENT"] * (not differ <= row.may_differ)
    gaps = [f"{side['gap']:.1e}" for side in (old, new) if "gap" in side]
    cells = f"{old[clock]:.2f}", f"{new[clock]:.2f}", f"{ratio:.2f}", f"{row.must}, {row.aim}"
    print(_LINE.format(name, *cells, new["turns"], f"{differ:.1g}", " ".join(gaps + faults)))
    sys.stdout.flush()
    return not faults


def _distance(old: list[float], new: list[float]) -> float:
    if len(old) != len(new):
        return np.inf
    return float(np.abs(np.subtract(old, new)).sum() / (np.abs(old).sum() or 1))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--tntp", type=Path, help="holds Anaheim, Berlin-Center and Chicago-Sketch")
    parser.add_argument("--release-python", help="a Python that has the release installed")
    parser.add_argument(
        "--seconds", type=float, default=10, help="a row takes turns until its runs took this long"
    )
    asked = parser.parse_args()
    for part in asked.rows:
        if not any(part in name for name in ROWS):
            parser.error(f"no row is named {part}: choose from {', '.join(ROWS)}")
    names = [name for name in ROWS if any(part in name for part in asked.rows or [""])]
    if not asked.tntp and (cities := [name for name in names if ROWS[name].needs_tntp]):
        parser.error(f"give --tntp for {', '.join(cities)}, or name other rows")

    print(f"{os.cpu_count()} cores, with a load of {os.getloadavg()[0]:.1f} in the last minute")
    with both_versions(asked.tntp or Path(), asked.release_python) as workers:
        print(_LINE.format(*_HEADINGS))
        met = [measure(name, *workers, asked.seconds) for name in names]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
