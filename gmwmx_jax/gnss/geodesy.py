"""Earth-centred and geodetic coordinates, and local east, north and up, on the WGS84 ellipsoid."""

import numpy as np
from numpy.typing import ArrayLike

RADIUS = 6378137.0  # m
_FLATTENING = 1 / 298.257223563


def latitude_longitude(x: float, y: float, z: float) -> tuple[float, float]:
    """Geodetic degrees by Bowring's formula, exact to far below a millimetre near the ground."""
    polar = RADIUS * (1 - _FLATTENING)
    squares = RADIUS**2 - polar**2
    axial = np.hypot(x, y)
    reduced = np.arctan2(z * RADIUS, axial * polar)
    latitude = np.arctan2(
        z + squares / polar * np.sin(reduced) ** 3, axial - squares / RADIUS * np.cos(reduced) ** 3
    )
    return float(np.degrees(latitude)), float(np.degrees(np.arctan2(y, x)))


def geocentric(latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike = 0.0) -> np.ndarray:
    """X, Y and Z (3, ...) in m, from degrees and a height in m."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    ratio = (1 - _FLATTENING) ** 2  # of the squared axes
    normal = RADIUS / np.sqrt(np.cos(phi) ** 2 + ratio * np.sin(phi) ** 2)
    axial = (normal + height) * np.cos(phi)
    return np.array(
        [axial * np.cos(lam), axial * np.sin(lam), (normal * ratio + height) * np.sin(phi)]
    )


def is_on_the_ground(xyz: np.ndarray) -> bool:
    """Whether X, Y and Z (3,) in m lie between the lowest shore and the highest summit."""
    if not 0.99 * RADIUS < np.linalg.norm(xyz) < 1.01 * RADIUS:
        return False
    height = np.linalg.norm(xyz) - np.linalg.norm(geocentric(*latitude_longitude(*xyz)))
    return bool(-1000 < height < 9000)


def local_axes(latitude: float, longitude: float) -> np.ndarray:
    """The (3, 3) matrix whose rows are east, north and up in X, Y, Z."""
    phi, lam = np.radians([latitude, longitude])
    east = [-np.sin(lam), np.cos(lam), 0.0]
    up = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    return np.array([east, np.cross(up, east), up])
