from dataclasses import replace

import pyomo.environ as pyo
import pytest

from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.models.data import add_data, edited_case

ROADS = {
    "tail": {"a": 1, "b": 2},
    "head": {"a": 2, "b": 3},
    "free_time": {"a": 4, "b": 6},
    "capacity": 100,
    "demand": {(1, 1): 5, (1, 2): 0, (1, 3): 80},
    "share": {"gv": 0.75, "ev": 0.25},
    "driving_range[ev]": 12,
    "CHARGERS": ["b"],
}


def model_of(case, **choice):
    m = pyo.ConcreteModel()
    add_data(m, case, **choice)
    return m


def test_the_model_holds_the_data():
    m = model_of(load(ROADS))
    assert [list(s) for s in (m.LINKS, m.PAIRS, m.CHARGERS)] == [["a", "b"], [(1, 3)], ["b"]]
    entries = m.free_time["b"], m.b["a"], m.demand[1, 3], m.share["ev"], m.demand_scale
    assert [pyo.value(entry) for entry in entries] == [6, 0.15, 80, 0.25, 1]
    assert m.driving_range["gv"](exception=False) is m.stations(exception=False) is None


@pytest.mark.parametrize("name", ["nine-node", "melbourne"])
def test_reading_the_data_is_no_edit(name):
    case = load(name)
    for each in (case, replace(case, as_given={})):
        m = model_of(each)
        for param in m.component_objects(pyo.Param):
            assert list(param.values()) or not (param.is_indexed() and len(param.index_set()))
        assert edited_case(m.clone(), each) is each


def test_edits_come_back_in_the_instance():
    case = load(ROADS)
    m = model_of(case)
    cost = 2 * m.toll["a"]
    m.toll["a"], m.demand[1, 3], m.driving_range["gv"], m.stations = 3, 40, 30, 1
    m.CHARGERS.add("a")
    edited = edited_case(m, case)
    assert pyo.value(cost) == 6
    assert (edited.toll.tolist(), edited.demand.tolist()) == ([3, 0], [[30], [10]])
    assert [each.driving_range for each in edited.classes] == [30, 12]
    assert (edited.stations, edited.link_has_charger.tolist()) == (1, [True, True])


def test_an_edit_to_one_slot_keeps_the_others():
    case = load("melbourne")
    m = model_of(case)
    m.slot_swaps[case.depots[0], 2] = 99
    expected = case.slot_swaps.copy()
    expected[0, 1] = 99
    assert (edited_case(m, case).slot_swaps == expected).all()


def test_bad_edits_are_refused_by_name():
    case = load(ROADS)
    m = model_of(case)
    m.capacity["a"] = -1
    with pytest.raises(InputError, match=r"capacity\[a\] is -1"):
        edited_case(m, case)
    m.LINKS.add("c")
    with pytest.raises(InputError, match="LINKS cannot be changed"):
        edited_case(m, case)


def test_names_can_be_chosen_and_a_component_keeps_its_own():
    case = load(ROADS)
    assert list(model_of(case, only=["toll"]).component_map()) == ["LINKS", "toll"]
    m = pyo.ConcreteModel()
    m.demand = pyo.Var()
    add_data(m, case, without=["toll"])
    assert (m.demand.ctype, m.component("toll")) == (pyo.Var, None)
    assert edited_case(m, case) is case
