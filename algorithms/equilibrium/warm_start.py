"""Starting from the traffic of an earlier result."""

import numpy as np

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.groups import Groups
from voltway.instances.errors import InputError


def start_from(traffic: Traffic, earlier: Traffic, *, with_paths: bool) -> None:
    """Take over the link flows, and those paths that still fit the case."""
    flow_on = dict(zip(earlier.case.links, earlier.link_flow.tolist(), strict=True))
    if not flow_on.keys() & set(traffic.case.links):
        raise InputError(
            "warm_start is a result on another network: the two share no link id. Leave it out."
        )
    traffic.link_flow = np.array([flow_on.get(link, 0.0) for link in traffic.case.links])
    if not (with_paths and len(earlier.store) and _has_same_routes(traffic, earlier)):
        return
    groups, theirs = traffic.groups, earlier.groups
    group_at = np.zeros(traffic.case.demand.shape, np.int32)
    group_at[groups.vehicle_class, groups.pair] = np.arange(len(groups))
    group_here = group_at[theirs.vehicle_class, theirs.pair]
    traffic.store.copy_tries(earlier.store)
    traffic.add_paths(group_here[earlier.store.group], earlier.store.first_step)

    # A group's share of each path carries over, but not its walks: it may now have a path.
    traffic.flow = earlier.flow / earlier.path_demand * traffic.path_demand
    soft = np.array([costs.is_soft for costs in traffic.fleet])[traffic.path_class]
    within = traffic.excess(np.zeros_like(traffic.link_flow)) <= 0
    traffic.keep_paths((within | soft) & ~earlier.walks[earlier.store.group])


def _has_same_routes(traffic: Traffic, earlier: Traffic) -> bool:
    """Whether the two have the same roads and began with the same groups."""
    roads = ("tail", "head", "is_open", "is_centroid")
    groups, theirs = traffic.groups, Groups.of(earlier.case)
    return all(
        np.array_equal(getattr(one, name), getattr(other, name))
        for one, other, names in (
            (traffic.case, earlier.case, roads),
            (groups, theirs, ("vehicle_class", "pair", "origin", "destination")),
        )
        for name in names
    )
