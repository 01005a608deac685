"""The trips and the energy at each charger.

Drivers charge as late and as little as they can: at each charger, just enough for the next leg.
"""

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.routes.network import Graph
from voltway.instances.base import Floats, Indices, Offsets
from voltway.models.jit import kernel
from voltway.models.route import Charge, list_resources

_COLUMNS = ["kind", "charger", "class", "trips", "charging_trips", "energy"]


def charging_table(flows: Flows) -> pd.DataFrame:
    """A row for each charger and electric class. For a range, energy is in units of length."""
    case, paths, rows = flows.network.case, flows.paths, []
    sites = [("link", link) for link in case.links] + [("node", node) for node in case.nodes]
    chargers = np.flatnonzero(np.concatenate([case.link_has_charger, case.node_has_charger]))
    for position, costs in enumerate(flows.network.fleet):
        if len(chargers) and costs.vehicles.electric:
            driven = (paths.vehicle_class == position) & (flows.flow > 0)
            consumption = costs.consumption(flows.costs.energy_time)
            totals = _totals(
                paths.graph, costs.charge, consumption, *paths.links(driven), flows.flow[driven]
            )
            rows += [(*sites[site], costs.vehicles.name, *totals[site]) for site in chargers]
    return pd.DataFrame(rows, columns=_COLUMNS)


@kernel
def _totals(
    graph: Graph,
    charge: Charge,
    consumption: Floats,
    link_start: Offsets,
    links: Indices,
    flow: Floats,
) -> Floats:
    """By link and then by node: the trips that pass, those that charge, and their energy."""
    has_charger = np.concatenate((graph.link_has_charger, graph.node_has_charger))
    totals = np.zeros((len(has_charger), 3))
    for path in range(len(flow)):
        driven = links[link_start[path] : link_start[path + 1]]
        sites, consumed = np.empty(2 * len(driven) + 1, np.int64), np.empty(2 * len(driven) + 1)
        list_resources(driven, graph.tail, graph.head, consumption, sites, consumed)
        stops = [at for at, site in enumerate(sites) if has_charger[site]]
        held, finish = charge.free + charge.left_at_end, consumed[-1] + charge.left_at_end
        for at, stop in enumerate(stops):
            site, needed = sites[stop], consumed[stops[at + 1]] if at + 1 < len(stops) else finish
            taken = max(0.0, needed - held)
            held += taken
            totals[site, 0] += flow[path]
            totals[site, 1] += flow[path] * (taken > 1e-9 * charge.full)
            totals[site, 2] += flow[path] * taken
    return totals
