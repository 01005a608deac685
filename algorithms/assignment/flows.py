"""Paths, what they cost at a load, and the flows on them.

None of these ever changes: each step of a method takes `Flows` and returns others. So whatever is
derived from them is worked out once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.assignment.network import ClassCosts, Network
from voltway.algorithms.routes.paths import Block, Groups, PathSet
from voltway.algorithms.routes.trie import list_links
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.fixed_paths import FixedPaths
from voltway.models.demand import ElasticDemand, called_for, equilibrium_gap
from voltway.models.route_choice import RouteChoice
from voltway.models.route_choice.base import Alternatives, FixedPointChoice, SmoothChoice


@dataclass(frozen=True, eq=False)
class ChoiceSets:
    """The paths among which each group chooses."""

    network: Network
    paths: PathSet
    walks: Flags
    """The groups that have no feasible path, and drive a walk."""
    range_needed: Floats
    """By class and pair. It is a number only for the groups that are left unserved."""
    stand_in: SmoothChoice | None = None
    """In a subproblem, the model that takes the place of one with no convex program."""

    @cached_property
    def choice(self) -> RouteChoice:
        """The model with its symbols by group."""
        return self.stand_in or self.network.choice[self.paths.groups.vehicle_class]

    @cached_property
    def elastic(self) -> ElasticDemand | None:
        case, groups = self.network.case, self.paths.groups
        return ElasticDemand.of_groups(case, groups.vehicle_class, groups.pair, groups.demand)

    @cached_property
    def _pce(self) -> Floats:
        return self.network.pce[self.paths.vehicle_class]

    def in_equivalents(self, flow: Floats) -> Floats:
        return flow if self.network.counts_vehicles else flow * self._pce

    def in_vehicles(self, equivalents: Floats, paths: slice = slice(None)) -> Floats:
        return equivalents if self.network.counts_vehicles else equivalents / self._pce[paths]

    def load(self, flow: Floats) -> Floats:
        return self.network.preload + self.paths.load(self.in_equivalents(flow))

    @cached_property
    def attribute(self) -> Floats:
        """What the choice model measures on each path, such as its path size."""
        length = self.network.graph.padded(self.network.case.length)

        def of_block(block: Block) -> Floats:
            sizes, links = list_links(block.trie.steps, block.first_step)
            link_start = np.concatenate([[0], np.cumsum(sizes)])
            return self.choice[block.groups].measure(block.group_start, link_start, links, length)

        return np.concatenate(self.paths.each_block(of_block, passes=8))

    @cached_property
    def correction(self) -> Floats | float:
        """What the choice model adds to each path's cost."""
        if not self.choice.path_attribute:
            return 0.0
        return self.choice[self.paths.group].correction(self.attribute)

    @cached_property
    def origin_utility(self) -> Floats:
        """By group, the utility of a charger where it sets off."""
        case, groups = self.network.case, self.paths.groups
        utility = np.array([vehicles.charger_utility for vehicles in case.classes], float)
        return np.where(case.node_has_charger[groups.origin], utility[groups.vehicle_class], 0.0)

    @cached_property
    def static_cost(self) -> Floats:
        """The part of each path's cost that congestion never changes."""
        paths, fleet = self.paths, self.network.fleet
        static = paths.sum_by_class([costs.link_cost for costs in fleet])
        if self.origin_utility.any():
            static += self.origin_utility[paths.group]
        for position, costs in enumerate(fleet):
            if costs.charge.charge_time and not costs.use_per_time:
                charging = self.charging_time(costs, costs.use_by_length)
                np.add(static, charging, out=static, where=paths.vehicle_class == position)
        return static

    def charging_time(self, costs: ClassCosts, consumption: Floats) -> Floats:
        to_charge = np.maximum(0, self.paths.sum(consumption) - costs.charge.free)
        return costs.charge.charge_time * to_charge

    def flows(self, cost: Floats) -> Floats:
        """The flows that the choice model gives at fixed costs."""
        cost = cost + self.correction
        return self.choice.flows(
            cost, called_for(self.choice, self.elastic, cost, self.paths.by_group)
        )

    def ceiling(self, cost: Floats, wanted: int) -> Floats:
        """By group, the cost below which it wants a path that it lacks."""
        return self._by_block(lambda b, choice, among: choice.ceiling(cost[b.paths], among, wanted))

    def worth_keeping(self, flow: Floats, cost: Floats) -> Flags:
        return self._by_block(
            lambda b, choice, among: choice.worth_keeping(flow[b.paths], cost[b.paths], among)
        )

    def _by_block(self, work: Callable[[Block, RouteChoice, Alternatives], Any]) -> np.ndarray:
        """Ask the choice model block by block, so that threads share the work."""
        choice, among = self.choice, self.paths.by_block
        parts = self.paths.each_block(lambda b: work(b, choice[b.groups], among[b.trie]))
        return np.concatenate(parts)

    def gap(self, flow: Floats, corrected_cost: Floats) -> float:
        return equilibrium_gap(self.choice, self.elastic, flow, corrected_cost, self.paths.by_group)


