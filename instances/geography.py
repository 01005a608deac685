"""Distances on the Earth."""

import numpy as np

from voltway.instances.base import Floats

EARTH_RADIUS_KM = 6371.0088


def great_circle_km(lat: Floats, lon: Floats, other_lat: Floats, other_lon: Floats) -> Floats:
    """The haversine distance between points in degrees. The arrays broadcast."""
    north, east = np.radians(other_lat - lat), np.radians(other_lon - lon)
    shrink = np.cos(np.radians(lat)) * np.cos(np.radians(other_lat))
    haversine = np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))
