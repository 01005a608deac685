"""Status, bound, duals and options mean the same on every solver. The manual's table is this."""

from itertools import groupby
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.algorithms.solvers import cases
from tests.solvers import INTERFACES
from voltway.algorithms.solvers.dialects import DIALECTS, family_of

pytestmark = pytest.mark.filterwarnings("ignore:not solved")


def on(interfaces):
    return pytest.mark.parametrize("solver", list(interfaces), ids=lambda each: each.id)


every_solver = on(INTERFACES)
every_milp_solver = on(each for each in INTERFACES if each.integers)


@every_solver
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_change_in_the_objective_as_its_bound_rises(solver, sense):
    found = vw.solve(cases.diet(sense), solver.choice())
    assert (found.status, found.solver) == ("solved", solver.name)
    assert found.objective == pytest.approx(int(sense) * 16)
    assert [found.value(name) for name in "xyz"] == pytest.approx([3, 1, 2])
    duals = [int(sense) * found.dual(name) for name in ("need", "stock", "exact", "slack")]
    assert duals == pytest.approx([5, -3, -1, 0], abs=1e-6)


@every_solver
def test_a_milp_has_its_optimum_and_the_duals_with_its_integers_fixed(solver):
    m, weight, worth = cases.knapsack(1)
    m.extra = pyo.Var(domain=pyo.NonNegativeReals)
    m.cap = pyo.Constraint(expr=2 * m.extra <= 3)
    m.objective.expr += 4 * m.extra
    if not solver.integers:
        with pytest.raises(vw.SolverError, match=r"take\[0\] is an integer"):
            vw.solve(m, solver.choice())
        return
    found = vw.solve(m, solver.choice(), tol=1e-9, time_limit=60)
    assert (found.status, found.integers_fixed) == ("solved", True)
    assert found.objective == pytest.approx(cases.best_by_brute_force(weight, worth) + 6)
    assert found.bound == pytest.approx(found.objective)
    assert set(found.value("take")) == {0, 1}
    assert (found.dual("cap"), *found.dual("fits")) == pytest.approx((2, 0, 0))


@every_solver
def test_a_convex_model_has_its_optimum_and_duals(solver):
    found = vw.solve(cases.elastic(), solver.choice(), tol=1e-4)
    trips = 100 * np.exp(-cases.LOGSUM / 2)
    assert found.status == "solved"
    assert found.objective == pytest.approx(-2 * trips, rel=1e-7)
    assert list(found.value("f")) == pytest.approx(
        trips * np.exp(cases.LOGSUM - cases.COST), abs=0.03
    )
    assert found.dual("total") == pytest.approx(cases.LOGSUM + 1, abs=1e-3)
    assert found.bound <= -2 * trips + 1e-6 if solver.integers else np.isnan(found.bound)


@every_milp_solver
def test_a_met_gap_is_solved_and_brackets_the_optimum(solver):
    m, weight, worth = cases.knapsack(2, items=16, rows=4)
    found = vw.solve(m, solver.choice(), tol=0.05)
    assert found.status == "solved"
    assert found.objective - 1e-6 <= cases.best_by_brute_force(weight, worth) <= found.bound + 1e-6
    assert found.gap <= 0.05 + 1e-9

    found = vw.solve(cases.knapsack(0, items=100, rows=15)[0], solver.choice(), tol=0.1)
    assert found.status == "solved"
    assert 0 < found.gap <= 0.1 + 1e-9


@every_milp_solver
def test_a_limit_of_its_own_keeps_the_plan_and_the_bound(solver):
    m, choice, options = cases.market_split(exact=False), solver.choice(), solver.own_limit
    if solver.given_as != "name":
        choice.options.update(options)
    found = vw.solve(m, choice, solver_options=options if solver.given_as == "name" else None)
    assert found.status == "limit"
    assert found.objective > found.bound == pytest.approx(10)
    assert found.objective == pytest.approx(pyo.value(m.objective))
    assert all(abs(pyo.value(row.body) - row.ub) < 1e-5 for row in m.split.values())
    if solver.given_as != "name":
        assert dict(choice.options.items()) == options


