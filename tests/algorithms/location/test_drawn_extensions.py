"""Drawn extensions, against plain enumeration of the layouts given the same edit.

An edit is a function for `extend` and its meaning in plain Python: changes to a `Problem`.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pytest

from tests import layouts
from tests.seeds import first
from voltway.algorithms.errors import InfeasibleError

OBJECTIVES = ["link-flow", "captured", "travel-time", "served"]


@dataclass
class Problem:
    seed: int
    objective: str
    sites: list
    sizes: Any = (2,)
    data: tuple = ()
    rules: list = field(default_factory=list)
    """Each takes the chosen sites and the flow by site."""
    worth: Any = None
    """From the chosen sites, the flows and our objective, the user's own, to be maximised."""
    sign: int = 1
    """It is -1 where the extension minimises the negative of that."""


def variable(m, site):
    return (m.charger if site[0] == "link" else m.node_charger)[site[1]]


def flow_at(m, site):
    return (m.flow if site[0] == "link" else m.node_flow)[site[1]]


def priced(m, price):
    return sum(each * variable(m, site) for site, each in price.items())


def prices(problem, rng):
    return dict(zip(problem.sites, rng.integers(1, 9, len(problem.sites)).tolist(), strict=True))


def add_budget(problem, rng):
    price, most = prices(problem, rng), int(rng.integers(6, 14))
    problem.rules.append(lambda chosen, flow: sum(map(price.get, chosen)) <= most)

    def extend(m):
        m.spent = pyo.Var(bounds=(0, most))
        m.spending = pyo.Constraint(expr=m.spent == priced(m, price))

    return extend


def add_least_flow(problem, rng):
    least, style = float(rng.uniform(1, 25)), rng.integers(3)
    problem.rules.append(lambda chosen, flow: all(flow[site] >= least for site in chosen))

    def extend(m):
        m.busy = pyo.ConstraintList()
        for site in problem.sites:
            if style == 0:
                m.busy.add(least * variable(m, site) <= flow_at(m, site))
            elif style == 1:
                m.busy.add(variable(m, site) <= flow_at(m, site) / least)
            elif flow_at(m, site) < least:
                m.busy.add(variable(m, site) == 0)

    return extend


def drop_count(problem, rng):
    problem.sizes = range(len(problem.sites) + 1)
    return lambda m: m.station_count.deactivate()


def relax_count(problem, rng):
    problem.sizes = range(4)
    return lambda m: m.station_count.set_value(m.station_count.body <= 3)


def rescale_count(problem, rng):
    problem.sizes = [1]
    return lambda m: m.station_count.set_value(2 * m.station_count.body == m.stations)


def edit_stations(problem, rng):
    problem.sizes = [3]
    return lambda m: m.stations.set_value(m.stations.value + 1)


def fix_site(problem, rng):
    site, value = problem.sites[rng.integers(len(problem.sites))], int(rng.integers(2))
    problem.rules.append(lambda chosen, flow: (site in chosen) == value)
    if rng.integers(2):
        return lambda m: variable(m, site).fix(value)
    return lambda m: setattr(variable(m, site), "bounds", (value, value))


def edit_data(problem, rng):
    name = str(rng.choice(["driving_range", "length", "detour"]))
    problem.data = (name,)

    def extend(m):
        if name == "driving_range":
            m.driving_range["ev"] *= 1.5
        elif name == "length":
            for link in list(m.LINKS)[::2]:
                m.length[link] = m.length[link].value / 2
        else:
            m.detour += 0.5

    return extend


def rescale_objective(problem, rng):
    problem.worth = lambda chosen, flow, ours: 3 * ours
    return lambda m: m.objective.set_value(3 * m.objective.expr)


def charge_for_sites(problem, rng):
    price = prices(problem, rng)
    problem.worth = lambda chosen, flow, ours: ours - sum(map(price.get, chosen))
    return lambda m: m.objective.set_value(m.objective.expr - priced(m, price))


