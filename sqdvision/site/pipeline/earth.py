"""Locations on the earth, as metres."""

import numpy as np
from numpy.typing import ArrayLike

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84


def earth_centred(locations: ArrayLike) -> np.ndarray:
    """From (..., 3) latitudes, longitudes and heights. No meridian or pole is special in these coordinates."""
    latitude, longitude, height = np.moveaxis(np.asarray(locations, float), -1, 0)
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    across = (normal + height) * np.cos(latitude)
    up = normal * (1 - _ECCENTRICITY_SQUARED) + height
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), up * np.sin(latitude)], axis=-1)


def local_metres(locations: ArrayLike) -> np.ndarray:
    """East, north and up from the ground below the first. Distances are straight: over 100 km, a metre short.

    >>> local_metres([[0, 179.9995, 0], [0, -179.9995, 20]]).round()[1].tolist()
    [111.0, 0.0, 20.0]
    """
    locations = np.asarray(locations, float)
    latitude, longitude = np.radians(locations[0, :2])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    offsets = earth_centred(locations) - earth_centred([*locations[0, :2], 0])
    return np.asarray(offsets @ np.column_stack([east, np.cross(up, east), up]))
