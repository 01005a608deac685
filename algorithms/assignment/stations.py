"""How busy each station is."""

import math

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.charging import charged_at_stops
from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.assignment.ids import id_array
from voltway.algorithms.assignment.tables import price_columns
from voltway.instances.base import Floats, Id
from voltway.instances.errors import counted, shown
from voltway.instances.network import NetworkInstance
from voltway.models.queue import BUSIEST, Queue

COLUMNS = "node plugs new_plugs stops utilisation wait charged revenue investment"
_MOST_NAMED = 8


class Stations:
    """The stations of a case under some flows. Its arrays are by station, in the nodes' order."""

    def __init__(self, flows: Flows) -> None:
        self._flows, case = flows, flows.network.case
        self.node = np.flatnonzero(case.plugs)
        self._resource, self.queue = len(case.links) + self.node, Queue.of_stations(case)
        self.load: Floats = flows.load[self._resource]
        """The stops in car equivalents."""
        self.utilisation: Floats = self.queue.offered(self.load) / self.queue.plugs
        self.wait: Floats = self.queue.wait(self.load) if len(self.node) else np.zeros(0)

    @property
    def stops(self) -> Floats:
        flows = self._flows
        return (
            self.load
            if flows.network.counts_vehicles
            else flows.paths.load(flows.flow)[self._resource]
        )

    @property
    def overloaded(self) -> list[Id]:
        """The stations whose real queue would grow without end."""
        return [self._flows.network.case.nodes[node] for node in self.node[self.utilisation >= 1]]

    def table(self) -> pd.DataFrame:
        case, stops = self._flows.network.case, self.stops
        if not len(self.node):
            return pd.DataFrame(columns=COLUMNS.split())
        values = (
            *(id_array(case.nodes)[self.node], self.queue.plugs.astype(int), 0, stops),
            *(self.utilisation, self.wait, charged_at_stops(self._flows)[self.node]),
            *(case.stop_price[self.node] * stops, 0.0),
        )
        columns = dict(zip(COLUMNS.split(), values, strict=True))
        return pd.DataFrame(columns | price_columns(self._flows, self._resource))

    def notes(self) -> list[str]:
        order = np.argsort(-self.utilisation, kind="stable")[: len(self.overloaded)]
        if not len(order):
            return []
        nodes, offered = self._flows.network.case.nodes, self.queue.offered(self.load)
        named = "; ".join(
            f"{shown(nodes[self.node[at]])} has {counted(int(self.queue.plugs[at]), 'plug')} and "
            f"would need {math.floor(offered[at]) + 1}"
            for at in order[:_MOST_NAMED]
        )
        more = f"; and {len(order) - _MOST_NAMED} more" if len(order) > _MOST_NAMED else ""
        return [
            f"{counted(len(order), 'station')} {'is' if len(order) == 1 else 'are'} overloaded, "
            f"so the real queue would grow without end: {named}{more}. Beyond {BUSIEST:.0%} use, "
            "the wait that is reported is too short."
        ]


def likely_stops(case: NetworkInstance, earlier: Flows) -> Floats:
    """By node, a guess at the load. A busy station stays so, and a new one is like the rest."""
    before, load = Stations(earlier), np.zeros(len(case.nodes))
    if not (len(before.node) and case.plugs.any()):
        return load
    nodes = [earlier.network.case.nodes[node] for node in before.node]
    was = dict(zip(nodes, zip(before.load, before.utilisation, strict=True), strict=True))
    closed = [
        was[n][1] for n, plugs in zip(case.nodes, case.plugs, strict=True) if n in was and not plugs
    ]
    typical = float(np.median(closed or before.utilisation))
    for at in np.flatnonzero(case.plugs).tolist():
        full = case.plugs[at] * case.period / case.session_time[at]
        stops, use = was.get(case.nodes[at], (math.inf, typical))
        load[at] = (
            full * use if use > 0.7 else min(stops, full * max(use, 0.7 * (stops < math.inf)))
        )
    return load
