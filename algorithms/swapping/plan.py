"""A plan as plain numbers, read from a solved model."""

from dataclasses import dataclass

from voltway.algorithms.swapping.search import Values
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


def read_plan(values: Values, case: SwapInstance) -> list[Station]:
    """The open stations of a solved model, in either form."""

    def amount(name: str, index: object) -> float:
        value = float(values[name][index] or 0)
        return value if value > NOISE else 0.0

    shares: dict[Id, dict[Id, float]] = {s: {} for s in values["station"] if amount("station", s)}
    for depot, site in values["share"]:
        if site in shares and (share := amount("share", (depot, site))):
            shares[site][depot] = min(1.0, share)
    is_steady = len(values["swaps"]) == len(values["station"])
    day = [1] * case.slots if is_steady else range(1, case.slots + 1)
    kinds = [kind.name for kind in case.charger_types]
    return [
        Station(
            site=site,
            shares=shares[site],
            robots=round(amount("robots", site)),
            batteries=round(amount("batteries", site)),
            chargers={kind: round(amount("chargers", (site, kind))) for kind in kinds},
            swaps=[amount("swaps", (site, slot)) for slot in day],
            starts={kind: [amount("starts", (site, kind, slot)) for slot in day] for kind in kinds},
        )
        for site in shares
    ]
