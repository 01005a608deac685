"""Distances on the Earth."""

import numpy as np

from voltway.instances.base import Floats, Indices

EARTH_RADIUS_KM = 6371.0088
KM_PER_UNIT = {"km": 1.0, "mile": 1.609344, "metre": 0.001, "foot": 0.0003048}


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
