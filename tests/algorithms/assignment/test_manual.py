import re
from pathlib import Path

import pyomo.environ as pyo

from tests.checks import solve
from voltway.instances import load
from voltway.models.assignment import build_path_subproblem

PAGE = (Path(__file__).resolve().parents[3] / "docs/equilibrium.md").read_text(encoding="utf-8")


def test_the_equations_name_the_components():
    changes = ["pce[ev]=2", "demand_sensitivity[gv]=0.01", "plugs[5]=2", "session_time=9"]
    case = load("nine-node", set=changes)
    m = build_path_subproblem(load(case, set=["flow_limit[6]=90"]), solve(case).fixed_paths())

    def names(*kinds):
        return {c.name for c in m.component_objects(kinds or None)}

    text = PAGE.split("## The subproblem\n")[1].split("\n##")[0]
    rows = "\n".join(re.findall(r"^\|.*", text, flags=re.M))
    numbered = set(re.findall(r"^\| \(\d+\) \| `(\w+)`", rows, flags=re.M))
    assert numbered <= names(pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Var)
    assert names(pyo.Constraint, pyo.Objective) <= numbered
    named = set(re.findall(r"`(\w+)[`[]", text))
    assert names(pyo.Var) <= named <= names()
