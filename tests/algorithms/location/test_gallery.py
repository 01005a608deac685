"""The location extensions of examples/, against enumeration."""

import math
import runpy
from itertools import combinations
from pathlib import Path

import pytest

import voltway as vw
from tests import layouts

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
SITES = {"CANDIDATES": [1, 5, 7, 8, 12, 14, 18], "CANDIDATE_NODES": [6]}
SPACING = 1.5


def solve(name, *inputs, **changes):
    extend = runpy.run_path(str(EXAMPLES / f"{name}.py"))["extend"]
    options = {"objective": "travel-time", "paths": "all", "set": SITES | changes, "quiet": True}
    return vw.locate("nguyen-dupuis", *inputs, extend=extend, **options)


def assert_is_the_best(plan, admitted):
    scores = [layouts.measures(plan.case, *layout) for layout in admitted]
    assert (plan.chargers, plan.charger_nodes) in admitted
    found = plan.equilibrium.unserved_trips, plan.objective
    assert (found, plan.proven) == (pytest.approx(layouts.best(scores, "travel-time")), True)


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
def test_site_budget():
    def cost(links, nodes):
        return sum(60 if link in (5, 7, 12) else 30 for link in links) + 30 * len(nodes)

    plan = solve("site_budget", EXAMPLES / "site_budget.dat")
    every = layouts.every_layout(plan.case, range(5))
    assert_is_the_best(plan, [layout for layout in every if cost(*layout) <= 110])
    assert plan.model.spent() == cost(plan.chargers, plan.charger_nodes)


@pytest.mark.parametrize("existing", [[], [10]])
def test_charger_spacing(existing):
    plan = solve(
        "charger_spacing", least_spacing=SPACING, CHARGERS=existing, stations=3 - len(existing)
    )
    case = plan.case

    def are_apart(links, nodes):
        ends = [[case.tail[a - 1], case.head[a - 1]] for a in links + existing]
        ends += [[case.nodes.index(node)] for node in nodes]
        places = [(case.x[at].mean(), case.y[at].mean()) for at in ends]
        return all(math.dist(*pair) >= SPACING for pair in combinations(places, 2))

    assert_is_the_best(plan, [each for each in layouts.every_layout(case) if are_apart(*each)])
    unruled = layouts.locate(case, objective="travel-time")
    assert not are_apart(unruled.chargers, unruled.charger_nodes)
