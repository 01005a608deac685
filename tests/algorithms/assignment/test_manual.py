import re
from pathlib import Path

import pyomo.environ as pyo

from tests.checks import solve
from voltway.instances import load
from voltway.models.assignment import build_path_subproblem

PAGE = (Path(__file__).resolve().parents[3] / "docs/equilibrium.md").read_text(encoding="utf-8")


def test_the_equations_name_the_components():
    paths = solve(load("nine-node")).fixed_paths()
    m = build_path_subproblem(load("nine-node", set=["flow_limit[6]=90"]), paths)
    text = PAGE.split("### The subproblem\n")[1].split("\n### ")[0]
    numbered = re.findall(r"^\| \(\d+\) \| `(\w+)`", text, flags=re.M)
    equations = {c.name for c in m.component_objects([pyo.Constraint, pyo.Objective])}
    assert set(numbered) == equations
    named = set(re.findall(r"`(\w+)`", text))
    assert {c.name for c in m.component_objects(pyo.Var)} <= named
    assert named <= {c.name for c in m.component_objects()}
