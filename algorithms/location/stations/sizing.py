"""How many plugs a load needs, and how a budget is shared among stations."""

import math
from collections.abc import Iterable

import numpy as np

from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.lower_level import Evaluation
from voltway.algorithms.location.sites import is_station_site, opening_cost, unit_cost
from voltway.instances.base import Floats, Offsets
from voltway.instances.network import NetworkInstance
from voltway.models.queue import Queue

_BUSIEST = 0.9
"""The utilisation to size for where no wait is given."""


class Sizing:
    """Arrays are by site, and `units` are what a plan adds."""

    def __init__(
        self, case: NetworkInstance, feasible: FeasibleLayouts, max_wait: float | None
    ) -> None:
        on_links = np.zeros(len(case.links))
        self.existing: Floats = np.append(on_links, case.plugs)
        self.grows = is_station_site(case)
        self.least, self.most = feasible.least, feasible.most
        self.opening_cost, self.unit_cost = opening_cost(case), unit_cost(case)
        self.budget = math.inf if feasible.budget is None else feasible.budget
        self._session, self._cv = (
            np.append(on_links, x) for x in (case.session_time, case.session_cv)
        )
        self._period, self.has_queue = case.period, self.grows | (self.existing > 0)

        times = np.column_stack([self._session, self._cv])[self.has_queue]
        kinds, kind = np.unique(times, axis=0, return_inverse=True)
        self._kind = np.zeros(len(self.grows), int)
        self._kind[self.has_queue] = kind.ravel()
        plugs = np.arange(1.0, (self.existing + self.most).max() + 2)
        queue = Queue(plugs, kinds[:, :1], kinds[:, 1:], case.period)
        most = queue.most_load(max_wait) * (_BUSIEST if max_wait is None else 1.0)
        self._most_load = np.pad(np.maximum(most, 1e-9 * plugs), ((0, 0), (1, 0)))
        """By kind of session and by plugs."""

    def load_of(self, found: Evaluation) -> Floats:
        load = np.zeros(len(self.most))
        load[list(found.loads)] = list(found.loads.values())
        return load

    def needed(self, load: Floats) -> Floats:
        """The plugs in all that each load needs, with their fraction."""
        at = np.flatnonzero(self.has_queue & (load > 0))
        table, rows, plugs = self._most_load[self._kind[at]], np.arange(len(at)), 0 * load
        above = np.clip((table < load[at, None]).sum(axis=1), 1, table.shape[1] - 1)
        low, high = table[rows, above - 1], table[rows, above]
        plugs[at] = above - 1 + (load[at] - low) / (high - low)
        return plugs

    def queue(self, units: Offsets) -> tuple[Offsets, Queue]:
        """The sites that have plugs, and their queues."""
        plugs = self.existing + units * self.grows
        at = np.flatnonzero(plugs)
        return at, Queue(plugs[at], self._session[at], self._cv[at], self._period)

    def cost(self, units: Floats | Offsets) -> float:
        return float(self.opening_cost @ (units > 0) + self.unit_cost @ units)

    def units_for(self, sites: Iterable[int], load: Floats) -> Offsets:
        """Each of the sites gets what its load needs, as far as the budget goes."""
        at, units = list(sites), np.zeros(len(load), np.int64)
        wanted = np.ceil(self.needed(load) - self.existing - 1e-9)
        units[at] = np.clip(wanted[at], self.least[at], self.most[at])
        return self.trimmed(units, load)

    def trimmed(self, units: Offsets, load: Floats) -> Offsets:
        """Take plugs from the idlest stations until the budget holds."""
        units, excess = units.copy(), self.cost(units) - self.budget
        while excess > 0 and (can := (units > self.least) & (self.unit_cost > 0)).any():
            site = np.where(can, self.use(units - 1, load), np.inf).argmin()
            units[site], excess = units[site] - 1, excess - self.unit_cost[site]
        return units

    def filled(self, units: Offsets, load: Floats) -> Offsets:
        """Give plugs to the busiest stations until the budget is spent."""
        units, left = units.copy(), self.budget - self.cost(units)
        while (can := (units > 0) & (units < self.most) & (self.unit_cost <= left)).any():
            site = np.where(can, self.use(units, load), -1.0).argmax()
            units[site], left = units[site] + 1, left - self.unit_cost[site]
        return units

    def use(self, units: Offsets, load: Floats) -> Floats:
        """In proportion to each station's utilisation."""
        return np.nan_to_num(load * self._session) / np.maximum(self.existing + units, 1)
