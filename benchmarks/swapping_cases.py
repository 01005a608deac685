"""The swap cases whose optimum is known, and a large one.

The optima of `MELBOURNE` and `ONE_SITE` come from separate models that share no code with voltway.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from voltway.instances import load
from voltway.instances.geography import great_circle_km
from voltway.instances.swap_days import with_days
from voltway.instances.swapping import SwapInstance

PEAKS = [0, 0, 0, 12, 12, 4, 4, 4, 12, 12, 0, 0]
TARIFF = [0.1, 0.1, 0.1, 0.3, 0.3, 0.2, 0.2, 0.2, 0.4, 0.4, 0.2, 0.1]

_A, _B = ["melbourne"], ["melbourne", "melbourne-b"]
# By name: the inputs, the changes, the optimum and the number of stations.
MELBOURNE: dict[str, tuple[list[str], dict[str, float], float, int]] = {
    "A": (_A, {}, 14979.658, 8),
    "A, whole swaps": (_A, {"whole_swaps": 1}, 14981.661, 8),
    "B": (_B, {}, 16697.117, 4),
    "B, 0.016 per km": (_B, {"cost_per_km": 0.016}, 14936.813, 2),
    "B, 0.64 per km": (_B, {"cost_per_km": 0.64}, 19276.903, 7),
    "B, 1.6 per km": (_B, {"cost_per_km": 1.6}, 21919.985, 11),
    "B, fast at 723,200": (_B, {"charger_price[fast]": 723200}, 16697.117, 4),
    "B, fast at 723,000": (_B, {"charger_price[fast]": 723000}, 16695.912, 4),
}
# By name: the changes to `one_site`, and the optimum.
ONE_SITE: dict[str, tuple[dict[str, Any], float]] = {
    "two peaks": ({}, 2066.444),
    "two peaks, tariff": ({"energy_price": TARIFF}, 5236.915),
    "two peaks, tariff, 900 kW": ({"energy_price": TARIFF, "grid_limit": 900}, 6198.784),
}
# The published optima of J. E. Beasley's OR-Library. Only the cap6 files keep their capacities.
OR_LIBRARY = {
    "cap61": 932615.750,
    "cap62": 977799.400,
    "cap63": 1014062.050,
    "cap64": 1045650.250,
    "cap71": 932615.750,
    "cap72": 977799.400,
    "cap73": 1010641.450,
    "cap74": 1034976.975,
    "capa": 17156454.478,
}


def one_site(**changes: Any) -> SwapInstance:
    """Melbourne's equipment at one free site, beside a depot with two peaks."""
    places = {"DEPOTS": ["depot"], "SITES": ["site"], "distance": {("depot", "site"): 0}}
    swaps = {("depot", slot): count for slot, count in enumerate(PEAKS, 1)}
    case: SwapInstance = load("melbourne", places | {"slot_swaps": swaps}, set=changes)
    return case


def or_library(path: Path) -> SwapInstance:
    """A warehouse location problem, as swap stations with free equipment."""
    words = path.read_text().split()
    sites, depots = int(words[0]), int(words[1])
    capacity, fixed_cost = words[2 : 2 + 2 * sites : 2], words[3 : 2 + 2 * sites : 2]
    rows = np.array(words[2 + 2 * sites :], dtype=float).reshape(depots, 1 + sites)
    swaps, whole_cost = rows[:, :1], rows[:, 1:]
    data = {
        "DEPOTS": list(range(depots)),
        "SITES": list(range(sites)),
        "swaps": swaps.ravel().tolist(),
        "fixed_cost": [*map(float, fixed_cost)],
        "distance": dict(np.ndenumerate(whole_cost / swaps)),
        **({"max_swaps": [*map(float, capacity)]} if path.stem.startswith("cap6") else {}),
        "CHARGER_TYPES": ["free"],
        **dict.fromkeys(["charger_price", "battery_price_per_kwh", "robot_price"], 0),
        **dict.fromkeys(["charger_life", "battery_life", "robot_life", "charge_hours"], 1),
        **dict.fromkeys(["cost_per_km", "battery_kwh", "swap_minutes"], 1),
    }
    case: SwapInstance = load(data)
    return case


