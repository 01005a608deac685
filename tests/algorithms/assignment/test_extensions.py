"""What is written on the equilibrium's model is what gets solved, whole or by decomposition."""

import runpy
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.networks import network, random_network, two_links
from tests.seeds import first
from voltway.algorithms.assignment.subproblem import solvers
from voltway.instances.network import VehicleClass
from voltway.models.base import is_partial, whole

EXAMPLES = Path(__file__).parents[3] / "examples"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=["whole", "decomposed"])
def form(request, monkeypatch):
    if request.param == "decomposed":
        monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", 0)
    return request.param


def assign(*inputs, **options):
    result = vw.assign(*inputs, quiet=True, **options)
    assert result.status == "solved", result.message
    return result


def flows(result):
    return result.links.set_index("link").flow


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["extend"]


def test_a_constant_added_to_a_time_counts_as_a_toll_would(form):
    def slower(m):
        m.link_time[6].expr += 10

    toll = {"toll[6]": 10, "toll_weight[gv]": 1, "toll_weight[ev]": 1}
    tolled = assign("nine-node", choice="deterministic", set=toll, tol=1e-10)
    found = assign("nine-node", choice="deterministic", extend=slower, solver="highs", tol=1e-7)
    assert flows(found)[6] == pytest.approx(flows(tolled)[6], abs=0.01)
    assert flows(found)[6] == pytest.approx(80.13, abs=0.01)


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (lambda m: m.link_time[6].set_value(2 * m.link_time[6].expr), r"link_time\[6\].*free_time"),
        (lambda m: m.link_load[6].set_value(0), r"link_load\[6\]"),
        (lambda m: m.LINKS.remove(6), "LINKS"),
        (lambda m: m.PATHS.remove(0), "PATHS"),
        (lambda m: m.demand.__setitem__(m.GROUPS.first(), 0), "demand"),
        (lambda m: m.capacity.__setitem__(6, -1), "capacity"),
    ],
)
def test_an_edit_that_cannot_count_is_refused_by_name(extend, words):
    with pytest.raises(vw.InputError, match=words):
        vw.assign("nine-node", extend=extend)


def rebate(m):
    for p in m.PATHS:
        if (5, 10) in pairwise(m.path_links[p]):
            m.objective.expr -= 15 * m.path_flow[p]


def test_a_rule_on_paths_holds_for_all_or_says_that_it_does_not():
    best = assign("nine-node", choice="deterministic", paths="all", extend=rebate)
    assert best.objective == pytest.approx(3464.83, abs=0.01)
    assert not best.notes
    with pytest.warns(vw.VoltwayWarning, match="generated paths alone"):
        vw.assign("nine-node", choice="deterministic", extend=rebate)


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_a_path_fixed_at_zero_under_deterministic_choice(solver):
    options = {"choice": "deterministic", "paths": "all", "solver": solver}
    found = assign(two_links(), extend=lambda m: m.path_flow[0].fix(0), **options)
    assert list(flows(found)) == pytest.approx([0, 300], abs=1e-6)


def times(name, index, factor):
    def extend(m):
        m.component(name)[index] = factor * pyo.value(m.component(name)[index])

    return extend


@pytest.mark.parametrize(
    ("extend", "changes"),
    [
        (times("driving_range", "ev", 2), {"driving_range[ev]": 40}),
        (times("theta", "gv", 3), {"theta[gv]": 0.3}),
        (times("b", 5, 0), {"b[5]": 0}),
        (lambda m: m.demand_scale.set_value(1.2), {"demand_scale": 1.2}),
        (lambda m: m.CHARGERS.add(10), {"CHARGERS": [1, 5, 7, 10]}),
    ],
)
def test_an_edit_to_the_data_equals_the_same_change_in_the_input(form, extend, changes):
    case = vw.load("nguyen-dupuis", set={"CHARGERS": [1, 5, 7]})
    expected = assign(case, set=changes, paths="all", tol=1e-9)
    found = assign(case, extend=extend, paths="all")
    assert list(flows(found)) == pytest.approx(list(flows(expected)), abs=0.01)
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


def test_an_edit_to_one_groups_demand(form):
    found = assign(two_links(), extend=times("demand", ("ev", 0, 1), 0.5))
    expected = assign(replace(two_links(), demand=np.array([[150.0]])))
    assert list(flows(found)) == pytest.approx(list(flows(expected)), abs=1e-3)


def test_a_groups_demand_still_passes_for_a_number():
    def cap(m):
        m.link_flow[1].setub(sum(m.demand[g] for g in m.GROUPS if m.demand[g] > 100) / 3)

    assert flows(assign(two_links(), extend=cap))[1] == pytest.approx(100)


