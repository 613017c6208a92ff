"""Where the points of a stack or of its results lie, as flat arrays in the order of the points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.geodesy import geocentric
from gmwmx_jax.io.stacks.crs import WGS84, transformed
from gmwmx_jax.io.stacks.formats import USED
from gmwmx_jax.io.stacks.positions import Axes, find_axes, positions

Sizes = Mapping[Any, int]  # of the dimensions of the points


def point_sizes(stack: Any, time: str) -> Sizes:
    return {dim: size for dim, size in stack.sizes.items() if dim != time}


def at_points(stack: Any, name: str, sizes: Sizes) -> np.ndarray:
    """(points,) from a coordinate."""
    return stack[name].variable.compute().set_dims(sizes).values.ravel()


def on_axes(stack: Any, axes: Axes, sizes: Sizes) -> np.ndarray:
    """(2, points) in the unit of the axes' CRS. NaN for a point that is masked or lies nowhere."""
    x, y = (at_points(stack, name, sizes) for name in axes[:2])
    found = positions(x, y, axes) * axes.scale
    if USED in stack.coords:
        found[:, at_points(stack, USED, sizes) == 0] = np.nan
    return found


def locations(stack: Any, sizes: Sizes, purpose: str, crs: str = WGS84) -> np.ndarray:
    """`on_axes` in this `crs`. Without positions, the error says that the `purpose` needs them."""
    placed = [axes for axes in find_axes(stack) if axes.crs]
    if not placed:
        raise InputError(f"{purpose} needs longitudes and latitudes, or map coordinates and --crs")
    axes = min(placed, key=lambda own: own.crs != crs)
    found = transformed(on_axes(stack, axes, sizes), str(axes.crs), crs)
    if np.isnan(found[0]).all():
        raise InputError(f"{purpose} needs points, and all are masked or have no position")
    return found


def distances(degrees: np.ndarray, longitude: float, latitude: float) -> np.ndarray:
    """Metres in a straight line to `degrees` (2, points), and infinite for a point with NaN."""
    apart = geocentric(degrees[1], degrees[0]) - geocentric(latitude, longitude)[:, None]
    return np.nan_to_num(np.sqrt(np.einsum("kp,kp->p", apart, apart)), nan=np.inf)
