"""Small models whose answers are known by hand or by brute force."""

import itertools

import numpy as np
import pyomo.environ as pyo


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


def market_split(*, exact):
    """Cornuéjols and Dawande's problem, which no solver finishes at this size.

    One choice of items is planted, and splits each row exactly. Without `exact` a row may fall
    short, at a cost: a plan is then easy to find, and the optimum is 10.
    """
    rng = np.random.default_rng(0)
    weight = rng.integers(0, 100, (7, 60))
    share = (weight @ rng.integers(0, 2, 60)).tolist()
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(60), domain=pyo.Binary)
    m.short = pyo.Var(range(7), bounds=(0, 0 if exact else None))
    m.split = pyo.ConstraintList()
    for r, row in enumerate(weight.tolist()):
        m.split.add(sum(w * m.take[i] for i, w in enumerate(row)) + m.short[r] == share[r])
    m.objective = pyo.Objective(expr=10 + sum(m.short.values()))
    return m


def disc():
    """The most of x + y within x² + y² <= r is √(2r), which rises by 1/2 at r = 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.inside = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
    m.objective = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    return m


COST = np.array([1.0, 2.0, 4.0, 30.0])
LOGSUM = -np.log(np.exp(-COST).sum())


def elastic(term=lambda f, q: f * pyo.log(f / q)):
    """Under logit's term, 100 exp(-LOGSUM / 2) trips are made, in the shares exp(LOGSUM - COST)."""
    m = pyo.ConcreteModel()
    m.f, m.q = pyo.Var(range(4), domain=pyo.NonNegativeReals), pyo.Var(bounds=(0, None))
    m.total = pyo.Constraint(expr=sum(m.f.values()) - m.q == 0)
    routes = sum(COST[i] * f + term(f, m.q) for i, f in m.f.items())
    m.objective = pyo.Objective(expr=routes + 2 * m.q * (pyo.log(m.q / 100) - 1))
    return m
