"""The trips and the energy at each charger.

At a plain charger, drivers charge as late and as little as they can: just enough for the next leg.
A stop at a station fills the vehicle.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.routes.network import Graph
from voltway.instances.base import Floats, Id, Indices, Offsets
from voltway.models.jit import kernel
from voltway.models.route import ROUNDING, Charge, list_resources

_COLUMNS = ["kind", "charger", "class", "trips", "charging_trips", "energy"]


def charging_table(flows: Flows) -> pd.DataFrame:
    """A row for each charger and electric class. For a range, energy is in units of length."""
    case, rows = flows.network.case, []
    sites = [("link", link) for link in case.links] + [("node", node) for node in case.nodes]
    chargers = np.flatnonzero(np.concatenate([case.link_has_charger, case.node_has_charger]))
    for name, totals in _by_class(flows) if len(chargers) else ():
        totals = np.delete(totals, slice(len(case.links), len(flows.load)), axis=0)
        rows += [(*sites[site], name, *totals[site]) for site in chargers]
    return pd.DataFrame(rows, columns=_COLUMNS)


def charged_at_stops(flows: Flows) -> Floats:
    """By node, the range or energy that stops put in."""
    stops = slice(len(flows.network.case.links), len(flows.load))
    return sum((totals[stops, 2] for _, totals in _by_class(flows)), 0 * flows.load[stops])


def _by_class(flows: Flows) -> Iterator[tuple[Id, Floats]]:
    paths = flows.paths
    for position, costs in enumerate(flows.network.fleet):
        if costs.vehicles.electric:
            driven = (paths.vehicle_class == position) & (flows.flow > 0)
            used = costs.consumption(flows.costs.energy_time)
            listed = *paths.links(driven), flows.flow[driven]
            yield costs.vehicles.name, _totals(paths.graph, costs.charge, used, *listed)


@kernel
def _totals(
    graph: Graph,
    charge: Charge,
    consumption: Floats,
    link_start: Offsets,
    links: Indices,
    flow: Floats,
) -> Floats:
    """By link, stop and then node: the trips that pass, those that charge, and their energy."""
    has_charger = np.concatenate((graph.link_has_charger, graph.node_has_charger))
    totals = np.zeros((len(has_charger), 3))
    most = 1
    for path in range(len(flow)):
        most = max(most, 2 * (link_start[path + 1] - link_start[path]) + 1)
    sites, consumed, stops = np.empty(most, np.int64), np.empty(most), np.empty(most, np.int64)
    for path in range(len(flow)):
        driven, count = links[link_start[path] : link_start[path + 1]], 0
        list_resources(driven, graph.tail, graph.head, consumption, sites, consumed)
        for at in range(2 * len(driven) + 1):
            stops[count], count = at, count + has_charger[sites[at]]
        held = charge.free + charge.left_at_end
        finish = consumed[2 * len(driven)] + charge.left_at_end
        for at, stop in enumerate(stops[:count]):
            site, needed = sites[stop], consumed[stops[at + 1]] if at + 1 < count else finish
            if graph.first_stop <= site < len(graph.tail):
                needed = consumed[stop] + charge.full / (1 + ROUNDING)
            taken = max(0.0, needed - held)
            held += taken
            totals[site, 0] += flow[path]
            totals[site, 1] += flow[path] * (taken > 1e-9 * charge.full)
            totals[site, 2] += flow[path] * taken
    return totals
