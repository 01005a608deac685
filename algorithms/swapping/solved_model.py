"""The Pyomo model that a result gives back: it holds the reported plan, and its duals."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyomo.environ import ConcreteModel, Constraint, Var, value
from pyomo.repn import generate_standard_repn

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.any_model import duals_of
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.swapping.plan import TOLERANCE, Plan, Station
from voltway.algorithms.swapping.replay import Days, Slot, broken
from voltway.algorithms.swapping.search import Search
from voltway.instances.base import Id
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping import build_swapping
from voltway.models.swapping.extended import ExtendedModel
from voltway.models.swapping.formulation import day_blocks
from voltway.models.swapping.operation import STEADY_STOCK


def model_of_plan(case: SwapInstance, form: str, plan: Plan, days: Days) -> ConcreteModel:
    """The model with every site, for a plan that was found by way of smaller ones."""
    m = build_swapping(case, formulation=form)
    for variable in m.component_data_objects(Var):
        variable.set_value(0)
    for station in plan[0]:
        j = station.site
        _put(m.station[j], 1)
        _put(m.robots[j], station.robots)
        _put(m.batteries[j], station.batteries)
        for i, share in station.shares.items():
            _put(m.share[i, j], share)
        for a, chargers in station.chargers.items():
            _put(m.chargers[j, a], chargers)
    for block, stations, lived in zip(day_blocks(m), plan, days, strict=True):
        for station, slots in zip(stations, lived, strict=True):
            _put_day(block, station, slots[: len(m.SLOTS)])
        for h in case.ids("HUBS"):
            row = block.hub_passage[h]
            _put(m.hub_traffic[h], value(m.hub_traffic[h]) + max(0, -row.slack()))
    return m


def _put(variable: Var, amount: float) -> None:
    variable.set_value(round(amount) if variable.is_integer() else amount, skip_validation=True)


def _put_day(day: Any, station: Station, slots: list[Slot]) -> None:
    j = station.site
    for t, slot in enumerate(slots, 1):
        _put(day.swaps[j, t], slot.swaps)
        for name in ("starts", "empty_sent", "full_returned"):
            for key, amounts in getattr(station, name).items():
                _put(day.component(name)[j, key, t], amounts[t - 1])
        if day.component("full") is not None:
            _put(day.full[j, t], slot.full)
            _put(day.waiting[j, t], slot.waiting)


def check_constraints(model: ExtendedModel) -> None:
    """Evaluate what the replay knows nothing of: new constraints, and ours if any were edited."""
    everything = model.m.component_data_objects(Constraint, active=True)
    for row in everything if model.edits.loosened else model.edits.rules:
        terms = generate_standard_repn(row.body, quadratic=False)
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        amounts = [terms.constant, *(factor * (v.value or 0) for factor, v in pairs)]
        below = 0 if row.lb is None else row.lb - sum(amounts)
        above = 0 if row.ub is None else sum(amounts) - row.ub
        if max(below, above) > TOLERANCE * max(1, *(abs(amount) / 10 for amount in amounts)):
            raise broken(f"it breaks {row.name} by {max(below, above):.6g}")


def as_modelled(model: ExtendedModel, plan: Plan, days: Days) -> Days:
    """Replayed days with the model's own figures, which an extension may have bound or edited."""

    def figures(day: Any, j: Id, t: int) -> dict[str, Any]:
        found = {"arrivals": day.arrivals[j, t], "energy_kwh": day.energy[j, t]}
        if model.keeps(STEADY_STOCK):
            found |= {"full": day.full[j, t], "waiting": day.waiting[j, t]}
        return {name: float(value(figure, exception=False) or 0) for name, figure in found.items()}

    return [
        [
            [replace(slot, **figures(day, station.site, t)) for t, slot in enumerate(slots, 1)]
            for station, slots in zip(plan[0], lived, strict=True)
        ]
        for day, lived in zip(model.days, days, strict=True)
    ]


def with_duals(m: ConcreteModel, search: Search) -> ConcreteModel:
    """Fill the Suffix `dual`. It stays empty if the solver gives no duals: the plan stands."""
    with suppress(SolverError):
        duals_of(
            m, search.choice, SolverOptions(threads=search.run.threads, raw=search.solver_options)
        )
    return m
