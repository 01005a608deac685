"""A bound on total travel time: no flow does better than the system optimum of its plan.

Travel time is convex in the loads, so it lies above any tangent. Under a tangent each trip takes
its cheapest walk, and choosing the sites is a p-median problem. That holds under any choice model,
as long as demand is fixed.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.result import Equilibrium, flows_of
from voltway.algorithms.location.bounding.median import median_bound
from voltway.algorithms.location.bounding.tangent import Tangent
from voltway.algorithms.location.bounding.value_function import PROMISE, ValueFunction
from voltway.algorithms.location.relaxation import Bound, Box, Context, Relaxation, Rival, Split
from voltway.algorithms.location.sites import Layout, with_layout, without_queues
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance

_ROUGHLY = EquilibriumOptions(choice="deterministic", tol=1e-4, allow_unserved=True)
_BOUNDS_BETWEEN_TANGENTS = 30
"""At first. A tangent takes an equilibrium, so they move less and less often."""
_MOST_VIA = 2_000_000
_CUT_WEIGHTS = 8.0, 2.5
"""Multipliers of the value-function cut. The larger suits plans that are like the incumbent."""
_SAFETY = 1e-9


class TravelTimeBound(Relaxation):
    """The tangent touches at the system optimum without ranges, and later at the incumbent's."""

    def __init__(self, case: NetworkInstance, context: Context) -> None:
        self._case, self._context = case, context
        self._value_function = ValueFunction.where_valid(case, context)
        self.finds_plans = self._value_function is not None
        self._with_cut: dict[float, Tangent] = {}
        self._incumbent: Layout | None = None
        self._bounds_since, self._wait = 0, _BOUNDS_BETWEEN_TANGENTS

    def learn(self, layout: Layout, *, admitted: bool, is_incumbent: bool) -> None:
        if admitted and is_incumbent:
            self._incumbent = layout

    def bound(self, box: Box, rival: Rival) -> Bound:
        self._move_tangents()
        best = self._median(self._tangent, box, rival)
        if best.value > rival.value:
            return best
        if not (self._value_function and self._with_cut):
            return best
        if (ceiling := self._value_function.ceiling(box)) is None:
            return best
        sites, cuts = box.sites[box.most > 0], self._with_cut.items()
        least = max(tangent.least(sites) - weight * ceiling.objective for weight, tangent in cuts)
        plan = box.smallest if ceiling.travel_time < rival.value * (1 - PROMISE) else None
        return Bound(max(best.value, least), best.split, plan)

    @cached_property
    def _tangent(self) -> Tangent:
        lifted = tuple(replace(c, driving_range=None, battery=None) for c in self._case.classes)
        found = self._optimum(replace(without_queues(self._case), classes=lifted), 0.0)
        return Tangent(self._case, _load(found), time=1.0)

    def _move_tangents(self) -> None:
        case, self._bounds_since = self._case, self._bounds_since + 1
        is_due = self._bounds_since > self._wait and not self._context.run.stop_reason
        if is_due and self._incumbent is not None:
            built, near = with_layout(case, self._incumbent), self._context.traffic(self._incumbent)
            if self._value_function:
                self._value_function.move_to(self._incumbent)
                for weight in _CUT_WEIGHTS:
                    near = self._optimum(built, weight, near)
                    self._with_cut[weight] = Tangent(case, _load(near), time=1.0, beckmann=weight)
            self._tangent = Tangent(case, _load(self._optimum(built, 0.0, near)), time=1.0)
            self._incumbent, self._bounds_since, self._wait = None, 0, 4 * self._wait

    def _optimum(
        self, case: NetworkInstance, beckmann: float, near: Equilibrium | None = None
    ) -> Equilibrium:
        """Flows that nearly minimise travel time plus a multiple of the equilibrium's objective.

        Under BPR that is an equilibrium with a larger `b`. Any loads give a valid tangent.
        """
        own = beckmann / (1 + beckmann)
        classes = tuple(
            replace(
                c,
                toll_weight=own * c.toll_weight,
                length_weight=own * c.length_weight,
                charge_time=0.0,
                charger_utility=0.0,
                energy_per_time=0.0,
            )
            for c in case.classes
        )
        b = case.b * (1 + (case.delay_function == "bpr") * case.power / (1 + beckmann))
        free = replace(case, classes=classes, b=b, flow_limit=np.full(len(b), math.inf))
        run = replace(self._context.run, report=lambda line: None)
        return solve_equilibrium(free, _ROUGHLY, run, near)

    def _median(self, tangent: Tangent, box: Box, rival: Rival) -> Bound:
        """The trips that the rival leaves unserved may be any that some plan does not serve."""
        built, possible = box.sites[box.least > 0], box.sites[box.most > 0]
        smallest = tangent.walks(built)
        largest = smallest if len(built) == len(possible) else tangent.walks(possible)
        classes = self._case.classes
        parts = [
            (legs.trips, few.cost, many.cost, np.isinf(few.cost) | bool(classes[c].energy_per_time))
            for (c, legs, _), few, many in zip(tangent.fleet, smallest, largest, strict=True)
        ]
        parts += [
            (trips, cost, cost, np.isinf(cost) | classes[c].electric)
            for c, trips, cost in tangent.unlimited
        ]
        trips, stay, least, may_drop = map(np.concatenate, zip(*parts, strict=True))
        spare, slack = rival.unserved - trips[np.isinf(least)].sum(), self._context.bounds.slack
        if spare < -slack:
            return Bound(math.inf)
        trips = trips * (least < math.inf)
        # Leaving a trip unserved costs a price, and the price of the `spare` ones is paid back.
        price = _dearest(least[may_drop], trips[may_drop], spare) if spare > slack else math.inf
        stay, least = (np.where(may_drop, np.minimum(c, price), c) for c in (stay, least))
        value = tangent.constant + (trips * np.where(trips > 0, least, 0.0)).sum()
        value -= price * spare if 0 < price < math.inf else 0.0

        gains = (stay > least * (1 + _SAFETY)) & (trips > 0)
        undecided = np.flatnonzero((box.least == 0) & (box.most > 0) & ~tangent.exists[box.sites])
        if value > rival.value or not 0 < gains.sum() * len(undecided) <= _MOST_VIA:
            return Bound(value - _SAFETY * abs(value))
        may_open, sites = tangent.with_existing(possible), box.sites[undecided]
        by_class = np.split(gains, np.cumsum([len(walks.cost) for walks in smallest]))
        via = np.concatenate(
            [
                legs.via(walks, may_open, refill, groups, sites)
                for (_, legs, refill), walks, groups in zip(
                    tangent.fleet, smallest, by_class, strict=False
                )
            ]
        )
        value -= trips[gains] @ least[gains]
        room = self._context.room(box).among(undecided)
        found = median_bound(via, stay[gains], trips[gains], room, rival.value - value)
        value += found.bound
        split = Split(int(sites[found.gain.argmax()])) if stay[gains].max() < math.inf else None
        return Bound(value * (1 - _SAFETY * np.sign(value)), split)


def _load(found: Equilibrium) -> Floats:
    return flows_of(found).load[: len(found.case.links)]


def _dearest(cost: Floats, trips: Floats, count: float) -> float:
    """The cost that just so many trips exceed."""
    order = np.argsort(-cost)
    beyond = order[np.cumsum(trips[order]) > count]
    return float(cost[beyond[0]]) if len(beyond) else 0.0
