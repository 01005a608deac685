"""The part of the equilibrium in which groups spread their trips over paths."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from voltway.instances.base import Flags, Id
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance, VehicleClass, by_resource, resource_count
from voltway.models.assignment.loads import Sums, entry
from voltway.models.base import own
from voltway.models.delay import Delays
from voltway.models.demand import ElasticDemand
from voltway.models.plain_numbers import add_numbers
from voltway.models.route_choice import Logit, RouteChoice

_SHORTFALL_FACTOR = 100


def add_groups(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """A group is one class on one pair."""
    classes, pairs = case.ids("CLASSES"), case.ids("PAIRS")
    members = zip(paths.group_class.tolist(), paths.group_pair.tolist(), strict=True)
    m.GROUPS = pyo.Set(initialize=[(classes[c], *pairs[pair]) for c, pair in members], dimen=3)
    add_numbers(m, "demand", m.GROUPS, _by(m.GROUPS, paths.group_demand))
    m.demand.is_symbolic = True


def add_trips(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    """Under elastic demand the trips made are a variable, and are worth something."""
    elastic = {vehicles.name for vehicles in case.classes if vehicles.demand_sensitivity}
    m.ELASTIC_GROUPS = pyo.Set(initialize=[g for g in m.GROUPS if g[0] in elastic], dimen=3)
    m.trips = pyo.Var(
        m.ELASTIC_GROUPS, domain=pyo.NonNegativeReals, initialize=lambda m, *g: m.demand[g].value
    )
    m.trip_benefit = pyo.Expression(
        expr=sum(
            ElasticDemand(m.demand[g], m.demand_sensitivity[g[0]], m.base_cost[g]).benefit(
                m.trips[g]
            )
            * m.pce[g[0]]
            for g in m.ELASTIC_GROUPS
        )
    )


def add_route_flows(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """A link carries the flow of each path, as many times as the path drives it."""
    first_path, links = paths.group_start.tolist(), len(case.links)
    m.PATHS = pyo.Set(initialize=range(len(paths.fixed_cost)))
    m.GROUP_PATHS = pyo.Set(
        m.GROUPS, initialize={g: range(*first_path[at : at + 2]) for at, g in enumerate(m.GROUPS)}
    )
    driven = _ids_by_path(paths, paths.links < links, case.links, 0)
    stops = _ids_by_path(paths, paths.links >= links, case.nodes, links)
    m.path_links = pyo.Param(m.PATHS, initialize=dict(enumerate(driven)), domain=pyo.Any)
    m.path_stops = pyo.Param(m.PATHS, initialize=dict(enumerate(stops)), domain=pyo.Any)
    even = (paths.group_demand / np.diff(paths.group_start))[paths.group]
    m.path_flow = pyo.Var(m.PATHS, domain=pyo.NonNegativeReals, initialize=_by(m.PATHS, even))
    Sums.of(m, case).hold(paths.incidence(len(case.classes), resource_count(case)).T @ even)
    m.unrouted = pyo.Var(m.GROUPS, domain=pyo.NonNegativeReals)
    m.unmet = pyo.Var(m.CLASSES, m.LINKS, domain=pyo.NonNegativeReals)
    m.unmet_stops = pyo.Var(m.CLASSES, m.STATIONS, domain=pyo.NonNegativeReals)
    for slack in slacks(m):
        slack.fix(0)

    passing: dict[Any, list[Any]] = {key: [] for key in m.CLASSES * m.LINKS}
    stopping: dict[Any, list[Any]] = {key: [] for key in m.CLASSES * m.STATIONS}
    of_group = dict(zip(m.GROUPS, members_by_group(m.path_flow, paths), strict=True))
    flows = ((g[0], flow) for g, members in of_group.items() for flow in members)
    for (c, flow), on_links, at_nodes in zip(flows, driven, stops, strict=True):
        for a in on_links:
            passing[c, a].append(flow)
        for n in at_nodes:
            stopping[c, n].append(flow)

    def demand_is_met(m: pyo.ConcreteModel, *g: Any) -> Any:
        trips = m.trips[g] if g in m.ELASTIC_GROUPS else m.demand[g]
        return sum(of_group[g]) + m.unrouted[g] == trips

    def class_flow_definition(m: pyo.ConcreteModel, c: Any, a: Any) -> Any:
        return m.class_flow[c, a] == sum(passing[c, a]) + m.unmet[c, a]

    def class_stops_definition(m: pyo.ConcreteModel, c: Any, n: Any) -> Any:
        return m.class_stops[c, n] == sum(stopping[c, n]) + m.unmet_stops[c, n]

    m.demand_is_met = pyo.Constraint(m.GROUPS, rule=demand_is_met)
    m.class_flow_definition = pyo.Constraint(m.CLASSES, m.LINKS, rule=class_flow_definition)
    m.class_stops_definition = pyo.Constraint(m.CLASSES, m.STATIONS, rule=class_stops_definition)


def _ids_by_path(paths: FixedPaths, chosen: Flags, ids: Sequence[Id], first: int) -> list[Any]:
    """Of the chosen steps of each path, whose resources are numbered from `first`."""
    steps = tuple(np.array(ids, object)[paths.links[chosen] - first].tolist())
    start = np.append(0, np.cumsum(chosen))[paths.link_start].tolist()
    return [steps[begin:end] for begin, end in pairwise(start)]


def members_by_group(by_path: Any, paths: FixedPaths) -> list[list[Any]]:
    """Slices of one list are far quicker than Pyomo's indexing."""
    members = list(by_path.values())
    return [members[first:end] for first, end in pairwise(paths.group_start.tolist())]


