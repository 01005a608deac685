"""A user's constraints bind every method."""

from functools import cache
from itertools import combinations

import pyomo.environ as pyo
import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis
from voltway.algorithms.errors import InfeasibleError
from voltway.instances.errors import InputError

CASE = nguyen_dupuis(CANDIDATES=[1, 5, 7, 8, 10, 12, 14, 18], CANDIDATE_NODES=[6])
METHODS = ["alternate", "search", "exact", "auto"]


def cost(links, nodes):
    return sum(links) + 3 * len(nodes)


def budget(m):
    spent = sum(link * m.charger[link] for link in m.CANDIDATES) + 3 * m.node_charger[6]
    m.budget = pyo.Constraint(expr=spent <= 21)


def budget_alone(m):
    budget(m)
    m.station_count.deactivate()


def fixings(m):
    m.charger[5].fix(0)
    m.charger[12].fix(1)
    m.charger[7].setub(0)


def spacing(m):
    near = [(a, b) for a, b in combinations(m.CANDIDATES, 2) if abs(a - b) <= 3]
    m.spacing = pyo.Constraint(near, rule=lambda m, a, b: m.charger[a] + m.charger[b] <= 1)


def odd_or_even(m):
    m.odd = pyo.Var(domain=pyo.Binary)
    m.one_kind = pyo.Constraint(
        m.CANDIDATES, rule=lambda m, a: m.charger[a] <= (m.odd if a % 2 else 1 - m.odd)
    )


RULES = {
    budget: lambda links, nodes: cost(links, nodes) <= 21,
    budget_alone: lambda links, nodes: cost(links, nodes) <= 21,
    fixings: lambda links, nodes: 12 in links and not {5, 7} & set(links),
    spacing: lambda links, nodes: all(abs(a - b) > 3 for a, b in combinations(links, 2)),
    odd_or_even: lambda links, nodes: len({link % 2 for link in links}) == 1,
}


@cache
def allowed(extend):
    sizes = range(6) if extend is budget_alone else None
    return [layout for layout in layouts.every_layout(CASE, sizes) if RULES[extend](*layout)]


@cache
def best_link_flow(extend):
    return layouts.best([layouts.measures(CASE, *each) for each in allowed(extend)], "link-flow")


@pytest.mark.parametrize("extend", RULES)
@pytest.mark.parametrize(
    ("method", "solver"), [("alternate", "highs"), ("search", "highs"), ("exact", "glpk")]
)
def test_a_rule_binds(extend, method, solver):
    plan = locate(CASE, method=method, solver=solver, extend=extend)
    assert (plan.chargers, plan.charger_nodes) in allowed(extend)
    if method != "alternate":
        found = (plan.equilibrium.unserved_trips, plan.objective)
        assert found == pytest.approx(best_link_flow(extend))
    assert plan.proven == (method == "exact")


@pytest.mark.parametrize("extend", RULES)
@pytest.mark.parametrize("method", ["search", "exact"])
def test_a_rule_binds_the_served_objective(extend, method):
    plan, paths = (
        locate(CASE, objective="served", method=method, extend=extend),
        layouts.short_paths(CASE),
    )
    assert (plan.chargers, plan.charger_nodes) in allowed(extend)
    assert plan.objective == max(layouts.served(CASE, *each, paths) for each in allowed(extend))


@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize("method", ["alternate", "exact"])
def test_a_large_budget_is_kept_to_the_last_unit(method, solver):
    price = {1: 1e8 + 1, 5: 1e8 + 1, 7: 1e8 + 1, 14: 9e7}

    def large_budget(m):
        m.budget = pyo.Constraint(expr=sum(price[a] * m.charger[a] for a in price) <= 3e8 + 1)

    case = nguyen_dupuis(45, CANDIDATES=list(price))
    assert 14 in locate(case, method=method, solver=solver, extend=large_budget).chargers


def test_search_finds_starts_where_few_layouts_are_feasible():
    def sum_of_seven(m):
        m.total = pyo.Constraint(expr=sum(a * m.charger[a] for a in m.CANDIDATES) == 7)

    assert locate(nguyen_dupuis(45), method="search", extend=sum_of_seven).chargers == [1, 2, 4]


@pytest.mark.parametrize("objective", ["link-flow", "served"])
@pytest.mark.parametrize("method", METHODS)
def test_constraints_that_admit_no_layout(method, objective):
    with pytest.raises(InfeasibleError, match="admit no layout of 5 stations on the 9 candidates"):
        locate(CASE, method=method, objective=objective, stations=5, extend=budget)


def replace_objective(m):
    m.objective.deactivate()
    m.other = pyo.Objective(expr=m.charger[1])


def add_to_objective(m):
    m.objective.expr += m.charger[1]


def turn_objective(m):
    m.objective.sense = pyo.minimize


@pytest.mark.parametrize("extend", [replace_objective, add_to_objective, turn_objective])
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_changed_objective_is_refused_where_another_is_asked_for(method, extend):
    with pytest.raises(InputError, match=r"changed the model's objective.*`method=alternate`"):
        locate(CASE, objective="travel-time", method=method, extend=extend)


def test_a_nonlinear_constraint_is_refused_by_name():
    def apart(m):
        m.apart = pyo.Constraint(expr=m.charger[5] * m.charger[7] == 0)

    with pytest.raises(InputError, match="apart is not linear"):
        locate(CASE, extend=apart)


def test_an_extended_equilibrium_scores_the_layouts():
    def cap(m):
        m.cap = pyo.Constraint(expr=m.link_flow[7] <= 700)

    case, scores = nguyen_dupuis(CANDIDATES=[1, 5, 7, 8, 14]), []
    for layout in layouts.every_layout(case):
        try:
            scores.append(layouts.measures(case, *layout, extend=cap))
        except InfeasibleError:
            continue
    assert 0 < len(scores) < 10
    for method in ("exact", "search"):
        plan = locate(case, objective="travel-time", method=method, equilibrium={"extend": cap})
        found = (plan.equilibrium.unserved_trips, plan.objective)
        assert found == pytest.approx(layouts.best(scores, "travel-time"))
        assert plan.equilibrium.links.flow[6] <= 700.001


def test_no_layout_has_an_equilibrium():
    case = nguyen_dupuis(CANDIDATES=[1, 5, 7], flow_limit={7: 700})
    with pytest.raises(InfeasibleError, match=r"has an equilibrium.*flow_limit"):
        locate(case)
