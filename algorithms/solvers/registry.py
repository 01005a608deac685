"""From a solver's name to the solver, and a trial of which solvers work here."""

import difflib
import importlib.metadata
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyomo.environ as pyo

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import LinearSolver, SolverOptions
from voltway.algorithms.solvers.dialects import DIALECTS, dialect_of, family_of
from voltway.algorithms.solvers.glpk import Glpk
from voltway.algorithms.solvers.ipopt import Ipopt, ipopt_is_installed
from voltway.algorithms.solvers.linearised import Linearised
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.objects import read_choice
from voltway.algorithms.solvers.process import find_executable, run_executable
from voltway.algorithms.solvers.program import compile_model
from voltway.algorithms.solvers.pyomo_interface import PyomoSolver, is_available, is_ready

_OPEN = ("highs", "glpk", "ipopt", "cbc", "scip")
_NOT_FOR_MILP = {
    "native": "native solves only the equilibrium subproblem",
    "ipopt": "Ipopt would treat the integer variables as continuous",
}
_TRIAL = SolverOptions(time_limit=20)


def milp_solver(solver: object) -> LinearSolver:
    """The solver of that name or object, for a linear model with or without integer variables."""
    choice = read_choice(solver)
    name = choice.name
    if reason := _NOT_FOR_MILP.get(family_of(name) or name):
        raise SolverError(
            f"This model is a mixed-integer program, and {reason}. "
            "Choose highs, glpk or another MILP solver."
        )
    if choice.instance is not None and is_ready(choice.instance):
        return PyomoSolver(choice, name)
    if name in ("auto", "highs", "appsi_highs"):
        try:
            from voltway.algorithms.solvers.highs import Highs
        except ImportError as error:
            raise _missing("highs", f" ({error})") from None
        return Highs(replace(choice, name="highs") if name == "auto" else choice)
    if name == "glpk":
        if executable := choice.executable or find_executable("glpsol"):
            return Glpk(replace(choice, executable=executable))
    elif interface := _interface(name, choice.executable):
        return PyomoSolver(replace(choice, instance=None), interface)
    raise _missing(name)


def convex_solver(solver: object) -> Ipopt | Linearised:
    """The solver of that name or object for a convex model, which an LP solver approximates.

    Its `check` refuses a model that it cannot take. Its `solutions` are ever better points with
    their duals, until one has no point, and the caller judges which is good enough.
    """
    choice = read_choice(solver)
    is_ipopt = family_of(choice.name) == "ipopt"
    if (is_ipopt or choice.name == "auto") and (choice.executable or ipopt_is_installed()):
        return Ipopt(replace(choice, name="ipopt"))
    if is_ipopt:
        raise _missing("ipopt")
    return Linearised(milp_solver(choice))


def _interface(name: str, executable: str | None = None) -> str | None:
    """A solver's executable if it is there, or else its Python package."""
    return next((n for n in (name, f"{name}_direct") if is_available(n, executable)), None)


def _missing(name: str, detail: str = "") -> SolverError:
    if name in pyo.SolverFactory and (install := dialect_of(name).install):
        return SolverError(f"The solver {name} is not installed{detail}. To get it: {install}")
    if name in pyo.SolverFactory:
        cause = f"Pyomo knows the solver {name}, but it is not installed here, or has no licence."
    else:
        ours = ["auto", "native", *DIALECTS]
        others = [other for other in pyo.SolverFactory if not other.startswith("_")]
        near = difflib.get_close_matches(name, ours, 1) or difflib.get_close_matches(
            name, others, 1
        )
        cause = f"There is no solver called {name!r}." + (
            f" Did you mean {near[0]}?" if near else ""
        )
    return SolverError(f"{cause} `voltway solvers` lists the ones that work.")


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
    """The open solvers, working or not, and the well-known others that are installed."""
    note = "needs no installation, and takes neither extend= nor flow_limit"
    version = _version("voltway")
    native = SolverReport(name="native", works=True, version=version, jobs=("assign",), note=note)
    names = [n for n in DIALECTS if n in _OPEN or _interface(n)]
    return [native, *map(_try, names)]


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
    if note and (install := DIALECTS[name].install) not in note:
        note += f" To install it afresh: {install}"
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
    found = milp_solver(name).solve(m, _TRIAL)
    return found.status == "solved" and math.isclose(found.objective or 0, -9, rel_tol=1e-6)


def _solves_convex(name: str) -> bool:
    """Split 3 trips between routes of time v and 2v: 2 and 1, at a cost of 2."""
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(expr=m.flow[0] + m.flow[1] == 3)
    m.objective = pyo.Objective(expr=m.flow[0] ** 2 / 2 + m.flow[1] ** 2)
    start = Start(x=np.full(2, 1.5), duals=np.zeros(1), slope_error=1)
    program = NonlinearProgram.of(compile_model(m))
    asked = replace(_TRIAL, duals=True)
    return any(
        np.allclose(np.append(found.x, found.duals), [2, 1, 2], atol=1e-2)
        for found in islice(convex_solver(name).solutions(program, start, lambda: asked), 8)
        if found.x is not None and found.duals is not None
    )


def _version(name: str) -> str:
    """That of the executable, or else of the Python package."""
    dialect = dialect_of(name)
    program, _, flag = dialect.version_command.partition(" ")
    if executable := program and find_executable(program):
        log = run_executable([executable, flag], {}, _TRIAL).log
        return next(iter(re.findall(r"\d+(?:\.\d+)+", log)), "")
    for package in dialect.packages or [name]:
        with suppress(importlib.metadata.PackageNotFoundError):
            binding = {"ipopt": "cyipopt ", "scip": "pyscipopt "}.get(name, "")
            return binding + importlib.metadata.version(package)
    return ""
