"""The objectives that count traffic at a layout's equilibrium."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.bounding.counting import CapturedBound, LinkFlowBound, RevenueBound
from voltway.algorithms.location.bounding.travel_time import TravelTimeBound
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.flows import site_flows, site_stops, trips_past_a_charger
from voltway.algorithms.location.objectives.base import MAXIMISE, MINIMISE, BilevelObjective
from voltway.algorithms.location.relaxation import Context, Relaxation
from voltway.algorithms.location.screen import PathPool, Screen
from voltway.algorithms.location.sites import Layout, has_charger, has_queues, new_sites
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, by_class


class _OfTraffic(BilevelObjective):
    """Its relaxation counts the stated trips, on the routes of the unextended equilibrium."""

    relaxed_by: ClassVar[Callable[..., Relaxation]]

    def relaxation(self, context: Context) -> Relaxation | None:
        return (
            None if self.why_no_relaxation(context) else type(self).relaxed_by(self.case, context)
        )

    def why_no_relaxation(self, context: Context) -> str:
        if context.options.extend is not None:
            return f"the relaxation of {self.name} may not hold under `extend_equilibrium`"
        if not _has_fixed_demand(self.case):
            return f"the relaxation of {self.name} needs fixed demand, with no demand_sensitivity"
        return ""


class LinkFlow(_OfTraffic):
    """A trip counts once for each new charger that it passes (Jing 2018, chapter 6)."""

    name, sense = "link-flow", MAXIMISE
    column, label = "link_flow", "electric flow past the new chargers"
    relaxed_by = LinkFlowBound

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return float(site_flows(equilibrium)[list(new_sites(self.case, layout))].sum())

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        pool, existing = PathPool(self.case, near(), run), has_charger(self.case)
        return lambda layout: pool.estimate(
            layout, new := pool.passes(has_charger(self.case, layout) & ~existing), new + 1
        )

    def bound(self, layout: Layout, bounds: Bounds) -> float | None:
        # On its way to a station and back, a trip can pass a site twice.
        is_valid = _has_fixed_demand(self.case) and not has_queues(self.case)
        return bounds.passing(layout, once=False) if is_valid else None


class Captured(_OfTraffic):
    """A trip counts once if it passes any charger, new or not."""

    name, sense = "captured", MAXIMISE
    column, label = "captured", "electric trips that pass a charger"
    relaxed_by = CapturedBound

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return trips_past_a_charger(equilibrium)

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        pool = PathPool(self.case, near(), run)
        return lambda layout: pool.estimate(
            layout, np.minimum(pool.passes(has_charger(self.case, layout)), 1), np.ones(len(pool))
        )

    def bound(self, layout: Layout, bounds: Bounds) -> float | None:
        return bounds.passing(layout, once=True) if _has_fixed_demand(self.case) else None


class TravelTime(_OfTraffic):
    """The time that all vehicles spend on the roads."""

    name, sense = "travel-time", MINIMISE
    column, label = "total_travel_time", "total travel time"
    relaxed_by, reads_loads_alone = TravelTimeBound, True

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return equilibrium.total_travel_time

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        pool = PathPool(self.case, near(), run)
        worth = -pool.marginal_time()
        return lambda layout: pool.estimate(layout, worth, worth)


class Revenue(_OfTraffic):
    """What drivers pay for their stops at the candidates, built before or now."""

    name, sense = "revenue", MAXIMISE
    column, label = "revenue", "revenue"
    relaxed_by, reads_loads_alone = RevenueBound, True

    @property
    def applies(self) -> bool:
        return has_queues(self.case) and bool(self._price.any())

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return float(site_stops(equilibrium)[len(self.case.links) :] @ self._price)

    @property
    def _price(self) -> Floats:
        return np.asarray(self.case.stop_price * self.case.node_is_candidate)


def _has_fixed_demand(case: NetworkInstance) -> bool:
    """An elastic group may make more trips than it states."""
    return not by_class(case, "demand_sensitivity").any()
