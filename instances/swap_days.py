"""The days of a swap case: one for each scenario, or the only one if it has none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats, Id
from voltway.instances.swapping import SwapInstance

_NO_SCENARIOS: dict[str, Any] = {"scenarios": ()} | dict.fromkeys(
    ["probability", "swap_factor", "scenario_swaps", "scenario_price"]
)


def day_weights(case: SwapInstance) -> Floats:
    return case.probability if case.scenarios else np.ones(1)


def has_own_swaps(case: SwapInstance) -> Flags:
    """By scenario and depot, whether `scenario_swaps` takes the place of the factor."""
    return np.asarray(~np.isnan(case.scenario_swaps).all(axis=2))


def day_swaps(case: SwapInstance) -> Floats:
    """By day, depot and slot."""
    if not case.scenarios:
        return case.slot_swaps[None]
    scaled = case.swap_factor[:, None, None] * case.slot_swaps
    return np.where(has_own_swaps(case)[..., None], np.nan_to_num(case.scenario_swaps), scaled)


def day_prices(case: SwapInstance) -> Floats:
    """By day and slot."""
    if not case.scenarios:
        return case.energy_price[None]
    return np.where(np.isnan(case.scenario_price), case.energy_price, case.scenario_price)


def with_one_day(case: SwapInstance, swaps: Floats, prices: Floats) -> SwapInstance:
    return replace(case, slot_swaps=swaps, energy_price=prices, **_NO_SCENARIOS)


def each_day(case: SwapInstance) -> list[SwapInstance]:
    """Cases without scenarios."""
    if not case.scenarios:
        return [case]
    days = zip(day_swaps(case), day_prices(case), strict=True)
    return [with_one_day(case, *day) for day in days]


def mean_day(case: SwapInstance) -> SwapInstance:
    weights = day_weights(case)
    return with_one_day(case, np.tensordot(weights, day_swaps(case), 1), weights @ day_prices(case))


def with_days(
    case: SwapInstance, names: Sequence[Id], weights: Floats, swaps: Floats, prices: Floats
) -> SwapInstance:
    """The case with these scenarios in place of its own."""
    given = {"probability": weights, "scenario_swaps": swaps, "scenario_price": prices}
    changes: dict[str, Any] = _NO_SCENARIOS | given | {"scenarios": tuple(names)}
    return replace(case, **changes)
