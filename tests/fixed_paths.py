"""Fixed path sets, listed by brute force, and their equilibrium conditions in plain code."""

import numpy as np

from tests import plain
from voltway.instances.fixed_paths import FixedPaths


def fixed_paths(case, routes, fixed_cost=0.0, penalty=0.0):
    """`routes` maps (class, pair) to lists of link positions."""
    paths = [path for listed in routes.values() for path in listed]
    group_class, group_pair = np.array(list(routes), np.int32).T
    return FixedPaths(
        group_class=group_class,
        group_pair=group_pair,
        group_demand=case.demand[group_class, group_pair],
        group_start=np.cumsum([0, *map(len, routes.values())]),
        link_start=np.cumsum([0, *map(len, paths)]),
        links=np.concatenate(paths).astype(np.int32),
        fixed_cost=np.zeros(len(paths)) + fixed_cost,
        penalty=np.zeros(len(paths)) + penalty,
    )


def all_paths(case):
    """Every feasible path of each group that has one."""
    routes, costs = {}, []
    for c, vehicles in enumerate(case.classes):
        for pair, ends in enumerate(zip(case.origin, case.destination, strict=True)):
            if found := plain.feasible_paths(case, vehicles, *ends, case.length):
                routes[c, pair] = found
                no_time = np.zeros(len(case.links))
                costs += [plain.path_cost(case, vehicles, p, no_time, case.length) for p in found]
    return fixed_paths(case, routes, np.array(costs))


def links_of(paths):
    return np.split(paths.links, paths.link_start[1:-1])


def link_flows(case, paths, path_flow):
    weights = np.repeat(path_flow, np.diff(paths.link_start))
    return np.bincount(paths.links, weights, len(case.links))


def gap(case, paths, solution, entropy=True):
    """The gap of the logit or the deterministic model, with the solution's prices."""
    time = plain.link_times(case, link_flows(case, paths, solution.path_flow))
    price = 0 if solution.link_price is None else solution.link_price
    by_class = np.broadcast_to(time + price, (len(case.classes), len(time)))
    own = paths.fixed_cost + paths.penalty
    own = own + (0 if solution.path_price is None else solution.path_price)
    links, error, total = links_of(paths), 0.0, 0.0
    for g, (c, demand) in enumerate(zip(paths.group_class, paths.group_demand, strict=True)):
        members = range(*paths.group_start[g : g + 2])
        cost = np.array([by_class[c, links[p]].sum() + own[p] for p in members])
        flow = solution.path_flow[members]
        if entropy:
            weight = np.exp(-case.classes[c].theta * (cost - cost.min()))
            error += np.abs(flow - demand * weight / weight.sum()).sum()
            total += demand
        else:
            error += abs(flow @ cost - demand * cost.min())
            total += flow @ np.abs(cost)
    return error / total
