"""Drawn extensions of `swap`, each against a model with no cuts that is given the same edits."""

import random

import pyomo.environ as pyo
import pytest

from tests.algorithms.swapping.plain_model import plain_model, plain_optimum
from tests.seeds import first
from tests.swap_cases import random_case, solve
from voltway.algorithms.errors import InfeasibleError, SolverError
from voltway.instances import load

LIMITS = [
    *("depot_served", "open_only", "one_robot", "arrivals_swapped", "site_capacity"),
    *("robot_capacity", "charger_capacity", "grid_capacity", "no_bus_waits", "full_balance"),
    *("waiting_balance", "battery_count"),
]
COSTS = ["land", "fixed", "transport", "chargers", "batteries", "robots", "energy"]


def some(component, draw):
    """All of a component's entries, or one."""
    entries = [component[key] for key in sorted(component)]
    return entries if draw.random() < 0.6 or not entries else [draw.choice(entries)]


def add(m, draw):
    j, t, n = draw.choice(list(m.SITES)), draw.choice(list(m.SLOTS)), draw.randint(1, 6)
    rules = [
        sum(m.energy[0, :]) <= 25 * n,
        sum(m.energy[:, t]) <= 8 * n,
        sum(m.station[:]) >= 2,
        m.chargers[j, "slow"] <= n - 1,
        m.batteries[j] >= draw.choice([n, 30_000]),
        m.robots[1] + m.robots[2] >= n,
        m.waiting[j, t] >= n,
        m.cost["batteries"] + m.cost["energy"] <= 60 * n,
    ]
    m.add_component(f"rule_{draw.random()}", pyo.Constraint(expr=draw.choice(rules)))


def drop(m, draw):
    for row in some(m.component(draw.choice(LIMITS)), draw):
        row.deactivate()


def rescale(m, draw):
    factor = draw.choice([0, 0.4, 2.5])
    for part in some(m.component(draw.choice(["arrivals", "energy", "charging", "cost"])), draw):
        part.expr = factor * part.expr


def rewrite(m, draw):
    if draw.random() < 0.5:
        for j, t in m.robot_capacity:
            m.robot_capacity[j, t] = 0.07 * m.swaps[j, t] <= m.robots[j]
    else:
        for row in some(m.depot_served, draw):
            m.objective.expr += 60 * (1 - row.body)
            row.set_value(row.body <= 1)


def relax(m, draw):
    for variable in some(m.component(draw.choice(["robots", "batteries", "chargers"])), draw):
        variable.domain = pyo.NonNegativeReals
    if draw.random() < 0.5:
        m.component(draw.choice(["swaps", "starts"])).domain = pyo.NonNegativeReals


def fix(m, draw):
    variables = m.component(draw.choice(["station", "robots", "batteries", "chargers", "starts"]))
    variables[draw.choice(sorted(variables))].fix(draw.randint(0, 1))


def replace_objective(m, draw):
    goal = sum(draw.choice([1, 1, 3]) * m.cost[part] for part in draw.sample(COSTS, 3))
    if draw.random() < 0.4:  # A reward for robots, which may or may not have an end.
        goal -= 25 * m.robots[1]
        m.robots[1].setub(draw.choice([3, 3, None]))
    m.objective.sense = draw.choice([pyo.minimize, pyo.maximize])
    m.objective.expr = int(m.objective.sense) * goal


EDITS = [add, drop, rescale, rewrite, relax, fix, replace_objective]
DATA = [
    ("swap_minutes", None, 15),
    ("charge_hours", "slow", 5),
    ("whole_swaps", None, 0),
    ("grid_limit", 0, 4),
    ("distance", (1, 2), 0),
    ("energy_price", 2, 1.5),
    ("battery_price_per_kwh", None, 0.1),
]


@pytest.mark.filterwarnings("ignore:.*energy is free")
@pytest.mark.parametrize("seed", first(14, range(42)))
def test_a_drawn_extension_gets_the_optimum_of_the_plain_model(seed, tmp_path):
    draw = random.Random(seed)
    case = random_case(draw.randrange(1000), even=draw.random() < 0.6, sites=3)
    edits = [EDITS[seed % len(EDITS)], *draw.choices(EDITS, k=draw.randint(0, 2))]
    data = draw.sample(DATA, draw.choice([0, 0, 1]))

    def edit(m):
        draw = random.Random(seed)
        for each in edits:
            each(m, draw)

    def extend(m):
        for name, key, number in data:
            m.component(name)[key] = number
        edit(m)

    plain = plain_model(load(case, set={n: x if k is None else {k: x} for n, k, x in data}))
    edit(plain)
    expected = plain_optimum(plain, tmp_path)
    if expected == "infeasible":
        with pytest.raises(InfeasibleError):
            solve(case, extend=extend)
    elif expected == "unbounded":
        with pytest.raises(SolverError, match="unbounded"):
            solve(case, extend=extend)
    else:
        plan = solve(case, extend=extend)
        expected = pytest.approx(expected, rel=1e-6, abs=1e-5)
        assert (plan.status, plan.objective, plan.bound) == ("solved", expected, expected)
        assert pyo.value(plan.model.objective) == expected
