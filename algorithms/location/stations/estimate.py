"""A quick estimate of the stops at any set of sites, which guides a search and proves nothing.

Drivers choose among chains of legs by a recursive logit, at the times of empty roads. That takes
one small matrix inverse, where an equilibrium takes seconds.
"""

from typing import NamedTuple

import numpy as np

from voltway.algorithms.location.sites import candidate_sites, has_charger, with_layout
from voltway.algorithms.routes.reach import Legs
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.models.route import Charge, empty_road_consumption

# Drivers know only their better routes, so they choose more sharply than a logit over all would.
_SHARPER = 5.0
_LARGEST_EXPONENT = 350.0
_CALIBRATIONS = 40


class Stops(NamedTuple):
    load: Floats
    """By site, in car equivalents."""
    unserved: float


class StopEstimate:
    def __init__(self, case: NetworkInstance) -> None:
        self._exists = has_charger(case)
        self._fleets = [
            _Fleet(case, vehicles, demand)
            for vehicles, demand in zip(case.classes, case.demand, strict=True)
            if vehicles.electric and demand.any()
        ]
        self.work = sum(fleet.trips.size for fleet in self._fleets)
        """The multiplications that each open site takes."""
        self._bias, self._scale = np.zeros(len(self._exists)), 1.0

    def __call__(self, is_open: Flags, wait: Floats | float = 0.0) -> Stops:
        """Equal waits change nothing, so a plan whose stations are sized alike needs none."""
        parts = [fleet.stops(is_open | self._exists, self._bias + wait) for fleet in self._fleets]
        load = sum((part.load for part in parts), np.zeros(len(is_open)))
        return Stops(self._scale * load, sum(part.unserved for part in parts))

    def calibrate(self, is_open: Flags, wait: Floats, load: Floats) -> None:
        """Give each station the constant with which the estimate matches an equilibrium."""
        at = np.flatnonzero(load > 0.01 * load.max())
        for _ in range(_CALIBRATIONS if len(at) else 0):
            estimated = np.maximum(self(is_open, wait).load[at], 1e-3 * load[at])
            self._scale *= load[at].sum() / estimated.sum()
            error = np.log(estimated / load[at] * load[at].sum() / estimated.sum())
            self._bias[at] = np.clip(self._bias[at] / self.spread + error, -3, 3) * self.spread

    @property
    def spread(self) -> float:
        """The delay that makes a site e times less attractive."""
        return 1 / max(fleet.theta for fleet in self._fleets)

    def nearest(self, site: int) -> list[int]:
        """The sites that have or may get a charger, by the time from this one."""
        fleet = self._fleets[0]
        time = fleet.time_between[fleet.site == site].min(axis=0, initial=np.inf)
        return list(dict.fromkeys(fleet.site[np.argsort(time, kind="stable")].tolist()))


class _Fleet:
    """One class's legs, each with the weight exp(-theta · time), or 0 if it is out of range."""

    def __init__(self, case: NetworkInstance, vehicles: VehicleClass, demand: Floats) -> None:
        built, charge = with_layout(case, candidate_sites(case)), Charge.of(vehicles)
        used = Legs(case, vehicles, empty_road_consumption(case, vehicles), has_charger(built))
        time = Legs(case, vehicles, np.asarray(case.free_time, float), has_charger(built))
        self.site, self._pce = used.site, vehicles.pce
        used_between, self.time_between = (
            np.array([legs.after(at) for at in range(len(self.site))]) for legs in (used, time)
        )
        self.trips = np.zeros(used.direct.shape)
        self.trips[used.row, used.column] = demand
        self.trips[used.direct + charge.missing_at_start + charge.left_at_end <= charge.full] = 0

        stop = np.where(
            built.plugs > 0, case.session_time + vehicles.toll_weight * case.stop_price, 0
        )
        self._stop = np.append(np.zeros(len(case.links)), stop)[self.site]
        longest = time.direct[np.isfinite(time.direct)].max(initial=0.0) + self._stop.max()
        self.theta = min(_SHARPER * vehicles.theta, _LARGEST_EXPONENT / (longest or 1.0))

        def weight(time: Floats, used: Floats) -> Floats:
            return np.where(used <= charge.full, np.exp(-self.theta * time), 0.0)

        self._first = weight(time.first, used.first + charge.missing_at_start).T.copy()
        self._last = weight(time.last, used.last + charge.left_at_end).T.copy()
        self._between = weight(self.time_between, used_between) * (1 - np.eye(len(self.site)))

    def stops(self, is_open: Flags, delay: Floats) -> Stops:
        at = np.flatnonzero(is_open[self.site])
        appeal = np.exp(-self.theta * (self._stop[at] + delay[self.site[at]]))
        between = self._between[np.ix_(at, at)] * appeal
        # Stops that cost little would make the sum over ever longer chains diverge.
        damping = max(1.0, 2 * between.sum(axis=1).max(initial=0.0))
        chains = np.maximum(np.linalg.inv(np.eye(len(at)) - between / damping), 0.0)
        before, after = (self._first[at].T * appeal) @ chains, chains @ self._last[at]
        total = before @ self._last[at]
        is_served = total > 1e-290
        per_weight = np.divide(self.trips, total, out=np.zeros_like(total), where=is_served)
        stops = np.einsum("os,os->s", before, per_weight @ after.T)
        load = np.bincount(self.site[at], self._pce * stops, len(delay)).astype(float)
        return Stops(load, float(self.trips.sum(where=~is_served)))
