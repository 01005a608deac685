"""The Pyomo model that a result gives back: it holds the reported plan, and its duals."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyomo.environ import ConcreteModel, Constraint, Var, value
from pyomo.repn import generate_standard_repn

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.any_model import duals_of
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.swapping.replay import TOLERANCE, Slot, Station, broken
from voltway.algorithms.swapping.search import Search
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping import build_swapping
from voltway.models.swapping.extended import ExtendedModel
from voltway.models.swapping.operation import STEADY_STOCK


def model_of_plan(
    case: SwapInstance, form: str, plan: list[Station], days: list[list[Slot]]
) -> ConcreteModel:
    """The model with every site, for a plan that was found by way of smaller ones."""
    m = build_swapping(case, formulation=form)
    for variable in m.component_data_objects(Var):
        variable.set_value(0)

    def put(variable: Var, amount: float) -> None:
        variable.set_value(round(amount) if variable.is_integer() else amount, skip_validation=True)

    for station, day in zip(plan, days, strict=True):
        j = station.site
        put(m.station[j], 1)
        put(m.robots[j], station.robots)
        put(m.batteries[j], station.batteries)
        for i, share in station.shares.items():
            put(m.share[i, j], share)
        for a, chargers in station.chargers.items():
            put(m.chargers[j, a], chargers)
        for t, slot in zip(m.SLOTS, day, strict=False):
            put(m.swaps[j, t], slot.swaps)
            for a, starts in station.starts.items():
                put(m.starts[j, a, t], starts[t - 1])
            if form == "slots":
                put(m.full[j, t], slot.full)
                put(m.waiting[j, t], slot.waiting)
    return m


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


def as_modelled(model: ExtendedModel, station: Station, day: list[Slot]) -> list[Slot]:
    """A replayed day with the model's own figures, which an extension may have bound or edited."""
    ours, j = model.ours, station.site

    def figures(t: int) -> dict[str, Any]:
        found = {"arrivals": ours.arrivals[j, t], "energy_kwh": ours.energy[j, t]}
        if model.keeps(STEADY_STOCK):
            found |= {"full": ours.full[j, t], "waiting": ours.waiting[j, t]}
        return {name: float(value(figure)) for name, figure in found.items()}

    return [replace(slot, **figures(t)) for t, slot in zip(ours.SLOTS, day, strict=True)]


def with_duals(m: ConcreteModel, search: Search) -> ConcreteModel:
    """Fill the Suffix `dual`. It stays empty if the solver gives no duals: the plan stands."""
    with suppress(SolverError):
        duals_of(
            m, search.choice, SolverOptions(threads=search.run.threads, raw=search.solver_options)
        )
    return m
