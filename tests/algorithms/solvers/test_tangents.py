"""Convex terms of one or several variables on LP solvers, against closed forms and Ipopt."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

import voltway as vw
from tests.algorithms.solvers.cases import COST, LOGSUM, disc, elastic

on_lp_solvers = pytest.mark.parametrize("solver", ["highs", "glpk"])


def model(objective, *rules, bounds=(None, None)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.rule = pyo.ConstraintList()
    for rule in rules:
        m.rule.add(rule(m.x, m.y))
    m.objective = pyo.Objective(expr=objective(m.x, m.y))
    return m


@on_lp_solvers
def test_a_convex_constraint_has_its_dual(solver):
    found = vw.solve(disc(), solver)
    assert found.status == "solved"
    assert (found.objective, found.dual("inside")) == pytest.approx((2, 0.5), rel=1e-5)


def test_a_concave_function_may_have_a_floor():
    """The least x + y with log x + log y >= r is 2 exp(r / 2), whose slope is half of that."""
    m = model(lambda x, y: x + y, lambda x, y: pyo.log(x) + pyo.log(y) >= 2, bounds=(0, None))
    found = vw.solve(m, "highs")
    assert (found.objective, found.dual("rule")[1]) == pytest.approx((2 * np.e, np.e), rel=1e-5)


@pytest.mark.parametrize("solver", ["highs", "glpk", "ipopt"])
def test_shifted_entropy_cuts_off_the_dear_routes(solver):
    """The sum of f c + q (s + d) log(s + d) is least at shares s = max(0, scale exp(-c) - d)."""

    def shares(scale):
        return np.maximum(0, scale * np.exp(-COST) - 0.05)

    found = vw.solve(elastic(lambda f, q: q * (f / q + 0.05) * pyo.log(f / q + 0.05)), solver)
    expected = shares(brentq(lambda scale: shares(scale).sum() - 1, 0, 100))
    assert found.status == "solved"
    assert list(found.value("f") / found.value("q")) == pytest.approx(expected, abs=1e-5)


def test_terms_that_are_convex_only_together_are_one_piece():
    found = vw.solve(elastic(lambda f, q: f * pyo.log(f) - f * pyo.log(q)), "highs")
    assert found.status == "solved"
    assert found.objective == pytest.approx(-200 * np.exp(-LOGSUM / 2))

    m = model(lambda x, y: x**2 + 2 * y**2 - x * y, lambda x, y: x + y >= 4000)
    found = vw.solve(m, "highs")
    assert (found.value("x"), found.dual("rule")[1]) == pytest.approx((2500, 3500), rel=1e-5)


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
def test_the_integral_of_a_conical_delay_equalises_the_times(solver):
    def time(x):
        return 2 + np.sqrt(16 * (1 - x) ** 2 + 49 / 36) - 4 * (1 - x) - 7 / 6

    def integral(x):
        u = 4 * (x - 1)
        root = pyo.sqrt(u**2 + 49 / 36)
        return 5 / 6 * x + (u**2 + u * root + 49 / 36 * pyo.log(u + root)) / 8

    m = model(lambda x, y: integral(x) + 2 * integral(y), lambda x, y: x + y == 2, bounds=(0, 2))
    found, x = vw.solve(m, solver), brentq(lambda x: time(x) - 2 * time(2 - x), 0, 2)
    assert (found.value("x"), found.dual("rule")[1]) == pytest.approx((x, time(x)), rel=1e-5)


def test_many_terms_of_one_variable_get_a_true_bound():
    cost = np.random.default_rng(0).uniform(0, 5, 600)
    m = pyo.ConcreteModel()
    m.f = pyo.Var(range(600), domain=pyo.NonNegativeReals, initialize=1 / 600)
    m.total = pyo.Constraint(expr=sum(m.f.values()) == 1)
    m.objective = pyo.Objective(
        expr=sum(f * (cost[i] + pyo.log(f + 1e-100)) for i, f in m.f.items())
    )
    found, least = vw.solve(m, "highs", tol=1e-3), -np.log(np.exp(-cost).sum())
    assert found.status == "solved"
    assert found.objective + 1e-9 >= least >= found.bound - 1e-9 >= least - 1e-4


@pytest.mark.parametrize(
    ("m", "message"),
    [
        (model(lambda x, y: x * y, bounds=(-1, 1)), "objective is not convex in x, y"),
        (model(lambda x, y: x**2 + y**2 - 2.02 * x * y, bounds=(-1, 1)), "not convex"),
        (model(lambda x, y: x**4 - x**2 + y, bounds=(-9, 9)), "not convex in x"),
        (model(lambda x, y: y - abs(x), bounds=(-1, 2)), "not convex in x"),
        (model(lambda x, y: x, lambda x, y: x**2 + y**2 >= 1), r"rule\[1\] is not convex"),
        (model(lambda x, y: x, lambda x, y: x**2 == y), r"rule\[1\].*both sides"),
        (model(lambda x, y: -pyo.log(x), bounds=(-2, -1)), "not defined in x"),
        (model(lambda x, y: (x - y) ** 2 - x), "unbounded"),
    ],
)
def test_what_tangents_cannot_solve_is_refused_by_name(m, message):
    with pytest.raises(vw.SolverError, match=message):
        vw.solve(m, "highs")


@on_lp_solvers
def test_convex_constraints_that_exclude_each_other_are_infeasible(solver):
    m = disc()
    m.outside = pyo.Constraint(expr=m.x + m.y >= 2.1)
    with pytest.raises(vw.InfeasibleError):
        vw.solve(m, solver)
