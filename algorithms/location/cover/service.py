"""The electric groups, and what the candidates can do for those that need a new charger."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from voltway.algorithms.location.cover.legs import LegLengths
from voltway.algorithms.location.cover.separation import (
    Table,
    Trips,
    blocking_sets,
    lengths_through,
    served_and_gains,
)
from voltway.algorithms.location.sites import Layout, candidate_sites, has_charger, with_layout
from voltway.algorithms.routes.paths import Groups
from voltway.algorithms.routes.reach import shortest_lengths
from voltway.instances.base import Flags, Floats, Offsets
from voltway.instances.network import NetworkInstance, VehicleClass, electric_classes
from voltway.models.location.stretches import Group

MOST_SITES = 6000
# Lengths tie if they differ by less than this share.
_TIE = 1e-9


class _Fleet(NamedTuple):
    """One class's groups that need a new charger."""

    groups: Offsets
    trips: Trips
    legs: LegLengths


class Service:
    """A group is served if it has a feasible route within `detour` of its shortest length.

    Plugs do not matter to that, and more sites never serve fewer groups.
    """

    def __init__(self, case: NetworkInstance, *, by_any_route: Flags | None = None) -> None:
        """The groups in `by_any_route` have no limit on their detour."""
        self.case, groups = case, Groups.of(case)
        self.groups = groups = groups.only(electric_classes(case)[groups.vehicle_class])
        self.site_count = len(has_charger(case))
        lengths = np.array([shortest_lengths(case, vehicles) for vehicles in case.classes])
        shortest = np.nan_to_num(lengths[groups.vehicle_class, groups.pair], posinf=0.0)
        self.ceiling = np.maximum(shortest * (1 + case.detour) * (1 + _TIE), 1e-300)
        if by_any_route is not None:
            self.ceiling[by_any_route] = 1e300

    @property
    def names(self) -> list[Group]:
        """Each group's class, origin and destination."""
        classes, pairs = self.case.ids("CLASSES"), self.case.ids("PAIRS")
        at = zip(self.groups.vehicle_class.tolist(), self.groups.pair.tolist(), strict=True)
        return [(classes[row], *pairs[column]) for row, column in at]

    @property
    def can_cut(self) -> bool:
        """Whether the table of all legs is small enough to be held."""
        return len(candidate_sites(self.case)) <= MOST_SITES

    def served(self, layout: Layout) -> Flags:
        """By group. It searches the roads, and so needs no graph of legs."""
        built, is_served = with_layout(self.case, layout), np.zeros(len(self.groups), bool)
        for vehicles, groups in self._by_class(~is_served):
            _, trips, legs = self._fleet(built, vehicles, groups, ())
            is_served[groups] = legs.direct[trips.origin, trips.destination] <= trips.ceiling
        return is_served

    @cached_property
    def is_free(self) -> Flags:
        """By group, whether it needs no new charger."""
        return self.served(())

    @cached_property
    def is_at_stake(self) -> Flags:
        """By group, whether it needs a new charger, and all the candidates together serve it."""
        return self.served(candidate_sites(self.case)) & ~self.is_free

    def gains(self, layout: Layout, weight: Floats) -> tuple[Flags, Floats]:
        """Whether each group is served, and by site the weight that one more charger would add."""
        is_served, gain = self.is_free.copy(), np.zeros(self.site_count)
        is_built = np.zeros(self.site_count, bool)
        is_built[list(layout)] = True
        for groups, trips, legs in self._fleets:
            built = np.flatnonzero(is_built[legs.site])
            before = lengths_through(legs.first, built, legs.next_to(built, backwards=False))
            after = lengths_through(legs.last, built, legs.next_to(built, backwards=True))
            is_served[groups], more = served_and_gains(trips, before, after, built, weight[groups])
            gain += np.bincount(legs.site, more, self.site_count)
        return is_served, gain

    def blocking_sets(self, x: Floats, below: Floats, rank: Floats) -> tuple[Offsets, Any]:
        """Groups at stake that have a blocking set lighter than `below`, and a row for each set.

        `x` is by site, as is `rank`: of the sites with no x, a set avoids those that rank high.
        """
        x = np.where(x > 1e-7, x, 0.0)
        found, rows = [np.zeros(0, np.int64)], [sparse.csr_array((0, self.site_count))]
        for (groups, trips, legs), table in zip(self._fleets, self._tables, strict=True):
            order = np.lexsort((-rank[legs.site], -x[legs.site]))
            which, start, chargers = blocking_sets(table, trips, x[legs.site], order, below[groups])
            entries = np.ones(len(chargers)), legs.site[chargers], start
            found.append(groups[which])
            rows.append(sparse.csr_array(entries, shape=(len(which), self.site_count)))
        return np.concatenate(found), sparse.vstack(rows, format="csr")

    @cached_property
    def _fleets(self) -> list[_Fleet]:
        sites = candidate_sites(self.case)
        return [self._fleet(self.case, *of, sites) for of in self._by_class(self.is_at_stake)]

    @cached_property
    def _tables(self) -> list[Table]:
        tables = []
        for _, _, legs in self._fleets:
            every = np.arange(len(legs.site))
            before = lengths_through(legs.first, every, legs.between)
            after = lengths_through(legs.last, every, np.ascontiguousarray(legs.between.T))
            tables.append(Table(legs.first, legs.last, legs.between, before, after))
        return tables

    def _by_class(self, among: Flags) -> list[tuple[VehicleClass, Offsets]]:
        of = self.groups.vehicle_class
        return [
            (self.case.classes[at], np.flatnonzero(among & (of == at)))
            for at in np.unique(of[among])
        ]

    def _fleet(
        self, case: NetworkInstance, vehicles: VehicleClass, groups: Offsets, sites: Layout
    ) -> _Fleet:
        origins, row = np.unique(self.groups.origin[groups], return_inverse=True)
        destinations, column = np.unique(self.groups.destination[groups], return_inverse=True)
        legs = LegLengths(case, vehicles, origins, destinations, sites)
        return _Fleet(groups, Trips(row, column, self.ceiling[groups]), legs)
