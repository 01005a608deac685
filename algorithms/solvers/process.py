"""Finding and running a solver's executable."""

import os
import shutil
import signal
import subprocess
import sysconfig
import time
from collections.abc import Sequence
from pathlib import Path

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions

# A solver checks its own clock only now and then, and may hang without looking at it.
_GRACE_SECONDS = 3.0


def find_executable(name: str) -> str | None:
    """Look on the PATH, then in this Python environment, which need not be activated."""
    found = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))
    return found and os.path.abspath(found)


def run_executable(
    command: Sequence[str], folder: Path, options: SolverOptions
) -> tuple[str, bool]:
    """Run a command in a folder. Return its output, and whether it was cut short."""
    limit = float("inf") if options.time_limit is None else options.time_limit
    deadline = time.perf_counter() + 1.1 * limit + _GRACE_SECONDS
    log = folder / "log.txt"
    program, environment = _without_launcher(command[0])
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
            finished = _wait(child, deadline, options)
        finally:
            child.kill()
            child.wait()
    return log.read_text(errors="replace"), not finished or child.returncode == -signal.SIGINT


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


def _wait(child: subprocess.Popen[bytes], deadline: float, options: SolverOptions) -> bool:
    while time.perf_counter() < deadline:
        if options.interrupted is not None and options.interrupted.is_set():
            break
        try:
            child.wait(timeout=0.02)
        except subprocess.TimeoutExpired:
            continue
        return True
    return False


def last_lines(log: str) -> str:
    """The end of a solver's output, for an error message."""
    return " / ".join(line.strip() for line in log.strip().splitlines()[-3:])
