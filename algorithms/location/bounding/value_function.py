"""An upper bound on the equilibrium's objective, for the value-function cut of a box.

An equilibrium minimises its objective, so any feasible flow bounds that from above. A flow that is
feasible under the smallest plan of a box is so under all of them, and costs no more there. Nankali
and Levin (2025) take such flows from scored plans. Here one is made for each box, from the
incumbent's flows: the trips whose stations are gone or bettered move to their cheapest walk.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from voltway.algorithms.assignment.options import extensions
from voltway.algorithms.assignment.result import Equilibrium, flows_of
from voltway.algorithms.location.bounding.tangent import MOST_CHARGERS, Tangent
from voltway.algorithms.location.relaxation import Box, Context
from voltway.algorithms.location.sites import (
    Layout,
    candidate_sites,
    has_charger,
    is_station_site,
    without_queues,
)
from voltway.instances.base import Floats, Offsets
from voltway.instances.network import NetworkInstance
from voltway.models.delay import Delays
from voltway.models.queue import Queue

PROMISE = 1e-3
"""A plan is suggested if its estimate betters the incumbent by this share."""
_KEPT_WITHIN = 1.005
"""A route keeps its trips if it costs no more than this times the cheapest."""


class Ceiling(NamedTuple):
    """A feasible flow under the smallest plan of a box, which also estimates that plan's score."""

    objective: float
    """No plan's equilibrium has a higher one."""
    travel_time: float
    load: Floats
    """By site: on a link, or of the stops at a node."""


class _Routes(NamedTuple):
    """One class's routes that stop, at the incumbent's equilibrium."""

    uses: sparse.csr_array
    """By site and route, how often it drives that link or stops at that node."""
    stops: sparse.csr_array
    """By route and site."""
    group: Offsets
    flow: Floats
    cost: Floats
    unplaced: Floats
    """By group, the trips that are not on a route without stops."""


class ValueFunction:
    """It needs deterministic choice and fixed demand, with stations and no plain charger."""

    def __init__(self, case: NetworkInstance, context: Context) -> None:
        self._case, self._context, self._delays = case, context, Delays(without_queues(case))
        self._wanted: Layout | None = None
        self._has_flows = False

    @classmethod
    def where_valid(cls, case: NetworkInstance, context: Context) -> Self | None:
        """A new plain charger can take walks and stops away, so a larger plan may cost more."""
        sites, links = has_charger(case, candidate_sites(case)), len(case.links)
        is_station = is_station_site(case) | np.append(np.zeros(links, bool), case.plugs > 0)
        is_valid = (
            (context.options.choice, context.options.method) == ("deterministic", "auto")
            and not extensions(case, context.options)
            and not (case.node_has_charger.any() or (sites & ~is_station).any())
            and sites.sum() <= MOST_CHARGERS
            and min(case.toll.min(), case.stop_price.min()) >= 0
            and not any(
                c.demand_sensitivity
                or min(c.toll_weight, c.length_weight) < 0
                or (
                    c.electric
                    and (c.charge_time or c.energy_per_time or c.stranding_cost < math.inf)
                )
                for c in case.classes
            )
        )
        return cls(case, context) if is_valid else None

    def move_to(self, layout: Layout) -> None:
        """Start from this plan's equilibrium, once a ceiling is asked for."""
        self._wanted = layout

    def ceiling(self, box: Box) -> Ceiling | None:
        """None unless the plans of the box all serve the same trips."""
        bounds, built = self._context.bounds, box.sites[box.least > 0]
        if not bounds.serves_alike(built, box.sites[box.most > 0]):
            return None
        if self._wanted is not None and not self._context.run.stop_reason:
            self._start_from(self._context.traffic(self._wanted))
            self._wanted = None
        if not self._has_flows:
            return None
        case, links = self._case, len(self._case.links)
        is_closed = ~self.tangent.with_existing(built)
        load, own_cost = self._fixed_load.copy(), self._fixed_cost
        moving = zip(self.tangent.fleet, self.tangent.walks(built), self._routes, strict=True)
        for (position, legs, _), walks, routes in moving:
            stays = (routes.stops @ is_closed == 0) & (
                routes.cost <= _KEPT_WITHIN * walks.cost[routes.group]
            )
            kept = routes.flow * stays
            moved = routes.unplaced - np.bincount(routes.group, kept, len(legs.trips))
            moved[(moved < 1e-12 * legs.trips) | np.isinf(walks.cost)] = 0.0
            flow = case.classes[position].pce * (routes.uses @ kept + legs.load(walks, moved))
            load, own_cost = load + flow, own_cost + self._own_cost(position) @ flow
        plugs = case.plugs.copy()
        plugs[box.sites - links] += box.least
        queue = Queue(plugs, case.session_time, case.session_cv, case.period)[plugs > 0]
        congestion = self._delays.integral(load[:links]).sum()
        congestion += queue.integral(load[links:][plugs > 0]).sum()
        time = load[:links] @ self._delays.time(load[:links])
        time += load[links:][plugs > 0] @ queue.time(load[links:][plugs > 0])
        # A scored flow may miss the equilibrium by its tolerance times its total cost.
        return Ceiling(congestion + own_cost + 2 * self._tol * (time + own_cost), float(time), load)

    def _start_from(self, found: Equilibrium) -> None:
        if found.status != "solved":  # some trips may be on no route yet
            return
        case, links, flows = self._case, len(self._case.links), flows_of(found)
        self._tol, self._has_flows = found.settings["tol"], True
        self.tangent = Tangent(case, flows.load[:links], beckmann=1.0)
        """To the equilibrium's objective, at the incumbent's flows."""
        paths, (start, used) = flows.paths, flows.paths.links()
        shape = len(paths), links + len(case.nodes)
        uses = sparse.csr_array((np.ones(len(used)), used, start), shape)
        stops = sparse.csr_array(uses.multiply(np.arange(shape[1]) >= links))
        has_stop, pair = stops.sum(axis=1) > 0, paths.groups.pair[paths.group]
        self._fixed_load = np.append(case.preload, np.zeros(len(case.nodes)))
        self._fixed_cost, self._routes = 0.0, list[_Routes]()
        for position, vehicles in enumerate(case.classes):
            flow = (
                vehicles.pce * uses.T @ (flows.flow * (paths.vehicle_class == position) * ~has_stop)
            )
            self._fixed_load += flow
            self._fixed_cost += self._own_cost(position) @ flow
        link_time = self._delays.time(flows.load[:links])
        for position, legs, refill in self.tangent.fleet:
            own, pce = paths.vehicle_class == position, case.classes[position].pce
            moves, stays = np.flatnonzero(own & has_stop), own & ~has_stop
            placed = np.bincount(pair[stays], flows.flow[stays], len(case.origin))
            price = np.append(pce * (link_time + self._own_cost(position)[:links]), refill[links:])
            self._routes.append(
                _Routes(
                    uses[moves].T.tocsr(),
                    stops[moves],
                    legs.pair.searchsorted(pair[moves]),
                    flows.flow[moves],
                    uses[moves] @ price,
                    legs.trips - placed[legs.pair],
                )
            )

    def _own_cost(self, position: int) -> Floats:
        """By site, what a link or a stop costs a class beside its time."""
        case, vehicles = self._case, self._case.classes[position]
        on_link = vehicles.toll_weight * case.toll + vehicles.length_weight * case.length
        return np.append(on_link, vehicles.toll_weight * case.stop_price)