def ten_cities(city: SwapInstance, seed: int = 0) -> SwapInstance:
    """Ten overlapping copies of a city, each place moved about 2 km. All pairs are allowed."""
    random = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(10), 5)

    def copied(degrees: Any, shifts: Any) -> Any:
        moved = (degrees + 0.35 * shifts[:, None]).ravel()
        return moved + random.normal(0, 0.02, moved.shape)

    depot_lat, depot_lon = copied(city.depot_lat, north), copied(city.depot_lon, east)
    site_lat, site_lon = copied(city.site_lat, north), copied(city.site_lon, east)
    return replace(
        city,
        depots=tuple(range(len(depot_lat))),
        depot_name=city.depot_name * 10,
        depot_lat=depot_lat,
        depot_lon=depot_lon,
        slot_swaps=np.tile(city.slot_swaps, (10, 1)),
        sites=tuple(range(len(site_lat))),
        site_name=city.site_name * 10,
        site_lat=site_lat,
        site_lon=site_lon,
        land_price=np.tile(city.land_price, 10) * random.uniform(0.8, 1.2, len(site_lat)),
        fixed_cost=np.tile(city.fixed_cost, 10),
        max_swaps=np.tile(city.max_swaps, 10),
        grid_limit=np.tile(city.grid_limit, 10),
        distance=1.2 * great_circle_km(depot_lat[:, None], depot_lon[:, None], site_lat, site_lon),
    )


def scattered(depots: int, sites: int, seed: int = 0) -> SwapInstance:
    """Melbourne's equipment, on free land, in a region with a site at each depot and a few more."""
    random = np.random.default_rng(seed)
    lat, lon = random.normal(47, 0.3, sites).tolist(), random.normal(8, 0.4, sites).tolist()
    places = {
        "DEPOTS": [f"d{number}" for number in range(depots)],
        "SITES": [f"s{number}" for number in range(sites)],
        "swaps": random.integers(1, 12, depots).tolist(),
        "depot_lat": lat[:depots],
        "depot_lon": lon[:depots],
        "site_lat": lat,
        "site_lon": lon,
        "land_price": 0,
    }
    case: SwapInstance = load("melbourne", places)
    return case


def with_peaks(case: SwapInstance) -> SwapInstance:
    """The same swaps in two daily peaks, under a tariff."""
    swaps = np.outer(case.slot_swaps.sum(axis=1), PEAKS) / sum(PEAKS)
    return replace(case, slot_swaps=swaps, energy_price=np.array(TARIFF))


def with_scenarios(case: SwapInstance, count: int, noise: float = 0.0) -> SwapInstance:
    """Days with 0.85 to 1.3 times the swaps, and prices that vary by a fifth in each slot.

    With `noise`, each depot's swaps also vary on their own, by that fraction.
    """
    random = np.random.default_rng(count)
    factors = random.triangular(0.85, 1, 1.3, count)[:, None, None]
    swaps = (
        factors
        * case.slot_swaps
        * random.uniform(1 - noise, 1 + noise, (count, len(case.depots), 1))
    )
    prices = case.energy_price * random.uniform(0.8, 1.2, (count, case.slots))
    return with_days(case, range(count), np.full(count, 1 / count), swaps, prices)


def with_hubs(case: SwapInstance, grid_limit: float = 0.0, hubs_swap: bool = True) -> SwapInstance:
    """Melbourne's first five sites, which are bus depots, are hubs. The others have little grid."""
    hubs = case.sites[:5]
    changes = {"HUBS": hubs, "haul_cost": 0.05, "haul_speed": 30, "grid_limit": grid_limit}
    of_hubs = {"grid_limit": dict.fromkeys(hubs, np.inf)}
    of_hubs |= {} if hubs_swap else {"max_swaps": dict.fromkeys(hubs, 0)}
    found: SwapInstance = load(case, changes, of_hubs)
    return found
