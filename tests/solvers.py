"""Every way to reach a solver that the tests know, with what the conformance suite holds it to."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import pyomo.environ as pyo
import pytest

import voltway as vw
from voltway.algorithms.solvers.dialects import DIALECTS, family_of
from voltway.algorithms.solvers.process import find_executable

OPEN = ("highs", "glpk", "cbc", "ipopt", "scip")
CONVEX = ["ipopt", "highs", "glpk", *filter(find_executable, ["cbc"])]
"""The solvers of whole equilibria. CBC is last: it takes GLPK's way, and three times as long."""
_EXECUTABLES = Path(__file__).resolve().parents[1] / ".venv-solvers" / "bin"


@dataclass(frozen=True)
class Interface:
    name: str
    given_as: str = "name"
    """A name, an object, or an object that is given the path of an executable."""
    own_limit: Mapping = field(default_factory=dict)
    """Options in its own words that stop a search early, once it has a plan."""
    integers: bool = True
    threads: bool = True
    quadratic: bool = False
    """Whether it takes a quadratic objective with integer variables."""

    @property
    def id(self):
        return self.name if self.given_as == "name" else f"{self.name}-{self.given_as}"

    def choice(self):
        if self.given_as == "executable":
            path = shutil.which(self.name) or shutil.which(self.name, path=_EXECUTABLES)
            if not path:
                pytest.skip(f"no {self.name} executable: conda install -c conda-forge {self.name}")
            return pyo.SolverFactory(self.name, executable=path)
        require(family_of(self.name))
        return self.name if self.given_as == "name" else pyo.SolverFactory(self.name)


HIGHS = Interface("highs", own_limit={"mip_max_nodes": 1})
GLPK = Interface("glpk", own_limit={"tmlim": 1, "dfs": ""}, threads=False)
CBC = Interface("cbc", own_limit={"maxSolutions": 1})
IPOPT = Interface("ipopt", integers=False, threads=False)
SCIP = Interface("scip", own_limit={"limits/nodes": 1}, threads=False, quadratic=True)
GUROBI = Interface("gurobi", own_limit={"SolutionLimit": 2}, quadratic=True)
CPLEX = Interface("cplex", own_limit={"mip_limits_nodes": 1}, quadratic=True)
XPRESS = Interface("xpress", own_limit={"maxnode": 1}, quadratic=True)

INTERFACES = [
    *(HIGHS, replace(HIGHS, given_as="object")),
    *(GLPK, replace(GLPK, given_as="object"), CBC, replace(CBC, given_as="object")),
    *(IPOPT, replace(IPOPT, given_as="executable")),
    *(SCIP, replace(SCIP, name="scip_persistent"), replace(SCIP, given_as="executable")),
    *(GUROBI, replace(GUROBI, name="gurobi_persistent"), replace(GUROBI, name="appsi_gurobi")),
    replace(GUROBI, name="gurobi_direct", given_as="object"),
    *(CPLEX, replace(CPLEX, name="cplex_persistent")),
    replace(CPLEX, name="cplex_persistent", given_as="object"),
    *(XPRESS, replace(XPRESS, name="xpress_persistent")),
]


@cache
def works(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.floor = pyo.Constraint(expr=m.x >= 1)
    m.objective = pyo.Objective(expr=m.x)
    try:
        return vw.solve(m, name).status == "solved"
    except vw.SolverError:
        return False


def require(*names):
    """Skip a test that lacks one of these solvers. In CI, one that lacks an open solver fails."""
    for name in names:
        if not works(name):
            stop = pytest.fail if os.getenv("CI") and name in OPEN else pytest.skip
            stop(f"{name} is missing or has no licence: {DIALECTS[name].install}")


def missing():
    """How to get each solver that does not work here."""
    names = dict.fromkeys(family_of(each.name) for each in INTERFACES)
    return {name: DIALECTS[name].install for name in names if not works(name)}


def advice():
    lines = [f"  {name}: {install}" for name, install in missing().items()]
    if not lines:
        return "Every solver that the tests know works here."
    return "\n".join(
        ["Tests of these solvers are skipped. `make solvers` does the steps that use pip.", *lines]
    )


if __name__ == "__main__":
    print(advice())
