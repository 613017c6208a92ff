"""Earth-centred and geodetic coordinates, and local east, north and up, on the WGS84 ellipsoid."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

RADIUS = 6378137.0  # m
MAS_PER_YEAR = 3.6  # in a degree per million years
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


def geocentric(
    latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike = 0.0, arrays: ModuleType = np
) -> np.ndarray:
    """X, Y and Z (3, ...) in m, from degrees and a height in m."""
    phi, lam = arrays.radians(latitude), arrays.radians(longitude)
    cos, sin = arrays.cos, arrays.sin
    ratio = (1 - _FLATTENING) ** 2  # of the squared axes
    normal = RADIUS / arrays.sqrt(cos(phi) ** 2 + ratio * sin(phi) ** 2)
    axial = (normal + height) * cos(phi)
    return arrays.array([axial * cos(lam), axial * sin(lam), (normal * ratio + height) * sin(phi)])


def is_on_the_ground(xyz: np.ndarray) -> bool:
    """Whether X, Y and Z (3,) in m lie between the lowest shore and the highest summit."""
    if not 0.99 * RADIUS < np.linalg.norm(xyz) < 1.01 * RADIUS:
        return False
    height = np.linalg.norm(xyz) - np.linalg.norm(geocentric(*latitude_longitude(*xyz)))
    return bool(-1000 < height < 9000)


def local_axes(latitude: Any, longitude: Any, arrays: ModuleType = np) -> np.ndarray:
    """The matrices (..., 3, 3) whose rows are east, north and up in X, Y, Z."""
    phi, lam = arrays.radians(latitude), arrays.radians(longitude)
    cos, sin = arrays.cos, arrays.sin
    east = arrays.stack([-sin(lam), cos(lam), 0 * lam], -1)
    up = arrays.stack([cos(phi) * cos(lam), cos(phi) * sin(lam), sin(phi)], -1)
    return arrays.stack([east, arrays.cross(up, east), up], -2)


def rotation_design(latitude: Any, longitude: Any, arrays: ModuleType = np) -> Any:
    """(..., 2, 3): from a rotation ω in mas/yr to east and north in mm/yr.

    Along an axis a, the velocity is a · (ω × r) = (r × a) · ω.
    """
    place = arrays.moveaxis(geocentric(latitude, longitude, 0.0, arrays), 0, -1)
    axes = local_axes(latitude, longitude, arrays)[..., :2, :]
    return arrays.cross(place[..., None, :], axes) * (np.pi / 180 / 3600)


def wrap_longitude(degrees: float) -> float:
    return float(degrees if abs(degrees) <= 180 else (degrees + 180) % 360 - 180)
