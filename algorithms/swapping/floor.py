"""A floor under the cost of batteries, chargers and energy, from one station that does it all."""

import math
from dataclasses import dataclass

from pyomo.environ import TransformationFactory, value

from voltway.algorithms.swapping.reduction import pays_to_split, pooled
from voltway.algorithms.swapping.search import Search
from voltway.instances.swapping import SwapInstance
from voltway.models.swap_rates import HOURS_PER_DAY
from voltway.models.swapping import formulate

_GAP = {"steady": 1e-9, "slots": 1e-4}


@dataclass(frozen=True, kw_only=True)
class Floor:
    """What the pooled station shows."""

    cost: float = -math.inf
    cuts: bool = False
    """Whether it beats the LP's bound. If not, as a constraint it only slows the solver down."""
    peak_kw: float = 0.0


def charging_floor(case: SwapInstance, form: str, search: Search) -> Floor:
    """Solve the pooled case, with and without whole numbers."""
    if pays_to_split(case):
        return Floor()
    m = formulate(pooled(case), form, tight=True)
    whole = search.solve(m, _GAP[form], time_share=0.2)
    if whole.bound is None:
        return Floor()
    TransformationFactory("core.relax_integer_vars").apply_to(m)
    relaxed = search.solve(m, 0, time_share=0.2).objective
    if relaxed is None:
        return Floor(cost=whole.bound)
    return Floor(
        cost=whole.bound,
        cuts=whole.bound > relaxed + 1e-6 * abs(relaxed),
        peak_kw=max(map(value, m.energy.values())) * case.slots / HOURS_PER_DAY,
    )