def test_a_model_on_its_own_heeds_an_edit_or_refuses_it():
    case = vw.load("nine-node")
    m = vw.models.build_path_subproblem(case, assign(case, paths="all").fixed_paths())
    m.toll[6], m.toll_weight["gv"], m.capacity[9], m.theta["ev"] = 10, 1, 20, 0.3
    changes = {"toll[6]": 10, "toll_weight[gv]": 1, "capacity[9]": 20, "theta[ev]": 0.3}
    expected = flows(assign(case, set=changes, paths="all", tol=1e-9))
    assert list(vw.solve(m, solver="ipopt").value("link_flow")) == pytest.approx(
        list(expected), abs=1e-3
    )
    assert pyo.value(m.reserve["ev"]) == 0
    with pytest.raises(vw.InputError, match="driving_range"):
        m.driving_range["ev"] = 5


def test_a_native_result_has_a_model_that_holds_it():
    result = assign("nine-node", tol=1e-10)
    m, links = result.model, result.links
    assert pyo.value(m.objective) == pytest.approx(result.objective, rel=1e-10)
    assert all(row.slack() > -1e-7 for row in m.component_data_objects(pyo.Constraint))
    assert [m.dual[row] for row in m.link_flow_definition.values()] == pytest.approx(
        list(links.time)
    )


def drawn_extension(seed, case, free):
    """Conditions that half-way flows between two equilibria meet, and some costs."""
    rng = np.random.default_rng(seed)
    other = assign(replace(case, free_time=rng.permutation(case.free_time)), allow_unserved=True)
    both = (
        free.links.set_index("link").iloc[:, 2:] + other.links.set_index("link").iloc[:, 2:]
    ) / 2
    moved = (flows(free) - both.flow).abs().sort_values().index[-6:].tolist()
    a, b, c = (int(link) for link in rng.permutation(moved)[:3])
    kinds, toll = rng.choice(7, 2, replace=False), float(rng.uniform(1, 5))

    def extend(m):
        if 0 in kinds:
            m.cap = pyo.Constraint(
                expr=m.link_flow[a] + m.link_flow[b] <= both.flow[[a, b]].sum() + 1
            )
        if 1 in kinds:
            m.class_flow["gv", c].setub(both.flow_gv[c] + 1)
        if 2 in kinds:
            m.over = pyo.Var(domain=pyo.NonNegativeReals)
            m.soft = pyo.Constraint(expr=m.link_flow[b] <= both.flow[b] / 2 + m.over)
            m.objective.expr += toll * m.over
        if 3 in kinds:
            m.objective.expr += toll * m.class_flow["ev", a] + 0.02 * m.link_flow[c] ** 2
        if 4 in kinds:
            m.distance = pyo.Var(bounds=(None, case.length @ both.flow_gv + 1))
            driven = sum(m.length[link] * m.class_flow["gv", link] for link in m.LINKS)
            m.driven = pyo.Constraint(expr=m.distance == driven)
        if 5 in kinds:
            m.free_time[a] = 2 * m.free_time[a].value + 1
        if 6 in kinds:
            m.floor = pyo.Constraint(expr=m.link_flow[c] >= both.flow[c] - 1)

    return extend


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
@pytest.mark.parametrize("choice", ["deterministic", "logit"])
@pytest.mark.parametrize("seed", first(4, range(8)))
def test_drawn_extensions_equal_the_model_with_all_paths(monkeypatch, choice, seed):
    case = random_network(seed, charger_utility=0, driving_range=40.0)
    extend = drawn_extension(seed, case, assign(case, allow_unserved=True))
    options = {"choice": choice, "extend": extend, "allow_unserved": True}
    best = assign(case, paths="all", solver="ipopt", tol=1e-7, **options)
    options |= {"paths": 500 if choice == "logit" else None, "tol": 1e-6}
    for most_groups in (200, 0):
        monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", most_groups)
        found = assign(case, solver=("highs", "ipopt")[seed % 2], **options)
        assert found.objective == pytest.approx(best.objective, rel=2e-6)
        assert pyo.value(found.model.objective) == pytest.approx(found.objective, rel=2e-6)
        assert is_partial(found.model) == (not most_groups)


@pytest.mark.parametrize("choice", ["deterministic", "logit"])
def test_a_decomposition_finds_the_detour_or_says_that_there_is_none(monkeypatch, choice):
    monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", 0)
    ends = [(0, 1), *[(1, 2)] * 6, (0, 2)]
    case = network(ends, {(0, 2): 300}, free_time=[1, 1, 2, 3, 4, 5, 6, 900], capacity=300)
    options = {"choice": choice, "solver": "highs", "tol": 1e-6}
    links = assign(case, set={"flow_limit[1]": 100}, **options).links
    assert list(links.flow.iloc[[0, -1]]) == pytest.approx([100, 200], rel=1e-5)
    assert links.queue_delay[0] > 900
    closed = assign(case, extend=lambda m: m.link_flow[2].fix(0), **options)
    assert flows(closed)[2] == pytest.approx(0, abs=1e-3)
    with pytest.raises(vw.InfeasibleError, match="flow_limit"):
        vw.assign(case, set={"flow_limit[1]": 100, "flow_limit[8]": 150}, **options)


