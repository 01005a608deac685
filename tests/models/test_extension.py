import pyomo.environ as pyo
import pytest

import voltway as vw


def cap(m):
    return m.link_flow[6] <= 90


@pytest.mark.parametrize(
    "extend",
    [
        cap,
        lambda m: [cap(m)],
        lambda m: pyo.Constraint(expr=cap(m)),
        lambda m: pyo.Objective(expr=m.link_flow[6]),
        lambda m: 2 * m.link_flow[6],
        lambda m: m.clone(),
    ],
)
def test_a_rule_that_is_returned_but_not_added_is_refused(extend):
    with pytest.raises(vw.InputError, match="would have no effect"):
        vw.assign("nine-node", extend=extend)


@pytest.mark.parametrize("returned", [lambda m: m, lambda m: m.caps, lambda m: [m.caps[1]]])
def test_an_extension_may_return_the_model_or_what_it_added(returned):
    def extend(m):
        m.caps = pyo.ConstraintList()
        m.caps.add(cap(m))
        return returned(m)

    links = vw.assign("nine-node", extend=extend).links.set_index("link")
    assert links.flow[6] == pytest.approx(90, abs=1e-3)


@pytest.mark.parametrize("objective", ["link-flow", "served"])
def test_a_returned_rule_is_refused_in_locate(objective):
    with pytest.raises(vw.InputError, match="would have no effect"):
        vw.locate("nguyen-dupuis", objective=objective, extend=lambda m: m.charger[5] == 0)


def test_covering_refuses_flows_that_are_indexed_by_position():
    with pytest.raises(vw.InputError, match="unknown link 0"):
        vw.models.build_covering(vw.load("nguyen-dupuis"), dict(enumerate([1.0] * 19)))
