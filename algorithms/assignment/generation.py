"""The pricing step of column generation: which paths each group asks the search for."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from voltway.algorithms.assignment.floors import Floors
from voltway.algorithms.assignment.flows import Costs, Flows
from voltway.algorithms.assignment.stations import likely_stops
from voltway.algorithms.assignment.unserved import leave_unserved
from voltway.algorithms.assignment.wide_band import refuse_band
from voltway.algorithms.routes.finder import Finds, Search, TooManyPathsError, find_paths
from voltway.algorithms.routes.paths import Groups
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.errors import InputError
from voltway.instances.network import by_resource

# A path must be this much cheaper than a stored one to displace it, so that ties add nothing.
_ROUNDING = 1e-13
_DOUBT_AT_FIRST = 3


class PathGenerator:
    """Adds each group's `wanted` cheapest feasible paths, or all of them if that is None.

    With `searched`, by class and pair, the other groups keep the paths that they have.
    """

    def __init__(
        self, flows: Flows, wanted: int | None, run: Run, searched: Flags | None = None
    ) -> None:
        self.wanted, self.run, self._searched = wanted, run, searched
        self._failures: Indices = np.zeros(len(flows.paths.groups), np.int32)
        """By group, how many searches in a row gave up."""
        self._floors, self._dropped = Floors(len(self._failures)), 0

    def under(self, run: Run, wanted: int | None) -> "PathGenerator":
        """A generator with other limits, which keeps the same count of failures."""
        other = copy(self)
        other.run, other.wanted = run, wanted
        if wanted != self.wanted:
            other._floors = Floors(len(self._failures))
        return other

    @property
    def cut_short(self) -> int:
        """The number of groups whose last search gave up."""
        return int(np.count_nonzero(self._failures))

    def serve_everyone(self, flows: Flows) -> Flows:
        """Give each group that has no path its first ones, and leave unserved those with none.

        Empty roads drain a battery least, so a group that has no path on them has none at all.
        """
        network, empty = flows.network, flows.network.preload
        # Negative cycles are worst on empty roads, and later rounds make up for a missed path.
        self._failures += 0 if self.wanted is None else _DOUBT_AT_FIRST * _pathless(flows)
        flows = self._add_first(flows, _pathless(flows), self.wanted, walks=False)
        limited = (network.is_electric & ~network.is_soft)[flows.paths.groups.vehicle_class]
        if (walks := _pathless(flows) & limited).any():
            flows = self._add_first(flows.with_sets(walks=walks), walks, 1, walks=True)
        return self.leave_unserved(flows, _pathless(flows), empty)

    def _add_first(self, flows: Flows, groups: Flags, wanted: int | None, walks: bool) -> Flows:
        empty = flows.network.preload
        flows = self._with_found(flows, self.searches(flows, groups, wanted, empty, walks=walks))
        # With simple costs the search is quick, and for a walk it cannot fail. It goes on past
        # the time limit, since a result needs one path for each group.
        needed = 1 if wanted is None or self.run.stop_reason else wanted
        again = groups & (self._failures > 0) & (flows.paths.counts < needed)
        plain = map(_simplified, self.searches(flows, again, needed, empty, walks=walks))
        flows = self._with_found(flows, list(plain), Run(threads=self.run.threads))
        self._failures[:] = 0
        return flows

    def leave_unserved(self, flows: Flows, unserved: Flags, load: Floats) -> Flows:
        """Take groups off the network, noting the range that each would need at a load."""
        self._failures = self._failures[~unserved]
        self._floors = Floors(len(self._failures))
        return leave_unserved(flows, unserved, load) if unserved.any() else flows

    def add_cheapest(self, flows: Flows, groups: Flags | None = None) -> Flows:
        """Add the paths that all or some groups now lack."""
        network, walks, all_groups = flows.network, flows.sets.walks, flows.paths.groups
        groups = np.ones(len(all_groups), bool) if groups is None else groups
        if self._searched is not None:
            groups = groups & self._searched[all_groups.vehicle_class, all_groups.pair]
        if self.wanted is not None:
            # Where congestion forced a walk, a path may open again.
            has_paths = ~walks | network.feels_congestion[all_groups.vehicle_class]
            flows = self._add_below_ceiling(flows, groups & has_paths, self.wanted)
            soft = groups & network.is_soft[all_groups.vehicle_class]
            flows = self._add_below_ceiling(flows, soft, self.wanted, may_strand=True)
        return self._add_below_ceiling(flows, groups & walks, 1, walks=True)

    def _add_below_ceiling(
        self,
        flows: Flows,
        groups: Flags,
        wanted: int,
        *,
        may_strand: bool = False,
        walks: bool = False,
    ) -> Flows:
        """Search below the cost at which the choice model wants no more paths."""
        if not groups.any():
            return flows
        costs, by_group = flows.costs, flows.paths.by_group
        cost = costs.path if flows.prices is None else costs.path + flows.link_prices_paid
        surcharge = np.zeros(len(cost)) if flows.prices is None else flows.prices.path.clip(0)
        if may_strand:
            cost = cost + costs.stranding
        elif flows.network.may_exceed_limit:
            cost = np.where(costs.excess > 0, math.inf, cost)
            surcharge += np.where(costs.excess > 0, 0.0, flows.penalty)
        more: Indices | int = 0
        if surcharge.any():
            # The search knows no surcharge, so it must look past the paths that bear one.
            more, cost = by_group.total(surcharge > 0).astype(np.int32), cost + surcharge
        ceiling = flows.sets.ceiling(cost, wanted)
        ceiling -= flows.sets.origin_utility
        ceiling *= 1 - _ROUNDING * np.sign(ceiling)

        band = flows.sets.choice.band()
        if band is not None:  # a found path lowers the ceiling only if its whole cost is known
            band = band[0], np.where(more, 0.0, band[1])

        searches = [
            replace(s, wanted=wanted + more, ceiling=ceiling, band=band)
            for s in self.searches(flows, groups, wanted, flows.load, walks=walks)
        ]
        if not may_strand:
            hard = [replace(s, charge=s.charge._replace(stranding_cost=math.inf)) for s in searches]
            return self._with_found(flows, [self._in_doubt(flows, s) for s in hard])
        before = self._failures.copy()
        flows = self._with_found(flows, searches)
        np.maximum(self._failures, before, out=self._failures)
        return flows

    def _in_doubt(self, flows: Flows, search: Search) -> Search:
        """The search without the groups whose floor shows that it would find them nothing."""
        # One cheapest path takes only a tree, and a surcharge makes `wanted` vary.
        counts_paths = isinstance(search.wanted, int) and search.wanted == self.wanted != 1
        if not (search.band or counts_paths) or search.walks or flows.network.may_exceed_limit:
            return search
        classes = flows.paths.groups.vehicle_class
        position = int(classes[search.groups.argmax()])
        return self._floors.in_doubt(position, classes == position, search)

    def without_unused(self, flows: Flows, gap: float) -> Flows:
        """Drop the paths that are unlikely to be used again, and can be found if they are.

        The `gap` of the last round tells how much costs may still change.
        """
        if flows.network.choice.band() is None:
            cost, paths = flows.generalised_cost, flows.paths
            least = paths.by_group.least(cost)[paths.group]
            # With only its used path a group could shift no trips back, and the rounds would swing.
            is_near = cost - least <= min(gap, 1.0) / 2 * np.abs(least)
            return self._only(flows, (flows.flow > 0) | is_near)
        keep = flows.sets.worth_keeping(flows.flow, flows.generalised_cost)
        if keep.mean() > 0.9:
            return flows
        self._floors = Floors(len(self._failures))
        return self._only(flows, keep)

    def _only(self, flows: Flows, keep: Flags) -> Flows:
        """Dropped paths leave steps behind, which slow every pass until they are cleared out."""
        self._dropped += len(keep) - int(np.count_nonzero(keep))
        flows = flows.only(keep)
        if self._dropped < len(flows.paths) / 2:
            return flows
        self._dropped = 0
        return flows.with_sets(paths=flows.paths.compacted())

    def searches(
        self, flows: Flows, groups: Flags, wanted: int | None, load: Floats, *, walks: bool = False
    ) -> list[Search]:
        """For each class of the groups, a search at these costs and a load's consumption."""
        if not groups.any():
            return []
        energy_time, searches = flows.network.energy_time(load), []
        for position, costs in enumerate(flows.network.fleet):
            of_class = groups & (flows.paths.groups.vehicle_class == position)
            price = 0.0 if flows.prices is None else flows.prices.link[position]
            search = Search(
                groups=of_class,
                graph=costs.graph,
                cost=flows.costs.time + costs.link_cost + price,
                consumption=costs.consumption(energy_time),
                charge=costs.charge,
                wanted=wanted,
                failures=self._failures,
                walks=walks,
            )
            searches += [search] if of_class.any() else []
        return searches

    def add(
        self, flows: Flows, searches: list[Search], run: Run | None = None
    ) -> tuple[Flows, Floats]:
        """Run searches and add what they find. Also return how many draws found each path."""
        if not searches:
            return flows, np.zeros(len(flows.paths))
        finds = self._find(flows, searches, run or self.run)
        hits = finds.hits.astype(float)
        if len(finds.group):
            flows, moved_to = flows.with_paths(finds.group, finds.first_step)
            hits[moved_to] = finds.hits
        return flows, hits

    def _with_found(self, flows: Flows, searches: list[Search], run: Run | None = None) -> Flows:
        if not any(search.groups.any() for search in searches):
            return flows
        finds = self._find(flows, searches, run or self.run)
        return flows.with_paths(finds.group, finds.first_step)[0] if len(finds.group) else flows

    def _find(self, flows: Flows, searches: list[Search], run: Run) -> Finds:
        try:
            finds = find_paths(flows.paths, searches, run)
        except TooManyPathsError as error:
            raise refuse_band(flows, error.search, run) from None
        for search in searches:
            np.copyto(self._failures, (self._failures + 1) * finds.cut_short, where=search.groups)
            if not search.walks:
                self._floors.set(search.groups, finds.floor)
        return finds


