"""An edit to the model of the layout takes effect, or is refused by name."""

import pickle
from collections import Counter
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests import layouts
from tests.algorithms.location.test_served import ladder
from tests.layouts import locate, nguyen_dupuis
from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
from voltway.algorithms.location.cover import listing
from voltway.algorithms.location.objectives import served
from voltway.instances.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")

SITES = [1, 5, 7, 8, 10, 12, 14, 18]
CASE = nguyen_dupuis(CANDIDATES=SITES)


@cache
def enumerated(case=CASE):
    """By layout, its measures and the electric flow past each of its chargers."""
    found = {}
    for links, _ in layouts.every_layout(case):
        flow = Counter()
        score = layouts.measures(case, links, [], passing=flow)
        found[tuple(links)] = score | {"flows": [flow["link", a] for a in links]}
    return found


def busy(m, least=300):
    m.busy = pyo.Constraint(m.CANDIDATES, rule=lambda m, a: least * m.charger[a] <= m.flow[a])


def busy_by_a_share(m):
    m.busy = pyo.Constraint(m.CANDIDATES, rule=lambda m, a: m.charger[a] <= m.flow[a] / 300)


def busy_by_a_bound(m):
    for a in m.CANDIDATES:
        m.charger[a].setub(m.flow[a] / 300)


def busy_in_python(m):
    for a in sorted(m.CANDIDATES, key=lambda a: m.flow[a]):
        if round(m.flow[a] / sum(m.flow.values()) * sum(m.flow.values()), 3) < 300:
            m.charger[a].fix(0)


@pytest.mark.parametrize("extend", [busy, busy_by_a_share, busy_by_a_bound, busy_in_python])
@pytest.mark.parametrize("method", ["exact", "search", "alternate"])
def test_a_constraint_on_flow_binds_at_the_layouts_own_flow(method, extend):
    admitted = {links: of for links, of in enumerated().items() if min(of["flows"]) >= 300}
    best, unruled = (layouts.best(of.values(), "travel-time") for of in (admitted, enumerated()))
    plan = locate(CASE, objective="travel-time", method=method, extend=extend)
    own = admitted[tuple(plan.chargers)]
    assert [plan.model.flow[a].value for a in plan.chargers] == pytest.approx(own["flows"])
    assert plan.proven == (method == "exact")
    if method != "alternate":
        assert (plan.equilibrium.unserved_trips, plan.objective) == pytest.approx(best)
    assert best != unruled


def test_a_constraint_on_flow_binds_on_another_computer():
    def elsewhere(lower, tasks):
        return map(pickle.loads(pickle.dumps(lower)), tasks)

    options = {"objective": "travel-time", "method": "exact", "extend": busy}
    assert locate(CASE, mapper=elsewhere, **options).chargers == locate(CASE, **options).chargers


def test_a_constraint_through_the_objective_binds_at_the_layouts_own_flow():
    def herding(m):
        m.herding = pyo.Constraint(expr=m.objective.expr >= 2500)

    admitted = [of for of in enumerated().values() if of["link-flow"] >= 2500]
    plan = locate(CASE, objective="travel-time", extend=herding)
    assert plan.objective == pytest.approx(layouts.best(admitted, "travel-time")[1])


def test_flows_that_no_layout_reaches():
    with pytest.raises(InfeasibleError, match=r"proven that no layout .* own flows.*busy\["):
        locate(CASE, method="exact", extend=lambda m: busy(m, 1001))
    for method in ("search", "alternate"):
        with pytest.raises(LimitError, match="One may still exist"):
            locate(CASE, method=method, extend=lambda m: busy(m, 1001))


@pytest.mark.parametrize("method", ["exact", "search"])
def test_an_objective_on_flow_ranks_by_the_layouts_own_flow(method):
    def quietest_charger(m):
        m.least = pyo.Var()
        m.below = pyo.Constraint(
            m.CANDIDATES, rule=lambda m, a: m.least <= m.flow[a] + 1e4 * (1 - m.charger[a])
        )
        m.objective.set_value(m.least)

    scores = [of | {"least": min(of["flows"])} for of in enumerated().values()]
    plan = locate(CASE, method=method, extend=quietest_charger)
    assert plan.objective == pytest.approx(layouts.best(scores, "least")[1])
    assert plan.objective == pytest.approx(plan.model.least.value)


def test_served_on_the_covering_model_binds_at_the_layouts_own_flow(monkeypatch):
    monkeypatch.setattr(served, "MOST_MILP_PATHS", 2)
    plan = locate(CASE, objective="served", extend=busy)
    assert min(enumerated()[tuple(plan.chargers)]["flows"]) >= 300


