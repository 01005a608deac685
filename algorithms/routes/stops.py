"""The fewest stops at stations with which trips can be made, whatever the detour."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltway.algorithms.routes.reach import Legs
from voltway.instances.base import Flags, Floats
from voltway.instances.network import NetworkInstance, VehicleClass, by_class
from voltway.models.route import Charge, empty_road_consumption, overrun


def stops_needed(case: NetworkInstance, stations: Flags) -> Floats:
    """By class, the stops in car equivalents that its stated trips need at least in a period.

    Trips that these stations cannot serve are left out.
    """
    stops = np.array([fewest_stops(case, vehicles, stations) for vehicles in case.classes])
    served = np.where(np.isfinite(stops), stops, 0.0)
    return np.asarray(by_class(case, "pce") * (case.demand * served).sum(axis=1))


def fewest_stops(case: NetworkInstance, vehicles: VehicleClass, stations: Flags) -> Floats:
    """By pair, the fewest stops of a feasible walk on empty roads; infinite if there is none.

    `stations` is by node, and takes the place of the case's own. Plain chargers need no stop, and
    nor does a class that has no limit, or may run over it.
    """
    if not vehicles.electric or vehicles.stranding_cost < math.inf:
        return np.zeros(len(case.origin))
    charge = Charge.of(vehicles)
    # By site, links first: the stops that a refill there takes.
    price = np.where(np.concatenate([case.link_has_charger, case.node_has_charger]), 0.0, np.inf)
    at_node = price[len(case.links) :]
    at_node[stations & ~case.node_has_charger] = 1.0
    legs = Legs(case, vehicles, empty_road_consumption(case, vehicles), np.isfinite(price))

    def fits(leg: Floats) -> Flags:
        return np.asarray(overrun(charge, leg) <= 0)  # type: ignore[arg-type]

    # Each end of a trip either keeps its allowance of charge, or pays for a refill on the spot.
    starts: list[tuple[Any, float]] = [
        (0.0, charge.missing_at_start),
        (at_node[legs.origins, None], 0.0),
    ]
    ends: list[tuple[Any, float]] = [(0.0, charge.left_at_end), (at_node[legs.destinations], 0.0)]
    between = np.zeros((len(legs.site),) * 2, np.float32)
    for charger in range(len(legs.site)):
        between[charger] = fits(legs.after(charger))

    first = np.minimum(*(np.where(fits(legs.first + used), paid, np.inf) for paid, used in starts))
    refilled = first + price[legs.site]
    while ((better := _step(refilled, between) + price[legs.site]) < refilled).any():
        refilled = np.minimum(refilled, better)

    fewest = np.full(legs.direct.shape, np.inf)
    for paid_last, left in ends:
        fewest = np.minimum(fewest, _step(refilled, fits(legs.last + left).T) + paid_last)
        for paid, used in starts:
            fewest = np.minimum(
                fewest, np.where(fits(legs.direct + used + left), paid + paid_last, np.inf)
            )
    return fewest[legs.row, legs.column]


def _step(stops: Floats, is_leg: NDArray[Any]) -> Floats:
    """By origin and place, the fewest `stops` at a charger that has a leg to that place."""
    reached = np.full((len(stops), is_leg.shape[1]), np.inf)
    for count in np.unique(stops[np.isfinite(stops)])[::-1]:
        reached[(stops == count).astype(np.float32) @ is_leg > 0] = count
    return reached
