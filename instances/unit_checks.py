"""Signs that numbers were given in units that do not match."""

from collections.abc import Iterator

import numpy as np

from voltway.instances.base import Instance
from voltway.instances.errors import shown
from voltway.instances.geography import KM_PER_UNIT, are_degrees, great_circle_km, straight_lines
from voltway.instances.network import NetworkInstance
from voltway.instances.swapping import SwapInstance

# Roads wind, and the lengths of teaching networks are loose, so only gross gaps count.
_FAR_OFF = 10.0
_SHARE_FAR_OFF = 0.2
_FEWEST_LINKS = 4


def unit_warnings(case: Instance) -> list[str]:
    """One sentence for each doubt. It is quick enough to run before every solve."""
    if isinstance(case, NetworkInstance):
        return [*_small_ranges(case), *_lengths_against_coordinates(case)]
    return list(_swapping(case)) if isinstance(case, SwapInstance) else []


def _small_ranges(case: NetworkInstance) -> Iterator[str]:
    for vehicles in case.classes:
        symbol, full, drain, what = "driving_range", vehicles.driving_range, case.length, "length"
        if vehicles.battery is not None:
            symbol, full, what = "battery", vehicles.battery, "energy"
            drain = vehicles.energy_per_length * drain + vehicles.energy_per_time * case.free_time
        drain = drain[case.is_open & (drain > 0)]
        if full is not None and 2 * (drain > full).sum() > len(drain):
            yield (
                f"the {symbol} of class {shown(vehicles.name)}, {full:g}, is below the {what} of "
                f"most links (the median is {np.median(drain):g}). Check that both have one unit."
            )


def _lengths_against_coordinates(case: NetworkInstance) -> Iterator[str]:
    if np.isnan(case.as_given.get("length", 0.0)).all():  # they stand in for the times
        return
    straight = straight_lines(case.x, case.y, case.tail, case.head)
    is_connector = case.is_centroid[case.tail] | case.is_centroid[case.head]
    measured = case.is_open & ~is_connector & (straight > 0) & (case.length > 0)
    if measured.sum() < _FEWEST_LINKS:
        return
    ratios = np.log(case.length[measured]) - np.log(straight[measured])
    usual = float(np.median(ratios))
    odd = np.abs(ratios - usual) > np.log(_FAR_OFF)
    if odd.mean() > _SHARE_FAR_OFF:
        link = case.links[np.flatnonzero(measured)[np.abs(ratios - usual).argmax()]]
        yield (
            f"the lengths of {odd.sum():,} links, such as link {shown(link)}, disagree with the "
            f"coordinates by over {_FAR_OFF:g} times more than the others do. Check that all "
            "lengths have one unit, and that x and y belong to these nodes."
        )
    elif are_degrees(case.x, case.y):
        gaps = [abs(usual + np.log(km)) for km in KM_PER_UNIT.values()]
        if min(gaps) > np.log(_FAR_OFF / 2):
            yield (
                f"the lengths disagree with the coordinates: a km on the map is "
                f"{np.exp(usual):.3g} units of length, which fits neither km, miles, metres nor "
                "feet. Check the unit."
            )


def _swapping(case: SwapInstance) -> Iterator[str]:
    direct = great_circle_km(
        case.depot_lat[:, None], case.depot_lon[:, None], case.site_lat, case.site_lon
    )
    measured = (direct > 0) & (case.distance > 0) & np.isfinite(case.distance)
    ratio = np.median(case.distance[measured] / direct[measured]) if measured.any() else 1.0
    nearest = np.where(np.isnan(direct), np.inf, direct).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    if len(nearest) and np.median(nearest) > 500:
        yield (
            f"most depots lie {np.median(nearest):,.0f} km or more from any site. "
            "Check that latitudes and longitudes are not exchanged."
        )
    elif not 1 / _FAR_OFF < ratio < _FAR_OFF:
        yield (
            f"the distances disagree with the coordinates: they are about {ratio:.3g} times the "
            "great circle. Check that distance is in km."
        )
    for charger in case.charger_types:
        if charger.charge_hours > 24:
            yield (
                f"charge_hours of {shown(charger.name)} is {charger.charge_hours:g}, over a day. "
                "Check that it is in hours."
            )
    if case.battery_kwh > 5000:
        yield f"battery_kwh is {case.battery_kwh:g}, far above any bus's. Check that it is in kWh."
