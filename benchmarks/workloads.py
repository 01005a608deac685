"""The work that `release` times. It uses only the public names of release 917e57f.

As a program, it runs each workload that standard input names, and answers with a line of JSON.
"""

import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import voltway as vw
from benchmarks.measure import timed
from benchmarks.reading import write_case

MARK = "measured: "
Work = Callable[[], list[float]]
"""Gives the figures on which two releases must agree."""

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


def _inputs(name: str, tntp: Path) -> list[Any]:
    """A bundled case has a name in lower case."""
    return [name] if name.islower() else [tntp / name]


def _assign(name: str, data: dict[str, Any] | None = None, **options: Any) -> Callable[..., Work]:
    def prepare(tntp: Path, scratch: Path) -> Work:
        case = vw.load(*_inputs(name, tntp), set=data)

        def work() -> list[float]:
            found = vw.assign(case, allow_unserved=True, **options, **_ALONE)
            return [found.objective, found.total_travel_time, found.unserved_trips]

        return work

    return prepare


def _plan(job: str, *inputs: Any, **options: Any) -> Callable[..., Work]:
    def prepare(tntp: Path, scratch: Path) -> Work:
        case = vw.load(*inputs)
        return lambda: [getattr(vw, job)(case, **options, **_ALONE).objective]

    return prepare


def _totals(*inputs: Any) -> list[float]:
    case = vw.load(*inputs)
    return [case.demand.sum(), case.free_time.sum(), len(case.origin)]


def _read_dat(tntp: Path, scratch: Path) -> Work:
    write_case(scratch / "case.dat", "demand", 300_000)
    return lambda: _totals(scratch / "case.dat")


WORKLOADS: dict[str, Callable[[Path, Path], Work]] = {
    "deterministic-anaheim": _assign("Anaheim", choice="deterministic", tol=1e-10),
    "deterministic-barcelona": _assign("Barcelona", choice="deterministic", tol=1e-10),
    "deterministic-chicago": _assign("Chicago-Sketch", _CHICAGO, choice="deterministic", tol=1e-10),
    "logit-anaheim": _assign("Anaheim", _half_electric(60_000), tol=1e-8),
    "logit-barcelona": _assign("Barcelona", _half_electric(12), tol=1e-8),
    "logit-chicago": _assign("Chicago-Sketch", _CHICAGO | _half_electric(161), tol=1e-8),
    "path-size-anaheim": _assign("Anaheim", _half_electric(60_000), choice="path-size", tol=1e-8),
    "probit": _assign("sioux-falls", choice="probit", seed=0),
    "battery": _assign("sioux-falls", _BATTERY, tol=1e-8),
    "pyomo-highs": _assign("sioux-falls", choice="deterministic", solver="highs"),
    "locate-search": _plan("locate", "sioux-falls", stations=2, method="search"),
    "swap-melbourne": _plan("swap", "melbourne"),
    "read-dat": _read_dat,
    "read-tntp-chicago": lambda tntp, _: lambda: _totals(tntp / "Chicago-Sketch"),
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
        prepared = cache(lambda name: WORKLOADS[name](Path(sys.argv[1]), Path(scratch)))
        for line in sys.stdin:
            print(MARK + json.dumps(timed(prepared(line.strip()))), flush=True)


if __name__ == "__main__":
    main()
