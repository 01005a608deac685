"""The trips and the energy at each charger.

Drivers charge as late and as little as they can: at each charger, just enough for the next leg.
"""

import numpy as np
import pandas as pd

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.graph import Charge, Graph
from voltway.algorithms.routes.jit import kernel
from voltway.instances.base import Floats, Indices, Offsets

_COLUMNS = ["kind", "charger", "class", "trips", "charging_trips", "energy"]


def charging_table(traffic: Traffic) -> pd.DataFrame:
    """A row for each charger and electric class. For a range, energy is in units of length."""
    case, store, rows = traffic.case, traffic.store, []
    sites = [("link", link) for link in case.links] + [("node", node) for node in case.nodes]
    chargers = np.flatnonzero(np.concatenate([case.link_has_charger, case.node_has_charger]))
    for position, costs in enumerate(traffic.fleet):
        if len(chargers) and costs.vehicles.electric:
            driven = (traffic.path_class == position) & (traffic.flow > 0)
            drain = costs.drain(traffic.energy_time(traffic.link_flow))
            totals = _totals(
                store.graph, costs.charge, drain, *store.links(driven), traffic.flow[driven]
            )
            rows += [(*sites[site], costs.vehicles.name, *totals[site]) for site in chargers]
    return pd.DataFrame(rows, columns=_COLUMNS)


@kernel
def _totals(
    graph: Graph, charge: Charge, drain: Floats, link_start: Offsets, links: Indices, flow: Floats
) -> Floats:
    """By link and then by node: the trips that pass, those that charge, and their energy."""
    totals = np.zeros((len(drain) + len(graph.is_centroid), 3))
    for path in range(len(flow)):
        driven = links[link_start[path] : link_start[path + 1]]
        origin = graph.tail[driven[0]]
        stops = [(len(drain) + origin, 0.0) for _ in range(int(graph.node_has_charger[origin]))]
        drained = 0.0
        for link in driven:
            if graph.link_has_charger[link]:
                stops.append((np.int64(link), drained + drain[link] / 2))
            drained += drain[link]
            if graph.node_has_charger[graph.head[link]]:
                stops.append((len(drain) + graph.head[link], drained))
        held = charge.free + charge.left_at_end
        for at, (site, _) in enumerate(stops):
            needed = stops[at + 1][1] if at + 1 < len(stops) else drained + charge.left_at_end
            taken = max(0.0, needed - held)
            held += taken
            totals[site, 0] += flow[path]
            totals[site, 1] += flow[path] * (taken > 1e-9 * charge.full)
            totals[site, 2] += flow[path] * taken
    return totals
