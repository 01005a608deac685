"""Which solvers work here, found out by solving a small model of each job on each."""

import importlib.metadata
import math
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.compiled import compile_model
from voltway.algorithms.solvers.convex import Start
from voltway.algorithms.solvers.nonlinear import NonlinearProgram
from voltway.algorithms.solvers.process import find_executable, run_executable
from voltway.algorithms.solvers.registry import INSTALL, convex_solver, milp_solver

_OTHERS = ("cbc", "scip", "gurobi", "cplex", "xpress", "mosek")
_PACKAGES = {"native": ["voltway"], "highs": ["highspy"], "gurobi": ["gurobipy"]}
_PACKAGES |= {"ipopt": ["cyipopt", "cyipopt-wheels"]}
_VERSION_COMMANDS = {
    "glpk": ("glpsol", "--version"),
    "ipopt": ("ipopt", "-v"),
    "cbc": ("cbc", "-quit"),
    "scip": ("scip", "--version"),
}
_PATIENT = SolverOptions(time_limit=20)


@dataclass(frozen=True, kw_only=True)
class SolverReport:
    """What a trial of one solver showed."""

    name: str
    works: bool
    version: str
    jobs: tuple[str, ...]
    """The jobs that it can do, or could if it worked."""
    note: str = ""
    """What went wrong, or how to install it."""


def survey_solvers() -> list[SolverReport]:
    """Our four solvers, working or not, and the well-known others that are installed."""
    note = "needs no installation, and takes neither extend= nor flow_limit"
    native = SolverReport(
        name="native", works=True, version=_version("native"), jobs=("assign",), note=note
    )
    return [native, *map(_try, [*INSTALL, *filter(_is_installed, _OTHERS)])]


def _is_installed(name: str) -> bool:
    try:
        milp_solver(name)
    except SolverError:
        return False
    return True


def _try(name: str) -> SolverReport:
    trials: dict[tuple[str, ...], Callable[[str], bool]] = {("assign",): _solves_convex}
    if name != "ipopt":
        trials["locate", "swap"] = _solves_milp
    passed: list[str] = []
    note = ""
    for jobs, trial in trials.items():
        try:
            if trial(name):
                passed += jobs
            else:
                note = f"It gave a wrong answer to a small model of {jobs[0]}."
        except Exception as error:  # a broken installation can raise anything
            note = str(error)
    if note and name in INSTALL and INSTALL[name] not in note:
        note += f" To install it afresh: {INSTALL[name]}"
    return SolverReport(
        name=name,
        works=bool(passed),
        version=_version(name) if passed else "",
        jobs=tuple(passed or (job for jobs in trials for job in jobs)),
        note=note,
    )


def _solves_milp(name: str) -> bool:
    """A knapsack whose relaxation is worth more than its optimum of 9."""
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(3), domain=pyo.Binary)
    m.weight = pyo.Constraint(expr=4 * m.take[0] + 3 * m.take[1] + 2 * m.take[2] <= 5)
    m.objective = pyo.Objective(expr=-8 * m.take[0] - 5 * m.take[1] - 4 * m.take[2])
    found = milp_solver(name).solve(m, _PATIENT)
    return found.status == "solved" and math.isclose(found.objective or 0, -9, rel_tol=1e-6)


def _solves_convex(name: str) -> bool:
    """Split 3 trips between routes of time v and 2v: 2 and 1, at a cost of 2."""
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(expr=m.flow[0] + m.flow[1] == 3)
    m.objective = pyo.Objective(expr=m.flow[0] ** 2 / 2 + m.flow[1] ** 2)
    start = Start(x=np.full(2, 1.5), duals=np.zeros(1), slope_error=1)
    program = NonlinearProgram.of(compile_model(m))
    asked = replace(_PATIENT, duals=True)
    return any(
        np.allclose(np.append(found.x, found.duals), [2, 1, 2], atol=1e-2)
        for found in islice(convex_solver(name).solutions(program, start, lambda: asked), 8)
        if found.x is not None and found.duals is not None
    )


def _version(name: str) -> str:
    """That of the executable, or else of the Python package."""
    program, flag = _VERSION_COMMANDS.get(name, ("", ""))
    if executable := program and find_executable(program):
        with tempfile.TemporaryDirectory(prefix="voltway-") as folder:
            output, _ = run_executable([executable, flag], Path(folder), _PATIENT)
        return next(iter(re.findall(r"\d+(?:\.\d+)+", output)), "")
    for package in _PACKAGES.get(name, [name]):
        try:
            version = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
        return f"cyipopt {version}" if name == "ipopt" else version
    return ""
