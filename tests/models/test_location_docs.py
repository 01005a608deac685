import re
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest

from tests.layouts import nguyen_dupuis
from voltway.algorithms.location.objectives.base import listed_objectives
from voltway.instances.symbols import SYMBOLS
from voltway.models.location.covering import build_covering
from voltway.models.location.served import build_served

PAGE = (Path(__file__).resolve().parents[2] / "docs/location.md").read_text(encoding="utf-8")
SECTIONS = {part.split()[0]: part for part in re.split(r"^#{2,3} ", PAGE, flags=re.M)}


@pytest.mark.parametrize(
    ("title", "build"), [("Covering", build_covering), ("Served", build_served)]
)
def test_the_equations_name_the_components(title, build):
    m, text = build(replace(nguyen_dupuis(), budget=1), {}), SECTIONS["Sites"] + SECTIONS[title]
    numbered = re.findall(r"^\| \(\d+\) \| `(\w+)`", text, flags=re.M)
    assert sorted(numbered) == sorted(
        c.name for c in m.component_objects([pyo.Constraint, pyo.Objective])
    )
    named, data = set(re.findall(r"`(\w+)`", text)), set(SYMBOLS)
    assert named | data == {c.name for c in m.component_objects()} | data


def test_the_objectives_name_their_classes():
    rows = re.findall(r"^\| `([\w-]+)` \| m.*`(\w+)` \|$", SECTIONS["Objectives"], flags=re.M)
    assert dict(rows) == {name: kind.__name__ for name, kind in listed_objectives().items()}
