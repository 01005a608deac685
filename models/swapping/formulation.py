"""The parts of the swapping model, and the choice of its form."""

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel, Expression, Objective

from voltway.instances.errors import InputError
from voltway.instances.swapping import SwapInstance
from voltway.models.base import Model
from voltway.models.data import add_data
from voltway.models.swapping.cuts import add_ceilings, add_totals
from voltway.models.swapping.design import add_design, design_costs
from voltway.models.swapping.operation import add_operation, operating_costs
from voltway.models.swapping.parameters import GEOGRAPHY, add_parameters

FORMULATIONS = ("auto", "slots", "steady")
COSTS = ("land", "fixed", "transport", "chargers", "batteries", "robots", "energy")


def formulate(case: SwapInstance, form: str, *, tight: bool) -> ConcreteModel:
    """A `tight` model is not for editing: it has no room for more than a cheapest plan can need."""
    m = Model(name="swapping")
    with PauseGC():
        add_parameters(m, case, form)
        if not tight:
            add_data(m, case, only=GEOGRAPHY)
        add_design(m)
        add_operation(m, day=m, form=form)
        add_ceilings(m, case, tight=tight)
        add_totals(m, case)
        costs = design_costs(m) | operating_costs(m, day=m)
        m.cost = Expression(COSTS, initialize=costs)
        m.objective = Objective(expr=sum(m.cost.values()))
    return m


def choose_formulation(case: SwapInstance, formulation: str = "auto") -> str:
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
    return "slots" if varying else "steady"
