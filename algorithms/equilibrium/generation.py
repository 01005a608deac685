"""Column generation: which paths each group asks the search for."""

import math
from dataclasses import replace

import numpy as np

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.finder import Search, find_paths
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats

# A path must be this much cheaper than a stored one to displace it, so that ties add nothing.
_ROUNDING = 1e-13
_DOUBT_AT_FIRST = 3


class PathGenerator:
    """Adds each group's `wanted` cheapest feasible paths, or all of them if that is None."""

    def __init__(
        self, traffic: Traffic, wanted: int | None, run: Run, searched: Flags | None = None
    ) -> None:
        self.traffic, self.wanted, self.run = traffic, wanted, run
        self._searched = searched

    def serve_everyone(self) -> Flags:
        """Give each group that has no path its first ones. Return the groups that have none.

        Empty roads drain a battery least, so a group that has no path on them has none at all.
        """
        traffic, empty = self.traffic, np.zeros_like(self.traffic.link_flow)

        def attempt(groups: Flags, wanted: int | None, walks: bool) -> None:
            searches = self.searches(groups, wanted, empty, walks=walks)
            self.add(searches)
            # With simple costs the search is quick, and for a walk it cannot fail. It goes on
            # past the time limit, since a result needs one path for each group.
            needed = 1 if wanted is None or self.run.stop_reason else wanted
            again = groups & traffic.cut_short & (np.diff(traffic.store.group_start) < needed)
            plain = self.searches(again, needed, empty, walks=walks)
            self.add([_simplified(search) for search in plain], Run(threads=self.run.threads))

        # Negative cycles are worst on empty roads, and later rounds make up for a missed path.
        traffic.failures += 0 if self.wanted is None else _DOUBT_AT_FIRST * self._pathless()
        attempt(self._pathless(), self.wanted, walks=False)
        limited = [costs.vehicles.electric and not costs.is_soft for costs in traffic.fleet]
        traffic.walks |= self._pathless() & np.array(limited)[traffic.groups.vehicle_class]
        traffic.failures[:] = 0
        attempt(traffic.walks & self._pathless(), 1, walks=True)
        traffic.failures[:] = 0
        return self._pathless()

    def add_cheapest(self, groups: Flags | None = None) -> int:
        """Add the paths that all or some groups now lack, and say how many they are."""
        traffic, before = self.traffic, len(self.traffic.store)
        groups = np.ones(len(traffic.groups), bool) if groups is None else groups
        if self._searched is not None:
            groups = groups & self._searched[traffic.groups.vehicle_class, traffic.groups.pair]
        if self.wanted is not None:
            # Where congestion forced a walk, a path may open again.
            drains = np.array([bool(costs.drain_per_time) for costs in traffic.fleet])
            has_paths = ~traffic.walks | drains[traffic.groups.vehicle_class]
            self._add_below_stored(groups & has_paths, self.wanted)
            soft = np.array([costs.is_soft for costs in traffic.fleet])
            self._add_below_stored(groups & soft[traffic.groups.vehicle_class], self.wanted, True)
        self._add_below_stored(groups & traffic.walks, 1, walks=True)
        return len(traffic.store) - before

    def _add_below_stored(
        self, groups: Flags, wanted: int, may_strand: bool = False, *, walks: bool = False
    ) -> None:
        """Search below the cost of the last stored path that is wanted."""
        if not groups.any():
            return
        traffic = self.traffic
        cost, surcharge = traffic.cost(), np.maximum(0, traffic.path_price)
        if traffic.link_price is not None:
            cost += traffic.link_prices_paid()
        if may_strand:
            cost += traffic.stranding_penalty()
        elif any(costs.is_soft or costs.drain_per_time for costs in traffic.fleet):
            within = traffic.excess() <= 0
            cost[~within] = math.inf
            surcharge += np.where(within, traffic.penalty, 0.0)
        # The search knows no surcharge, so it must look past the paths that bear one.
        count = (
            wanted + traffic.total(surcharge > 0).astype(np.int32) if surcharge.any() else wanted
        )
        ceiling = traffic.least(cost + surcharge, wanted) - traffic.origin_utility()
        ceiling *= 1 - _ROUNDING * np.sign(ceiling)

        searches = self.searches(groups, wanted, traffic.link_flow, walks=walks)
        if not may_strand:
            searches = [
                replace(s, charge=s.charge._replace(stranding_cost=math.inf)) for s in searches
            ]
        before = traffic.failures.copy()
        self.add([replace(s, wanted=count, ceiling=ceiling) for s in searches])
        if may_strand:
            traffic.failures = np.maximum(traffic.failures, before)

    def searches(
        self, groups: Flags, wanted: int | None, drained_at: Floats, *, walks: bool = False
    ) -> list[Search]:
        """A search at the present costs for each class that has some of the groups."""
        traffic, searches = self.traffic, []
        if not groups.any():
            return []
        time, energy_time = traffic.time, traffic.energy_time(drained_at)
        for position, costs in enumerate(traffic.fleet):
            of_class = groups & (traffic.groups.vehicle_class == position)
            price = 0.0 if traffic.link_price is None else traffic.link_price[position]
            search = Search(
                groups=of_class,
                cost=time + costs.link_cost + price,
                drain=costs.drain(energy_time),
                charge=costs.charge,
                wanted=wanted,
                failures=traffic.failures,
                walks=walks,
            )
            searches += [search] if of_class.any() else []
        return searches

    def add(self, searches: list[Search], run: Run | None = None) -> Floats:
        """Run searches and add what they find. Return how many draws found each path."""
        traffic = self.traffic
        if not searches:
            return np.zeros(len(traffic.store))
        finds = find_paths(traffic.store, searches, run or self.run)
        for search in searches:
            np.copyto(
                traffic.failures, (traffic.failures + 1) * finds.cut_short, where=search.groups
            )
        hits = finds.hits.astype(float)
        if len(finds.group):
            hits[traffic.add_paths(finds.group, finds.first_step)] = finds.hits
        return hits

    def _pathless(self) -> Flags:
        return np.diff(self.traffic.store.group_start) < 1


def _simplified(search: Search) -> Search:
    cost = np.zeros_like(search.cost) if search.walks else np.maximum(search.cost, 0)
    return replace(search, cost=cost, failures=None, charge=search.charge._replace(charge_time=0.0))
