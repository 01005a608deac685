"""The subproblem on fixed paths, and what extensions do to it."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize_scalar

from tests.fixed_paths import all_paths, fixed_paths, gap, link_flows
from tests.networks import network, random_network, two_links
from tests.seeds import first
from tests.solvers import CONVEX
from voltway.algorithms.assignment.subproblem.extended import Extended
from voltway.algorithms.assignment.subproblem.on_solver import ChosenSolver, PyomoSubproblem
from voltway.algorithms.errors import InfeasibleError, SolverError
from voltway.algorithms.run import Run
from voltway.instances.network import VehicleClass
from voltway.models.route_choice import Deterministic, Logit

every_solver = pytest.mark.parametrize("solver", first(3, CONVEX))
both_choices = pytest.mark.parametrize("entropy", [True, False])


def on_solver(case, solver, extend=None, entropy=True, run=None):
    chosen = ChosenSolver(solver, {}, run or Run())
    return PyomoSubproblem(
        Extended(case, case, extend), chosen, Logit if entropy else Deterministic
    )


def solve(case, solver, extend=None, paths=None, tol=1e-7, **options):
    return on_solver(case, solver, extend, **options).solve(paths or all_paths(case), None, tol)


def time(flow):
    """Of the first of the two links. The second always takes 20."""
    return 10 * (1 + 0.15 * (flow / 100) ** 4)


def price_for(flow, entropy=True):
    """The toll at which the first of the two links carries this flow."""
    return 20 - time(flow) - entropy * math.log(flow / (300 - flow)) / 0.5


def add(name, rule):
    return lambda m: m.add_component(name, pyo.Constraint(rule=rule))


@every_solver
@both_choices
@pytest.mark.parametrize("seed", first(2, [0, 3, 2]))
def test_random_networks_reach_the_gap_within_their_flow_limits(solver, entropy, seed):
    case = random_network(seed)
    paths = all_paths(case)
    free = solve(case, solver, paths=paths, tol=1e-5, entropy=entropy)
    assert free.converged
    assert gap(case, paths, free, entropy) <= 1e-5

    even = (paths.group_demand / np.diff(paths.group_start)).repeat(np.diff(paths.group_start))
    limit = link_flows(case, paths, even) * 1.1 + 1
    found = solve(replace(case, flow_limit=limit), solver, paths=paths, tol=1e-5, entropy=entropy)
    flow = link_flows(case, paths, found.path_flow)
    assert found.converged
    assert gap(case, paths, found, entropy) <= 1e-5
    assert (flow <= limit + 1e-6).all()
    assert found.queue_delay.any()
    assert flow[found.queue_delay > 0] == pytest.approx(limit[found.queue_delay > 0], rel=1e-5)
    assert found.link_price == pytest.approx(found.queue_delay)


@every_solver
@both_choices
@pytest.mark.parametrize(
    ("extend", "flow"),
    [
        (add("cap", lambda m: m.link_flow[1] <= 100), 100),
        (add("cap", lambda m: -3 * m.link_flow[1] >= -300), 100),
        (add("band", lambda m: (200, m.class_flow["ev", 1], 250)), 200),
        (lambda m: m.link_flow[1].setub(100), 100),
        (lambda m: m.link_flow[1].fix(200), 200),
        (lambda m: m.class_flow["ev", 1].fix(100), 100),
    ],
)
def test_each_way_to_hold_a_link_gives_the_same_price(solver, entropy, extend, flow):
    found = solve(two_links(), solver, extend, entropy=entropy)
    assert found.converged
    assert found.path_flow == pytest.approx([flow, 300 - flow])
    assert found.link_price[0] == pytest.approx(price_for(flow, entropy), rel=1e-5)
    assert found.link_price[1] == 0
    assert found.path_price is None


@pytest.mark.parametrize("solver", CONVEX)
@both_choices
@pytest.mark.parametrize(
    "extend",
    [
        add("cap", lambda m: m.path_flow[0] <= 100),
        lambda m: m.path_flow[0].setub(100),
        lambda m: m.path_flow[0].fix(100),
    ],
)
def test_a_held_path_has_a_path_price(solver, entropy, extend):
    found = solve(two_links(), solver, extend, entropy=entropy)
    assert found.converged
    assert found.path_price == pytest.approx([price_for(100, entropy), 0], rel=1e-5)
    assert not found.link_price.any()


@every_solver
@pytest.mark.parametrize(
    "close", [lambda m: m.link_flow[1].fix(0), lambda m: m.path_flow[0].fix(0)]
)
def test_a_closed_link_or_path(solver, close):
    found = solve(two_links(), solver, close)
    assert found.converged
    assert found.path_flow == pytest.approx([0, 300], abs=1e-6)
    assert gap(two_links(), all_paths(two_links()), found) <= 1e-7


@every_solver
@both_choices
@pytest.mark.parametrize(
    "extend",
    [
        lambda m: m.link_flow[2].fix(0),
        lambda m: m.link_flow[2].setlb(0),
        add("band", lambda m: (0, m.link_flow[2], 50)),
        add("closed", lambda m: -m.class_flow["ev", 2] == 0),
    ],
)
def test_an_empty_link_that_may_stay_empty_draws_no_traffic(solver, entropy, extend):
    one_path = fixed_paths(two_links(), {(0, 0): [[0]]})
    found = solve(two_links(), solver, extend, one_path, entropy=entropy)
    assert found.converged
    assert found.link_price[0] == 0
    assert found.link_price[1] >= 0


@every_solver
def test_a_limit_that_does_not_bind_costs_exactly_nothing(solver):
    found = solve(replace(two_links(), flow_limit=np.array([170.0, 1e6])), solver)
    assert found.path_flow[0] == pytest.approx(159.641, abs=1e-3)
    assert not found.link_price.any()
    assert not found.queue_delay.any()


@every_solver
def test_a_cap_on_one_class_prices_that_class_alone(solver):
    classes = [VehicleClass(name="gv"), VehicleClass(name="ev")]
    case = network([(0, 1)] * 2, {(0, 1): 300}, classes, free_time=[10, 20], b=0)
    found = solve(case, solver, add("low_emission", lambda m: m.class_flow["gv", 1] <= 75))
    assert found.path_flow[[0, 2]] == pytest.approx([75, 150 / (1 + math.exp(-1))])
    assert found.link_price == pytest.approx(np.array([[10, 0], [0, 0]]), rel=1e-5)


@every_solver
def test_a_new_variable_with_a_cost_of_its_own(solver):
    def soft_cap(m):
        m.excess = pyo.Var(domain=pyo.NonNegativeReals)
        m.cap = pyo.Constraint(expr=m.link_flow[1] <= 100 + m.excess)
        m.objective.expr += 0.1 * m.excess**2

    flow = brentq(lambda v: price_for(v) - 0.2 * (v - 100), 100, 200)
    found = solve(two_links(), solver, soft_cap)
    assert found.converged
    assert found.path_flow[0] == pytest.approx(flow)


@every_solver
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_replaced_objective_gives_the_system_optimum(solver, sense):
    def system_optimum(m):
        m.objective.deactivate()
        total = sum(m.link_flow[a] * m.link_time[a] for a in m.LINKS)
        m.total_time = pyo.Objective(expr=int(sense) * total, sense=sense)

    best = minimize_scalar(lambda v: v * time(v) + 20 * (300 - v), (50, 150))
    found = solve(two_links(), solver, system_optimum, entropy=False)
    assert found.converged
    assert (found.path_flow[0], found.objective) == pytest.approx((best.x, int(sense) * best.fun))
    assert found.link_price == pytest.approx([20 - time(best.x), 0], rel=1e-5)


@every_solver
@pytest.mark.parametrize("scale", [1e-10, 1e-5, 1e8])
def test_the_units_of_a_constraint_do_not_matter(solver, scale):
    found = solve(two_links(), solver, add("cap", lambda m: scale * m.link_flow[1] <= scale * 100))
    assert found.converged
    assert (found.path_flow[0], found.link_price[0]) == pytest.approx((100, price_for(100)), 1e-5)


def at_most_15_minutes(m):
    m.quick = pyo.Constraint(expr=m.link_time[1] <= 15)


def balance(m):
    m.objective.expr += (m.link_flow[1] - m.link_flow[2]) ** 2


@every_solver
def test_a_convex_extension_need_not_be_linear_or_separable(solver):
    flow = brentq(lambda v: time(v) - 15, 0, 300)
    found = solve(two_links(), solver, at_most_15_minutes)
    assert found.converged
    assert (found.path_flow[0], found.link_price[0]) == pytest.approx((flow, price_for(flow)))

    flow = brentq(lambda v: price_for(v) - 4 * (2 * v - 300), 100, 200)
    assert solve(two_links(), solver, balance).path_flow[0] == pytest.approx(flow)


def concave(m):
    m.objective.expr -= m.link_flow[2] ** 2


def with_a_switch(m):
    m.is_open = pyo.Var(domain=pyo.Binary)


def without_a_floor(m):
    m.gain = pyo.Var()
    m.objective.expr -= m.gain


@pytest.mark.parametrize(
    ("solver", "extend", "message"),
    [
        ("highs", concave, r"not convex in link_flow\[2\]"),
        ("highs", with_a_switch, "is_open is an integer"),
        ("ipopt", with_a_switch, "is_open is an integer"),
        ("ipopt", without_a_floor, "unbounded"),
        ("highs", without_a_floor, "unbounded"),
        ("ipopt", lambda m: m.demand_is_met.deactivate(), "demand_is_met"),
        ("ipopt", lambda m: m.del_component("link_flow_definition"), "link_flow_definition"),
        ("ipopt", lambda m: m.objective.deactivate(), "exactly one active objective"),
    ],
)
def test_what_cannot_work_is_refused_by_name(solver, extend, message):
    with pytest.raises(SolverError, match=message):
        solve(two_links(), solver, extend)


@pytest.mark.parametrize("solver", CONVEX)
def test_a_contradiction_is_infeasible(solver):
    def both(m):
        m.cap = pyo.Constraint(expr=m.link_flow[1] <= 10)
        m.floor = pyo.Constraint(expr=m.link_flow[1] >= 20)

    with pytest.raises(InfeasibleError, match="cap, floor"):
        solve(two_links(), solver, both)


@every_solver
@both_choices
def test_too_few_paths_leave_a_shortfall_and_a_price_that_finds_more(solver, entropy):
    case = two_links()
    one_path = fixed_paths(case, {(0, 0): [[0]]})
    found = solve(case, solver, lambda m: m.link_flow[1].setub(100), one_path, entropy=entropy)
    assert (found.path_flow[0], found.unrouted[0]) == pytest.approx((100, 200))
    assert found.link_price[0] > 20

    found = solve(case, solver, lambda m: m.link_flow[2].setlb(30), one_path, entropy=entropy)
    assert found.unmet == pytest.approx([0, 30])
    assert found.link_price[1] < -20


def test_a_trace_beside_a_real_shortfall_is_not_reported():
    case = network([(0, 1), (0, 2)], {(0, 1): 3000, (0, 2): 1}, flow_limit=[100, 1 - 1e-4])
    found = solve(case, "ipopt")
    assert found.unrouted.tolist() == [pytest.approx(2900), 0]


@every_solver
def test_heavy_congestion_is_not_taken_for_a_shortfall(solver):
    case = network([(0, 1)] * 2, {(0, 1): 300}, capacity=[1000, 10], flow_limit=[100, np.inf])
    found = solve(case, solver, tol=1e-5)
    assert found.converged
    assert found.path_flow == pytest.approx([100, 200])
    assert found.queue_delay[0] == pytest.approx(0.15 * 20**4 + 10 * math.log(2), rel=1e-6)
    assert not found.unrouted.any()


@every_solver
@pytest.mark.parametrize("own_toll", [None, 1.5])
def test_the_model_is_reused_while_only_costs_change(solver, own_toll):
    case, built = two_links(), []

    def extend(m):
        built.append(m)
        m.penalty[0] = own_toll

    subproblem = on_solver(case, solver, own_toll and extend)
    paths, start = all_paths(case), None
    for flow in (120, 90, 90):
        penalty = np.array([price_for(flow) - (own_toll or 0), 0])
        start = subproblem.solve(replace(paths, penalty=penalty), start, 1e-8).path_flow
        assert start[0] == pytest.approx(flow)
    assert len(built) == bool(own_toll)
    subproblem.solve(fixed_paths(case, {(0, 0): [[1], [0]]}), None, 1e-4)
    assert len(built) == 2 * bool(own_toll)


@every_solver
def test_a_stall_or_a_stop_is_not_converged(solver):
    case = network([(0, 1)] * 4, {(0, 1): 300}, free_time=[10, 11, 13, 17])
    paths = all_paths(case)
    stopped = solve(case, solver, paths=paths, run=Run(time_limit=0))
    stalled = solve(case, solver, paths=paths, tol=1e-30)
    for found in (stopped, stalled):
        assert not found.converged
        routed = np.add.reduceat(found.path_flow, paths.group_start[:-1])
        assert routed == pytest.approx(paths.group_demand)
    assert gap(case, paths, stalled) < 1e-7
