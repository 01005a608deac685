"""The part of the equilibrium in which groups spread their trips over paths."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.assignment.loads import Sums, entry
from voltway.models.base import own
from voltway.models.delay import Delays
from voltway.models.route_choice import RouteChoice

_SHORTFALL_FACTOR = 100


def add_groups(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """A group is one class on one pair."""
    classes, pairs = case.ids("CLASSES"), case.ids("PAIRS")
    members = zip(paths.group_class.tolist(), paths.group_pair.tolist(), strict=True)
    m.GROUPS = pyo.Set(initialize=[(classes[c], *pairs[pair]) for c, pair in members], dimen=3)
    m.demand = pyo.Param(m.GROUPS, initialize=_by(m.GROUPS, paths.group_demand), mutable=True)


def add_route_flows(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """A link carries the flow of each path, as many times as the path drives it."""
    first_path, first_link = paths.group_start.tolist(), paths.link_start.tolist()
    links = [case.links[link] for link in paths.links.tolist()]
    m.PATHS = pyo.Set(initialize=range(len(paths.fixed_cost)))
    m.GROUP_PATHS = pyo.Set(
        m.GROUPS, initialize={g: range(*first_path[at : at + 2]) for at, g in enumerate(m.GROUPS)}
    )
    m.path_links = pyo.Param(
        m.PATHS,
        initialize={p: tuple(links[first_link[p] : first_link[p + 1]]) for p in m.PATHS},
        domain=pyo.Any,
    )
    even = (paths.group_demand / np.diff(paths.group_start))[paths.group]
    m.path_flow = pyo.Var(m.PATHS, domain=pyo.NonNegativeReals, initialize=_by(m.PATHS, even))
    Sums.of(m, case).hold(paths.incidence(len(case.classes), len(case.links)).T @ even)
    m.unrouted = pyo.Var(m.GROUPS, domain=pyo.NonNegativeReals)
    m.unmet = pyo.Var(m.CLASSES, m.LINKS, domain=pyo.NonNegativeReals)
    m.unrouted.fix(0)
    m.unmet.fix(0)

    passing: dict[Any, list[Any]] = {key: [] for key in m.CLASSES * m.LINKS}
    for group in m.GROUPS:
        for path in m.GROUP_PATHS[group]:
            flow = m.path_flow[path]
            for link in m.path_links[path]:
                passing[group[0], link].append(flow)

    def demand_is_met(m: pyo.ConcreteModel, *g: Any) -> Any:
        return sum(m.path_flow[p] for p in m.GROUP_PATHS[g]) + m.unrouted[g] == m.demand[g]

    def class_flow_definition(m: pyo.ConcreteModel, c: Any, a: Any) -> Any:
        return m.class_flow[c, a] == sum(passing[c, a]) + m.unmet[c, a]

    m.demand_is_met = pyo.Constraint(m.GROUPS, rule=demand_is_met)
    m.class_flow_definition = pyo.Constraint(m.CLASSES, m.LINKS, rule=class_flow_definition)


def add_route_costs(m: pyo.ConcreteModel, paths: FixedPaths) -> None:
    """What the paths cost beside their time."""
    m.fixed_cost = pyo.Param(m.PATHS, initialize=_by(m.PATHS, paths.fixed_cost), mutable=True)
    m.penalty = pyo.Param(m.PATHS, initialize=_by(m.PATHS, paths.penalty), mutable=True)
    m.route_costs = pyo.Expression(
        expr=sum((m.fixed_cost[p] + m.penalty[p]) * m.path_flow[p] for p in m.PATHS)
    )


def add_dispersion(m: pyo.ConcreteModel, choice: type[RouteChoice]) -> None:
    """The choice model's term, which spreads trips over dearer paths. Logit's is the entropy."""
    of_class = {c: choice.of(partial(entry, m, index=c)) for c in m.CLASSES}
    m.dispersion = pyo.Expression(
        expr=sum(
            of_class[g[0]].term(m.path_flow[p], m.demand[g])
            for g in m.GROUPS
            for p in m.GROUP_PATHS[g]
        )
    )


def allow_shortfall(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """Free the slacks, at a price above that of any path in ordinary traffic, found yet or not."""
    at_capacity = _time_at_capacity(case)
    dearest = np.add.reduceat(at_capacity[paths.links], paths.link_start[:-1]).max(initial=0)
    dearest += np.abs(paths.fixed_cost + paths.penalty).max(initial=0)
    price = float(max(_SHORTFALL_FACTOR * dearest, prohibitive_price(case)))
    m.shortfall_price = pyo.Param(initialize=price, mutable=True)
    m.unrouted.unfix()
    m.unmet.unfix()


def prohibitive_price(case: NetworkInstance) -> float:
    """Many times the cost of driving every link of the network."""
    every_link = _time_at_capacity(case).sum() + max(
        np.abs(c.toll_weight * case.toll + c.length_weight * case.length).sum()
        + c.charge_time * case.length.sum()
        for c in case.classes
    )
    return float(20 * every_link) or 1.0


def charge_for_shortfall(m: pyo.ConcreteModel) -> None:
    """Price the slacks in the active objective, which an extension may have replaced."""
    shortfall = sum(m.unrouted.values()) + sum(m.unmet.values())
    for objective in m.component_data_objects(pyo.Objective, active=True):
        objective.expr += int(objective.sense) * own(m, "shortfall_price") * shortfall


def _time_at_capacity(case: NetworkInstance) -> Any:
    time = Delays(case).time(np.where(case.capacity < np.inf, case.capacity, 0.0))
    return np.where(case.is_open, time, 0.0)


def _by(members: Any, values: Any) -> dict[Any, float]:
    return dict(zip(members, values.tolist(), strict=True))