@pytest.mark.parametrize("choice", ["deterministic", "logit"])
def test_a_cap_in_a_city_is_kept_by_its_price(tntp, choice):
    classes = VehicleClass(name="gv"), VehicleClass(name="ev", driving_range=120_000)
    case = tntp("Anaheim", *classes)
    limit = 0.4 * assign(case, choice=choice).links.set_index("link").flow_gv[301]

    def cap(m):
        m.cap = pyo.Constraint(expr=m.class_flow["gv", 301] <= limit)

    found = assign(case, choice=choice, extend=cap, solver="highs", tol=1e-6)
    links = found.links.set_index("link")
    assert links.flow_gv[301] <= limit * (1 + 1e-6)
    assert found.paths.flow.sum() == pytest.approx(case.demand.sum())
    price = -found.model.dual[found.model.cap]
    toll = {"toll[301]": price, "toll_weight[gv]": 1}
    tolled = assign(case, choice=choice, set=toll, warm_start=found, tol=1e-8)
    assert tolled.objective - price * limit == pytest.approx(found.objective, rel=1e-5)


def test_a_decomposed_model_is_not_taken_for_the_whole(monkeypatch):
    monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", 0)
    result = assign("nine-node", set={"flow_limit[6]": 90}, paths="all")
    assert pyo.value(whole(result.model).objective) == pytest.approx(result.objective, rel=1e-6)
    assert sum(result.model.path_flow.get_values().values()) == pytest.approx(
        result.paths.flow.sum()
    )
    assert vw.solve(whole(result.model)).objective == pytest.approx(result.objective, rel=1e-6)
    with pytest.raises(vw.InputError, match="build_path_subproblem"):
        vw.solve(result.model)


def test_a_stop_counts_the_paths_not_yet_added_and_the_trips_left_out():
    case = network([(0, 1)] * 12, {(0, 1): 3000}, free_time=np.arange(10, 22))
    with pytest.warns(vw.VoltwayWarning, match="not solved"):
        stopped = vw.assign(case, solver="ipopt", time_limit=1e-6, set={"flow_limit[1]": 5})
    assert not stopped.gap < 0.01
    assert "flow_limit" in stopped.message


def test_the_example_of_an_emission_cap_gives_its_price(form):
    options = {"extend": example("emission_cap"), "paths": "all", "tol": 1e-8}
    free = assign("nine-node", set={"co2_limit": 1e6}, **options).model.emissions.value
    low, high = (
        assign("nine-node", set={"co2_limit": 0.97 * free + d}, **options) for d in (0, 0.01)
    )
    assert low.model.emissions.value == pytest.approx(0.97 * free)
    price = (high.objective - low.objective) / 0.01
    assert low.model.dual[low.model.cap] == pytest.approx(price, rel=0.02)


def test_the_example_of_a_cordon_gives_its_toll(form):
    data = {"CORDON": [6, 9], "cordon_limit": 150}
    found = assign("nine-node", extend=example("cordon"), set=data, paths="all", tol=1e-8)
    toll = -found.model.dual[found.model.cordon]
    tolls = {"toll[6]": toll, "toll[9]": toll, "toll_weight[gv]": 1, "toll_weight[ev]": 1}
    assert flows(assign("nine-node", set=tolls, paths="all"))[[6, 9]].sum() == pytest.approx(
        150, 1e-5
    )


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_the_example_of_tolls_makes_the_system_optimum_an_equilibrium(form, solver):
    case = replace(vw.load("nine-node"), classes=(VehicleClass(name="a"), VehicleClass(name="b")))
    best = assign(
        case,
        choice="deterministic",
        extend=example("system_optimal_tolls"),
        solver=solver,
        tol=1e-6,
    )
    tolls = {f"toll[{a}]": pyo.value(toll) for a, toll in best.model.optimal_toll.items()}
    tolls |= {"toll_weight[a]": 1, "toll_weight[b]": 1}
    tolled = assign(case, choice="deterministic", set=tolls, tol=1e-10)
    assert tolled.total_travel_time == pytest.approx(best.objective, rel=1e-5)


def test_the_example_of_a_wider_road():
    found = assign("nine-node", extend=example("road_widening"), set={"WIDENED": [6]}, paths="all")
    wider = {"capacity[6]": 1.5 * vw.load("nine-node").capacity[5]}
    expected = assign("nine-node", set=wider, paths="all")
    assert found.total_travel_time == pytest.approx(expected.total_travel_time, rel=1e-5)


def test_a_cap_on_variables_that_were_found_by_component_map_holds(form):
    top = 0.8 * vw.assign("nine-node", quiet=True).paths.flow.max()

    def cap_every_path(m):
        found = [v for v in m.component_map(pyo.Var).values() if v.name == "path_flow"]
        m.cap = pyo.ConstraintList(rule=[flow <= top for v in found for flow in v.values()])
        m.loose = pyo.Constraint(expr=m.link_flow[m.LINKS.first()] <= 1e6)

    capped = vw.assign("nine-node", solver="highs", paths="all", extend=cap_every_path, quiet=True)
    assert capped.paths.flow.max() == pytest.approx(top, rel=1e-4)
