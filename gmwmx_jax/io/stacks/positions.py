"""Which of a stack's coordinates say where its points are."""

import re
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.libraries import library

WGS84 = "EPSG:4326"
_GEOGRAPHIC = (r"(\w*_)?lon(g|gitude)?|degrees?_?e(ast)?", r"(\w*_)?lat(itude)?|degrees?_?n(orth)?")
_PROJECTED = (r"x|east(ing)?|projection_x_coordinate", r"y|north(ing)?|projection_y_coordinate")


class Axes(NamedTuple):
    x: str
    y: str
    crs: str | None


def find_axes(stack: Any) -> list[Axes]:
    """The pairs of coordinates of a `DataArray` or a `Dataset`: longitude and latitude first."""
    crs, found = stack.attrs.get("crs"), []
    if pair := _pair(stack, _GEOGRAPHIC):
        found.append(Axes(*pair, WGS84))
    if pair := _pair(stack, _PROJECTED):
        x, y = (np.abs(stack[name].values) for name in pair)
        is_degrees = (
            not found and np.nanmax(x) <= 360 and np.nanmax(y) <= 90 and np.any(x % 1 % 0.5)
        )
        is_degrees = is_degrees and "units" not in stack[pair[0]].attrs
        found.append(Axes(*pair, crs or (WGS84 if is_degrees else None)))
    return found


def _pair(stack: Any, patterns: tuple[str, str]) -> tuple[str, str] | None:
    def named(pattern: str) -> str | None:
        for name, own in stack.coords.items():
            bare = re.sub(r"\s*[(\[].*", "", str(name))
            said = (bare, own.attrs.get("standard_name"), own.attrs.get("units"))
            is_rotated = str(said[1]).startswith("grid_")
            is_named = any(re.fullmatch(pattern, str(word), re.I) for word in said)
            if own.ndim and own.dtype.kind in "iuf" and is_named and not is_rotated:
                return str(name)
        return None

    x, y = map(named, patterns)
    return (x, y) if x and y else None


def checked_crs(text: str) -> str:
    try:
        with library("rasterio").Env():  # which keeps GDAL's own message off the terminal
            return library("rasterio.crs").CRS.from_user_input(text).to_string()
    except ValueError as error:
        raise InputError(f"{text!r} is no coordinate system: {error}") from None
