"""Traffic equilibrium on a fixed set of paths, as a convex program."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from voltway.instances.base import require_instance
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.base import Model
from voltway.models.delay import Delays
from voltway.models.extension import apply_extension
from voltway.models.route_choice import Deterministic, Logit, RouteChoice

_SHORTFALL_FACTOR = 100


def build_path_subproblem(
    case: NetworkInstance,
    paths: FixedPaths,
    *,
    entropy: bool = True,
    extend: Callable[[Any], object] | None = None,
) -> pyo.ConcreteModel:
    """The logit equilibrium over `paths`, or the deterministic one without `entropy`.

    Once it is extended, by `flow_limit` or by `extend`, the paths may be too few to obey it. The
    heavily priced `unrouted` and `unmet` then take up the shortfall.
    """
    require_instance(case, NetworkInstance)
    return build_assignment(case, paths, Logit if entropy else Deterministic, extend)


def build_assignment(
    case: NetworkInstance,
    paths: FixedPaths,
    choice: type[RouteChoice],
    extend: Callable[[Any], object] | None = None,
) -> pyo.ConcreteModel:
    """The equilibrium of any choice model that has a convex program."""
    m = Model(name="path_subproblem")
    with PauseGC():
        add_paths(m, case, paths)
        add_demand(m, paths)
        add_link_flows(m, case)
        add_congestion(m, case)
        add_path_costs(m)
        add_dispersion(m, case, choice)
        m.objective = pyo.Objective(expr=m.congestion + m.path_costs + m.dispersion)

    add_limits = flow_limits(case)
    if is_extended := add_limits is not None or extend is not None:
        allow_shortfall(m, case, paths)
    if add_limits is not None:
        add_limits(m)
    apply_extension(m, extend, case)
    if is_extended:
        charge_for_shortfall(m)
    return m


def add_paths(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """A group is one class on one pair, and owns some of the paths."""
    groups = [
        (case.classes[c].name, case.nodes[case.origin[pair]], case.nodes[case.destination[pair]])
        for c, pair in zip(paths.group_class, paths.group_pair, strict=True)
    ]
    first_path, first_link = paths.group_start.tolist(), paths.link_start.tolist()
    links = [case.links[link] for link in paths.links.tolist()]

    m.LINKS = pyo.Set(initialize=case.links)
    m.CLASSES = pyo.Set(initialize=[vehicles.name for vehicles in case.classes])
    m.GROUPS = pyo.Set(initialize=groups, dimen=3)
    m.PATHS = pyo.Set(initialize=range(len(paths.fixed_cost)))
    m.GROUP_PATHS = pyo.Set(
        m.GROUPS,
        initialize={group: range(*first_path[g : g + 2]) for g, group in enumerate(groups)},
    )
    m.path_links = pyo.Param(
        m.PATHS,
        initialize={p: tuple(links[first_link[p] : first_link[p + 1]]) for p in m.PATHS},
        domain=pyo.Any,
    )
    m.fixed_cost = pyo.Param(
        m.PATHS, initialize=dict(enumerate(paths.fixed_cost.tolist())), mutable=True
    )
    m.penalty = pyo.Param(m.PATHS, initialize=dict(enumerate(paths.penalty.tolist())), mutable=True)


def add_demand(m: pyo.ConcreteModel, paths: FixedPaths) -> None:
    """Each group spreads its trips over its paths."""
    demand = dict(zip(m.GROUPS, paths.group_demand.tolist(), strict=True))
    even = {p: demand[g] / len(m.GROUP_PATHS[g]) for g in m.GROUPS for p in m.GROUP_PATHS[g]}

    m.demand = pyo.Param(m.GROUPS, initialize=demand)
    m.path_flow = pyo.Var(m.PATHS, domain=pyo.NonNegativeReals, initialize=even)
    m.unrouted = pyo.Var(m.GROUPS, domain=pyo.NonNegativeReals)
    m.unrouted.fix(0)

    def demand_is_met(m: pyo.ConcreteModel, *group: Any) -> Any:
        routed = sum(m.path_flow[path] for path in m.GROUP_PATHS[group])
        return routed + m.unrouted[group] == m.demand[group]

    m.demand_is_met = pyo.Constraint(m.GROUPS, rule=demand_is_met)


def add_link_flows(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    """A link carries the flow of each path, as many times as the path drives it."""
    passing: dict[Any, list[Any]] = {key: [] for key in m.CLASSES * m.LINKS}
    for group in m.GROUPS:
        for path in m.GROUP_PATHS[group]:
            flow = m.path_flow[path]
            for link in m.path_links[path]:
                passing[group[0], link].append(flow)

    # These have no bounds, so that the duals of their definitions are unique on an empty link.
    m.class_flow = pyo.Var(
        m.CLASSES, m.LINKS, initialize={k: sum(f.value for f in on) for k, on in passing.items()}
    )
    m.link_flow = pyo.Var(
        m.LINKS, initialize={a: sum(m.class_flow[c, a].value for c in m.CLASSES) for a in m.LINKS}
    )
    m.unmet = pyo.Var(m.CLASSES, m.LINKS, domain=pyo.NonNegativeReals)
    m.unmet.fix(0)

    def class_flow_definition(m: pyo.ConcreteModel, vehicles: Any, link: Any) -> Any:
        driven = sum(passing[vehicles, link])
        return m.class_flow[vehicles, link] == driven + m.unmet[vehicles, link]

    def link_flow_definition(m: pyo.ConcreteModel, link: Any) -> Any:
        return m.link_flow[link] == sum(m.class_flow[vehicles, link] for vehicles in m.CLASSES)

    m.class_flow_definition = pyo.Constraint(m.CLASSES, m.LINKS, rule=class_flow_definition)
    m.link_flow_definition = pyo.Constraint(m.LINKS, rule=link_flow_definition)


def add_congestion(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    """Beckmann's term: the integral of each link's time. That is constant where no path drives."""
    delays, driven = Delays(case), {link for links in m.path_links.values() for link in links}
    time = dict(zip(m.LINKS, delays.empty.tolist(), strict=True))
    integral = {link: time[link] * m.link_flow[link] for link in m.LINKS}
    for position, link in enumerate(case.links):
        if link in driven and delays.congests[position]:
            delay, load = delays.of_link(position), m.link_flow[link]
            time[link], integral[link] = delay.time(load), delay.integral(load)
    m.link_time = pyo.Expression(m.LINKS, initialize=time)
    m.congestion = pyo.Expression(expr=sum(integral.values()))


def add_path_costs(m: pyo.ConcreteModel) -> None:
    """What the paths cost beside their time."""
    m.path_costs = pyo.Expression(
        expr=sum((m.fixed_cost[p] + m.penalty[p]) * m.path_flow[p] for p in m.PATHS)
    )


def add_dispersion(m: pyo.ConcreteModel, case: NetworkInstance, choice: type[RouteChoice]) -> None:
    """The choice model's term, which spreads trips over dearer paths. Logit's is the entropy."""
    of_class = {c.name: choice.of(partial(getattr, c)) for c in case.classes}
    m.dispersion = pyo.Expression(
        expr=sum(
            of_class[group[0]].term(m.path_flow[path], m.demand[group])
            for group in m.GROUPS
            for path in m.GROUP_PATHS[group]
        )
    )


def flow_limits(case: NetworkInstance) -> Callable[[Any], None] | None:
    """The case's `flow_limit` as an extension, if it has any."""
    limits = dict(zip(case.links, case.flow_limit.tolist(), strict=True))
    limited = [link for link in case.links if limits[link] < np.inf]

    def extend(m: pyo.ConcreteModel) -> None:
        m.flow_limit = pyo.Constraint(limited, rule=lambda m, a: m.link_flow[a] <= limits[a])

    return extend if limited else None


def allow_shortfall(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """Free the slacks, at a price above that of any path in ordinary traffic, found yet or not."""
    at_capacity = Delays(case).time(np.where(case.capacity < np.inf, case.capacity, 0.0))
    time = np.where(case.is_open, at_capacity, 0.0)
    dearest = np.add.reduceat(time[paths.links], paths.link_start[:-1]).max(initial=0)
    dearest += np.abs(paths.fixed_cost + paths.penalty).max(initial=0)
    every_link = time.sum() + max(
        np.abs(c.toll_weight * case.toll + c.length_weight * case.length).sum()
        + c.charge_time * case.length.sum()
        for c in case.classes
    )
    price = float(max(_SHORTFALL_FACTOR * dearest, 20 * every_link)) or 1.0
    m.shortfall_price = pyo.Param(initialize=price, mutable=True)
    m.unrouted.unfix()
    m.unmet.unfix()


def charge_for_shortfall(m: pyo.ConcreteModel) -> None:
    """Price the slacks in the active objective, which an extension may have replaced."""
    shortfall = sum(m.unrouted.values()) + sum(m.unmet.values())
    for objective in m.component_data_objects(pyo.Objective, active=True):
        objective.expr += int(objective.sense) * m.shortfall_price * shortfall
