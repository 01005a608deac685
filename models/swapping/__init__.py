"""Where to build battery-swap stations, and with what equipment (Jing, 2018, chapter 7).

Depots are i, sites j, charger types a and slots t, as in docs/swapping.md.
"""

from collections.abc import Callable

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel, Constraint, Expression, Objective, Param

from voltway.instances.base import require_instance
from voltway.instances.errors import InputError
from voltway.instances.swapping import SwapInstance
from voltway.models.base import Model
from voltway.models.extension import apply_extension
from voltway.models.swapping.cuts import add_ceilings, add_totals
from voltway.models.swapping.design import add_design, design_costs
from voltway.models.swapping.operation import add_operation, operating_costs
from voltway.models.swapping.parameters import add_parameters

__all__ = ["build_swapping"]

FORMULATIONS = ("auto", "slots", "steady")
COSTS = ("land", "fixed", "transport", "chargers", "batteries", "robots", "energy")
Extension = Callable[[ConcreteModel], object]


def build_swapping(
    case: SwapInstance, *, formulation: str = "auto", extend: Extension | None = None
) -> ConcreteModel:
    """Build the MILP. It assumes nothing about what is later added to it, or about its objective.

    The public components are `station[site]`, `share[depot, site]`, `chargers[site, type]`,
    `robots[site]`, `batteries[site]`, `cost[part]` and `objective`.
    """
    require_instance(case, SwapInstance)
    form = choose_formulation(case, formulation, extended=extend is not None)
    m = formulate(case, form, tight=False)
    extend_model(m, extend, case)
    return m


def formulate(case: SwapInstance, form: str, *, tight: bool) -> ConcreteModel:
    """The parts of the model. `tight` allows no more equipment than a cheapest plan can need."""
    m = Model(name="swapping")
    with PauseGC():
        add_parameters(m, case, form)
        add_design(m)
        add_operation(m, day=m, form=form)
        add_ceilings(m, case, tight=tight)
        add_totals(m, case)
        costs = design_costs(m) | operating_costs(m, day=m)
        m.cost = Expression(COSTS, initialize=costs)
        m.objective = Objective(expr=sum(m.cost.values()))
    return m


def choose_formulation(case: SwapInstance, formulation: str, *, extended: bool) -> str:
    """Resolve `auto`, and refuse `steady` for data that changes through the day."""
    if formulation not in FORMULATIONS:
        raise InputError(
            f"unknown formulation {formulation!r}: choose from {', '.join(FORMULATIONS)}"
        )
    varying = [
        symbol
        for symbol, values in (("slot_swaps", case.slot_swaps), ("energy_price", case.energy_price))
        if not np.allclose(values, values[..., :1], rtol=1e-12, atol=0)
    ]
    if formulation == "steady" and varying:
        raise InputError(
            f"`formulation=steady` needs every slot to be alike, but this case varies "
            f"{' and '.join(varying)} through the day: use `formulation=slots`"
        )
    if formulation != "auto":
        return formulation
    # Added constraints can make it best to alternate between charger types under even demand.
    may_alternate = case.whole_swaps and len(case.charger_types) > 1 and case.slots > 1
    return "slots" if varying or (extended and may_alternate) else "steady"


def extend_model(m: ConcreteModel, extend: Extension | None, case: SwapInstance) -> bool:
    """Apply an extension. True if it left the objective and all constraints as they were."""
    if extend is None:
        return True
    kinds = (Objective, Constraint, Expression)
    parts = [(part, part.expr) for part in m.component_data_objects(kinds)]
    data = [(param, param.extract_values()) for param in m.component_objects(Param)]
    apply_extension(m, extend, case)
    # The cuts, the bounds and the replay read the case, and would not see such an edit.
    if edited := [param.local_name for param, before in data if param.extract_values() != before]:
        raise InputError(
            f"the extension changes the data {', '.join(edited)} on the model. "
            "Change the case instead, with `set`."
        )
    # Fixing a variable overrides its bounds, so a share outside PAIRS needs a constraint too.
    if others := [pair for pair in m.share if pair not in m.PAIRS]:
        m.not_allowed = Constraint(others, rule=lambda m, *pair: m.share[pair] == 0)
    active = {id(part) for part in m.component_data_objects(kinds, active=True)}
    intact = all(id(part) in active and part.expr is before for part, before in parts)
    return intact and bool(m.objective.is_minimizing())
