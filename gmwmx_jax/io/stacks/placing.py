"""Give a stack its one CRS, and check its positions against that before anything is fitted."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.io.stacks import crs as systems
from gmwmx_jax.io.stacks.positions import (
    GIVEN,
    Axes,
    axis_unit,
    find_axes,
    longitudes_latitudes,
    positions,
    role_of,
    usual_place,
)

if TYPE_CHECKING:
    from xarray import DataArray

_MARGIN = 1.0  # degrees around the area that a CRS is meant for


def placed(stack: "DataArray", given: str | None) -> "DataArray":
    """With the `given` CRS, or else the file's. Doubts of it are warned of."""
    stack, own = stack.copy(deep=False), stack.attrs.get("crs")
    stack.attrs = {key: value for key, value in stack.attrs.items() if key != "crs"}
    if given is not None:
        stack = stack.drop_vars(grid_mappings(stack))
        stack.attrs |= {"crs": systems.checked_crs(given), GIVEN: 1}
    elif own is not None:
        try:
            stack.attrs["crs"] = systems.checked_crs(own)
        except InputError as error:
            _warn(f"the file's CRS is set aside, and --crs can replace it: {error.cause}")
    crs, found = stack.attrs.get("crs"), find_axes(stack)
    if given is not None and (not found or found[0].crs != crs):
        cause = _description(stack, found[0]) if found else "no coordinate is named like x or lon"
        raise InputError(f"--crs {given[:60]} does not suit the stack: {cause}")
    if found and found[0].crs:
        _check_places(stack, found[0])
    elif found and (crs or role_of(found[0].x, {}) == "lon"):
        _warn(f"the points have no place without --crs: {_description(stack, found[0])}")
    return stack


def grid_mappings(stack: Any) -> list[str]:
    """The coordinates that only hold a CRS."""
    scalars = {str(name): own for name, own in stack.coords.items() if not own.ndim}
    return [name for name, own in scalars.items() if systems.is_grid_mapping(own.attrs)]


def _description(stack: "DataArray", axes: Axes) -> str:
    x, y = usual_place(stack, axes[:2])
    return f"{axes.x} and {axes.y} are about {x:.7g} and {y:.7g} {axis_unit(stack[axes.x])}".strip()


def _check_places(stack: "DataArray", axes: Axes) -> None:
    assert axes.crs
    x, y = stack[axes.x], stack[axes.y]
    if "crs" not in stack.attrs and role_of(axes.x, x.attrs) == "x" and not axis_unit(x):
        _warn(f"{axes.x} and {axes.y} are taken for degrees: give --crs if they are not")
    if x.dims == y.dims and (lost := np.isnan(positions(x.values, y.values, axes)[0]).sum()):
        _warn(f"no position in {axes.x} and {axes.y} for {counted(int(lost), 'point')}")
    usual = usual_place(stack, axes[:2])
    if systems.is_degrees(axes.crs) or np.isnan(usual).any():
        return
    longitude, latitude = longitudes_latitudes(usual[:1], usual[1:], axes)[:, 0]
    crs = systems.parsed(axes.crs)
    if np.isnan(longitude):
        _warn(f"the points lie nowhere in {crs.name}: {_description(stack, axes)}")
    elif area := crs.area_of_use:
        width = (area.east - area.west) % 360 or 360
        is_inside = (longitude - area.west + _MARGIN) % 360 <= width + 2 * _MARGIN
        if not (is_inside and area.south - _MARGIN <= latitude <= area.north + _MARGIN):
            _warn(
                f"the points lie near {longitude:.1f}°E, {latitude:.1f}°N, outside the area of "
                f"{crs.name}: check the CRS and the unit of {axes.x} and {axes.y}"
            )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
