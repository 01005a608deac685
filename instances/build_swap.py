"""From pooled entries to a `SwapInstance`."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.blocks import FROM_INSTANCE
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.geography import great_circle_km
from voltway.instances.lookup import Lookup
from voltway.instances.swapping import SwapInstance

_MOST_LAND_GROWTH = 1e15
_PROBABILITY_TOLERANCE = 5e-6  # seven of 0.142857 pass


def build_swap(data: Lookup, input_hashes: Mapping[str, str]) -> SwapInstance:
    for name in ("DEPOTS", "SITES", "CHARGER_TYPES"):
        if not data.members(name):
            raise InputError(
                f"{data.first_block.source}: there are no {name}. "
                "Add them, or give the input that holds them too."
            )
    data.refuse_unpaired("depot_lat", "depot_lon")
    data.refuse_unpaired("site_lat", "site_lon")
    _settle_hubs(data)
    probability = _probabilities(data)
    given: dict[str, Any] = _swaps(data) | {
        "haul_distance": data.values("haul_distance"),
        "distance": data.values("distance"),
        "circuity": data.scalar("circuity"),
    }
    plain = data.fields(SwapInstance)
    is_unplaced = np.isnan(given["distance"]).all(0) & np.isnan(plain["site_lat"])
    _warn_of_unplaced_sites(data, is_unplaced & ~plain["is_hub"])
    hauls = haul_distances(given, plain, plain["is_hub"])
    _warn_of_idle_hubs(data, np.asarray(np.isinf(hauls).all(axis=0)))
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
        haul_distance=hauls,
        probability=probability,
        input_hashes=input_hashes,
        as_given=given,
    )


def swaps_by_slot(given: Mapping[str, Any]) -> Floats:
    """A depot with any `slot_swaps` has those alone. The others have even `swaps`."""
    by_slot = given["slot_swaps"]
    even: Floats = given["swaps"][:, None] / by_slot.shape[1]
    return np.where(np.isnan(by_slot).all(axis=1, keepdims=True), even, np.nan_to_num(by_slot))


def distances(given: Mapping[str, Any], places: Mapping[str, Floats]) -> Floats:
    depots = places["depot_lat"][:, None], places["depot_lon"][:, None]
    direct = great_circle_km(*depots, places["site_lat"], places["site_lon"])
    return _given_or(given["distance"], given["circuity"] * direct)


def haul_distances(given: Mapping[str, Any], places: Mapping[str, Floats], is_hub: Flags) -> Floats:
    lat, lon = places["site_lat"], places["site_lon"]
    direct = great_circle_km(lat[:, None], lon[:, None], lat[is_hub], lon[is_hub])
    km = _given_or(given["haul_distance"], given["circuity"] * direct)
    km[np.flatnonzero(is_hub), np.arange(is_hub.sum())] = np.inf  # from a hub to itself
    return km


def _given_or(given: Floats, direct: Floats) -> Floats:
    distance = np.where(np.isnan(given), direct, given)
    return np.where(np.isnan(distance), np.inf, distance)


def _settle_hubs(data: Lookup) -> None:
    """Put the hubs in the order of the sites. A table of hauls may hold more sites than those."""
    pool, is_hub = data.pool, data.values("HUBS")
    if "HUBS" in pool.sets:
        hubs = [*compress(data.members("SITES"), is_hub)]
        pool.sets["HUBS"] = replace(pool.sets["HUBS"], keys=(hubs,), lines=None)
    for symbol in ("haul_cost", "haul_speed"):
        data.refuse_missing(symbol, np.isnan(data.values(symbol)) & is_hub.any())
    blocks = data.blocks("haul_distance")
    to_hub = [is_hub[data.known("SITES", block.keys[1], block)] for block in blocks]
    pool.entries["haul_distance"] = [b.only(rows) for b, rows in zip(blocks, to_hub, strict=True)]
    for block, rows in zip(blocks, to_hub, strict=True):
        if len(block) and not rows.any() and block.source != FROM_INSTANCE:
            warn(
                f"{block.place()}: {block.entry(0)} is not used, since {shown(block.keys[1][0])} "
                "is not in HUBS. Name the site first and then its hub."
            )


def _warn_of_idle_hubs(data: Lookup, is_idle: Flags) -> None:
    if idle := [*compress(data.members("HUBS"), is_idle)]:
        warn(
            f"{data.pool.sets['HUBS'].place()}: no site can haul to {listed(idle)}. Give "
            "haul_distance, or the coordinates of the sites."
        )


def _probabilities(data: Lookup) -> Floats:
    given, names = data.values("probability"), data.members("SCENARIOS")
    for symbol in ("probability", "swap_factor", "scenario_swaps", "scenario_price"):
        usual = data.pool.defaults.get(symbol)
        if usual and not names:
            raise usual.error(0, f"{symbol} is for SCENARIOS, and there are none. Name them.")
        if usual and symbol == "scenario_swaps" and not usual.values[0]:
            del data.pool.defaults[symbol]  # slots that are left out have none in any case
    if np.isnan(given).all():
        return np.full(len(names), 1 / max(len(names), 1))
    data.refuse_missing("probability", np.isnan(given))
    if abs(given.sum() - 1) > _PROBABILITY_TOLERANCE:
        each = listed([f"{name} {part:g}" for name, part in zip(names, given, strict=True)])
        raise InputError(
            f"{data.place('probability', len(names) - 1)}: the probability of the scenarios sums "
            f"to {given.sum():.9g}, not 1 ({each}). Change it so that it sums to 1."
        )
    return given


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
