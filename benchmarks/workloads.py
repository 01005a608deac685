"""The work that `release` and `targets` time. It uses only the public names of release 917e57f.

As a program, it runs each workload that standard input names, and answers with a line of JSON.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import voltway as vw
from benchmarks import speed_gaps
from benchmarks.measure import Stopwatch
from benchmarks.reading import write_case
from benchmarks.stations import plain_case

MARK = "measured: "
Work = Callable[[Stopwatch], dict[str, Any]]
"""Times its work. It gives the `figures` on which two runs must agree, and perhaps a `gap`."""
Workload = Callable[[Path, Path], Work]
"""Prepares its work, given the folder of the TNTP networks and one for scratch files."""

_GERMANY = Path(__file__).resolve().parents[1] / "instances/data/germany-trucks.dat"
_ALONE = {"threads": 1, "quiet": True}
_BATTERY = {
    "driving_range[ev]": ".",
    "battery[ev]": 11,
    "energy_per_length[ev]": 0.174,
    "energy_per_time[ev]": 0.116,
}
_CHICAGO = {"toll_weight": 0.02, "length_weight": 0.04}


def _half_electric(driving_range: float) -> dict[str, Any]:
    return {
        "CLASSES": ["gv", "ev"],
        "share": 0.5,
        "theta": 0.5,
        "driving_range[ev]": driving_range,
    }


_TWO_CLASSES = _CHICAGO | _half_electric(161)


def _inputs(name: str, tntp: Path) -> list[Any]:
    """A bundled case has a name in lower case."""
    return [name] if name.islower() else [tntp / name]


def _assign(name: str, data: dict[str, Any] | None = None, **options: Any) -> Workload:
    def prepare(tntp: Path, scratch: Path) -> Work:
        case = vw.load(*_inputs(name, tntp), set=data)

        def figures() -> list[float]:
            found = vw.assign(case, allow_unserved=True, **options, **_ALONE)
            return [found.objective, found.total_travel_time, found.unserved_trips]

        return _whole(figures)

    return prepare


def _whole(figures: Callable[[], list[float]]) -> Work:
    def work(watch: Stopwatch) -> dict[str, Any]:
        with watch:
            return {"figures": figures()}

    return work


def _plan(job: str, *inputs: Any, **options: Any) -> Workload:
    def prepare(tntp: Path, scratch: Path) -> Work:
        case = vw.load(*inputs)
        return _whole(lambda: [getattr(vw, job)(case, **options, **_ALONE).objective])

    return prepare


def _totals(*inputs: Any) -> list[float]:
    case = vw.load(*inputs)
    return [case.demand.sum(), case.free_time.sum(), len(case.origin)]


def _read_dat(tntp: Path, scratch: Path) -> Work:
    write_case(scratch / "case.dat", "demand", 300_000)
    return _whole(lambda: _totals(scratch / "case.dat"))


WORKLOADS: dict[str, Workload] = {
    "deterministic-anaheim": _assign("Anaheim", choice="deterministic", tol=1e-10),
    "deterministic-barcelona": _assign("Barcelona", choice="deterministic", tol=1e-10),
    "deterministic-chicago": _assign("Chicago-Sketch", _CHICAGO, choice="deterministic", tol=1e-10),
    "logit-anaheim": _assign("Anaheim", _half_electric(60_000), tol=1e-8),
    "logit-barcelona": _assign("Barcelona", _half_electric(12), tol=1e-8),
    "logit-chicago": _assign("Chicago-Sketch", _TWO_CLASSES, tol=1e-8),
    "path-size-anaheim": _assign("Anaheim", _half_electric(60_000), choice="path-size", tol=1e-8),
    "probit": _assign("sioux-falls", choice="probit", seed=0),
    "battery": _assign("sioux-falls", _BATTERY, tol=1e-8),
    "pyomo-highs": _assign("sioux-falls", choice="deterministic", solver="highs"),
    "locate-search": _plan("locate", "sioux-falls", stations=2, method="search"),
    "swap-melbourne": _plan("swap", "melbourne"),
    "read-dat": _read_dat,
    "read-tntp-chicago": lambda tntp, _: _whole(lambda: _totals(tntp / "Chicago-Sketch")),
}


_GAPS: dict[str, Callable[[Any], float]] = {
    "logit": speed_gaps.logit_gap,
    "probit": lambda found: speed_gaps.probit_gap(found.case, found.links.flow.to_numpy()),
    "deterministic": lambda found: speed_gaps.deterministic_gap(
        found.case, found.links.flow.to_numpy()
    ),
}


def _flows(name: str, data: Any, choice: str, threads: int = 1, **options: Any) -> Workload:
    """An equilibrium's link flows. The gap is recomputed after the first run."""

    def prepare(tntp: Path, scratch: Path) -> Work:
        case, checked = vw.load(tntp / name, set=data), {}
        vw.assign("sioux-falls", choice=choice, tol=0.03, **_ALONE)

        def work(watch: Stopwatch) -> dict[str, Any]:
            with watch:
                found = vw.assign(case, choice=choice, threads=threads, quiet=True, **options)
            assert found.status == "solved", found.message
            if choice in _GAPS and not checked:
                checked["gap"] = _GAPS[choice](found)
            return {"figures": found.links.flow.tolist(), **checked}

        return work

    return prepare