@pytest.mark.parametrize("objective", ["travel-time", "served"])
@pytest.mark.parametrize("method", ["exact", "search", "alternate"])
def test_the_model_that_extend_received_ends_on_the_plan(method, objective):
    received = []

    def extend(m):
        received.append(m)
        m.spent = pyo.Var()
        m.spending = pyo.Constraint(expr=m.spent == sum(a * m.charger[a] for a in m.CANDIDATES))

    plan = locate(CASE, objective=objective, method=method, extend=extend)
    (m,) = received
    assert m is plan.model
    assert [a for a in m.CANDIDATES if m.charger[a].value] == plan.chargers
    assert m.spent.value == sum(plan.chargers)
    assert not any(charger.fixed for charger in m.charger.values())
    assert [goal.name for goal in m.component_objects(pyo.Objective, active=True)] == ["objective"]
    assert not list(m.component_objects(pyo.Block))


@pytest.mark.parametrize("objective", ["link-flow", "served"])
@pytest.mark.parametrize("method", ["exact", "search"])
def test_without_an_extension_the_model_holds_the_plan_too(method, objective):
    plan = locate(CASE, objective=objective, method=method)
    assert [a for a in SITES if plan.model.charger[a].value] == plan.chargers
    assert plan.model.objective() == pytest.approx(plan.objective)
    assert pickle.loads(pickle.dumps(plan)).chargers == plan.chargers


def test_the_duals_are_those_of_the_plans_lp():
    def sales(m):
        m.sold = pyo.Var()
        m.grid = pyo.Constraint(expr=m.sold <= 40)
        m.passing = pyo.Constraint(expr=m.sold <= m.objective.expr)
        m.objective.expr += 3 * m.sold

    m = locate(CASE, extend=sales).model
    assert (m.sold.value, m.dual[m.grid], m.dual[m.passing]) == pytest.approx((40, 3, 0))


@pytest.mark.parametrize("objective", ["link-flow", "captured", "travel-time", "served"])
@pytest.mark.parametrize("method", ["exact", "search", "alternate"])
@pytest.mark.parametrize("choice", ["logit", "deterministic"])
def test_a_tie_buys_no_charger_that_nobody_passes(choice, method, objective):
    def budget(m):
        m.station_count.deactivate()
        m.budget = pyo.Constraint(expr=sum(m.charger.values()) <= 5)

    # Link 3 leaves node 4, where no trips start here.
    trips = {(1, 2): 400, (1, 3): 800, (4, 2): 0, (4, 3): 0}
    case = nguyen_dupuis(CANDIDATES=[3, 4, 5, 7, 10], demand=trips)
    options = {"objective": objective, "method": method, "equilibrium": {"choice": choice}}
    plan = locate(case, extend=budget, **options)
    assert plan.chargers
    assert not {3, 4} & set(plan.chargers)


@pytest.mark.parametrize("objective", ["link-flow", "served"])
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: setattr(m.charger, "domain", pyo.UnitInterval), r"charger\[1\] must be 0 or 1"),
        (lambda m: setattr(m.charger[5], "domain", pyo.Integers), r"charger\[5\] must be 0 or 1"),
        (lambda m: m.charger[5].fix(0.5, True), r"charger\[5\] must be 0 or 1"),
        (lambda m: m.CANDIDATES.remove(5), "CANDIDATES cannot be changed"),
        (lambda m: m.CANDIDATES.add(2), "CANDIDATES cannot be changed"),
        (lambda m: m.LINKS.remove(2), "LINKS cannot be changed"),
        (lambda m: m.del_component("charger"), "removes or replaces charger"),
        (lambda m: m.charger.__delitem__(5), "member of charger"),
        (lambda m: m.stations.set_value(9), "9 stations cannot be placed"),
        (lambda m: m.detour.set_value(-1), "detour"),
    ],
)
def test_an_edit_that_cannot_count_is_refused_by_name(objective, edit, message):
    with pytest.raises(InputError, match=message):
        locate(CASE, objective=objective, extend=lambda m: edit(m) and None)


def test_the_flows_cannot_be_edited():
    with pytest.raises(InputError, match="flow is what drivers do"):
        locate(CASE, extend=lambda m: m.flow[5].set_value(0))


def test_an_edit_that_differs_from_call_to_call_is_refused():
    ranges = iter([30, 40])
    with pytest.raises(InputError, match="edits the data differently"):
        locate(CASE, extend=lambda m: m.driving_range["ev"].set_value(next(ranges)))


@pytest.mark.parametrize("objective", ["link-flow", "served"])
@pytest.mark.parametrize("method", ["exact", "search", "alternate"])
def test_an_unbounded_extension_says_so(method, objective):
    def unbounded(m):
        m.gift = pyo.Var()
        m.objective.expr += m.gift

    with pytest.raises(SolverError, match="unbounded"):
        locate(CASE, objective=objective, method=method, extend=unbounded)


def double_range(m):
    m.driving_range["ev"] *= 2


