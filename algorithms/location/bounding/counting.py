"""Bounds on the trips that pass a site or stop there, from which trips can reach it.

They need fixed demand, and hold for every flow that keeps to the range, under any choice model.
"""

import math

import numpy as np

from voltway.algorithms.location.bounding.median import knapsack
from voltway.algorithms.location.bounding.siting import least_in_box
from voltway.algorithms.location.bounding.tangent import Tangent
from voltway.algorithms.location.bounding.value_function import PROMISE, Ceiling, ValueFunction
from voltway.algorithms.location.relaxation import Bound, Box, Context, Relaxation, Rival
from voltway.algorithms.location.sites import Layout, has_charger, has_queues, opens
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, by_class, electric_classes

_MOST_SUBSIDIES = 10


class _Counting(Relaxation):
    def __init__(self, case: NetworkInstance, context: Context) -> None:
        self._case, self._context, self._opens = case, context, opens(case)

    def _most(self, box: Box, worth: Floats) -> float:
        """The most that the sites of a plan are worth together. `worth` is by site of the box."""
        undecided = worth * (box.least == 0) * (box.most > 0)
        chosen = knapsack(undecided, *self._context.room(box))
        return float(worth @ (box.least > 0) + undecided @ chosen)


class LinkFlowBound(_Counting):
    """A trip passes a plain charger once at most. Stations let it pass again after each refill."""

    settles_ties = False

    def __init__(self, case: NetworkInstance, context: Context) -> None:
        super().__init__(case, context)
        self._has_queues, self._existing = has_queues(case), int(has_charger(case).sum())

    def bound(self, box: Box, rival: Rival) -> Bound:
        is_new, bounds = self._opens[box.sites].astype(float), self._context.bounds
        passes = self._most(box, is_new * bounds.passing_each(box.sites[box.most > 0])[box.sites])
        if self._has_queues:
            passes *= 1 + self._existing + self._most(box, is_new)
        return Bound(passes)


class CapturedBound(_Counting):
    """No more trips are captured than can pass some charger of the largest plan."""

    settles_ties = False

    def bound(self, box: Box, rival: Rival) -> Bound:
        return Bound(self._context.bounds.passing(box.sites[box.most > 0], once=True))


class RevenueBound(_Counting):
    """A trip stops at a station once at most, and plugs that are not overloaded limit the stops.

    Where the smallest plan of a box serves all that its largest does, drivers' own interest limits
    them much further: if a subsidy of λ times the prices lowers the equilibrium's objective by at
    most some amount, the revenue is at most that amount over λ.
    """

    def __init__(self, case: NetworkInstance, context: Context) -> None:
        super().__init__(case, context)
        on_links = np.zeros(len(case.links))
        is_station = (case.plugs > 0) | (case.max_plugs > 0)
        is_counted = case.node_is_candidate & is_station
        self._price = np.append(on_links, np.maximum(case.stop_price, 0) * is_counted)
        self._plugs = np.append(on_links, case.plugs)
        self._pce = by_class(case, "pce")[electric_classes(case)]
        a_plug = np.where(
            is_counted, case.period / (self._pce.min() * case.session_time + 1e-100), 0.0
        )
        self._stops_of_a_plug = np.append(on_links, a_plug)
        self._value_function = ValueFunction.where_valid(case, context)
        self.finds_plans = self._value_function is not None

    def learn(self, layout: Layout, *, admitted: bool, is_incumbent: bool) -> None:
        if self._value_function and admitted and is_incumbent:
            self._value_function.move_to(layout)

    def bound(self, box: Box, rival: Rival) -> Bound:
        found = Bound(math.inf)
        if self._value_function and (ceiling := self._value_function.ceiling(box)):
            found = self._by_subsidy(self._value_function.tangent, ceiling.objective, box, rival)
            if self._earned(ceiling) > rival.value * (1 + PROMISE):
                found = found._replace(plan=box.smallest)
        if found.value < rival.value:
            return found
        return found._replace(value=min(found.value, self._by_reach(box, rival)))

    def estimate(self, plan: Box) -> float:
        ceiling = self._value_function and self._value_function.ceiling(plan)
        return self._earned(ceiling) if ceiling else math.nan

    def _earned(self, ceiling: Ceiling) -> float:
        return float(ceiling.load @ self._price / self._pce.max())

    def _by_reach(self, box: Box, rival: Rival) -> float:
        bounds, may_open = self._context.bounds, box.sites[box.most > 0]
        stops = bounds.passing_each(may_open)
        may_serve_more = bounds.unserved(may_open) < rival.unserved - bounds.slack
        if self._case.max_wait is not None or not (rival.overloaded or may_serve_more):
            plugs = self._plugs.copy()
            plugs[box.sites] += box.most
            stops = np.minimum(stops, plugs * self._stops_of_a_plug)
        earned, exists = self._price * stops, self._plugs > 0
        return float(earned @ exists) + self._most(box, (earned * ~exists)[box.sites])

    def _by_subsidy(self, tangent: Tangent, ceiling: float, box: Box, rival: Rival) -> Bound:
        """Halve the subsidy for as long as that helps. The largest makes some stop free."""
        is_priced, best = self._price > 0, Bound(math.inf)
        ratios = tangent.cheapest_refill[is_priced] / self._price[is_priced]
        subsidy = float(ratios.min(initial=math.inf))
        for _ in range(_MOST_SUBSIDIES if 0 < subsidy < math.inf else 0):
            least = least_in_box(
                tangent,
                box,
                self._context,
                enough=ceiling - subsidy * rival.value,
                subsidy=subsidy * self._price,
            )
            if (most := (ceiling - least.value) / subsidy) >= best.value:
                break
            best, subsidy = Bound(most, least.split), subsidy / 2
            if most < rival.value:
                break
        return best