def _pathless(flows: Flows) -> Flags:
    return flows.paths.counts < 1


def _simplified(search: Search) -> Search:
    cost = np.zeros_like(search.cost) if search.walks else np.maximum(search.cost, 0)
    return replace(search, cost=cost, failures=None, charge=search.charge._replace(charge_time=0.0))


def start_from(flows: Flows, earlier: Flows, *, with_paths: bool) -> Flows:
    """Empty flows, given the load of an earlier result and those of its paths that still fit."""
    case, theirs = flows.network.case, earlier.paths
    load_on = dict(zip(earlier.network.case.links, earlier.load.tolist(), strict=False))
    if not load_on.keys() & set(case.links):
        raise InputError(
            "warm_start is a result on another network: the two share no link id. Leave it out."
        )
    on_links = np.array([load_on.get(link, 0.0) for link in case.links])
    flows = flows.at(by_resource(case, on_links, likely_stops(case, earlier)))
    if len(flows.load) < len(earlier.load):  # the tries hold stops, which this case cannot number
        return flows
    if not (with_paths and len(theirs) and _has_same_routes(flows, earlier)):
        return flows
    groups, group_at = flows.paths.groups, np.zeros(case.demand.shape, np.int32)
    group_at[groups.vehicle_class, groups.pair] = np.arange(len(groups))
    group_here = group_at[theirs.groups.vehicle_class, theirs.groups.pair]
    flows = flows.with_sets(paths=flows.paths.with_tries_of(theirs))
    flows, _ = flows.with_paths(group_here[theirs.group], theirs.first_step)

    # A group's share of each path carries over, but not its walks: it may now have a path.
    flows = flows.with_flow(earlier.flow / theirs.demand * flows.paths.demand, flows.load)
    within = Costs(flows.sets, flows.network.preload).excess <= 0
    soft = flows.network.is_soft[flows.paths.vehicle_class]
    return flows.only(
        (within | soft) & ~earlier.sets.walks[theirs.group] & ~_barred(flows, earlier)
    )