EDITS = [
    (double_range, {"driving_range[ev]": 30}),
    (lambda m: m.demand_scale.set_value(0.5), {"demand_scale": 0.5}),
    (lambda m: m.driving_range["gv"].set_value(25), {"driving_range[gv]": 25}),
    (lambda m: m.CHARGERS.add(5) and None, {"CHARGERS": [5]}),
]


def assert_same(plan, other):
    assert (plan.objective, plan.proven) == (pytest.approx(other.objective), other.proven)
    if plan.settings["objective"] != "served":
        assert plan.measures == pytest.approx(other.measures, rel=1e-4)


@pytest.mark.parametrize("objective", ["travel-time", "served"])
@pytest.mark.parametrize(("extend", "change"), EDITS)
def test_an_edit_to_the_data_equals_the_same_input(objective, extend, change):
    case = nguyen_dupuis(15, CANDIDATES=SITES[:6], stations=2)
    plan, edited = locate(case, objective=objective, extend=extend), vw.load(case, set=change)
    assert_same(plan, locate(edited, objective=objective))
    assert plan.case.fingerprint() == edited.fingerprint()


@pytest.mark.parametrize("objective", ["link-flow", "served"])
def test_an_extension_can_give_what_the_input_lacks(objective):
    def give(m):
        m.stations = 3
        m.driving_range["ev"] = 20

    case = replace(vw.load(CASE, set={"driving_range[ev]": None}), stations=None)
    assert_same(locate(case, objective=objective, extend=give), locate(CASE, objective=objective))
    with pytest.raises(InputError, match="number of stations is not given"):
        locate(case, objective=objective, extend=lambda m: None)
    with pytest.raises(InputError, match="no class is electric"):
        locate(case, objective=objective, stations=3, extend=lambda m: None)


def test_an_edit_to_a_groups_demand_counts_in_the_traffic_too():
    def no_trips_from_node_1(m):
        for group in m.GROUPS:
            if group[1] == 1 and m.demand[group] / sum(m.demand.values()) > 0.01:
                m.demand[group] = 0

    from_4 = np.array(CASE.nodes)[CASE.origin] == 4
    case = replace(CASE, demand=CASE.demand * [np.ones(4), from_4], stations=1)
    paths = layouts.short_paths(case)
    plan = locate(CASE, objective="served", stations=1, extend=no_trips_from_node_1)
    most = max(layouts.served(case, *each, paths) for each in layouts.every_layout(case))
    assert plan.objective == plan.model.objective() == most
    assert plan.equilibrium.case.demand.sum() == case.demand.sum()


@pytest.mark.parametrize("method", ["exact", "search"])
def test_edits_to_the_components_of_served_count(method):
    case = nguyen_dupuis(stations=1)
    paths, options = layouts.short_paths(case), {"objective": "served", "method": method}
    first = locate(case, **options)
    groups = [g for g in first.model.GROUPS if first.model.served[g].value > 0.5]

    def leave_out(m):
        m.left_out = pyo.Constraint(groups, rule=lambda m, *g: m.served[g] == 0)

    rest = replace(case, demand=case.demand * [("ev", *p) not in groups for p in case.ids("PAIRS")])
    most = max(layouts.served(rest, *each, paths) for each in layouts.every_layout(case))
    for extend in (leave_out, lambda m: [m.served[g].setub(0) for g in groups]):
        assert locate(case, extend=extend, **options).objective == most < first.objective
    free = locate(case, extend=lambda m: m.group_has_path.deactivate(), **options)
    assert (free.objective, free.measures["served"] < 1000) == (1000, True)


def test_capped_paths_do_not_show_that_an_extension_is_infeasible(monkeypatch):
    def on_a_late_path(m, link):
        m.served.fix(1)
        m.feasible.setub(1)
        m.charger[link].fix(1)

    monkeypatch.setattr(listing, "MOST_PATHS_OF_A_PAIR", 1)
    outcomes = set()
    for link in (3, 4, 5, 6):
        try:
            plan = locate(
                ladder(4), objective="served", paths=2, extend=partial(on_a_late_path, link=link)
            )
            assert (plan.proven, "capped" in plan.notes[0]) == (False, True)
        except LimitError as error:
            outcomes.add("One may still exist: the paths of 1 group were capped" in str(error))
    assert outcomes == {True}


def test_a_builder_takes_an_edit_to_the_data():
    case = nguyen_dupuis(15, stations=1)
    paths = {
        ("ev", *pair): [[case.links[a] for a in path] for path in of_pair]
        for pair, of_pair in zip(case.ids("PAIRS"), layouts.short_paths(case), strict=True)
    }
    m, solver = vw.models.build_served(case, paths, extend=double_range), pyo.SolverFactory("highs")
    solver.solve(m)
    assert m.objective() == locate(nguyen_dupuis(30, stations=1), objective="served").objective
    m.stations = 19
    m.demand["ev", 1, 2] += 50
    solver.solve(m)
    assert m.objective() == 1050
