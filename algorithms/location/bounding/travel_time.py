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
from voltway.algorithms.location.bounding.siting import least_in_box
from voltway.algorithms.location.bounding.tangent import Tangent
from voltway.algorithms.location.bounding.value_function import PROMISE, ValueFunction
from voltway.algorithms.location.relaxation import Bound, Box, Context, Relaxation, Rival
from voltway.algorithms.location.sites import Layout, with_layout, without_queues
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance

_ROUGHLY = EquilibriumOptions(choice="deterministic", tol=1e-4, allow_unserved=True)
_BOUNDS_BETWEEN_TANGENTS = 30
"""At first. A tangent takes an equilibrium, so they move less and less often."""
_WEIGHT_OF_A_BOX = 1.0
_CUT_WEIGHTS = 8.0, _WEIGHT_OF_A_BOX
"""Multipliers of the value-function cut. The larger suits single plans like the incumbent."""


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
            if self._value_function:
                self._value_function.move_to(layout)

    def estimate(self, plan: Box) -> float:
        ceiling = self._value_function and self._value_function.ceiling(plan)
        return ceiling.travel_time if ceiling else math.nan

    def bound(self, box: Box, rival: Rival) -> Bound:
        self._move_tangents()
        context, enough = self._context, rival.value
        best = least_in_box(self._tangent, box, context, enough=enough, unserved=rival.unserved)
        if best.value > enough or not (self._value_function and self._with_cut):
            return best
        if (ceiling := self._value_function.ceiling(box)) is None:
            return best
        for weight, tangent in self._with_cut.items():
            if best.value > enough or (weight > _WEIGHT_OF_A_BOX and not box.is_one_plan):
                continue
            allowance = weight * ceiling.objective
            cut = least_in_box(tangent, box, context, enough=enough + allowance)
            best = Bound(max(best.value, cut.value - allowance), cut.split or best.split)
        is_promising = ceiling.travel_time < rival.value * (1 - PROMISE)
        return best._replace(plan=box.smallest if is_promising else None)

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


def _load(found: Equilibrium) -> Floats:
    return flows_of(found).load[: len(found.case.links)]