def replace_objective(problem, rng):
    price = prices(problem, rng)
    problem.worth = lambda chosen, flow, ours: ours / 2 - sum(map(price.get, chosen))
    problem.sign = -1

    def extend(m):
        m.objective.deactivate()
        m.net_cost = pyo.Objective(expr=priced(m, price) - m.objective.expr / 2)

    return extend


def draw(problem, rng):
    """At most one edit of each kind, in any order."""
    kinds = [[drop_count, relax_count, rescale_count, edit_stations], [add_budget]]
    kinds += [[fix_site], [edit_data]]
    if problem.objective != "served":
        kinds.append([add_least_flow])
    if problem.objective in ("link-flow", "served"):
        kinds.append([rescale_objective, charge_for_sites, replace_objective])
    drawn = [kinds[at] for at in rng.permutation(len(kinds))[: rng.integers(1, 4)]]
    return [kind[rng.integers(len(kind))](problem, rng) for kind in drawn]


@cache
def case_of(seed, data=()):
    case = layouts.random_case(seed, links=4, nodes=1)
    if "driving_range" in data:
        longer = (
            replace(c, driving_range=1.5 * c.driving_range) if c.name == "ev" else c
            for c in case.classes
        )
        return replace(case, classes=tuple(longer))
    if "length" in data:
        return replace(case, length=case.length / (2 - np.arange(len(case.links)) % 2))
    return replace(case, detour=case.detour + 0.5 * ("detour" in data))


@cache
def scores(seed, data, chosen, needs_traffic):
    case, flow = case_of(seed, data), Counter()
    links, nodes = ([id for of, id in chosen if of == kind] for kind in ("link", "node"))
    if needs_traffic:
        return layouts.measures(case, links, nodes, passing=flow), flow
    served = layouts.served(case, links, nodes, layouts.short_paths(case))
    return {"served": served, "unserved": 0}, flow


def sites_of(links, nodes):
    return (*(("link", a) for a in links), *(("node", n) for n in nodes))


def enumerate_layouts(problem):
    """By admitted layout, its unserved trips and its objective."""
    found = {}
    for layout in layouts.every_layout(case_of(problem.seed), problem.sizes):
        chosen = sites_of(*layout)
        score, flow = scores(problem.seed, problem.data, chosen, problem.objective != "served")
        if all(rule(chosen, flow) for rule in problem.rules):
            ours = score[problem.objective]
            value = problem.worth(chosen, flow, ours) if problem.worth else ours
            found[chosen] = {"unserved": score["unserved"], problem.objective: value}
    return found


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", first(8, range(16)))
def test_a_drawn_extension_equals_enumeration(seed, objective):
    case, rng = case_of(seed % 3), np.random.default_rng([seed, OBJECTIVES.index(objective)])
    problem = Problem(seed % 3, objective, list(sites_of(*next(layouts.every_layout(case, [5])))))
    edits = draw(problem, rng)
    admitted, method = enumerate_layouts(problem), "search" if seed % 4 == 3 else "exact"
    options = {"objective": objective, "extend": lambda m: [edit(m) for edit in edits] and None}
    if not admitted:
        refusal = "admit no layout|proven that no layout meets the constraints that extend adds"
        with pytest.raises(InfeasibleError, match=refusal):
            layouts.locate(case, method="exact", **options)
        return

    plan = layouts.locate(case, method=method, **options)
    own = admitted[sites_of(plan.chargers, plan.charger_nodes)]
    assert problem.sign * plan.objective == pytest.approx(own[objective], abs=1e-4)
    best = layouts.best(admitted.values(), objective)
    assert (own["unserved"], own[objective]) == pytest.approx(best, abs=1e-4)
    assert (plan.status, plan.proven) == ("solved", method == "exact")

    m = plan.model
    held = tuple(site for site in problem.sites if variable(m, site).value)
    assert held == sites_of(plan.chargers, plan.charger_nodes)
    assert all(row.slack() > -1e-6 for row in m.component_data_objects(pyo.Constraint, True))
    if objective in ("link-flow", "served"):
        (goal,) = m.component_data_objects(pyo.Objective, active=True)
        assert goal() == pytest.approx(plan.objective)
