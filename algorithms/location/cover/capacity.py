"""The stops that the trips need however they are routed, and how many the plugs can take."""

from dataclasses import replace

import numpy as np

from voltway.algorithms.location.relaxation import Box
from voltway.algorithms.location.sites import candidate_sites, most_units, with_layout
from voltway.algorithms.routes.paths import Groups
from voltway.algorithms.routes.stops import fewest_stops
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, by_class
from voltway.models.queue import Queue


def least_load(case: NetworkInstance, groups: Groups) -> Floats:
    """By group, its stops in car equivalents under any plan that serves it.

    Elastic trips may all stay at home.
    """
    built = with_layout(case, candidate_sites(case))
    stops = np.array([fewest_stops(built, c, built.plugs > 0) for c in case.classes])
    weight = by_class(case, "pce") * (by_class(case, "demand_sensitivity") == 0)
    load = np.nan_to_num(stops, posinf=0.0) * weight[:, None] * case.demand
    return np.asarray(load[groups.vehicle_class, groups.pair])


class Capacity:
    """The load that a station takes within `max_wait`, or else without being overloaded."""

    def __init__(self, case: NetworkInstance, enough: float) -> None:
        """No station need take more than `enough`."""
        links, room = len(case.links), most_units(case)
        nodes = np.flatnonzero(with_layout(case, candidate_sites(case)).plugs)
        new = np.minimum(np.arange(room.max() + 1), room[links + nodes, None])
        plugs = case.plugs[nodes, None] + new
        session = np.maximum(case.session_time[nodes, None], 1e-12 * case.period)
        data = np.broadcast_arrays(np.maximum(plugs, 1), session, case.session_cv[nodes, None])
        kinds, kind = np.unique(np.reshape(data, (3, -1)), axis=1, return_inverse=True)
        queue = replace(
            Queue.of_stations(case), plugs=kinds[0], session_time=kinds[1], session_cv=kinds[2]
        )
        load = queue.most_load(case.max_wait)[kind].reshape(plugs.shape) * (plugs > 0)
        load = np.minimum(load, enough)
        self.existing = float(load[:, 0].sum())
        self._added = np.zeros((len(room), plugs.shape[1]))
        """By site and number of new plugs."""
        self._added[links + nodes] = load - load[:, :1]

    def chords(self, box: Box) -> tuple[Floats, Floats]:
        """By site of the box, a and b such that u ≥ 1 new plugs add at most a + b · u.

        A large station uses its plugs better, so as a rule this is the chord between the box's
        ends, and a is below 0.
        """
        added, rows = self._added[box.sites], np.arange(len(box.sites))
        units, low, high = np.arange(added.shape[1]), np.maximum(box.least, 1), box.most
        slope = (added[rows, high] - added[rows, low]) / np.maximum(high - low, 1) * (high > low)
        is_within = (low[:, None] <= units) & (units <= high[:, None])
        rest = added - slope[:, None] * units
        return np.where(high > 0, rest.max(axis=1, where=is_within, initial=-np.inf), 0.0), slope
