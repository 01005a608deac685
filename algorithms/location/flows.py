"""Where the electric trips of an equilibrium go, in terms of sites."""

import numpy as np

from voltway.algorithms.assignment.result import Equilibrium, flows_of
from voltway.algorithms.assignment.stations import Stations
from voltway.algorithms.location.sites import has_charger, passes
from voltway.algorithms.routes.reach import distances_to
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance, electric_classes


def electric_groups(case: NetworkInstance) -> Flags:
    """By class and pair, as are all the flags of groups here."""
    return np.repeat(electric_classes(case)[:, None], len(case.origin), axis=1)


def unserved_groups(equilibrium: Equilibrium) -> Flags:
    return electric_groups(equilibrium.case) & ~np.isnan(flows_of(equilibrium).sets.range_needed)


def site_flows(equilibrium: Equilibrium, groups: Flags | None = None) -> Floats:
    """By site, the flow of some groups or of the electric ones. A trip passes both of its ends."""
    paths, case = flows_of(equilibrium).paths, equilibrium.case
    flow = _path_flows(equilibrium, electric_groups(case) if groups is None else groups)
    on_link = paths.load(flow)[: len(case.links)]
    arriving = np.bincount(case.head, on_link, len(case.nodes))
    leaving = np.bincount(paths.groups.origin, paths.by_group.total(flow), len(case.nodes))
    return np.concatenate([on_link, arriving + leaving])


def site_stops(equilibrium: Equilibrium) -> Floats:
    """By site, the vehicles that stop at its station."""
    case, stations = equilibrium.case, Stations(flows_of(equilibrium))
    stops = np.zeros(len(case.links) + len(case.nodes))
    stops[len(case.links) + stations.node] = stations.stops
    return stops


def trips_past_a_charger(equilibrium: Equilibrium) -> float:
    passed = passes(flows_of(equilibrium).paths, has_charger(equilibrium.case))
    return float(_path_flows(equilibrium, electric_groups(equilibrium.case))[passed > 0].sum())


def affected_groups(equilibrium: Equilibrium, moved: NetworkInstance) -> Flags:
    """The electric groups that drive past a removed site, and those for which a way past an added
    one may cost less than their dearest path."""
    flows, case = flows_of(equilibrium), equilibrium.case
    paths, groups = flows.paths, flows.paths.groups
    before, after = has_charger(case), has_charger(moved)
    resized = np.append(np.zeros(len(case.links), bool), case.plugs != moved.plugs)
    affected = paths.by_group.total(passes(paths, (before & ~after) | resized)) > 0

    time, first_node = flows.costs.time[: len(case.links)], len(case.links)
    slowest = -paths.by_group.least(-paths.sum(flows.costs.time))
    utility = np.array([vehicles.charger_utility for vehicles in case.classes])
    destinations, row = np.unique(groups.destination, return_inverse=True)
    to_destination = distances_to(case, destinations, time)
    for site in np.flatnonzero(after & (~before | resized)).tolist():
        on_link = site < first_node
        entry, leaves = (case.tail[site], case.head[site]) if on_link else (site - first_node,) * 2
        via = distances_to(case, np.array([entry]), time)[0, groups.origin]
        via += (time[site] if on_link else 0.0) + to_destination[row, leaves]
        affected |= via + utility[groups.vehicle_class] <= slowest

    by_pair = electric_groups(case)
    # A walk, like an unserved group, starts again from nothing.
    by_pair[groups.vehicle_class, groups.pair] &= affected | flows.sets.walks
    return by_pair


def _path_flows(equilibrium: Equilibrium, groups: Flags) -> Floats:
    flows = flows_of(equilibrium)
    chosen = groups[flows.paths.groups.vehicle_class, flows.paths.groups.pair]
    return np.where(chosen[flows.paths.group], flows.flow, 0.0)
