"""Traffic equilibrium on a fixed set of paths, as a convex program."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from voltway.instances.base import require_instance
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.extension import apply_extension

# Makes f * log(f) zero at f = 0, and is lost in rounding beside any flow that matters.
LOG_GUARD = 1e-100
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
    m = pyo.ConcreteModel(name="path_subproblem")
    with PauseGC():
        add_paths(m, case, paths)
        add_demand(m, paths)
        add_link_flows(m, case)
        add_objective(m, case, entropy=entropy)

    extensions = [e for e in (flow_limits(case), extend) if e is not None]
    if extensions:
        allow_shortfall(m, case, paths)
        for extension in extensions:
            apply_extension(m, extension)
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


def add_objective(m: pyo.ConcreteModel, case: NetworkInstance, *, entropy: bool) -> None:
    """The integrals of the link times, the paths' own costs, and under logit the entropy."""
    driven = {link for links in m.path_links.values() for link in links}
    times, integrals = {}, {}
    for position, link in enumerate(case.links):
        times[link], integrals[link] = _bpr(case, position, m.link_flow[link], link in driven)
    m.link_time = pyo.Expression(m.LINKS, initialize=times)

    total = sum(integrals.values())
    total += sum((m.fixed_cost[p] + m.penalty[p]) * m.path_flow[p] for p in m.PATHS)
    if entropy:
        theta = {vehicles.name: float(vehicles.theta) for vehicles in case.classes}
        total += sum(
            m.path_flow[p] * (pyo.log(m.path_flow[p] + LOG_GUARD) - 1) / theta[group[0]]
            for group in m.GROUPS
            for p in m.GROUP_PATHS[group]
        )
    m.objective = pyo.Objective(expr=total)


def _bpr(case: NetworkInstance, link: int, flow: Any, is_driven: bool) -> tuple[Any, Any]:
    """A link's time and its integral. Both are convex even where a solver tries a negative flow."""
    columns = case.free_time, case.b, case.power, case.capacity
    free_time, b, power, capacity = (float(column[link]) for column in columns)
    if power == 0:
        return free_time * (1 + b), free_time * (1 + b) * flow
    if not is_driven or free_time * b == 0 or capacity == np.inf:
        return free_time, free_time * flow
    load = abs(flow) / capacity
    time = free_time * (1 + b * load**power)
    return time, free_time * (flow + b * capacity * load ** (power + 1) / (power + 1))


def flow_limits(case: NetworkInstance) -> Callable[[Any], None] | None:
    """The case's `flow_limit` as an extension, if it has any."""
    limits = dict(zip(case.links, case.flow_limit.tolist(), strict=True))
    limited = [link for link in case.links if limits[link] < np.inf]

    def extend(m: pyo.ConcreteModel) -> None:
        m.flow_limit = pyo.Constraint(limited, rule=lambda m, a: m.link_flow[a] <= limits[a])

    return extend if limited else None


def allow_shortfall(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """Free the slacks, at a price above that of any path in ordinary traffic, found yet or not."""
    time = np.where(case.is_open, case.free_time * (1 + case.b), 0.0)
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
