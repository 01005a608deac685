"""GLPK, through `glpsol` and its own plain file format."""

import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions, require_one_thread, unbounded
from voltway.algorithms.solvers.process import last_lines, run_executable
from voltway.algorithms.solvers.program import LinearSolver, Outcome, Program
from voltway.instances.base import Floats

_LONGEST_LIMIT = 2_000_000  # glpsol counts milliseconds in 32 bits
_INFEASIBLE = re.compile(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION")
_UNBOUNDED = re.compile(r"HAS NO DUAL FEASIBLE SOLUTION|HAS UNBOUNDED")
_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\S*)", re.MULTILINE)


class Glpk(LinearSolver):
    """The GNU LP and MILP solver. Raw options are `glpsol`'s flags; True stands for no value."""

    name = "glpk"
    threaded = False
    boxed_options = MappingProxyType(
        dict.fromkeys(["dual", "flip", "nopresol", "noscale", "std"], True)
    )

    def __init__(self, executable: str) -> None:
        self.executable = executable

    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        require_one_thread(self.name, options)
        command = [self.executable, "--glp", "model.glp", "--write", "solution.txt"]
        with tempfile.TemporaryDirectory(prefix="voltway-") as name:
            folder = Path(name)
            with (folder / "model.glp").open("w") as file:
                file.writelines(_lines(program))
            log, cut_short = run_executable([*command, *_flags(options)], folder, options)
            if cut_short:
                return Outcome(status="limit", bound=_last_bound(log))
            if not (folder / "solution.txt").exists():
                raise SolverError(f"glpsol failed: {last_lines(log)}")
            solution = (folder / "solution.txt").read_text()
        if _INFEASIBLE.search(log):
            return Outcome(status="infeasible")
        if _UNBOUNDED.search(log):
            found = self.run(replace(program, cost=0 * program.cost), options, None).status
            if found == "solved":
                raise unbounded(self.name)
            return Outcome(status=found)
        return _outcome(program, solution, log, options)


def _flags(options: SolverOptions) -> Iterator[str]:
    if options.time_limit is not None and options.time_limit < _LONGEST_LIMIT:
        yield from ("--tmlim", str(math.ceil(options.time_limit)))
    if options.gap is not None:
        yield from ("--mipgap", repr(float(options.gap)))
    for name, value in options.raw.items():
        if value is False:
            raise SolverError(f"glpsol cannot switch {name!r} off. Use the opposite flag, if any.")
        yield f"--{name.removeprefix('--')}"
        if not (value is True or value is None or value == ""):
            yield str(value)


def _lines(program: Program) -> Iterator[str]:
    matrix = program.matrix.tocoo()
    is_mip = program.integer.any()
    yield f"p {'mip' if is_mip else 'lp'} min {matrix.shape[0]} {matrix.shape[1]} {matrix.nnz}\n"
    for row, bounds in enumerate(_bounds(program.row_lower, program.row_upper), 1):
        yield f"i {row} {bounds}\n"
    kinds = np.where(program.integer, "i ", "c " if is_mip else "").tolist()
    for column, bounds in enumerate(_bounds(program.lower, program.upper), 1):
        yield f"j {column} {kinds[column - 1]}{bounds}\n"
    for column, cost in enumerate([float(program.offset), *program.cost.tolist()]):
        yield f"a 0 {column} {cost!r}\n"
    entries = (matrix.row + 1).tolist(), (matrix.col + 1).tolist(), matrix.data.tolist()
    for row, column, entry in zip(*entries, strict=True):
        yield f"a {row} {column} {entry!r}\n"
    yield "e o f\n"


def _bounds(lower: Floats, upper: Floats) -> Iterator[str]:
    for low, high in zip(lower.tolist(), upper.tolist(), strict=True):
        if low == high:
            yield f"s {low!r}"
        elif low == -math.inf:
            yield "f" if high == math.inf else f"u {high!r}"
        else:
            yield f"l {low!r}" if high == math.inf else f"d {low!r} {high!r}"


def _outcome(program: Program, solution: str, log: str, options: SolverOptions) -> Outcome:
    records: dict[str, list[list[str]]] = {"s": [], "i": [], "j": []}
    for line in solution.splitlines():
        if line[0] in records:
            records[line[0]].append(line.split())
    _, kind, _, _, *flags, _ = records["s"][0]
    is_mip = kind == "mip"
    if flags[0] not in "of":
        return Outcome(status="limit", bound=_last_bound(log))
    x = np.array([record[-1 if is_mip else -2] for record in records["j"]], dtype=float)
    value = program.value(x)
    if flags in (["o"], ["f", "f"]):
        duals = None if is_mip else np.array([record[-1] for record in records["i"]], dtype=float)
        return Outcome(status="solved", x=x, bound=value, duals=duals)
    bound = _last_bound(log)
    if "MIP GAP TOLERANCE REACHED" not in log:
        return Outcome(status="limit", x=x, bound=bound)
    promised = value - float(options.raw.get("mipgap", options.gap)) * abs(value)
    return Outcome(status="solved", x=x, bound=min(value, max(promised, bound or promised)))


def _last_bound(log: str) -> float | None:
    """The solution file has no bound, but the progress lines of a MILP search do."""
    bounds = _BOUND.findall(log)
    return float(bounds[-1]) if bounds else None
