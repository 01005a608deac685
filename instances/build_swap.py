"""From pooled entries to a `SwapInstance`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.geography import great_circle_km
from voltway.instances.lookup import Lookup
from voltway.instances.swapping import ChargerType, SwapInstance

SITE_SYMBOLS = ["land_price", "fixed_cost", "max_swaps", "grid_limit"]
SCALARS = [
    *("cost_per_km", "battery_kwh", "battery_price_per_kwh", "battery_life", "robot_price"),
    *("robot_life", "swap_minutes", "land_area", "land_per_robot", "land_life", "land_growth"),
]
_MOST_LAND_GROWTH = 1e15


def build_swap(data: Lookup, input_hashes: Mapping[str, str]) -> SwapInstance:
    for name in ("DEPOTS", "SITES", "CHARGER_TYPES"):
        if not data.members(name):
            raise InputError(
                f"{data.first_block.source}: there are no {name}. "
                "Add them, or give the input that holds them too."
            )
    places = _coordinates(data, "depot") | _coordinates(data, "site")
    given: dict[str, Any] = _swaps(data)
    given |= {"distance": data.numbers("distance"), "circuity": data.scalar("circuity")}
    _warn_of_unplaced_sites(data, np.isnan(given["distance"]).all(0) & np.isnan(places["site_lat"]))
    numbers: dict[str, Any] = {symbol: data.numbers(symbol) for symbol in SITE_SYMBOLS}
    numbers |= {symbol: float(data.required(symbol)) for symbol in SCALARS}
    if numbers["land_life"] * np.log1p(numbers["land_growth"]) > np.log(_MOST_LAND_GROWTH):
        raise InputError(
            f"{data.place('land_growth')}: a land_growth of {numbers['land_growth']:g} over a "
            f"land_life of {numbers['land_life']:g} years multiplies prices by more than "
            f"{_MOST_LAND_GROWTH:g}. Give it as a yearly fraction, such as 0.03."
        )
    return SwapInstance(
        depots=data.ids("DEPOTS"),
        depot_name=_names(data, "depot_name", "DEPOTS"),
        slot_swaps=swaps_by_slot(given),
        sites=data.ids("SITES"),
        site_name=_names(data, "site_name", "SITES"),
        distance=distances(given, places),
        charger_types=_charger_types(data),
        energy_price=_energy_price(data),
        slots=int(data.scalar("slots")),
        whole_swaps=bool(data.scalar("whole_swaps")),
        **places,
        **numbers,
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
    swaps, by_slot = data.numbers("swaps"), data.numbers("slot_swaps")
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


def _energy_price(data: Lookup) -> Floats:
    free = np.isnan(data.given("energy_price"))
    if free.any() and not free.all() and "energy_price" not in data.pool.defaults:
        warn(
            f"{data.blocks('energy_price')[-1].place()}: energy_price is not given for every slot, "
            f"so energy is free in slots {listed((np.flatnonzero(free) + 1).tolist())}."
        )
    return data.numbers("energy_price")


def _coordinates(data: Lookup, kind: str) -> dict[str, Any]:
    lat, lon = data.numbers(f"{kind}_lat"), data.numbers(f"{kind}_lon")
    data.refuse_missing(f"{kind}_lat", np.isnan(lat) & ~np.isnan(lon))
    data.refuse_missing(f"{kind}_lon", np.isnan(lon) & ~np.isnan(lat))
    return {f"{kind}_lat": lat, f"{kind}_lon": lon}


def _names(data: Lookup, symbol: str, members: str) -> tuple[str, ...]:
    named = zip(data.members(members), data.texts(symbol), strict=True)
    return tuple(str(key if name is None else name) for key, name in named)


def _charger_types(data: Lookup) -> tuple[ChargerType, ...]:
    columns = [data.required(s).tolist() for s in ("charger_price", "charger_life", "charge_hours")]
    return tuple(
        ChargerType(name=name, price=price, life=life, charge_hours=hours)
        for name, price, life, hours in zip(data.ids("CHARGER_TYPES"), *columns, strict=True)
    )
