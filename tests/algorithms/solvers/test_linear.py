"""What our own interfaces to HiGHS and GLPK add to the conformance suite, and choosing a solver."""

import threading

import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.algorithms.solvers.cases import diet, knapsack
from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.registry import milp_solver

on_arrays = pytest.mark.parametrize("name", ["highs", "glpk"])


def solve(name, model, **options):
    return milp_solver(name).solve(model, SolverOptions(**options))


@on_arrays
def test_an_interrupt_stops_the_solver_and_keeps_the_start(name):
    m, *_ = knapsack(0, items=250, rows=30)
    m.take.set_values(dict.fromkeys(m.take, 0))
    interrupted = threading.Event()
    interrupted.set()
    found = solve(name, m, gap=0.0, interrupted=interrupted, start_from_values=True)
    assert found.status == "limit"
    assert found.objective >= 3


@pytest.mark.parametrize("name", ["highs", "glpk", "cbc", "ipopt"])
@pytest.mark.parametrize("spoil", [lambda m: m.y.fix(-1), lambda m: m.z.fix(9)])
def test_a_variable_fixed_where_it_cannot_be_is_infeasible(name, spoil):
    m = diet()
    spoil(m)
    with pytest.raises(vw.InfeasibleError):
        vw.solve(m, name)


def test_highs_changes_its_threads_within_a_process():
    assert {solve("highs", knapsack(1)[0], threads=n).status for n in (1, 2, 1)} == {"solved"}


def with_an_sos_set():
    m = diet()
    m.pair = pyo.Var([1, 2], bounds=(0, 1))
    m.either = pyo.SOSConstraint(var=m.pair, sos=1)
    m.objective.expr -= m.pair[1] + 2 * m.pair[2]
    return m


@on_arrays
def test_what_is_not_linear_is_refused_by_name(name):
    m = diet()
    m.round = pyo.Constraint(expr=m.x * m.y <= 9)
    with pytest.raises(SolverError, match="round is not linear"):
        solve(name, m)
    with pytest.raises(SolverError, match="either is a SOSConstraint"):
        solve(name, with_an_sos_set())


def test_another_solver_gets_an_sos_set_as_it_is_and_has_no_duals_for_it():
    found = vw.solve(with_an_sos_set(), "scip_direct")
    assert (found.status, found.objective) == ("solved", pytest.approx(14))
    assert list(found.value("pair")) == pytest.approx([0, 1])
    with pytest.raises(SolverError, match="no duals"):
        found.dual("need")


def test_a_model_that_is_not_linear_is_told_unbounded_or_infeasible_too():
    m = with_an_sos_set()
    m.gain = pyo.Var(domain=pyo.NonNegativeReals)
    m.objective.expr -= m.gain
    with pytest.raises(SolverError, match="unbounded"):
        vw.solve(m, "scip_direct")
    m.y.setub(0.5)
    with pytest.raises(vw.InfeasibleError):
        vw.solve(m, "scip_direct")


def test_cbc_counts_wall_time_and_the_shorter_of_two_limits_holds():
    cbc = milp_solver("cbc")
    for own, expected in ((100, 2), (1, 1)):
        words = cbc.translate(SolverOptions(time_limit=2, raw={"seconds": own}))
        assert words == {"timeMode": "elapsed", "seconds": expected}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hihgs", "Did you mean highs"),
        ("native", "only the equilibrium"),
        ("ipopt", "integer variables as continuous"),
        ("baron", "not installed"),
    ],
)
def test_a_solver_that_cannot_take_a_milp_says_why(name, message, capfd):
    with pytest.raises(SolverError, match=message):
        milp_solver(name)
    assert capfd.readouterr() == ("", "")