def _barred(flows: Flows, earlier: Flows) -> Flags:
    """The paths that use a banned link or a closed station, or whose stops may now be needless."""
    case, paths, barred = flows.network.case, flows.paths, np.zeros(len(flows.paths), bool)
    fleets = zip(flows.network.fleet, earlier.network.fleet, strict=False)
    for position, (now, before) in enumerate(fleets):
        same_legs = now.charge == before.charge and all(
            np.array_equal(one[: len(case.links)], other[: len(case.links)])
            for one, other in (
                (now.use_by_length, before.use_by_length),
                (now.graph.link_has_charger, before.graph.link_has_charger),
            )
        )
        same_legs &= np.array_equal(case.node_has_charger, earlier.network.case.node_has_charger)
        closed = by_resource(case, case.is_banned[position], (case.plugs == 0) | (not same_legs))
        if closed.any():
            barred |= (paths.sum(closed) > 0) & (paths.vehicle_class == position)
    return barred


def _has_same_routes(flows: Flows, earlier: Flows) -> bool:
    """Whether the two have the same roads and began with the same groups."""
    case, before = flows.network.case, earlier.network.case
    return all(
        np.array_equal(getattr(one, name), getattr(other, name))
        for one, other, names in (
            (case, before, ("tail", "head", "is_open", "is_centroid")),
            (flows.paths.groups, Groups.of(before), ("vehicle_class", "origin", "destination")),
            (case, before, ("origin", "destination")),
        )
        for name in names
    )
