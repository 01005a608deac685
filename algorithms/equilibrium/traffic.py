"""The state that every equilibrium method works on: paths, their flows and their costs."""

import numpy as np

from voltway.algorithms.equilibrium.by_group import kth_least
from voltway.algorithms.equilibrium.fleet import ClassCosts
from voltway.algorithms.equilibrium.labels import Positions
from voltway.algorithms.equilibrium.link_times import LinkTimes
from voltway.algorithms.routes.graph import Graph
from voltway.algorithms.routes.groups import Groups
from voltway.algorithms.routes.store import PathStore
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.network import NetworkInstance


class Traffic:
    """Flows on the paths that have been generated so far."""

    def __init__(self, case: NetworkInstance, workers: int) -> None:
        graph, groups = Graph.of(case), Groups.of(case)
        self.case = case
        self.times = LinkTimes.of(case)
        self.fleet = [ClassCosts.of(case, graph, vehicles) for vehicles in case.classes]
        self.store = PathStore(graph, groups, workers)

        self.link_flow = np.zeros(len(case.links))
        self.link_price: Floats | None = None
        """The shadow prices of added constraints, by class and link."""
        self.queue_delay: Floats | None = None

        self.flow = np.zeros(0)
        self.penalty = np.zeros(0)
        self.path_price = np.zeros(0)
        self.memory: dict[str, Floats] = {}
        """What else a method keeps for each path. It is zero on a new path."""
        self._fixed: Floats | None = None

        self.walks = np.zeros(len(groups), bool)
        """The groups that have no feasible path, and drive a walk."""
        self.failures = np.zeros(len(groups), np.int32)
        """By group, how many searches in a row gave up."""
        self.range_needed = np.full(case.demand.shape, np.nan)
        """By class and pair. It is a number only for groups that are left unserved."""

    @property
    def groups(self) -> Groups:
        return self.store.groups

    @property
    def cut_short(self) -> Flags:
        """The groups whose last search gave up."""
        return self.failures > 0

    @property
    def path_class(self) -> Indices:
        return self.groups.vehicle_class[self.store.group]

    @property
    def path_demand(self) -> Floats:
        return self.groups.demand[self.store.group]

    @property
    def time(self) -> Floats:
        return self.times.at(self.link_flow)

    @property
    def total_travel_time(self) -> float:
        return float((self.link_flow * self.time).sum())

    def set_flow(self, flow: Floats) -> None:
        self.flow, self.link_flow = flow, self.store.load(flow)

    def least(self, by_path: Floats, rank: int = 1) -> Floats:
        """By group, the least value among its paths, or the one of another rank."""
        return kth_least(by_path, self.store.group_start, rank)

    def total(self, by_path: Floats | Flags) -> Floats:
        """By group, the sum over its paths."""
        return np.bincount(self.store.group, by_path, len(self.groups)).astype(float, copy=False)

    def add_paths(self, group: Indices, first_step: Indices) -> Indices:
        """Add paths without flow. Return the numbers of the old paths, and then of the new."""
        old = len(self.store)
        moved_to = self.store.add(group, first_step)
        source = np.full(len(moved_to), old)
        source[moved_to[:old]] = np.arange(old)
        self._rearrange(source)
        self._fixed = None
        return moved_to

    def keep_paths(self, keep: Flags) -> None:
        self.store.keep_paths(keep)
        self._rearrange(np.flatnonzero(keep))
        self._fixed = None if self._fixed is None else self._fixed[keep]

    def leave_unserved(self, unserved: Flags, range_needed: Floats) -> None:
        """Take groups off the network."""
        groups = self.groups.only(unserved)
        self.range_needed[groups.vehicle_class, groups.pair] = range_needed
        self.keep_paths(~unserved[self.store.group])
        self.store.keep_groups(~unserved)
        self.walks, self.failures = self.walks[~unserved], self.failures[~unserved]

    def _rearrange(self, source: Positions) -> None:
        def moved(values: Floats) -> Floats:
            return np.append(values, 0.0)[source] if values.any() else np.zeros(len(source))

        self.flow, self.penalty = moved(self.flow), moved(self.penalty)
        self.path_price = moved(self.path_price)
        self.memory = {name: moved(values) for name, values in self.memory.items()}

    def energy_time(self, link_flow: Floats) -> Floats:
        """The time that drains a battery."""
        modified = self.case.energy_uses_modified_time
        return self.times.modified(link_flow) if modified else self.times.at(link_flow)

    def fixed_cost(self, link_flow: Floats | None = None) -> Floats:
        """Each path's cost beside its time, with charging as at the given or the present flows."""
        if self._fixed is None:
            self._fixed = self._cost_without_congestion()
        fixed = self._fixed
        for position, costs in enumerate(self.fleet):
            if costs.drain_per_time and costs.charge.charge_time:
                charging = self._charging(costs, self.link_flow if link_flow is None else link_flow)
                fixed = fixed + np.where(self.path_class == position, charging, 0.0)
        return fixed

    def _cost_without_congestion(self) -> Floats:
        store, fixed = self.store, np.zeros(len(self.store))
        for position, costs in enumerate(self.fleet):
            parts = [store.sum(costs.link_cost)] if costs.link_cost.any() else []
            if costs.vehicles.charger_utility:
                parts.append(self.origin_utility()[store.group])
            if costs.charge.charge_time and not costs.drain_per_time:
                parts.append(self._charging(costs, self.link_flow))
            if parts:
                np.copyto(fixed, sum(parts), where=self.path_class == position)
        return fixed

    def _charging(self, costs: ClassCosts, link_flow: Floats) -> Floats:
        drained = self.store.sum(costs.drain(self.energy_time(link_flow)))
        return costs.charge.charge_time * np.maximum(0, drained - costs.charge.free)

    def origin_utility(self) -> Floats:
        """By group, the utility of a charger where it sets off."""
        utility = np.array([vehicles.charger_utility for vehicles in self.case.classes], float)
        charged = self.case.node_has_charger[self.groups.origin]
        return np.where(charged, utility[self.groups.vehicle_class], 0.0)

    def cost(self) -> Floats:
        """Each path's cost, without penalties or shadow prices."""
        return self.store.sum(self.time) + self.fixed_cost()

    def link_prices_paid(self) -> Floats:
        """Each path's sum of the shadow prices on its links."""
        paid = np.zeros(len(self.store))
        for position, price in enumerate([] if self.link_price is None else self.link_price):
            if price.any():
                np.copyto(paid, self.store.sum(price), where=self.path_class == position)
        return paid

    def felt_cost(self) -> Floats:
        """The cost on which drivers choose."""
        felt = self.cost() + self.penalty + self.path_price
        return felt if self.link_price is None else felt + self.link_prices_paid()

    def excess(self, link_flow: Floats | None = None) -> Floats:
        """By how much each path's tightest leg exceeds its charge. Without a limit, -inf."""
        time = self.energy_time(self.link_flow if link_flow is None else link_flow)
        excess = np.full(len(self.store), -np.inf)
        for position, costs in enumerate(self.fleet):
            if costs.vehicles.electric:
                drain = costs.drain(time)
                of_class, _ = self.store.worst_legs(costs.charge, drain, drain)
                np.copyto(excess, of_class, where=self.path_class == position)
        return excess

    def stranding_penalty(self) -> Floats:
        """What each path pays for running over a soft limit."""
        price = np.array([c.charge.stranding_cost if c.is_soft else 0.0 for c in self.fleet])
        if not price.any():
            return np.zeros(len(self.store))
        return np.asarray(price[self.path_class] * np.maximum(0, self.excess()))
