"""`vw.solve` takes any model, and gives its values and duals back by name."""

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from voltway.algorithms.solvers.any_model import duals_of
from voltway.models.answers import dual_of, duals_table, value_of, values_table


def depots():
    """By hand: `near` opens and ships its 6, and `far` ships the other 4 at 5 each."""
    m = pyo.ConcreteModel()
    m.SITES = pyo.Set(initialize=["near", "far"])
    m.open = pyo.Var(m.SITES, domain=pyo.Binary)
    m.ship = pyo.Var(m.SITES, ["town"], domain=pyo.NonNegativeReals)
    m.need = pyo.Constraint(expr=sum(m.ship.values()) >= 10)
    size = {"near": 6, "far": 20}
    m.room = pyo.Constraint(m.SITES, rule=lambda m, j: m.ship[j, "town"] <= size[j] * m.open[j])
    m.haul = pyo.Expression(expr=2 * m.ship["near", "town"] + 5 * m.ship["far", "town"])
    m.cost = pyo.Objective(expr=m.haul + 7 * sum(m.open.values()))
    return m


def test_a_milp_has_the_duals_of_its_lp_with_the_integers_fixed():
    m = depots()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    found = vw.solve(m)
    assert (found.status, found.solver, found.gap) == ("solved", "highs", 0)
    assert (found.objective, found.bound, found.value("haul")) == pytest.approx((46, 46, 32))
    assert found.value("ship").to_dict() == pytest.approx({("near", "town"): 6, ("far", "town"): 4})
    assert found.dual("room").to_dict() == pytest.approx({"near": -3, "far": 0})
    assert found.dual("need") == m.dual[m.need] == pytest.approx(5)
    assert found.dual("room[near]") == pytest.approx(-3)
    assert found.integers_fixed
    assert "integer variables fixed" in found.notes[0]
    assert not any(v.fixed for v in m.open.values())


def test_duals_leave_the_solution_and_the_model_fit_for_pyomos_solvers():
    m = depots()
    m.open.set_values({"near": 0, "far": 1})
    m.ship.set_values({("near", "town"): 0, ("far", "town"): 15})
    duals = duals_of(m, "glpk")
    assert (duals.by_constraint[m.need], duals.integers_fixed) == (5, True)
    assert value_of(m, "haul") == 75
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))


def test_the_tables_have_a_row_for_each_member():
    m = vw.solve(depots()).model
    assert values_table(m, ["haul", "ship"]).to_dict("list") == {
        "component": ["haul", "ship", "ship"],
        "index": ["", "near,town", "far,town"],
        "value": [32, 6, 4],
    }
    assert duals_table(m, ["room"]).to_dict("list") == {
        "component": ["room", "room"],
        "index": ["near", "far"],
        "dual": [-3, 0],
    }
    assert list(duals_table(m, [])) == ["component", "index", "dual"]


def test_an_inactive_constraint_costs_nothing_and_one_added_later_has_no_dual():
    m = depots()
    m.room["far"].deactivate()
    m.dual = pyo.Var(bounds=(0, 1))
    assert vw.solve(m).dual("room").to_dict() == pytest.approx({"near": -3, "far": 0})
    m.later = pyo.Constraint(expr=m.haul <= 99)
    with pytest.raises(vw.InputError, match="later has no dual"):
        dual_of(m, "later")


@pytest.mark.parametrize(
    ("read", "name", "message"),
    [
        (value_of, "shipp", "Did you mean ship"),
        (dual_of, "neat", "no constraint called neat"),
        (dual_of, "rooms", "Did you mean room"),
        (value_of, "need", "It is a constraint"),
        (dual_of, "ship", "no dual"),
        (value_of, "open[nowhere]", "no variable"),
        (value_of, "open[", "no variable"),
    ],
)
def test_an_unknown_name_is_refused_with_a_hint(read, name, message):
    with pytest.raises(vw.InputError, match=message):
        read(vw.solve(depots()).model, name)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_the_equilibriums_model_gives_the_native_flows_and_times(solver):
    traffic = vw.assign("nine-node", tol=1e-10)
    m = vw.models.build_path_subproblem(traffic.case, traffic.fixed_paths())
    found, links = vw.solve(m, solver=solver), traffic.links.set_index("link")
    assert found.status == "solved"
    assert not found.integers_fixed
    assert found.objective == pytest.approx(traffic.objective, rel=1e-9)
    assert np.allclose(found.value("link_flow"), links["flow"], atol=2e-3)
    assert np.allclose(found.dual("link_flow_definition"), links["time"], atol=2e-3)


def test_no_solution_is_an_error_of_its_own_kind():
    m = depots()
    m.open["far"].fix(0)
    with pytest.raises(vw.InfeasibleError):
        vw.solve(m)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "melbourne"}, "concrete Pyomo model"),
        ({"model": pyo.AbstractModel()}, "concrete Pyomo model"),
        ({"solver": 3}, "`solver` must be a name"),
        ({"solver": "native"}, "only within assign"),
        ({"solver": "ipopt"}, r"open\[near\] is an integer"),
        ({"tol": -1}, "`tol` must be"),
        ({"time_limit": 0}, "time limit"),
        ({"solver_options": ["presolve"]}, "must map"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((vw.InputError, vw.SolverError), match=message):
        vw.solve(**{"model": depots(), **arguments})
