"""A tangent to a convex objective of the flows, which prices each link."""

import math

import numpy as np

from voltway.algorithms.location.bounding.priced_legs import PricedLegs, Walks
from voltway.algorithms.location.sites import candidate_sites, has_charger, without_queues
from voltway.algorithms.routes.reach import distances_to
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance, VehicleClass, by_class
from voltway.models.delay import Delays

MOST_CHARGERS = 500
"""With more sites than this, the legs among them take too long to price. Ranges are then lifted."""


class Tangent:
    """At most `time` · total travel time + `beckmann` · the deterministic equilibrium's objective.

    It is `constant` plus the prices of the routes. It touches at a load on the links, and takes
    every wait as zero.
    """

    def __init__(
        self, case: NetworkInstance, load: Floats, *, time: float = 0.0, beckmann: float = 0.0
    ) -> None:
        delays, driven = Delays(without_queues(case)), load - case.preload
        link_time, slope = delays.time(load), delays.slope(load)
        # A load counts car equivalents, of which no vehicle makes more than the largest pce.
        per_load = time / by_class(case, "pce").max()
        price = per_load * (link_time + driven * slope) + beckmann * link_time
        self.constant = float(
            beckmann * (delays.integral(load).sum() - link_time @ driven)
            - per_load * driven**2 @ slope
        )
        self.exists, sites = has_charger(case), has_charger(case, candidate_sites(case))
        is_station = ~case.node_has_charger & ((case.plugs > 0) | (case.max_plugs > 0))
        self.fleet: list[tuple[int, PricedLegs, Floats]] = []
        """For each class that may need a charger: its position, legs, and refill prices by site."""
        limited: list[tuple[Floats, bool]] = []
        unlimited: list[tuple[Floats, bool]] = []
        self._of_unlimited: list[Floats] = []
        for position, (vehicles, demand) in enumerate(zip(case.classes, case.demand, strict=True)):
            own = vehicles.toll_weight * case.toll + vehicles.length_weight * case.length
            on_link = vehicles.pce * (price + beckmann * own)
            stop = case.session_time * (time + beckmann * vehicles.pce)
            stop = stop + beckmann * vehicles.pce * vehicles.toll_weight * case.stop_price
            refill = np.append(np.zeros(len(case.links)), np.where(is_station, stop, 0.0))
            if _is_limited(vehicles) and sites.sum() <= MOST_CHARGERS:
                legs = PricedLegs(case, vehicles, demand, on_link, sites, to_load=not time)
                self.fleet.append((position, legs, refill))
                limited.append((legs.trips, bool(vehicles.energy_per_time)))
            else:
                ends, row = np.unique(case.destination, return_inverse=True)
                cost = distances_to(case, ends, on_link, vehicles)[row, case.origin][demand > 0]
                self._of_unlimited.append(cost)
                unlimited.append((demand[demand > 0], vehicles.electric))
        self.trips = np.concatenate([trips for trips, _ in limited + unlimited])
        """By group, first those of the `fleet`."""
        self.may_strand = np.concatenate([np.full(len(t), may) for t, may in limited + unlimited])
        """By group, whether it may go unserved although it has a walk."""
        self.cheapest_refill = np.min(
            [refill for *_, refill in self.fleet] or [np.zeros(len(sites))], axis=0
        )

    def with_existing(self, sites: Indices) -> Flags:
        is_open = self.exists.copy()
        is_open[sites] = True
        return is_open

    def walks(self, sites: Indices, subsidy: Floats | float = 0.0) -> list[Walks]:
        """For each class of the `fleet`. The subsidy is by site, for a refill."""
        is_open = self.with_existing(sites)
        return [legs.walks(is_open, (refill - subsidy).clip(0)) for _, legs, refill in self.fleet]

    def costs(self, walks: list[Walks]) -> Floats:
        """By group."""
        return np.concatenate([each.cost for each in walks] + self._of_unlimited)

    def via(
        self,
        walks: list[Walks],
        possible: Indices,
        groups: Flags,
        sites: Indices,
        subsidy: Floats | float,
    ) -> Floats:
        """For some groups of the `fleet` and some sites, the least cost if that site is added."""
        may_open = self.with_existing(possible)
        by_class = np.split(groups, np.cumsum([len(each.cost) for each in walks]))
        return np.concatenate(
            [
                legs.via(each, may_open, (refill - subsidy).clip(0), chosen, sites)
                for (_, legs, refill), each, chosen in zip(
                    self.fleet, walks, by_class, strict=False
                )
            ]
        )


def _is_limited(vehicles: VehicleClass) -> bool:
    return vehicles.electric and vehicles.stranding_cost == math.inf
