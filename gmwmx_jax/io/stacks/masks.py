"""Put a mask on the points of a stack."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks import crs as systems
from gmwmx_jax.io.stacks.attributes import as_numbers
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import Axes, find_axes, positions

if TYPE_CHECKING:
    from xarray import DataArray

_MISFIT = 0.1  # of a pixel, between the centres of the mask's and the stack's


def as_mask(mask: Any, stack: "DataArray") -> "DataArray":
    """True where it is neither zero nor NaN, on the points of the stack.

    It is aligned by its coordinates. Only where one of the two has none does the order decide.
    """
    xarray, time = library("xarray"), stack_dates(stack).dimension
    sizes = {dim: size for dim, size in stack.sizes.items() if dim != time}
    if not isinstance(mask, xarray.DataArray):
        mask = xarray.DataArray(mask)
    if mask.dtype.kind not in "biuf":
        mask = mask.copy(data=_from_text(mask.values))
    if mask.ndim > len(sizes):  # as for the one band of a raster
        mask = mask.squeeze([k for k, n in mask.sizes.items() if n == 1 and k not in sizes], True)
    own, grid, others = _grid(mask), _grid(stack), find_axes(stack)
    if own and grid:
        mask = _on_grid(mask, own, stack, grid)
    elif own and others:
        mask = _at_points(mask, own, stack, others[0])
    elif not {*mask.dims} & {*sizes} and mask.shape == (*sizes.values(),):
        mask = xarray.DataArray(mask.values, dims=list(sizes))
    for dim in mask.indexes.keys() & stack.indexes.keys():
        mask = mask.isel({dim: _matching(mask[dim].values, stack[dim].values, dim)})
    if not mask.sizes.items() <= sizes.items():
        raise InputError(f"the mask has the shape {mask.shape}, and the stack's points {sizes}")
    return xarray.DataArray(mask.fillna(0).variable != 0).transpose(*sizes, missing_dims="ignore")


def _from_text(cells: np.ndarray) -> np.ndarray:
    words = {"true": "1", "yes": "1", "false": "0", "no": "0"}
    numbers = as_numbers([words.get(str(cell).lower(), str(cell)) for cell in cells.flat])
    if numbers is None:
        raise InputError("the mask must hold numbers: zero or NaN for the points to leave out")
    return numbers.reshape(cells.shape)


def _grid(array: "DataArray") -> Axes | None:
    """The axes that are two of its dimensions."""
    return next((axes for axes in find_axes(array) if {axes.x, axes.y} <= {*array.dims}), None)


def _on_grid(mask: "DataArray", own: Axes, stack: "DataArray", wanted: Axes) -> "DataArray":
    """The mask must have the stack's pixels among its own."""
    xarray, pixels = library("xarray"), {}
    if own.crs and wanted.crs:  # two spellings of one system give a point the same coordinates
        corner = np.array([float(stack[name][0]) for name in wanted[:2]]) * wanted.scale
        moved = np.abs(systems.transformed(corner, wanted.crs, own.crs) - corner).max()
        if not moved < (2e-5 if systems.is_degrees(own.crs) else 2.0):
            raise InputError("the mask lies elsewhere: its CRS is not the stack's")
    for name, target in zip(own[:2], wanted[:2], strict=True):
        centres = stack[target].values * (wanted.scale / own.scale if own.crs else 1)
        nearest = _matching(mask[name].values, centres, name, _is_longitude(name, own))
        pixels[name] = xarray.Variable(target, nearest)
    return xarray.DataArray(mask.variable.isel(pixels))


def _at_points(mask: "DataArray", own: Axes, stack: "DataArray", wanted: Axes) -> "DataArray":
    """Each point takes the pixel that holds it. One without a position is left out."""
    xarray, x, y = library("xarray"), stack[wanted.x], stack[wanted.y]
    x, y = xarray.broadcast(x, y)
    places = positions(x.values, y.values, wanted)
    if own.crs and wanted.crs:
        places = systems.transformed(places * wanted.scale, wanted.crs, own.crs) / own.scale
    is_inside, pixels = np.ones(x.shape, bool), {}
    for name, values in zip(own[:2], places, strict=True):
        nearest, misfit = _nearest(mask[name].values, values, _is_longitude(name, own))
        is_inside &= misfit <= 0.5 + 1e-6
        pixels[name] = xarray.Variable(x.dims, nearest)
    if (outside := np.isfinite(places[0]) & ~is_inside).any():
        raise InputError(f"the mask lies elsewhere: it lacks {outside.sum():,} of the points")
    return xarray.DataArray(mask.variable.isel(pixels).where(is_inside))


def _is_longitude(name: str, axes: Axes) -> bool:
    return name == axes.x and systems.is_degrees(axes.crs)


def _nearest(own: np.ndarray, wanted: np.ndarray, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    """The place of the nearest of `own` to each that is `wanted`, and its distance in pixels."""
    order = np.argsort(own)
    centres = own[order].astype(float)
    step = np.median(np.diff(centres)) if len(own) > 1 else 1e-5 * (abs(centres[0]) or 1)
    if wraps:
        wanted = (wanted - centres[0] + step / 2) % 360 + centres[0] - step / 2
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, wanted)
    return order[nearest], np.abs(centres[nearest] - wanted) / step


def _matching(own: np.ndarray, wanted: np.ndarray, name: str, wraps: bool = False) -> np.ndarray:
    """The place of each label that is `wanted` among the mask's `own`."""
    if own.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        found, misfit = _nearest(own, wanted, wraps)
        is_found = misfit <= _MISFIT
    else:
        numbers = {label: number for number, label in enumerate(own.tolist())}
        found = np.array([numbers.get(label, -1) for label in wanted.tolist()])
        is_found = found >= 0
    if not is_found.all():
        raise InputError(f"the mask lies elsewhere: its {name} is not the stack's")
    return found