def _in_equivalents(m: pyo.ConcreteModel, paths: FixedPaths, by_group: Iterable[Any]) -> Any:
    """The sum of the groups' terms, with those of each class weighted by its `pce`."""
    of_class: list[list[Any]] = [[] for _ in m.CLASSES]
    for position, term in zip(paths.group_class.tolist(), by_group, strict=True):
        of_class[position].append(term)
    return sum(m.pce[c] * sum(terms) for c, terms in zip(m.CLASSES, of_class, strict=True))


def slacks(m: pyo.ConcreteModel) -> list[Any]:
    """The trips that are on no path, and the flows and stops that come from none."""
    return [own(m, name) for name in ("unrouted", "unmet", "unmet_stops")]


def add_route_costs(m: pyo.ConcreteModel, paths: FixedPaths) -> None:
    """What the paths cost beside their time."""
    m.fixed_cost = pyo.Param(m.PATHS, initialize=_by(m.PATHS, paths.fixed_cost), mutable=True)
    m.penalty = pyo.Param(m.PATHS, initialize=_by(m.PATHS, paths.penalty), mutable=True)
    parts = (members_by_group(part, paths) for part in (m.fixed_cost, m.penalty, m.path_flow))
    by_group = (
        sum((fixed + penalty) * flow for fixed, penalty, flow in zip(*of_group, strict=True))
        for of_group in zip(*parts, strict=True)
    )
    m.route_costs = pyo.Expression(expr=_in_equivalents(m, paths, by_group))


def add_dispersion(
    m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths, choice: type[RouteChoice]
) -> None:
    """The choice model's term, which spreads trips over dearer paths. Logit's is the entropy."""

    def symbol_of(vehicles: VehicleClass, symbol: str) -> Any:
        return None if getattr(vehicles, symbol) is None else entry(m, symbol, vehicles.name)

    def term(g: Any, model: RouteChoice, flows: list[Any]) -> Any:
        if g in m.ELASTIC_GROUPS:
            return sum(model.elastic_term(flow, m.trips[g]) for flow in flows)
        demand = m.demand[g]
        return sum(model.term(flow, demand) for flow in flows)

    of_class = {vehicles.name: choice.of(partial(symbol_of, vehicles)) for vehicles in case.classes}
    models = [of_class[g[0]] for g in m.GROUPS]
    if paths.stand_in_theta is not None:
        models = [Logit(theta) for theta in paths.stand_in_theta.tolist()]
    by_group = map(term, m.GROUPS, models, members_by_group(m.path_flow, paths))
    m.dispersion = pyo.Expression(expr=_in_equivalents(m, paths, by_group))


def allow_shortfall(m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths) -> None:
    """Free the slacks, at a price above that of any path in ordinary traffic, found yet or not."""
    at_capacity = _time_at_capacity(case)
    dearest = np.add.reduceat(at_capacity[paths.links], paths.link_start[:-1]).max(initial=0)
    dearest += np.abs(paths.fixed_cost + paths.penalty).max(initial=0)
    price = float(max(_SHORTFALL_FACTOR * dearest, prohibitive_price(case)))
    price *= max(vehicles.pce for vehicles in case.classes)
    m.shortfall_price = pyo.Param(initialize=price, mutable=True)
    for slack in slacks(m):
        slack.unfix()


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
    shortfall = sum(member for slack in slacks(m) for member in slack.values())
    for objective in m.component_data_objects(pyo.Objective, active=True):
        objective.expr += int(objective.sense) * own(m, "shortfall_price") * shortfall


def _time_at_capacity(case: NetworkInstance) -> Any:
    full = by_resource(
        case,
        np.where(case.capacity < np.inf, case.capacity, 0.0),
        np.nan_to_num(case.plugs * case.period / case.session_time),
    )
    return np.where(by_resource(case, case.is_open, True), Delays(case).time(full), 0.0)


def _by(members: Any, values: Any) -> dict[Any, float]:
    return dict(zip(members, values.tolist(), strict=True))
