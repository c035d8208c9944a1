"""Distances and directions on a spherical Earth."""

import numpy as np
from numpy.typing import ArrayLike

from replanner.units import Floats

EARTH_RADIUS_M = 6_371_008.8


def distance_m(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Floats:
    """The great-circle distance between points given in degrees."""
    phi1, phi2 = np.radians(lat1), np.radians(lat2)
    across = np.sin(np.radians(np.subtract(lon2, lon1)) / 2) ** 2
    haversine = np.sin((phi2 - phi1) / 2) ** 2 + np.cos(phi1) * np.cos(phi2) * across
    metres: Floats = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return metres


def bearing_deg(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Floats:
    """The direction from the first point to the second, clockwise from north, in [0, 360)."""
    phi1, phi2 = np.radians(lat1), np.radians(lat2)
    delta = np.radians(np.subtract(lon2, lon1))
    north = np.cos(phi1) * np.sin(phi2) - np.sin(phi1) * np.cos(phi2) * np.cos(delta)
    degrees: Floats = np.degrees(np.arctan2(np.sin(delta) * np.cos(phi2), north)) % 360
    return degrees


def in_space(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Rows of x, y, z in metres from the Earth's centre, where no meridian or pole is special."""
    phi, lam = np.radians(lat), np.radians(lon)
    unit = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    points: Floats = EARTH_RADIUS_M * unit
    return points
