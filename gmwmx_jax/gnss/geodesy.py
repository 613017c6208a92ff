"""Earth-centred coordinates to local east, north and up on the WGS84 ellipsoid."""

import numpy as np

_RADIUS = 6378137.0
_FLATTENING = 1 / 298.257223563


def latitude_longitude(x: float, y: float, z: float) -> tuple[float, float]:
    """Geodetic degrees by Bowring's formula, exact to far below a millimetre near the ground."""
    polar = _RADIUS * (1 - _FLATTENING)
    squares = _RADIUS**2 - polar**2
    axial = np.hypot(x, y)
    reduced = np.arctan2(z * _RADIUS, axial * polar)
    latitude = np.arctan2(
        z + squares / polar * np.sin(reduced) ** 3, axial - squares / _RADIUS * np.cos(reduced) ** 3
    )
    return float(np.degrees(latitude)), float(np.degrees(np.arctan2(y, x)))


def local_axes(latitude: float, longitude: float) -> np.ndarray:
    """The (3, 3) matrix whose rows are east, north and up in X, Y, Z."""
    phi, lam = np.radians([latitude, longitude])
    east = [-np.sin(lam), np.cos(lam), 0.0]
    up = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    return np.array([east, np.cross(up, east), up])
