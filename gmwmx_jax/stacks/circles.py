"""The series at a place: that of the nearest point, or the mean of those within a radius."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from gmwmx_jax.errors import InputError, counted, roughly
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.stacks.locations import distances, locations, point_sizes
from gmwmx_jax.stacks.means import group_means
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.wild import has_wild_value

if TYPE_CHECKING:
    from xarray import DataArray

_CANDIDATES = 2000  # nearest points, of which the first with a series is taken
_NEAR = 500.0  # m: a point that is farther off, and farther than a pixel is wide, gets a warning


class Circle(NamedTuple):
    longitude: float
    latitude: float
    radius: float = 0.0  # m; zero asks for the nearest point

    @property
    def centre(self) -> str:
        return _spelt(self.longitude, self.latitude)

    def __str__(self) -> str:
        if self.radius:
            return f"the mean within {self.radius:g} m of {self.centre}"
        return f"the point nearest to {self.centre}"


class Found(NamedTuple):
    series: np.ndarray  # (all dates of the stack,) in its unit
    description: str


def as_circle(given: str | Sequence[float], option: str) -> Circle:
    """From two or three numbers, or from a text with commas between them."""
    try:
        circle = Circle(*map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise InputError(f"{option} takes LON,LAT or LON,LAT,METRES, not {given!r}") from None
    if not (abs(circle.longitude) <= 360 and abs(circle.latitude) <= 90):
        raise InputError(f"{option} takes a longitude and a latitude in degrees, not {given!r}")
    if not 0 <= circle.radius < np.inf:
        raise InputError(f"the radius of {option} must not be negative: {circle.radius:g}")
    return circle


def _spelt(longitude: float, latitude: float) -> str:
    east, north = (f"{abs(angle):.6f}".rstrip("0").rstrip(".") for angle in (longitude, latitude))
    return f"{east}°{'W' if longitude < 0 else 'E'}, {north}°{'S' if latitude < 0 else 'N'}"


def _length(metres: float) -> str:
    return f"{roughly(metres)} m" if metres < 1000 else f"{roughly(metres / 1000)} km"


def series_in(stack: "DataArray", model: Model, circle: Circle, option: str) -> Any:
    """A `Found`, delayed by Dask: only the positions are read now. No masked point is taken."""
    degrees = locations(stack, point_sizes(stack, model.dimension), option)
    metres = distances(degrees, circle.longitude, circle.latitude)
    nearest = int(metres.argmin())
    around = distances(degrees, *degrees[:, nearest])
    around = around[np.isfinite(around) & (around > 0)]
    spacing, extent = (around.min(), around.max()) if len(around) else (0, 0)
    if metres[nearest] > (circle.radius or max(extent, _NEAR)):
        cause = f"no point within {circle.radius:g} m" if circle.radius else "it is off the stack"
        raise InputError(
            f"{option} {circle.centre}: {cause}. The nearest is {_length(metres[nearest])} away, "
            f"at {_spelt(*degrees[:, nearest])}"
        )
    if circle.radius:
        points = np.flatnonzero(metres <= circle.radius)
        groups = np.zeros(len(points), int)
    else:
        points = np.argsort(metres, kind="stable")[: min(_CANDIDATES, np.isfinite(metres).sum())]
        groups = np.arange(len(points))
    shape = len(metres), groups[-1] + 1
    members = sparse.csr_array((np.ones(len(points), bool), (points, groups)), shape)
    series, counts, is_wild, _ = group_means(stack, model, members)

    def first_with_data(series: np.ndarray, counts: np.ndarray, is_wild: np.ndarray) -> Found:
        if not counts.any():
            raise InputError(f"{option} {circle.centre}: the points there have too few values")
        group = int(np.argmax(counts > 0))
        if circle.radius:
            text = f"the mean of {counted(int(counts[0]), 'point')}"
            text += f" within {circle.radius:g} m of {circle.centre}"
        else:
            text = f"the point at {_spelt(*places[:, group])}, {_length(away[group])} away"
            if away[group] > max(_NEAR, spacing):
                warnings.warn(f"the nearest series to {option} is far off: {text}", stacklevel=2)
        own = series[[group]][:, model.dates]
        if is_wild[group] or has_wild_value(own, model.mjd, model.jumps)[0]:
            warnings.warn(f"a value lies wildly off in the series of {option}", stacklevel=2)
        return Found(series[group], text)

    places, away = degrees[:, points[: shape[1]]], metres[points[: shape[1]]]
    return library("dask").delayed(first_with_data)(series, counts, is_wild)
