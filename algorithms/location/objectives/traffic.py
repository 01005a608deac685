"""The objectives that count traffic at a layout's equilibrium."""

from collections.abc import Callable

import numpy as np

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.flows import site_flows, trips_past_a_charger
from voltway.algorithms.location.objectives.base import MAXIMISE, MINIMISE, BilevelObjective
from voltway.algorithms.location.screen import PathPool, Screen
from voltway.algorithms.location.sites import Layout, has_charger
from voltway.algorithms.run import Run


class LinkFlow(BilevelObjective):
    """A trip counts once for each new charger that it passes (Jing 2018, chapter 6)."""

    name, sense = "link-flow", MAXIMISE
    column, label = "link_flow", "electric flow past the new chargers"

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return float(site_flows(equilibrium)[list(layout)].sum())

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        pool, existing = PathPool(self.case, near(), run), has_charger(self.case)
        return lambda layout: pool.estimate(
            layout, new := pool.passes(has_charger(self.case, layout) & ~existing), new + 1
        )

    def bound(self, layout: Layout, bounds: Bounds) -> float:
        return bounds.passing(layout, once=False)


class Captured(BilevelObjective):
    """A trip counts once if it passes any charger, new or not."""

    name, sense = "captured", MAXIMISE
    column, label = "captured", "electric trips that pass a charger"

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return trips_past_a_charger(equilibrium)

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        pool = PathPool(self.case, near(), run)
        return lambda layout: pool.estimate(
            layout, np.minimum(pool.passes(has_charger(self.case, layout)), 1), np.ones(len(pool))
        )

    def bound(self, layout: Layout, bounds: Bounds) -> float:
        return bounds.passing(layout, once=True)


class TravelTime(BilevelObjective):
    """The time that all vehicles spend on the roads."""

    name, sense = "travel-time", MINIMISE
    column, label = "total_travel_time", "total travel time"

    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        return equilibrium.total_travel_time

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen:
        pool = PathPool(self.case, near(), run)
        worth = -pool.marginal_time()
        return lambda layout: pool.estimate(layout, worth, worth)