@every_milp_solver
def test_the_time_limit_keeps_the_plan_and_the_bound(solver):
    for seconds in (0.2, 2, 20):  # a busy machine may need more to find any plan
        try:
            found = vw.solve(cases.market_split(exact=False), solver.choice(), time_limit=seconds)
        except vw.LimitError:
            continue
        if not np.isnan(found.bound):
            break
    assert found.status == "limit"
    assert found.objective > 10 + 1e-6 >= found.bound


@every_solver
def test_a_limit_without_a_plan_is_not_infeasible(solver):
    if solver.integers:
        m, limit = cases.market_split(exact=True), {"time_limit": 0.1}
    else:
        m, limit = cases.diet(), {"solver_options": {"max_iter": 0}}
    with pytest.raises(vw.LimitError):
        vw.solve(m, solver.choice(), **limit)


def with_a_ray(m, domain):
    m.gain, m.cover = pyo.Var(domain=domain), pyo.Var()
    m.covered = pyo.Constraint(expr=m.gain <= m.cover)
    m.objective.expr -= m.gain
    return m


def domains(solver):
    return [pyo.Reals, pyo.Integers] if solver.integers else [pyo.Reals]


@every_solver
def test_unbounded_is_not_infeasible(solver):
    for domain in domains(solver):
        with pytest.raises(vw.SolverError, match="unbounded"):
            vw.solve(with_a_ray(cases.diet(), domain), solver.choice())


@every_solver
def test_infeasible_is_not_unbounded(solver):
    for m in [cases.diet(), *(with_a_ray(cases.diet(), domain) for domain in domains(solver))]:
        m.y.setub(0.5)
        with pytest.raises(vw.InfeasibleError):
            vw.solve(m, solver.choice())


@every_solver
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(vw.SolverError, match="nosuch"):
        vw.solve(cases.diet(), solver.choice(), solver_options={"nosuch": 1})


@every_solver
def test_threads_are_used_or_refused(solver):
    m = cases.knapsack(0)[0] if solver.integers else cases.diet()
    if solver.threads:
        assert vw.solve(m, solver.choice(), threads=2).status == "solved"
    else:
        with pytest.raises(vw.SolverError, match="one thread"):
            vw.solve(m, solver.choice(), threads=2)


@every_milp_solver
def test_a_quadratic_objective_with_integers_is_solved_or_refused(solver):
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9)), pyo.Var()
    m.floor = pyo.Constraint(expr=m.x >= 2)
    m.objective = pyo.Objective(expr=(m.n - 2.7) ** 2 + m.x**2)
    if solver.quadratic:
        found = vw.solve(m, solver.choice(), tol=1e-4)
        assert found.status == "solved"
        assert (found.value("n"), found.dual("floor")) == pytest.approx((3, 4), rel=1e-3)
    else:
        with pytest.raises(vw.SolverError, match="objective is not linear"):
            vw.solve(m, solver.choice())


@every_solver
def test_ids_never_reach_the_solver(solver):
    ids = ["Köln Hbf", "a\nend", "x;y", "1e5"]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(ids, bounds=(0, 9))
    m.floor = pyo.Constraint(ids, rule=lambda m, i: m.x[i] >= ids.index(i) + 1)
    m.objective = pyo.Objective(expr=sum(m.x.values()))
    assert vw.solve(m, solver.choice()).objective == pytest.approx(10)


def table():
    """The manual's table of solvers, from what the tests above hold each to."""
    lines = [
        "| Solver | Tested as | Integers | Convex models | Integer quadratic | Duals | Threads |",
        "|---|---|---|---|---|---|---|",
    ]
    for family, group in groupby(INTERFACES, lambda each: family_of(each.name)):
        first, *_ = ways = list(group)
        names = ", ".join(
            f"`{way.name}`" if way.given_as == "name" else f"the {way.given_as} `{way.name}`"
            for way in ways
        )
        integers, quadratic, threads = (
            "Yes" if each else "No" for each in (first.integers, first.quadratic, first.threads)
        )
        convex = "By LPs" if first.integers else "As they are"
        duals = "Its own" if DIALECTS[family].has_duals else "From the dual LP"
        cells = family, names, integers, convex, quadratic, duals, threads
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def test_the_manual_has_this_suites_table():
    manual = (Path(__file__).resolve().parents[3] / "docs" / "solvers.md").read_text("utf-8")
    assert table() in manual, f"docs/solvers.md should have:\n{table()}"
