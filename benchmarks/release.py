"""Time the checkout against release 917e57f, and check that their answers agree.

    python -m benchmarks.release [NAME ...] [--tntp FOLDER] [--release-python PYTHON]

A NAME selects the workloads whose names hold it. The two versions take turns, each in a process of
its own, and each is given its least CPU time. The exit code is 1 if an answer differs, or if the
checkout is more than a tenth slower.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.workloads import MARK, WORKLOADS, needs_tntp

RELEASE = "917e57f"
ROOT = Path(__file__).resolve().parents[1]
_ALLOWED_RATIO, _SAME_WITHIN = 1.1, 1e-6
_NOISE_OF_PROBIT = 5e-3  # the two versions make other draws from one seed
_MOST_TURNS, _SECONDS_EACH = 15, 8
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Worker = subprocess.Popen[str]


def installed_release() -> Path:
    """The release alone, built from git once. It runs on the checkout's own libraries."""
    target = ROOT / "build" / f"release-{RELEASE}"
    if not (target / "voltway").is_dir():
        with tempfile.TemporaryDirectory() as scratch:
            source = str(Path(scratch, "voltway.tar.gz"))
            archive = ["git", "archive", "--prefix=voltway/", "-o", source, RELEASE]
            subprocess.run(archive, cwd=ROOT, check=True)
            install = ["install", "--quiet", "--no-deps", "--target", str(target), source]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return target


@contextmanager
def started(python: str, tntp: Path, **variables: str) -> Iterator[Worker]:
    command = [python, "-m", "benchmarks.workloads", str(tntp.resolve())]
    env, pipe = os.environ | _ONE_THREAD | variables, subprocess.PIPE
    with subprocess.Popen(command, cwd=ROOT, env=env, stdin=pipe, stdout=pipe, text=True) as worker:
        yield worker


def reply(worker: Worker) -> Any:
    for line in worker.stdout:
        if line.startswith(MARK):
            return json.loads(line.removeprefix(MARK))
    sys.exit("a workload failed, with the error above")


@contextmanager
def both_versions(tntp: Path, release_python: str | None) -> Iterator[tuple[Worker, Worker]]:
    """A process of the release, and one of the checkout."""
    python = os.path.abspath(release_python or sys.executable)
    variables = {} if release_python else {"PYTHONPATH": str(installed_release())}
    with started(python, tntp, **variables) as release, started(sys.executable, tntp) as checkout:
        homes = reply(release), reply(checkout)
        if homes[0] == homes[1]:
            sys.exit(f"the release and the checkout are the same voltway, in {homes[0]}")
        print(f"release:  {homes[0]}\ncheckout: {homes[1]}")
        yield release, checkout


def in_turns(sides: Sequence[tuple[Worker, str]], clock: str, seconds: float) -> tuple[Any, ...]:
    """Each side's quickest run of its workload, once the runs have taken so many seconds."""
    runs: dict[tuple[Worker, str], list[Any]] = {side: [] for side in sides}
    for turn in range(_MOST_TURNS):
        for worker, name in reversed(sides) if turn % 2 else sides:
            print(name, file=worker.stdin, flush=True)
            runs[worker, name].append(reply(worker) | {"turns": turn + 1})
        if sum(run[clock] for side in sides for run in runs[side]) > seconds:
            break
    return tuple(own[-1] | {clock: min(run[clock] for run in own)} for own in runs.values())


def compare(name: str, release: Worker, checkout: Worker) -> bool:
    """Print a line, and say whether the checkout passed."""
    before, after = in_turns([(release, name), (checkout, name)], "cpu", _SECONDS_EACH)
    old, new = before["cpu"], after["cpu"]
    pairs = zip(before["figures"], after["figures"], strict=True)
    within = _NOISE_OF_PROBIT if name == "probit" else _SAME_WITHIN
    agree = all(math.isclose(*pair, rel_tol=within) for pair in pairs)
    in_time = new <= _ALLOWED_RATIO * old
    verdict = "agree" if agree else f"DIFFER: {before['figures']} and {after['figures']}"
    print(
        f"{name:24}{old:9.3f}{new:9.3f}{new / old:7.2f}{after['turns']:6}  {verdict}"
        + ("" if in_time else ", SLOWER"),
        flush=True,
    )
    return agree and in_time


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(WORKLOADS))
    parser.add_argument("--tntp", type=Path, help="holds Anaheim, Barcelona and Chicago-Sketch")
    parser.add_argument("--release-python", help="a Python that has the release installed")
    asked = parser.parse_args()
    for part in asked.names:
        if not any(part in name for name in WORKLOADS):
            parser.error(f"no workload is named {part}: choose from {', '.join(WORKLOADS)}")
    names = [name for name in WORKLOADS if any(part in name for part in asked.names or [""])]
    if not asked.tntp and (cities := list(filter(needs_tntp, names))):
        parser.error(f"give --tntp for {', '.join(cities)}, or name other workloads")

    with both_versions(asked.tntp or Path(), asked.release_python) as (release, checkout):
        print(f"{'CPU seconds':24}{'release':>9}{'checkout':>9}{'ratio':>7}{'turns':>6}  answers")
        passed = [compare(name, release, checkout) for name in names]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
