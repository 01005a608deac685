"""The definitions of the model in plain Python, against which the kernels are checked.

A path is a list of link positions.
"""

import math

import numpy as np


def link_times(case, flow):
    return case.free_time * (1 + case.b * (np.asarray(flow) / case.capacity) ** case.power)


def drains(case, vehicles, flow):
    """What each link takes from the range or the battery."""
    if vehicles.battery is None:
        return case.length
    time = link_times(case, flow)
    if case.energy_uses_modified_time:
        time = case.free_time + (time - case.free_time) / np.where(case.power, case.power + 1, 1)
    return vehicles.energy_per_length * case.length + vehicles.energy_per_time * time


def legs(case, path, drain):
    lengths = [0.0]
    for position, link in enumerate(path):
        if position and case.node_has_charger[case.tail[link]]:
            lengths.append(0.0)
        if case.link_has_charger[link]:
            lengths[-1] += drain[link] / 2
            lengths.append(drain[link] / 2)
        else:
            lengths[-1] += drain[link]
    return lengths


def excess(case, vehicles, path, drain):
    """By how much the tightest leg exceeds the charge that it has."""
    if not vehicles.electric:
        return -math.inf
    usable, needs = vehicles.usable_charge, legs(case, path, drain)
    if not case.node_has_charger[case.tail[path[0]]]:
        needs[0] += usable * (1 - vehicles.start_charge)
    if not case.node_has_charger[case.head[path[-1]]]:
        needs[-1] += usable * vehicles.end_charge
    return max(needs) - usable


def chargers_passed(case, path):
    nodes = [case.tail[path[0]], *case.head[path]]
    return int(case.link_has_charger[path].sum() + case.node_has_charger[nodes].sum())


def path_cost(case, vehicles, path, time, drain):
    cost = time[path].sum() + vehicles.toll_weight * case.toll[path].sum()
    cost += vehicles.length_weight * case.length[path].sum()
    if vehicles.electric:
        free = vehicles.usable_charge * (vehicles.start_charge - vehicles.end_charge)
        cost += vehicles.charge_time * max(0, drain[path].sum() - free)
    return cost + vehicles.charger_utility * chargers_passed(case, path)


def simple_paths(case, origin, destination):
    def extend(path, visited):
        if visited[-1] == destination:
            yield path
        elif not (path and case.is_centroid[visited[-1]]):
            for link in np.flatnonzero(case.tail == visited[-1]).tolist():
                if case.head[link] not in visited:
                    yield from extend([*path, link], [*visited, case.head[link]])

    return list(extend([], [origin]))


def feasible_paths(case, vehicles, origin, destination, drain):
    paths = simple_paths(case, origin, destination)
    return [path for path in paths if excess(case, vehicles, path, drain) <= 1e-9]


def feasible_walks(case, vehicles, origin, destination, drain):
    """Walks that pass each charger at most once, and visit no node twice between two chargers."""
    full = vehicles.usable_charge + 1e-9

    def extend(path, node, since_charger, passed):
        if path and node == destination and excess(case, vehicles, path, drain) <= 1e-9:
            yield path
        if path and (case.is_centroid[node] or max(legs(case, path, drain)) > full):
            return
        for link in np.flatnonzero(case.tail == node).tolist():
            head = int(case.head[link])
            new = {("link", link)} if case.link_has_charger[link] else set()
            new |= {("node", head)} if case.node_has_charger[head] else set()
            if not new & passed and (new or head not in since_charger):
                seen = {head} if new else since_charger | {head}
                yield from extend([*path, link], head, seen, passed | new)

    return list(extend([], origin, {origin}, {("node", origin)}))
