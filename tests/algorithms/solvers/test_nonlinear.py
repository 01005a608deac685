"""Derivatives, Ipopt and the piecewise approximation, against closed forms."""

from itertools import islice

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.algorithms.solvers.cases import disc
from tests.solvers import require
from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.nonlinear import NonlinearProgram, Start
from voltway.algorithms.solvers.program import compile_model
from voltway.algorithms.solvers.registry import convex_solver, survey_solvers

TERMS = [
    lambda x, y: x * (pyo.log(x) - 1) / 0.3 + 2 * y * pyo.log(y),
    lambda x, y: (abs(x - 2) / 4) ** 3.5 - pyo.sqrt(y) + pyo.log10(y),
    lambda x, y: 3 / (1 + x**2) + 2**y - pyo.exp(-x) * x + y**y,
    lambda x, y: x * y**2 + pyo.sin(x) + pyo.exp(x / y),
    lambda x, y: 4 * (x + y) ** 2 + abs(x + y) ** 3,
    lambda x, y: x * pyo.log(x / y) + y * pyo.log(y / x) + abs(x * y - 5) + x**y,
    lambda x, y: pyo.tan(x / y) + pyo.asin(x / y) * pyo.acos(x) + pyo.atan(x * y) * pyo.cos(y),
    lambda x, y: (1 - x) * pyo.sqrt(16 * (1 - x) ** 2 + 1.4) + pyo.log(y + pyo.sqrt(y**2 + 2)),
]


@pytest.mark.parametrize("term", TERMS)
def test_derivatives_agree_with_differences(term):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.7), pyo.Var(initialize=1.9)
    m.objective = pyo.Objective(expr=term(m.x, m.y))
    program, at = NonlinearProgram.of(compile_model(m)), np.array([0.7, 1.9])
    assert program.objective(at) == pytest.approx(pyo.value(m.objective))

    def differences(f):
        return np.array([(f(at + step) - f(at - step)) / 2e-6 for step in 1e-6 * np.eye(2)])

    assert program.gradient(at) == pytest.approx(differences(program.objective), rel=1e-6)
    second, terms = np.zeros((2, 2)), program.objective_terms
    np.add.at(second, terms.second_places(), terms.second(at, np.ones(1)))
    assert second == pytest.approx(np.tril(differences(program.gradient)), rel=1e-5, abs=1e-7)


def test_a_product_with_a_sum_has_a_sparse_hessian():
    m = pyo.ConcreteModel()
    m.toll, m.flow = pyo.Var(), pyo.Var(range(50))
    m.objective = pyo.Objective(expr=m.toll * sum(m.flow.values()))
    terms = NonlinearProgram.of(compile_model(m)).objective_terms
    assert sorted(zip(*terms.second_places(), strict=True)) == [(j, 0) for j in range(1, 51)]
    assert list(terms.second(np.zeros(51), np.ones(1))) == [1] * 50


def test_a_term_with_a_jump_is_refused_by_name():
    m = disc()
    m.objective.expr += pyo.floor(m.x)
    with pytest.raises(SolverError, match=r"floor\(x\) cannot be differentiated"):
        convex_solver("ipopt").solve(m, SolverOptions())


def test_ipopt_splits_by_logit_with_a_term_of_two_variables():
    """For a given total q, the sum of f (c + log(f / q)) is least at -q log(sum(exp(-c)))."""
    cost = np.array([1.0, 2.0, 4.0])
    m = pyo.ConcreteModel()
    m.f = pyo.Var(range(3), domain=pyo.NonNegativeReals, initialize=1)
    m.q = pyo.Var(bounds=(5, 9), initialize=6)
    m.cost = pyo.Param(range(3), initialize=dict(enumerate(cost)), mutable=True)
    m.total = pyo.Constraint(expr=sum(m.f.values()) == m.q)
    m.objective = pyo.Objective(
        expr=sum(f * (m.cost[i] + pyo.log(f / m.q)) for i, f in m.f.items())
    )
    found = convex_solver("ipopt").solve(m, SolverOptions())
    assert found.objective == pytest.approx(-5 * np.log(np.exp(-cost).sum()))
    shares = np.exp(-cost) / np.exp(-cost).sum()
    assert [f.value for f in m.f.values()] == pytest.approx(5 * shares)


def test_ipopt_takes_a_nonlinear_constraint():
    m = disc()
    found = convex_solver("ipopt").solve(m, SolverOptions(duals=True))
    assert found.status == "solved"
    assert (found.objective, found.duals[m.inside]) == pytest.approx((2, 0.5))


def test_ipopt_at_its_iteration_limit_is_not_solved():
    found = convex_solver("ipopt").solve(disc(), SolverOptions(raw={"max_iter": 1}))
    assert found.status == "limit"


def test_ipopt_does_not_call_a_far_optimum_unbounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e10))
    m.objective = pyo.Objective(expr=-m.x)
    assert convex_solver("ipopt").solve(m, SolverOptions()).objective == pytest.approx(-1e10)


def test_ipopt_refuses_an_integer():
    m = disc()
    m.y.domain = pyo.Integers
    with pytest.raises(SolverError, match="y is an integer"):
        convex_solver("ipopt").solve(m, SolverOptions())


@pytest.mark.parametrize("name", ["highs", "glpk", "cbc", "scip"])
def test_approximations_reach_the_logit_shares_far_below_the_lp_tolerance(name):
    cost = np.array([1.0, 2.0, 4.0, 30.0])
    m = pyo.ConcreteModel()
    m.f = pyo.Var(range(4), domain=pyo.NonNegativeReals)
    m.total = pyo.Constraint(expr=sum(m.f.values()) == 1)
    m.objective = pyo.Objective(
        expr=sum(f * (cost[i] + pyo.log(f + 1e-100) - 1) for i, f in m.f.items())
    )
    start = Start(x=np.full(4, 0.25), duals=np.zeros(1), slope_error=1)
    program = NonlinearProgram.of(compile_model(m))
    solutions = convex_solver(name).solutions(program, start, lambda: SolverOptions(duals=True))
    *_, last = islice(solutions, 14)
    assert last.x == pytest.approx(np.exp(-cost) / np.exp(-cost).sum(), abs=1e-9)
    assert last.duals == pytest.approx([-np.log(np.exp(-cost).sum())], abs=1e-8)


def test_the_survey_finds_all_four_solvers_working():
    require("glpk", "ipopt")
    found = {report.name: report for report in survey_solvers()}
    assert all(found[n].works and found[n].version for n in ("native", "highs", "glpk", "ipopt"))
    assert found["glpk"].jobs == ("assign", "locate", "swap")
    assert found["ipopt"].jobs == ("assign",)


def test_the_survey_reports_a_broken_solver_with_a_remedy(tmp_path, monkeypatch):
    broken = tmp_path / "glpsol"
    broken.write_text("#!/bin/sh\necho libglpk.so is missing\nexit 127\n")
    broken.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    glpk = next(report for report in survey_solvers() if report.name == "glpk")
    assert not glpk.works
    assert "libglpk.so is missing" in glpk.note
    assert "apt install glpk-utils" in glpk.note
