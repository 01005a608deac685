"""What `locate` may build at each site: the links, and then the nodes.

A unit is a plain charger, or one new plug of a station.
"""

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.network import NetworkInstance


def most_units(case: NetworkInstance) -> Offsets:
    """By site: 0 if it is no candidate, 1 for a plain charger, and a station's room for plugs."""
    room = np.where(np.isnan(case.max_plugs), case.plugs == 0, case.max_plugs - case.plugs)
    at_node = np.where(case.node_is_candidate, np.maximum(room, 0), 0)
    return np.concatenate([case.link_is_candidate & case.is_open, at_node]).astype(np.int64)


def is_station_site(case: NetworkInstance) -> Flags:
    """By site, whether what may be built there is plugs."""
    return _at_nodes(case, ~np.isnan(case.max_plugs)) & (most_units(case) > 0)


def opens(case: NetworkInstance) -> Flags:
    """By site, whether building there makes a new charger or station, which `stations` counts."""
    return ~_at_nodes(case, case.plugs > 0) & (most_units(case) > 0)


def opening_cost(case: NetworkInstance) -> Floats:
    """By site, what is paid once if anything is built there."""
    return np.where(opens(case), np.concatenate([case.charger_cost, case.site_cost]), 0.0)


def unit_cost(case: NetworkInstance) -> Floats:
    """By site, what is paid for each new plug."""
    return np.where(is_station_site(case), np.append(np.zeros(len(case.links)), case.plug_cost), 0)


def has_queues(case: NetworkInstance) -> bool:
    """Whether the case has a station, or may get one."""
    return bool(case.plugs.any() or is_station_site(case).any())


def _at_nodes(case: NetworkInstance, flags: Flags) -> Flags:
    return np.append(np.zeros(len(case.links), bool), flags)
