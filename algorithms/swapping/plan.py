"""A plan as plain numbers, read from a solved model."""

from dataclasses import dataclass

from pyomo.environ import ConcreteModel, Var

from voltway.instances.base import Id
from voltway.instances.swapping import SwapInstance

NOISE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Station:
    """The decisions at one open site. Lists follow the slots."""

    site: Id
    shares: dict[Id, float]
    """By depot."""
    robots: int
    batteries: int
    chargers: dict[Id, int]
    swaps: list[float]
    starts: dict[Id, list[float]]
    """The charges started, by charger type."""


def read_plan(m: ConcreteModel, case: SwapInstance) -> list[Station]:
    """The open stations of a solved model, in either form."""
    shares: dict[Id, dict[Id, float]] = {site: {} for site in m.SITES if _value(m.station[site])}
    for (depot, site), share in m.share.items():
        if site in shares and _value(share):
            shares[site][depot] = min(1.0, _value(share))
    day = [1] * case.slots if len(m.SLOTS) == 1 else list(m.SLOTS)
    return [
        Station(
            site=site,
            shares=shares[site],
            robots=round(_value(m.robots[site])),
            batteries=round(_value(m.batteries[site])),
            chargers={kind: round(_value(m.chargers[site, kind])) for kind in m.CHARGER_TYPES},
            swaps=[_value(m.swaps[site, slot]) for slot in day],
            starts={
                kind: [_value(m.starts[site, kind, slot]) for slot in day]
                for kind in m.CHARGER_TYPES
            },
        )
        for site in shares
    ]


def copy_values(source: ConcreteModel, target: ConcreteModel) -> None:
    """Give a model the solution of another, in which the sites that it lacks are closed."""
    for variables in target.component_objects(Var):
        known = source.component(variables.name).extract_values()
        for index, variable in variables.items():
            variable.set_value(known.get(index) or 0, skip_validation=True)


def _value(variable: Var) -> float:
    value = float(variable.value or 0)
    return value if value > NOISE else 0.0
