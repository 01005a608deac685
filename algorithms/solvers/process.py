"""Finding and running a solver's executable, which Pyomo cannot interrupt once it has started."""

import math
import os
import shutil
import signal
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions

# A solver checks its own clock only now and then, and may hang without looking at it.
_GRACE_SECONDS = 3.0


def find_executable(name: str) -> str | None:
    """Look on the PATH, then in this Python environment, which need not be activated."""
    found = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))
    return found and os.path.abspath(found)


class Output(NamedTuple):
    """What an executable left behind."""

    log: str
    solution: str
    """The text of the file model.sol, if it wrote one."""
    cut_short: bool


def run_executable(
    command: Sequence[str], files: Mapping[str, Iterable[str]], options: SolverOptions
) -> Output:
    """Run a command in a temporary folder that holds the files, until it ends or must stop."""
    program, environment = _without_launcher(command[0])
    with tempfile.TemporaryDirectory(prefix="voltway-") as folder:
        for name, lines in files.items():
            with Path(folder, name).open("w", newline="") as file:
                file.writelines(lines)
        log, solution = Path(folder, "log.txt"), Path(folder, "model.sol")
        limit = math.inf if options.time_limit is None else options.time_limit
        deadline = time.perf_counter() + 1.1 * limit + _GRACE_SECONDS
        with log.open("wb") as output:
            try:
                child = subprocess.Popen(
                    [program, *command[1:]],
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                )
            except OSError as error:
                raise SolverError(f"{command[0]} could not be started: {error}") from None
        try:
            while child.returncode is None and not options.must_stop(deadline):
                with suppress(subprocess.TimeoutExpired):
                    child.wait(timeout=0.02)
            cut_short = child.returncode in (None, -signal.SIGINT)
        finally:
            child.kill()
            child.wait()
        text = solution.read_text() if solution.exists() else ""
        return Output(log.read_text(errors="replace"), text, cut_short)


def _without_launcher(executable: str) -> tuple[str, dict[str, str] | None]:
    """Go round the Python launcher of a cmeel wheel: it is slow, and its child would outlive it."""
    with open(executable, "rb") as file:
        is_launcher = b"cmeel_run" in file.read(1000)
    launcher = Path(executable)
    pattern = f"lib/python*/site-packages/cmeel.prefix/bin/{launcher.name}"
    program = next(launcher.parents[1].glob(pattern), None) if is_launcher else None
    if program is None:
        return executable, None
    libraries = [str(program.parents[1] / "lib"), os.environ.get("LD_LIBRARY_PATH", "")]
    return str(program), os.environ | {"LD_LIBRARY_PATH": os.pathsep.join(filter(None, libraries))}


def last_lines(log: str) -> str:
    """The end of a solver's output, for an error message."""
    return " / ".join(line.strip() for line in log.strip().splitlines()[-3:])
