"""Status, bound and duals mean the same on every LP and MILP solver."""

import itertools
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.process import find_executable
from voltway.algorithms.solvers.registry import convex_solver, milp_solver

# appsi_highs is always there to stand for the solvers that are reached through Pyomo.
LINEAR = ["highs", "glpk", "appsi_highs", *filter(find_executable, ["cbc"])]
every_milp_solver = pytest.mark.parametrize("name", LINEAR)
every_solver = pytest.mark.parametrize("name", [*LINEAR, "ipopt"])


def solve(name, model, **options):
    solver = convex_solver(name) if name == "ipopt" else milp_solver(name)
    return solver.solve(model, SolverOptions(**options))


def diet(sense=pyo.minimize):
    """By hand: x = 3, y = 1 and z = 2 at the optimum, and every constraint but `slack` binds."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
    m.need = pyo.Constraint(expr=m.x + m.y >= 4)
    m.stock = pyo.Constraint(expr=pyo.inequality(1, m.x, 3))
    m.exact = pyo.Constraint(expr=m.z + 1 == 3)
    m.slack = pyo.Constraint(expr=m.y <= 50)
    m.objective = pyo.Objective(expr=int(sense) * (2 * m.x + 5 * m.y - m.z + 7), sense=sense)
    return m


def knapsack(seed, items=10, rows=2):
    rng = np.random.default_rng(seed)
    weight, worth = rng.integers(5, 60, (rows, items)), rng.integers(5, 60, items)
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(items), domain=pyo.Binary)
    m.fits = pyo.ConstraintList()
    for row in weight.tolist():
        m.fits.add(sum(w * m.take[i] for i, w in enumerate(row)) <= sum(row) // 2)
    total = sum(w * m.take[i] for i, w in enumerate(worth.tolist()))
    m.objective = pyo.Objective(expr=total + 3, sense=pyo.maximize)
    return m, weight, worth


def best_by_brute_force(weight, worth):
    choices = np.array(list(itertools.product([0, 1], repeat=len(worth))))
    return 3 + (choices @ worth)[(choices @ weight.T <= weight.sum(axis=1) // 2).all(axis=1)].max()


@every_solver
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_change_in_the_objective_as_its_bound_rises(name, sense):
    m = diet(sense)
    found = solve(name, m, duals=True)
    assert found.status == "solved"
    assert found.objective == pytest.approx(int(sense) * 16)
    assert [m.x.value, m.y.value, m.z.value] == pytest.approx([3, 1, 2])
    duals = [int(sense) * found.duals[row] for row in (m.need, m.stock, m.exact, m.slack)]
    assert duals == pytest.approx([5, -3, -1, 0], abs=1e-6)


@every_milp_solver
@pytest.mark.parametrize("seed", range(3))
def test_a_milp_reaches_the_optimum_with_whole_values(name, seed):
    m, weight, worth = knapsack(seed)
    found = solve(name, m, gap=1e-9, time_limit=60)
    assert found.status == "solved"
    assert found.objective == pytest.approx(best_by_brute_force(weight, worth))
    assert found.bound == pytest.approx(found.objective)
    assert {take.value for take in m.take.values()} == {0, 1}


@every_milp_solver
@pytest.mark.parametrize("seed", range(3))
def test_a_loose_gap_still_brackets_the_optimum(name, seed):
    m, weight, worth = knapsack(seed, items=14, rows=4)
    found = solve(name, m, gap=0.2)
    assert found.status == "solved"
    assert found.objective - 1e-6 <= best_by_brute_force(weight, worth) <= found.bound + 1e-6
    assert found.bound <= 1.25 * found.objective


@every_milp_solver
def test_a_stop_at_the_time_limit_is_not_solved(name):
    m, *_ = knapsack(0, items=250, rows=30)
    found = solve(name, m, gap=0.0, time_limit=0.2)
    assert found.status == "limit"
    if found.objective is not None:
        assert all(pyo.value(row.body) <= row.ub for row in m.fits.values())
        assert found.bound is None or found.bound >= found.objective


@pytest.mark.parametrize("name", ["highs", "glpk"])
def test_an_interrupt_stops_the_solver_and_keeps_the_start(name):
    m, *_ = knapsack(0, items=250, rows=30)
    m.take.set_values(dict.fromkeys(m.take, 0))
    interrupted = threading.Event()
    interrupted.set()
    found = solve(name, m, gap=0.0, interrupted=interrupted, start_from_values=True)
    assert found.status == "limit"
    assert found.objective >= 3


@every_solver
@pytest.mark.parametrize(
    "spoil", [lambda m: m.y.setub(0.5), lambda m: m.y.fix(-1), lambda m: m.z.fix(9)]
)
def test_infeasible(name, spoil):
    m = diet()
    spoil(m)
    found = solve(name, m)
    assert (found.status, found.objective) == ("infeasible", None)


@every_solver
def test_unbounded_is_an_error_and_not_infeasible(name):
    m = diet()
    m.free = pyo.Var()
    m.below = pyo.Constraint(expr=m.free <= m.x)
    m.objective.expr += m.free
    with pytest.raises(SolverError, match="unbounded"):
        solve(name, m)


@pytest.mark.parametrize("name", ["highs", "glpk", "appsi_highs"])
def test_an_unbounded_milp_is_an_error_and_not_infeasible(name):
    m, *_ = knapsack(0)
    m.bonus = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.objective.expr += m.bonus
    with pytest.raises(SolverError, match="unbounded"):
        solve(name, m)


@every_solver
def test_ids_never_reach_the_solver(name):
    ids = ["Köln Hbf", "a\nend", "x;y", "1e5"]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(ids, bounds=(0, 9))
    m.floor = pyo.Constraint(ids, rule=lambda m, i: m.x[i] >= ids.index(i) + 1)
    m.objective = pyo.Objective(expr=sum(m.x.values()))
    assert solve(name, m).objective == pytest.approx(10)


@pytest.mark.parametrize("name", ["highs", "glpk", "ipopt"])
def test_an_unknown_option_is_refused(name):
    with pytest.raises(SolverError, match="no_such_thing"):
        solve(name, diet(), raw={"no_such_thing": 1})


@pytest.mark.parametrize("name", ["glpk", "ipopt"])
def test_threads_are_refused_by_a_solver_without_them(name):
    with pytest.raises(SolverError, match="one thread"):
        solve(name, diet(), threads=2)


def test_highs_changes_its_threads_within_a_process():
    assert {solve("highs", knapsack(1)[0], threads=n).status for n in (1, 2, 1)} == {"solved"}


@pytest.mark.parametrize("name", ["highs", "glpk"])
def test_what_is_not_linear_is_refused_by_name(name):
    m = diet()
    m.round = pyo.Constraint(expr=m.x * m.y <= 9)
    with pytest.raises(SolverError, match="round is not linear"):
        solve(name, m)
    m = diet()
    m.pair = pyo.Var([1, 2], bounds=(0, 1))
    m.either = pyo.SOSConstraint(var=m.pair, sos=1)
    with pytest.raises(SolverError, match="either is a SOSConstraint"):
        solve(name, m)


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
