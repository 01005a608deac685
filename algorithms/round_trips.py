"""Round trips that pay: a `charger_utility` that outweighs the way back to its charger.

The cheapest path is then a tour of chargers, which no search can find quickly.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.errors import counted, listed, shown
from voltway.instances.network import NetworkInstance, VehicleClass, by_resource, open_to
from voltway.instances.sites import is_station_site, opening_cost, opens

# A warning may not cost more than a second or so.
_MOST_ROUNDS = 100
_MOST_TRIPS = 500_000
_ROUNDING = 1e-9


class _Trip(NamedTuple):
    cost: float = 0.0
    """Without the time spent charging."""
    used: float = 0.0
    built: int = 0
    """How many of its chargers are only candidates."""
    links: tuple[int, ...] = ()


def round_trip_warnings(
    case: NetworkInstance, stations: float | None = None, budget: float | None = None
) -> list[str]:
    """One for each class that gains by a round trip on empty roads.

    With `stations` or a `budget`, that includes the plain chargers that a plan may add.
    """
    warnings = []
    for vehicles, trips in zip(case.classes, case.demand, strict=True):
        if not (vehicles.charger_utility and trips.any()):
            continue
        sites, most = _may_build(case, stations, budget)
        roads = _Roads(case, vehicles, sites)
        if trip := roads.paying_trip(0) or (roads.paying_trip(most) if most else None):
            links = listed([case.links[link] for link in trip.links])
            once = (
                f"With {counted(trip.built, 'new charger')} on it, that" if trip.built else "That"
            )
            warnings.append(
                f"the charger_utility of class {shown(vehicles.name)}, "
                f"{vehicles.charger_utility:.10g}, outweighs a round trip, by "
                f"{counted(len(trip.links), 'link')}: {links}. {once} trip costs "
                f"{roads.whole_cost(trip):.4g} on empty roads. Drivers then gain by touring "
                "chargers, and path searches may run to their limit, which is slow. Bring the "
                "utility nearer to 0, or use stations with a price instead: plugs, session_time "
                "and stop_price."
            )
    return warnings


def _may_build(
    case: NetworkInstance, stations: float | None, budget: float | None
) -> tuple[Flags, int]:
    """The sites that may get a plain charger, and how many of them at most."""
    sites = opens(case) & ~is_station_site(case) & (stations is not None or budget is not None)
    sites &= ~np.concatenate([case.link_has_charger, case.node_has_charger])
    price, budget = opening_cost(case), math.inf if budget is None else budget
    affordable = int((np.cumsum(np.sort(price[sites])) <= budget).sum())
    most = min(affordable, math.inf if stations is None else stations)
    return sites & (price <= budget), int(most)


class _Roads:
    """The empty roads on which a class can drive round. A node's charger counts on entering it."""

    def __init__(self, case: NetworkInstance, vehicles: VehicleClass, sites: Flags) -> None:
        from voltway.models.delay import Delays
        from voltway.models.route import Charge, empty_road_consumption

        def entered(on_link: Flags, at_node: Flags) -> Offsets:
            return np.add(on_link, at_node[case.head], dtype=np.int64)

        self._case, self._utility = case, float(vehicles.charger_utility)
        self._charge = Charge.of(vehicles)
        self._used = empty_road_consumption(case, vehicles)
        self._candidates = entered(*np.split(sites, [len(case.links)]))
        self._cost: Floats = (
            Delays(case).time(by_resource(case, case.preload))[: len(case.links)]
            + vehicles.toll_weight * case.toll
            + vehicles.length_weight * case.length
            + self._utility * entered(case.link_has_charger, case.node_has_charger)
        )
        through = ~(case.is_centroid[case.tail] | case.is_centroid[case.head])
        self._links = np.flatnonzero(open_to(case, vehicles) & through & (case.tail != case.head))

    def whole_cost(self, trip: _Trip) -> float:
        return trip.cost + self._charge.charge_time * max(0.0, trip.used - self._charge.free)

    def paying_trip(self, most: int) -> _Trip | None:
        """A round trip of negative cost with at most so many new chargers, if one is found.

        Such a trip has a first link from which its cost stays negative all the way. So the search
        from each link goes no farther than that.
        """
        least = self._cost + self._utility * np.minimum(self._candidates, most)
        if self._settles(least):
            return None
        tail, head = self._case.tail.tolist(), self._case.head.tolist()
        cost, used, candidates = self._cost.tolist(), self._used.tolist(), self._candidates.tolist()
        leaving: list[list[int]] = [[] for _ in self._case.nodes]
        for link in self._links.tolist():
            leaving[tail[link]].append(link)
        firsts, tried = self._links[least[self._links] < 0], 0
        for first in firsts[np.argsort(least[firsts], kind="stable")].tolist():
            waiting, best = deque([(_Trip(), first)]), dict[tuple[int, int], float]()
            while waiting and (tried := tried + 1) < _MOST_TRIPS:
                before, link = waiting.popleft()
                for new in range(min(candidates[link], most - before.built) + 1):
                    trip = _Trip(
                        before.cost + cost[link] + new * self._utility,
                        before.used + used[link],
                        before.built + new,
                        (*before.links, link),
                    )
                    node, whole = head[link], self.whole_cost(trip)
                    if whole >= best.get((node, trip.built), _ROUNDING * self._utility):
                        continue
                    if node == tail[first]:
                        return trip
                    if all(head[earlier] != node for earlier in before.links):
                        best[node, trip.built] = whole
                        waiting.extend((trip, onward) for onward in leaving[node])
        return None

    def _settles(self, cost: Floats) -> bool:
        """Whether Bellman and Ford's method soon proves that no round trip costs less than 0."""
        tail, head = self._case.tail[self._links], self._case.head[self._links]
        least = np.zeros(len(self._case.nodes))
        for _ in range(_MOST_ROUNDS):
            reached = least[tail] + cost[self._links]
            if not (falls := reached < least[head]).any():
                return True
            np.minimum.at(least, head[falls], reached[falls])
        return False