@dataclass(frozen=True, eq=False)
class Costs:
    """What the links and the paths cost at one load."""

    sets: ChoiceSets
    load: Floats

    @cached_property
    def time(self) -> Floats:
        return self.sets.network.delays.time(self.load)

    @cached_property
    def energy_time(self) -> Floats:
        return self.sets.network.energy_time(self.load)

    @cached_property
    def fixed(self) -> Floats:
        """Each path's cost beside its driving time."""
        sets, fixed = self.sets, self.sets.static_cost
        for position, costs in enumerate(sets.network.fleet):
            if costs.use_per_time and costs.charge.charge_time:
                charging = sets.charging_time(costs, costs.consumption(self.energy_time))
                fixed = fixed + np.where(sets.paths.vehicle_class == position, charging, 0.0)
        return fixed

    @cached_property
    def path(self) -> Floats:
        """Each path's cost, without penalties or shadow prices."""
        cost = self.sets.paths.sum(self.time)
        cost += self.fixed
        return cost

    @cached_property
    def excess(self) -> Floats:
        """By how much each path's tightest leg exceeds its charge. Without a limit, -inf."""
        paths, excess = self.sets.paths, np.full(len(self.sets.paths), -np.inf)
        for position, costs in enumerate(self.sets.network.fleet):
            if costs.vehicles.electric:
                consumption = costs.consumption(self.energy_time)
                of_class, _ = paths.worst_legs(costs.charge, consumption, consumption)
                np.copyto(excess, of_class, where=paths.vehicle_class == position)
        return excess

    @property
    def stranding(self) -> Floats:
        """What each path pays for running over a soft limit."""
        network, paths = self.sets.network, self.sets.paths
        price = np.where(network.is_soft, network.stranding_cost, 0.0)
        if not price.any():
            return np.zeros(len(paths))
        return np.asarray(price[paths.vehicle_class] * np.maximum(0, self.excess))


class Prices(NamedTuple):
    """The shadow prices of what was added to the model."""

    link: Floats
    """By class and link."""
    path: Floats
    queue_delay: Floats | None
    """The part of each link's price that `flow_limit` causes."""


