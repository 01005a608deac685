"""The groups whose cheapest paths an exchange of chargers is likely to change."""

import numpy as np

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.location.sites import has_charger, passes
from voltway.algorithms.routes.reach import distances_to
from voltway.instances.base import Flags
from voltway.instances.network import NetworkInstance, electric_classes


def touched_groups(traffic: Traffic, moved: NetworkInstance) -> Flags:
    """By class and pair: the electric groups that drive past a removed site, and those for which
    a way past an added one may cost less than their dearest path."""
    case, store, groups = traffic.case, traffic.store, traffic.groups
    before, after = has_charger(case), has_charger(moved)
    touched = traffic.total(passes(store, before & ~after)) > 0

    time, first_node = traffic.time, len(case.links)
    slowest = -traffic.least(-store.sum(time))
    utility = np.array([vehicles.charger_utility for vehicles in case.classes])
    destinations, row = np.unique(groups.destination, return_inverse=True)
    to_destination = distances_to(case, destinations, time)
    for site in np.flatnonzero(after & ~before).tolist():
        on_link = site < first_node
        entry, leaves = (case.tail[site], case.head[site]) if on_link else (site - first_node,) * 2
        via = distances_to(case, np.array([entry]), time)[0, groups.origin]
        via += (time[site] if on_link else 0.0) + to_destination[row, leaves]
        touched |= via + utility[groups.vehicle_class] <= slowest

    by_pair = np.repeat(electric_classes(case)[:, None], len(case.origin), axis=1)
    # A walk, like an unserved group, starts again from nothing.
    by_pair[groups.vehicle_class, groups.pair] &= touched | traffic.walks
    return by_pair
