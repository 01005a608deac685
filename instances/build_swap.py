"""From pooled entries to a `SwapInstance`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.geography import great_circle_km
from voltway.instances.lookup import Lookup
from voltway.instances.swapping import SwapInstance

_MOST_LAND_GROWTH = 1e15


def build_swap(data: Lookup, input_hashes: Mapping[str, str]) -> SwapInstance:
    for name in ("DEPOTS", "SITES", "CHARGER_TYPES"):
        if not data.members(name):
            raise InputError(
                f"{data.first_block.source}: there are no {name}. "
                "Add them, or give the input that holds them too."
            )
    data.refuse_unpaired("depot_lat", "depot_lon")
    data.refuse_unpaired("site_lat", "site_lon")
    given: dict[str, Any] = _swaps(data) | {
        "distance": data.values("distance"),
        "circuity": data.scalar("circuity"),
    }
    plain = data.fields(SwapInstance)
    _warn_of_unplaced_sites(data, np.isnan(given["distance"]).all(0) & np.isnan(plain["site_lat"]))
    _warn_of_free_energy(data)
    if plain["land_life"] * np.log1p(plain["land_growth"]) > np.log(_MOST_LAND_GROWTH):
        raise InputError(
            f"{data.place('land_growth')}: a land_growth of {plain['land_growth']:g} over a "
            f"land_life of {plain['land_life']:g} years multiplies prices by more than "
            f"{_MOST_LAND_GROWTH:g}. Give it as a yearly fraction, such as 0.03."
        )
    return SwapInstance(
        **plain,
        depot_name=_names(data, "depot_name", "DEPOTS"),
        site_name=_names(data, "site_name", "SITES"),
        slot_swaps=swaps_by_slot(given),
        distance=distances(given, plain),
        input_hashes=input_hashes,
        as_given=given,
    )


def swaps_by_slot(given: Mapping[str, Any]) -> Floats:
    """A depot with any `slot_swaps` has those alone. The others have even `swaps`."""
    by_slot = given["slot_swaps"]
    even: Floats = given["swaps"][:, None] / by_slot.shape[1]
    return np.where(np.isnan(by_slot).all(axis=1, keepdims=True), even, np.nan_to_num(by_slot))


def distances(given: Mapping[str, Any], places: Mapping[str, Floats]) -> Floats:
    direct = given["circuity"] * great_circle_km(
        places["depot_lat"][:, None],
        places["depot_lon"][:, None],
        places["site_lat"],
        places["site_lon"],
    )
    distance = np.where(np.isnan(given["distance"]), direct, given["distance"])
    return np.where(np.isnan(distance), np.inf, distance)


def _swaps(data: Lookup) -> dict[str, Any]:
    swaps, by_slot = data.values("swaps"), data.values("slot_swaps")
    if data.default("slot_swaps") == 0:  # that fills in slots, and takes no depot's swaps away
        by_slot[np.isnan(data.given("slot_swaps")).all(axis=1) & ~np.isnan(swaps)] = np.nan
    is_even = np.isnan(by_slot).all(axis=1)
    data.refuse_missing("swaps", np.isnan(swaps) & is_even)
    differs = ~is_even & (np.abs(np.nansum(by_slot, axis=1) - swaps) > 1e-4 * swaps)
    if found := np.flatnonzero(differs).tolist():
        warn(
            f"{data.place('swaps', found[0])}: swaps is not used for "
            f"{counted(len(found), 'depot')} ({listed([data.members('DEPOTS')[i] for i in found])})"
            ", whose slot_swaps take its place and have another sum."
        )
    return {"swaps": np.where(differs, np.nan, swaps), "slot_swaps": by_slot}


def _warn_of_unplaced_sites(data: Lookup, unplaced: Flags) -> None:
    if found := np.flatnonzero(unplaced).tolist():
        sites = listed([data.members("SITES")[site] for site in found])
        warn(
            f"{data.place('site_lat', found[0])}: {counted(len(found), 'site')} ({sites}) cannot "
            "be used. Give each a distance to some depot, or coordinates."
        )


def _warn_of_free_energy(data: Lookup) -> None:
    free = np.isnan(data.given("energy_price"))
    if free.any() and not free.all() and "energy_price" not in data.pool.defaults:
        warn(
            f"{data.blocks('energy_price')[-1].place()}: energy_price is not given for every slot, "
            f"so energy is free in slots {listed((np.flatnonzero(free) + 1).tolist())}."
        )


def _names(data: Lookup, symbol: str, members: str) -> tuple[str, ...]:
    named = zip(data.members(members), data.values(symbol), strict=True)
    return tuple(str(key if name is None else name) for key, name in named)