@dataclass(frozen=True, eq=False)
class Flows:
    """The trips on each path."""

    costs: Costs
    flow: Floats
    penalty: Floats
    """What a limit on the charge adds to each path's cost."""
    prices: Prices | None = None
    answered: Floats | None = None
    """The load at whose costs the trips chose. Where delays are steep, it is far nearer to the
    equilibrium than their own load is, and so the better start for Newton's method."""

    @classmethod
    def none(cls, network: Network, workers: int) -> "Flows":
        """Empty roads, and groups that have no path yet."""
        case, groups = network.case, Groups.of(network.case)
        paths = PathSet.empty(network.graph, groups, workers)
        served = np.full(case.demand.shape, np.nan)
        sets = ChoiceSets(network, paths, np.zeros(len(groups), bool), served)
        return cls(Costs(sets, network.preload), np.zeros(0), np.zeros(0))

    @property
    def sets(self) -> ChoiceSets:
        return self.costs.sets

    @property
    def network(self) -> Network:
        return self.costs.sets.network

    @property
    def paths(self) -> PathSet:
        return self.costs.sets.paths

    @property
    def load(self) -> Floats:
        return self.costs.load

    @property
    def equivalents(self) -> Floats:
        return self.sets.in_equivalents(self.flow)

    @cached_property
    def trips(self) -> Floats:
        """By group, those that are made."""
        by_group, elastic = self.paths.by_group, self.sets.elastic
        if elastic is None:
            return by_group.demand
        return np.where(elastic.reacts, by_group.total(self.flow), by_group.demand)

    @property
    def total_travel_time(self) -> float:
        """Of the vehicles, without the preload."""
        is_load = self.network.counts_vehicles and not self.network.preload.any()
        return float(
            ((self.load if is_load else self.paths.load(self.flow)) * self.costs.time).sum()
        )

    def cost_with(self, own_cost: Floats) -> Floats:
        """Each path's time and shadow price, with a cost of its own."""
        return self.paths.sum(self.costs.time) + own_cost + self.shadow_price

    def stand_in(self, own_cost: Floats) -> tuple["Flows", Floats]:
        """These flows under a convex model that chooses alike here, and that model's penalties."""
        assert isinstance(self.sets.choice, FixedPointChoice)
        smooth, penalty = self.sets.choice.stand_in(
            self.cost_with(own_cost), self.paths.by_group, self.flow
        )
        return self.with_sets(stand_in=smooth), penalty

    @property
    def link_prices_paid(self) -> Floats | float:
        """Each path's sum of the shadow prices on its links."""
        return 0.0 if self.prices is None else self.paths.sum_by_class(self.prices.link)

    @property
    def shadow_price(self) -> Floats | float:
        """All that added constraints charge each path."""
        return 0.0 if self.prices is None else self.prices.path + self.link_prices_paid

    @property
    def generalised_cost(self) -> Floats:
        """The cost on which drivers choose."""
        cost = self.costs.path + self.penalty
        return cost if self.prices is None else cost + self.shadow_price

    @cached_property
    def gap(self) -> float:
        """How far the flows are from equilibrium on these paths."""
        cost = self.generalised_cost
        cost += self.sets.correction
        return self.sets.gap(self.flow, cost)

    @property
    def class_flow(self) -> Floats:
        """By class and link."""
        paths, classes = self.paths, range(len(self.network.fleet))
        return np.array([paths.load(self.flow * (paths.vehicle_class == c)) for c in classes])

    @property
    def terms(self) -> dict[str, float]:
        """Those of the convex model's objective, by their names on the model."""
        sets, used = self.sets, self.flow > 0
        flow, group = self.flow[used], self.paths.group[used]
        pce = self.network.pce[self.paths.groups.vehicle_class]
        own_cost, choice = self.costs.fixed + sets.correction + self.penalty, sets.choice[group]
        dispersion, benefit = choice.term(flow, self.trips[group]), 0.0
        if sets.elastic:
            reacts = sets.elastic.reacts
            dispersion = np.where(
                reacts[group], choice.elastic_term(flow, self.trips[group]), dispersion
            )
            benefit = (pce[reacts] * sets.elastic[reacts].benefit(self.trips[reacts])).sum()
        return {
            "congestion": float(self.network.delays.integral(self.load).sum()),
            "route_costs": float((pce[group] * flow * own_cost[used]).sum()),
            "dispersion": float((pce[group] * dispersion).sum()),
            "trip_benefit": float(benefit),
        }

    @property
    def objective(self) -> float:
        *costs, benefit = self.terms.values()
        return sum(costs) - benefit

    def at(self, load: Floats) -> "Flows":
        """The same trips, facing the costs of another load."""
        return replace(self, costs=Costs(self.sets, load), answered=None)

    def with_flow(self, flow: Floats, load: Floats | None = None) -> "Flows":
        load = self.sets.load(flow) if load is None else load
        return replace(self, costs=Costs(self.sets, load), flow=flow, answered=None)

    def with_penalty(self, penalty: Floats) -> "Flows":
        return replace(self, penalty=penalty)

    def with_sets(self, **changes: object) -> "Flows":
        sets = replace(self.sets, **changes)  # type: ignore[arg-type]
        return replace(self, costs=Costs(sets, self.load))

    def with_paths(self, group: Indices, first_step: Indices) -> tuple["Flows", Indices]:
        """Add paths without flow. Also return the numbers of the old paths, and then of the new."""
        paths, moved_to = self.paths.with_paths(group, first_step)
        return self._moved(paths, slice(None), moved_to[: len(self.paths)]), moved_to

    def only(self, keep: Flags) -> "Flows":
        """Some of the paths. The load stays as it is."""
        return self._moved(self.paths.only(keep), keep, slice(None))

    def only_groups(self, keep: Flags) -> "Flows":
        kept = self._moved(self.paths.only_groups(keep), keep[self.paths.group], slice(None))
        return kept.with_sets(walks=self.sets.walks[keep])

    def _moved(self, paths: PathSet, source: Flags | slice, to: Indices | slice) -> "Flows":
        def moved(values: Floats) -> Floats:
            placed = np.zeros(len(paths))
            if values.any():
                placed[to] = values[source]
            return placed

        prices = self.prices and self.prices._replace(path=moved(self.prices.path))
        costs = Costs(replace(self.sets, paths=paths), self.load)
        return Flows(costs, moved(self.flow), moved(self.penalty), prices, self.answered)

    def convex_paths(self) -> FixedPaths:
        """The paths of the convex model that these flows solve, if they are an equilibrium."""
        if not isinstance(self.sets.choice, FixedPointChoice):
            return self.fixed_paths(self.costs.fixed)
        standing_in, penalty = self.stand_in(self.costs.fixed + self.penalty)
        return standing_in.fixed_paths(self.costs.fixed + penalty)

    def fixed_paths(self, fixed_cost: Floats) -> FixedPaths:
        """The paths whose penalty is finite, as the Pyomo model takes them."""
        usable, groups = np.isfinite(self.penalty), self.paths.groups
        paths = self.paths.only(usable)
        link_start, links = paths.links()
        return FixedPaths(
            group_class=groups.vehicle_class,
            group_pair=groups.pair,
            group_demand=groups.demand,
            group_start=paths.group_start,
            link_start=link_start,
            links=links,
            fixed_cost=(fixed_cost + self.sets.correction)[usable],
            penalty=self.penalty[usable],
            stand_in_theta=None if self.sets.stand_in is None else self.sets.stand_in.theta,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """Where a method ended."""

    flows: Flows
    gap: float
    history: list[dict[str, float]] = field(default_factory=list)
    message: str = ""
    """Why the tolerance was not met. Empty when it was."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """More for the summary, as the next two are for the tables."""
    link_columns: Mapping[str, Floats] = field(default_factory=dict)
    path_columns: Mapping[str, Floats] = field(default_factory=dict)
