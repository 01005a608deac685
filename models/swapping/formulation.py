"""The parts of the swapping model, and the choice of its form."""

from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel, Expression, Objective

from voltway.instances.errors import InputError
from voltway.instances.swap_days import day_prices, day_swaps
from voltway.instances.swapping import SwapInstance
from voltway.models.base import Model, own
from voltway.models.data import add_data
from voltway.models.swapping.cuts import add_ceilings, add_totals
from voltway.models.swapping.design import add_design, design_costs
from voltway.models.swapping.operation import OPERATION, add_operation, operating_costs
from voltway.models.swapping.parameters import GEOGRAPHY, add_days, add_parameters

FORMULATIONS = ("auto", "slots", "steady")
_COSTS = ("land", "fixed", "transport", "chargers", "batteries", "robots", "energy")


class SwapModel(Model):
    """With several scenarios, the components of a day are on the blocks `scenario[s]`."""

    def __getattr__(self, name: str) -> Any:
        if name == "scenario":  # a model of one day is its own block
            return dict.fromkeys(own(self, "SCENARIOS") or [None], self)
        if name in OPERATION and "scenario" in vars(self):
            raise AttributeError(
                f"each scenario has its own {name}: write `day.{name}` for each "
                "`day in m.scenario.values()`."
            )
        return super().__getattr__(name)


def day_blocks(m: ConcreteModel) -> list[Any]:
    """In the order of the scenarios."""
    blocks = own(m, "scenario")
    return [m] if blocks is None else [blocks[s] for s in blocks.index_set()]


def formulate(case: SwapInstance, form: str, *, tight: bool) -> ConcreteModel:
    """A `tight` model is not for editing: it has no room for more than a cheapest plan can need."""
    m = SwapModel(name="swapping")
    with PauseGC():
        add_parameters(m, case, form)
        if not tight:
            add_data(m, case, only=GEOGRAPHY)
        add_design(m)
        days = add_days(m, case)
        for day in days:
            add_operation(m, day, form)
        add_ceilings(m, case, tight=tight)
        add_totals(m, case, days)
        m.cost = Expression(cost_parts(case), initialize=design_costs(m) | operating_costs(m, days))
        m.objective = Objective(expr=sum(m.cost.values()))
    return m


def cost_parts(case: SwapInstance) -> tuple[str, ...]:
    return _COSTS + ("haul",) * bool(case.is_hub.any())


def choose_formulation(case: SwapInstance, formulation: str = "auto") -> str:
    """Resolve `auto`, and refuse `steady` for data that changes through the day."""
    if formulation not in FORMULATIONS:
        raise InputError(
            f"unknown formulation {formulation!r}: choose from {', '.join(FORMULATIONS)}"
        )
    varying = [
        symbol
        for symbol, values in (("slot_swaps", day_swaps(case)), ("energy_price", day_prices(case)))
        if not np.allclose(values, values[..., :1], rtol=1e-12, atol=0)
    ]
    if formulation == "steady" and varying:
        raise InputError(
            f"`formulation=steady` needs every slot to be alike, but this case varies "
            f"{' and '.join(varying)} through the day: use `formulation=slots`"
        )
    if formulation != "auto":
        return formulation
    takes_turns = case.whole_swaps and case.is_hub.any()  # whole hauls may alternate
    return "slots" if varying or takes_turns else "steady"
