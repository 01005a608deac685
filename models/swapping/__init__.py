"""Where to build battery-swap stations, and with what equipment (Jing, 2018, chapter 7).

Depots are i, sites j, charger types a and slots t, as in docs/swapping.md.
"""

from pyomo.environ import ConcreteModel

from voltway.instances.base import require_instance
from voltway.instances.swapping import SwapInstance
from voltway.models.extension import Extend, apply_extension, as_extension
from voltway.models.swapping.extended import extended_model
from voltway.models.swapping.formulation import choose_formulation, day_blocks, formulate
from voltway.models.swapping.parameters import guard_shape

__all__ = ["build_swapping"]


def build_swapping(
    case: SwapInstance, *, formulation: str = "auto", extend: Extend = None
) -> ConcreteModel:
    """Build the MILP of battery swapping. Its cuts are inactive, so that you can safely edit it.

    The public components are `station[site]`, `share[depot, site]`, `chargers[site, type]`,
    `robots[site]`, `batteries[site]`, `cost[part]` and `objective`. Those of each day, such as
    `swaps[site, slot]`, are on the blocks of `scenario`. Without `extend`, even demand
    gets the steady form, which has one slot: pass `formulation="slots"` for all of them.
    """
    require_instance(case, SwapInstance)
    if extension := as_extension(extend):
        model = extended_model(case, formulation, extension)
        model.release()
        return model.m
    m = formulate(case, choose_formulation(case, formulation), tight=False)
    m.total_robots.deactivate()
    for day in day_blocks(m) if case.whole_swaps else ():
        day.total_swaps.deactivate()
    guard_shape(m, day_blocks(m))
    apply_extension(m, None, case)
    return m
