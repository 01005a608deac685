"""Distances on the Earth."""

import numpy as np

from voltway.instances.base import Floats, Indices

EARTH_RADIUS_KM = 6371.0088
KM_PER_UNIT = {"km": 1.0, "mi": 1.609344, "m": 0.001, "ft": 0.0003048}


def great_circle_km(lat: Floats, lon: Floats, other_lat: Floats, other_lon: Floats) -> Floats:
    """The haversine distance between points in degrees. The arrays broadcast."""
    north, east = np.radians(other_lat - lat), np.radians(other_lon - lon)
    shrink = np.cos(np.radians(lat)) * np.cos(np.radians(other_lat))
    haversine = np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


def are_degrees(x: Floats, y: Floats) -> bool:
    """Whether coordinates look like the longitudes and latitudes of a region.

    Those of a sketch are in range too, but are round numbers or lie around the origin.
    """
    known = ~np.isnan(x + y)
    x, y = x[known], y[known]
    if not len(x) or np.abs(x).max() > 180 or np.abs(y).max() > 90:
        return False
    extent = max(np.ptp(x), np.ptp(y))
    is_round = (np.round([x, y], 1) == [x, y]).all()
    return bool(not is_round and 2 * extent < max(np.abs(x).min(), np.abs(y).min()))


def straight_lines(x: Floats, y: Floats, tail: Indices, head: Indices) -> Floats:
    """The distance between the ends of each link: in km for degrees, else in their own unit."""
    if are_degrees(x, y):
        return great_circle_km(y[tail], x[tail], y[head], x[head])
    return np.hypot(x[head] - x[tail], y[head] - y[tail])


def in_space(points: Floats) -> Floats:
    """Longitudes and latitudes as metres along three axes, where near points stay near."""
    lon, lat = np.radians(points).T
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.asarray(np.column_stack(axes) * (1000 * EARTH_RADIUS_KM))


def likely_unit(length: Floats, km: Floats, least: float, most: float) -> str | None:
    """The unit, if any, in which most lengths are between these multiples of the distances."""
    measured = (km > 0) & (length > 0)
    for unit, size in KM_PER_UNIT.items():
        ratio = length[measured] * size / km[measured]
        if 2 * ((ratio >= least) & (ratio <= most)).sum() > len(ratio):
            return unit
    return None
