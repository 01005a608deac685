"""A user's component may take the name of any of ours that is new since release 917e57f."""

import json
from pathlib import Path

import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.compatibility import cases
from voltway.models.base import Model, add_own, added_by_user, own
from voltway.models.extension import apply_extension

RELEASED = json.loads((Path(cases.__file__).with_name("stored") / "models.json").read_text())


def small(extend):
    m = Model(name="covering")
    m.x, m.price = pyo.Var(initialize=2), pyo.Param(initialize=3, mutable=True)
    m.budget = pyo.Constraint(expr=m.x <= 5)
    m.objective = pyo.Objective(expr=m.price * m.x)
    apply_extension(m, extend, vw.load("nine-node"))
    return m


def test_ours_moves_aside_and_keeps_working(caplog):
    def extend(m):
        m.price = pyo.Param(initialize=100)
        m.add_component("budget", pyo.Constraint(expr=m.x <= 4))

    for m in (small(extend), small(extend).clone()):
        assert (pyo.value(m.objective), m.price.value, own(m, "price").value) == (6, 100, 3)
        assert sorted(row.ub for row in m.component_data_objects(pyo.Constraint)) == [4, 5]
        assert [each.name for each in added_by_user(m)] == ["price", "budget"]
    assert not caplog.records


def test_a_value_edits_ours_and_a_released_name_is_replaced():
    def extend(m):
        m.price = 10
        m.objective = pyo.Objective(expr=m.price + m.x)

    assert [pyo.value(each) for each in small(extend).component_objects(pyo.Objective)] == [12]


def test_what_we_add_later_leaves_the_users_in_place():
    m = small(lambda m: m.add_component("slack", pyo.Var()))
    ours = add_own(m, "slack", pyo.Var())
    assert own(m, "slack") is ours
    assert added_by_user(m)[0] is m.slack is not ours


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
@pytest.mark.parametrize(
    ("run", "model", "options"),
    [
        ("logit-all", "assign", {"tol": 1e-6}),
        ("deterministic", "assign", {"tol": 1e-6}),
        ("locate-alternate", "locate", {}),
        ("locate-nodes", "locate served", {}),
        ("swap-steady", "swap steady", {}),
        ("swap-slots", "swap slots", {}),
    ],
)
def test_taking_every_new_name_changes_no_answer(run, model, options, caplog):
    released = {name for key, names in RELEASED.items() if key[:4] == model[:4] for name in names}
    released |= {"flow_limit", "not_allowed", "rounded_only", "total_swaps", "dual"}

    def take_names(m):
        for name in set(m.component_map()) - released:
            setattr(m, name, pyo.Param(initialize=-1))

    taken, plain = (cases.RUNS[run](extend=e, **options) for e in (take_names, lambda m: None))
    assert taken.objective == pytest.approx(plain.objective, rel=1e-6)
    assert not [record for record in caplog.records if record.name.startswith("pyomo")]
