"""Ipopt as an executable, through AMPL's .nl and .sol files."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn.plugins.nl_writer import NLWriter

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions, unbounded
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.numbered import numbered_model, row_duals
from voltway.algorithms.solvers.process import last_lines, run_executable
from voltway.algorithms.solvers.program import Outcome
from voltway.instances.base import Floats

# AMPL's result codes. Those of 500 and up are failures, of which two are only stalls.
_SOLVED, _INFEASIBLE, _DIVERGING, _FAILED = 0, 200, 300, 502


def solve_by_executable(
    executable: str, program: NonlinearProgram, options: SolverOptions, start: Floats
) -> Outcome:
    """Solve with `options.raw` as Ipopt's options."""
    model = _numbered(program, start)
    with tempfile.TemporaryDirectory(prefix="voltway-") as name:
        folder = Path(name)
        with (folder / "model.nl").open("w", newline="") as file:
            written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
        (folder / "ipopt.opt").write_text("".join(f"{k} {v}\n" for k, v in options.raw.items()))
        log, cut_short = run_executable([executable, "model.nl", "-AMPL"], folder, options)
        if cut_short:
            return Outcome(status="limit")
        solution = folder / "model.sol"
        lines = solution.read_text().strip().splitlines() if solution.exists() else []
    code = _result_code(lines)
    if code >= _FAILED or "OPTION_INVALID" in log:
        refused = [line for line in log.splitlines() if "Read Option" in line]
        raise SolverError(f"Ipopt failed: {last_lines(refused[0] if refused else log)}")
    if code // 100 == _INFEASIBLE // 100:
        return Outcome(status="infeasible")
    if code // 100 == _DIVERGING // 100:
        raise unbounded("ipopt")

    # The file ends with the duals, the values and the result code.
    ending = lines[: _code_line(lines)][-len(written.constraints) - len(written.variables) :]
    numbers = np.array(ending, dtype=float)
    x = np.clip(start, program.linear.lower, program.linear.upper)
    for variable, value in zip(written.variables, numbers[len(written.constraints) :], strict=True):
        if variable is not model.zero:
            x[variable.index()] = value
    duals = row_duals(model, dict(zip(written.constraints, numbers, strict=False)), program.linear)
    return Outcome(status="solved" if code == _SOLVED else "limit", x=x, duals=duals)


def _numbered(program: NonlinearProgram, start: Floats) -> pyo.ConcreteModel:
    def terms(model: pyo.ConcreteModel) -> tuple[Any, dict[int, Any]]:
        numbered = dict(zip(map(id, program.variables), model.x.values(), strict=False))
        goal = program.objective_terms.expressions.get(0, 0.0)
        rows = program.row_terms.expressions.items()
        return replace_expressions(goal, numbered), {
            row: replace_expressions(expression, numbered) for row, expression in rows
        }

    return numbered_model(program.linear, start, terms)


def _code_line(lines: list[str]) -> int:
    return next((n for n, line in enumerate(lines) if line.startswith("objno")), -1)


def _result_code(lines: list[str]) -> int:
    line = _code_line(lines)
    return _FAILED if line < 0 else int(lines[line].split()[2])
