"""GLPK, on arrays. Pyomo's interface is slower, and loses the bound at a limit or a gap."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import LinearSolver, NoOptimumError, SolverOptions
from voltway.algorithms.solvers.process import last_lines, run_executable
from voltway.algorithms.solvers.program import Outcome, Program
from voltway.instances.base import Floats

_NO_OPTIMUM = re.compile(r"HAS NO (PRIMAL |INTEGER |DUAL )?FEASIBLE SOLUTION|HAS UNBOUNDED")
_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\S*)", re.MULTILINE)


class Glpk(LinearSolver):
    """The GNU LP and MILP solver. Raw options are `glpsol`'s flags; True stands for no value."""

    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        words = {"glp": "model.glp", "write": "model.sol", **self.translate(options)}
        command, files = (
            [str(self.choice.executable), *_flags(words)],
            {"model.glp": _lines(program)},
        )
        log, solution, cut_short = run_executable(command, files, options)
        if cut_short:
            return Outcome(status="limit", bound=_last_bound(log))
        if not solution:
            raise SolverError(f"glpsol failed: {last_lines(log)}")
        if _NO_OPTIMUM.search(log):
            raise NoOptimumError
        return _outcome(program, solution, log, gap=float(words.get("mipgap", 0)))


def _flags(words: Mapping[str, Any]) -> Iterator[str]:
    for name, value in words.items():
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


def _outcome(program: Program, solution: str, log: str, gap: float) -> Outcome:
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
    promised = value - gap * abs(value)
    return Outcome(status="solved", x=x, bound=min(value, max(promised, bound or promised)))


def _last_bound(log: str) -> float | None:
    """The solution file has no bound, but the progress lines of a MILP search do."""
    bounds = _BOUND.findall(log)
    return float(bounds[-1]) if bounds else None