def _first_assign(tntp: Path, scratch: Path) -> Work:
    def work(watch: Stopwatch) -> dict[str, Any]:
        caches = dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), tempfile.mkdtemp(dir=scratch))
        command = [sys.executable, "-m", "voltway", "assign", "sioux-falls"]
        with watch:
            subprocess.run(
                command, cwd=scratch, env=os.environ | caches, capture_output=True, check=True
            )
        return {"figures": []}

    return work


def _write_germany(tntp: Path, scratch: Path) -> Work:
    """A result keeps the tables that it has built, so each run writes a fresh copy."""
    vw.assign("sioux-falls", set={"CHARGER_NODES": [10]}, out=scratch / "small", **_ALONE)
    stored = pickle.dumps(vw.assign(plain_case(_GERMANY), **_ALONE))

    def work(watch: Stopwatch) -> dict[str, Any]:
        found = pickle.loads(stored)
        with watch:
            found.write(scratch / "germany")
        return {"figures": found.links.flow.tolist()}

    return work


def _sweep(workers: int, tntp: Path, scratch: Path) -> Work:
    case = vw.load(tntp / "Chicago-Sketch", set=_TWO_CLASSES)
    vary = {"demand_scale": [0.9, 0.95, 1, 1.05, 1.1, 1.15]}
    sweep = partial(vw.sweep, "assign", case, vary=vary, tol=1e-8, workers=workers, **_ALONE)
    return _whole(lambda: sweep().table.total_travel_time.tolist())


def _search(workers: int, tntp: Path, scratch: Path) -> Work:
    case = vw.load(tntp / "Anaheim", set=_half_electric(60_000))

    def figures() -> list[float]:
        plan = vw.locate(case, stations=5, method="search", workers=workers, **_ALONE)
        return [*plan.chargers, *plan.history.objective, plan.layouts_scored]

    return _whole(figures)


TARGETS: dict[str, Workload] = {
    "logit": _flows("Chicago-Sketch", _TWO_CLASSES, "logit", tol=1e-8),
    "probit-anaheim": _flows("Anaheim", None, "probit", tol=5e-3, seed=0),
    "first-assign": _first_assign,
    "write": _write_germany,
}
for _count in (1, 2):
    TARGETS |= {
        f"berlin-{_count}": _flows("Berlin-Center", None, "deterministic", _count, tol=1e-10),
        f"bounded-{_count}": _flows("Chicago-Sketch", _TWO_CLASSES, "bounded", _count, tol=1e-8),
        f"sweep-{_count}": partial(_sweep, _count),
        f"search-{_count}": partial(_search, _count),
    }


def needs_tntp(name: str) -> bool:
    return name.endswith(("anaheim", "barcelona", "chicago"))


def _warm_up() -> None:
    """Imports and compiling are no part of the times."""
    for choice in ("logit", "deterministic", "path-size", "probit"):
        vw.assign("nine-node", choice=choice, tol=0.03, **_ALONE)
    vw.locate("nguyen-dupuis", stations=1, method="search", **_ALONE)


def main() -> None:
    warnings.simplefilter("ignore", vw.VoltwayWarning)
    _warm_up()
    print(MARK + json.dumps(str(Path(vw.__file__).parent)), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        workloads = WORKLOADS | TARGETS
        prepared = cache(lambda name: workloads[name](Path(sys.argv[1]), Path(scratch)))
        for line in sys.stdin:
            answer = prepared(line.strip())(watch := Stopwatch())
            print(MARK + json.dumps(answer | vars(watch)), flush=True)


if __name__ == "__main__":
    main()
