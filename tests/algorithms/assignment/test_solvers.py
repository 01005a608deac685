"""Whole equilibria on every solver, with and without extensions."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.fixed_paths import all_paths, link_flows, links_of
from tests.networks import network, random_network, two_links
from tests.seeds import first
from tests.solvers import CONVEX, require
from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.subproblem.extended import Extended
from voltway.algorithms.assignment.subproblem.on_solver import ChosenSolver, PyomoSubproblem
from voltway.algorithms.errors import InfeasibleError, SolverError
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.registry import convex_solver
from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.instances.network import VehicleClass
from voltway.models.assignment import build_path_subproblem
from voltway.models.route_choice import Deterministic

every_solver = pytest.mark.parametrize("solver", ["native", *CONVEX])
every_pyomo_solver = pytest.mark.parametrize("solver", first(3, CONVEX))
both_choices = pytest.mark.parametrize("choice", ["logit", "deterministic"])


def assign(case, **options):
    found = solve_equilibrium(case, EquilibriumOptions(**options), Run())
    assert found.status == "solved", found.message
    assert options.get("solver", found.solver) == found.solver
    return found


def numbers(text):
    return [float(word) for word in text.split()]


def nguyen_dupuis():
    case = load("nguyen-dupuis")
    return replace(case, link_has_charger=np.isin(case.links, [1, 5, 7]))


@every_solver
def test_nine_node_flows(solver):
    found = assign(load("nine-node"), solver=solver, paths="all", tol=1e-6)
    ev = "16.006 13.994 69.699 .301 0 85.59 .487 .372 13.861 .061 34.536 42.062 9.653 5.464 17.938"
    gv = "15.968 14.032 24.35 45.65 .016 40.051 .591 .34 58.624 .734 20.088 18.079 4.396 19.912"
    assert list(found.links.flow_ev) == pytest.approx(numbers(ev + " .113 .548 0"), abs=1e-3)
    assert list(found.links.flow_gv) == pytest.approx(
        numbers(gv + " 41.921 1.207 1.305 .019"), abs=1e-3
    )
    assert found.total_travel_time == pytest.approx(6186.754, abs=5e-3)


@every_solver
def test_nguyen_dupuis_flows(solver):
    found = assign(nguyen_dupuis(), solver=solver, paths="all", tol=1e-7)
    ev = "383.057 216.943 400 0 783.057 0 1000 0 500 500 500 0 0 0 0 500 216.943 0 0"
    gv = "366.247 233.753 179.929 220.071 179.843 366.333 96.065 226.052 34.542 61.523 126.022"
    gv += " 329.479 256.924 555.531 373.978 243.076 142.273 91.48 256.924"
    assert list(found.links.flow_ev) == pytest.approx(numbers(ev), abs=1e-3)
    assert list(found.links.flow_gv) == pytest.approx(numbers(gv), abs=1e-3)
    assert found.total_travel_time == pytest.approx(110284.678, abs=0.05)


@every_pyomo_solver
@pytest.mark.parametrize("choice", ["logit", "path-size", "deterministic"])
def test_column_generation_agrees_with_native_at_the_default_tolerance(solver, choice):
    native = assign(load("nine-node"), choice=choice, tol=1e-10)
    found = assign(load("nine-node"), choice=choice, solver=solver)
    assert found.gap <= found.settings["tol"] == (1e-6 if solver == "ipopt" else 1e-4)
    assert found.objective == pytest.approx(native.objective, rel=found.settings["tol"])


@both_choices
@pytest.mark.parametrize("case", [lambda: load("nine-node"), nguyen_dupuis])
def test_the_native_answer_is_feasible_and_optimal_in_the_pyomo_model(case, choice):
    native = assign(case(), choice=choice, paths="all", tol=1e-10)
    case, paths = native.case, all_paths(native.case)
    m = build_path_subproblem(case, paths, entropy=choice == "logit")
    by_ipopt = convex_solver("ipopt").solve(m, SolverOptions(gap=1e-10))
    ipopt_flow = list(m.link_flow.get_values().values())

    links = native.links.set_index("link")
    flows = native.paths.set_index(["class", "links"]).flow
    assert len(flows) == len(m.PATHS)
    for group in m.GROUPS:
        for path in m.GROUP_PATHS[group]:
            m.path_flow[path] = flows[group[0], " ".join(map(str, m.path_links[path]))]
    m.link_flow.set_values(links.flow.to_dict())
    m.class_flow.set_values({(c, a): links.at[a, f"flow_{c}"] for c, a in m.class_flow})
    assert all(row.slack() > -1e-8 for row in m.component_data_objects(pyo.Constraint))
    assert by_ipopt.status == "solved"
    assert pyo.value(m.objective) == pytest.approx(native.objective, rel=1e-12)
    assert pyo.value(m.objective) == pytest.approx(by_ipopt.objective, rel=1e-9)
    assert list(links.flow) == pytest.approx(ipopt_flow, abs=1e-4)


@every_pyomo_solver
@both_choices
@pytest.mark.parametrize("detour", [30, 1e5])
def test_a_cap_is_obeyed_when_the_first_paths_cannot_meet_it(solver, choice, detour):
    ends = [(0, 1), *[(1, 2)] * 6, (0, 2)]
    case = network(ends, {(0, 2): 300}, free_time=[1, 1, 2, 3, 4, 5, 6, detour], capacity=300)

    def cap(m):
        m.cap = pyo.Constraint(expr=m.link_flow[1] <= 100)

    found = assign(case, choice=choice, solver=solver, extend=cap)
    assert list(found.links.flow.iloc[[0, -1]]) == pytest.approx([100, 200])


@every_pyomo_solver
@both_choices
def test_a_floor_draws_traffic_to_a_link_that_no_first_path_uses(solver, choice):
    case = network([(0, 1)] * 8, {(0, 1): 300}, free_time=[1, 2, 3, 4, 5, 6, 7, 80])
    found = assign(case, choice=choice, solver=solver, extend=lambda m: m.link_flow[8].setlb(40))
    assert found.links.flow.iloc[-1] == pytest.approx(40)


@every_pyomo_solver
@both_choices
def test_the_queue_delay_is_the_toll_that_would_keep_the_limit(solver, choice):
    case = load("nine-node", set={"flow_limit[6]": 90, "flow_limit[9]": 80, "flow_limit[1]": 500})
    options = {"choice": choice, "paths": "all" if choice == "logit" else None}
    limited = assign(case, solver=solver, tol=1e-7, **options).links.set_index("link")
    assert list(limited.flow[[6, 9]]) == pytest.approx([90, 80])
    assert list(limited.index[limited.queue_delay > 0]) == [6, 9]

    tolled = replace(
        load("nine-node"),
        toll=limited.queue_delay.fillna(0).to_numpy(),
        classes=tuple(replace(vehicles, toll_weight=1.0) for vehicles in case.classes),
    )
    free = assign(tolled, tol=1e-10, **options)
    assert list(free.links.flow) == pytest.approx(list(limited.flow), abs=0.02)


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
@pytest.mark.parametrize("seed", first(2, [0, 2, 3, 5]))
def test_generated_paths_reach_the_optimum_of_all_paths_under_limits(solver, seed):
    case = replace(random_network(seed), classes=(VehicleClass(name="a"), VehicleClass(name="b")))
    paths = all_paths(case)
    even = (paths.group_demand / np.diff(paths.group_start)).repeat(np.diff(paths.group_start))
    case = replace(case, flow_limit=link_flows(case, paths, even) * 1.05)
    ipopt = ChosenSolver("ipopt", {}, Run())
    best = PyomoSubproblem(Extended(case, case), ipopt, Deterministic).solve(paths, None, 1e-9)
    found = assign(case, choice="deterministic", solver=solver, tol=1e-7, allow_unserved=True)
    assert found.objective == pytest.approx(best.objective, rel=1e-6)
    assert (found.links.flow <= case.flow_limit + 1e-6).all()
    assert len(found.paths) < len(links_of(paths))


@every_pyomo_solver
@both_choices
def test_limits_that_no_paths_can_meet_name_the_pair(solver, choice):
    case = replace(two_links(), flow_limit=np.array([100.0, 150.0]))
    with pytest.raises(InfeasibleError, match="50 trips cannot be routed within flow_limit"):
        assign(case, choice=choice, solver=solver)


@every_solver
def test_the_battery_limit_on_two_links(solver):
    case = two_links(battery=26, energy_per_length=1, energy_per_time=1)
    short = assign(case, solver=solver, tol=1e-6).paths.set_index("length").loc[10]
    assert (short.flow, short.penalty) == pytest.approx((141.421, 4.229), abs=2e-3)


@every_solver
def test_the_battery_limit_on_nine_nodes(solver):
    case = load("nine-node")
    ev = VehicleClass(
        name="ev", theta=0.2, battery=4, energy_per_length=0.174, energy_per_time=0.116
    )
    case = replace(case, classes=(ev,), demand=case.demand[:1], energy_uses_modified_time=True)
    found = assign(case, solver=solver, paths="all")
    flows = numbers("30 0 70 0 0 100 0 0 0 0 40 39.27 20.73 0 20.73 0 0 0")
    assert list(found.links.flow) == pytest.approx(flows, abs=0.02)


@every_pyomo_solver
def test_a_battery_and_a_flow_limit_together(solver):
    case = two_links(battery=26, energy_per_length=1, energy_per_time=1)
    found = assign(replace(case, flow_limit=np.array([120, np.inf])), solver=solver)
    assert list(found.links.flow) == pytest.approx([120, 180])
    assert not found.paths.penalty.any()


def test_auto_leaves_native_only_for_an_extension():
    require("ipopt")
    limited = replace(two_links(), flow_limit=np.array([120, np.inf]))
    assert assign(two_links()).solver == "native"
    assert assign(limited).solver == "ipopt"
    with pytest.raises((InputError, SolverError), match="flow_limit"):
        assign(limited, solver="native")


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_a_tolerance_out_of_reach_ends_as_a_limit(solver):
    options = EquilibriumOptions(solver=solver, tol=1e-20, allow_unserved=True)
    found = solve_equilibrium(random_network(0), options, Run())
    assert found.status == "limit"
    assert "stalled" in found.message
    assert found.gap < 1e-7
