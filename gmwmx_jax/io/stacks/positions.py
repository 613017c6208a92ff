"""Which of a stack's coordinates say where its points are, in which system and in which unit."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.gnss.coordinates import middle
from gmwmx_jax.gnss.labels import coordinate_of
from gmwmx_jax.io.missing import may_be_fill
from gmwmx_jax.io.stacks import crs as systems
from gmwmx_jax.io.stacks.crs import WGS84, is_degrees
from gmwmx_jax.io.stacks.metadata import stated_units

#: The attribute that is set where the user gave the CRS. It then comes before any degrees.
GIVEN = "crs_is_given"
#: The attribute of an x and a y that names the column of points which they came from.
GEOMETRY = "from_geometry"
_PREFIX = "(point_|geometry_|utm_?)?"
# Each matches a coordinate's name, its standard name or its unit.
_ROLES = {
    "lon": r"(\w*_)?lon(g|gitude)?|degrees?_?e(ast)?",
    "lat": r"(\w*_)?lat(itude)?|degrees?_?n(orth)?",
    "x": rf"{_PREFIX}x(_?coord)?|east(ing)?|utm_?e(ast(ing)?)?|projection_x_coordinate",
    "y": rf"{_PREFIX}y(_?coord)?|north(ing)?|utm_?n(orth(ing)?)?|projection_y_coordinate",
}
_UNIT_IN_NAME = re.compile(r"\s*[(\[](.*)[)\]]$|[ _](k?m|ft)$")
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|f(oo|ee)t|international.f(oo|ee)t": 0.3048,
    r"us.?ft|ftus|us.survey.f(oo|ee)t": 1200 / 3937,
}
_FARTHEST = 1e8  # m: no map coordinate is larger


class Axes(NamedTuple):
    x: str
    y: str
    crs: str | None
    scale: float = 1.0  # from the coordinates' unit to that of the CRS


def role_of(name: str, attributes: Mapping[Any, Any]) -> str | None:
    """`lon`, `lat`, `x` or `y`, if a coordinate is named or described as one of them."""
    standard = str(attributes.get("standard_name"))
    if standard.startswith("grid_"):  # degrees from a rotated pole
        return {"grid_longitude": "x", "grid_latitude": "y"}.get(standard)
    said = (_UNIT_IN_NAME.sub("", name), standard, stated_units(attributes))
    for role, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, word, re.I) for word in said):
            return role
    return named if (named := coordinate_of(name)) in _ROLES else None


def axis_unit(coordinate: Any) -> str:
    """As its attributes or its name state it, or nothing."""
    named = _UNIT_IN_NAME.search(str(coordinate.name))
    unit = named[1] or named[2] or "" if named else ""
    is_unit = metres_in(unit) or unit.lower().startswith("deg")
    return stated_units(coordinate.attrs) or (unit if is_unit else "")


def metres_in(unit: str) -> float | None:
    return next((size for key, size in _METRES.items() if re.fullmatch(key, unit, re.I)), None)


def find_axes(stack: Any) -> list[Axes]:
    """The pairs of coordinates of a `DataArray` or a `Dataset`, the most trusted first."""
    crs, found = stack.attrs.get("crs"), []
    angles, lengths = _pair(stack, "lon", "lat"), _pair(stack, "x", "y")
    if angles and _are_degrees(stack, angles):
        is_own = is_degrees(crs) and not systems.is_rotated(crs)
        found.append(Axes(*angles, crs if is_own else WGS84))
    elif angles and not lengths:  # map coordinates under the names of degrees
        found.append(_map_axes(stack, angles, crs, is_alone=False))
    if lengths:
        own = _map_axes(stack, lengths, crs, is_alone=not found)
        comes_first = own.crs and stack.attrs.get(GIVEN) and not is_degrees(crs)
        found.insert(0 if comes_first else len(found), own)
    return found


def _pair(stack: Any, *roles: str) -> tuple[str, str] | None:
    """Of several with one role, a dimension comes first, then a geometry's, then a plain name."""
    numeric = [str(k) for k, own in stack.coords.items() if own.ndim and own.dtype.kind in "iuf"]
    ranked = sorted(
        numeric, key=lambda k: (k not in stack.dims, GEOMETRY not in stack[k].attrs, "_" in k)
    )
    named = {role_of(name, stack[name].attrs): name for name in reversed(ranked)}
    return (named[roles[0]], named[roles[1]]) if named.keys() >= {*roles} else None


def usual_place(stack: Any, pair: tuple[str, str]) -> np.ndarray:
    """The median of each coordinate, without fills."""
    samples = (stack[name].values.ravel()[:: 1 + stack[name].size // 10_000] for name in pair)
    return np.array([middle(own[~may_be_fill(own)]) for own in samples])


def _are_degrees(stack: Any, pair: tuple[str, str]) -> bool:
    x, y = usual_place(stack, pair)
    return not (abs(x) > 360 or abs(y) > 90 or metres_in(axis_unit(stack[pair[0]])))


def _map_axes(stack: Any, pair: tuple[str, str], crs: str | None, is_alone: bool) -> Axes:
    x, unit = stack[pair[0]], axis_unit(stack[pair[0]])
    if crs is None:
        # Pixels are counted in wholes or halves, and GMT and QGIS call a longitude x.
        is_no_count = GEOMETRY in x.attrs or np.any(x.values % 0.5 > 0)
        is_angle = unit.lower().startswith("deg") if unit else is_no_count
        is_rotated = x.attrs.get("standard_name") == "grid_longitude"
        is_place = is_alone and is_angle and not is_rotated and _are_degrees(stack, pair)
        return Axes(*pair, WGS84 if is_place else None)
    if is_degrees(crs):
        return Axes(*pair, crs if _are_degrees(stack, pair) else None)
    if not unit or (unit.lower().startswith("deg") and not _are_degrees(stack, pair)):
        return Axes(*pair, crs)
    metres = metres_in(unit)
    if metres is None or metres != metres_in(axis_unit(stack[pair[1]]) or unit):
        return Axes(*pair, None)
    scale = metres / systems.metres_in_unit(crs)
    return Axes(*pair, crs, 1.0 if abs(scale - 1) < 1e-5 else scale)  # both feet are called feet


def positions(x: np.ndarray, y: np.ndarray, axes: Axes) -> np.ndarray:
    """(2, ...) from the coordinates' values, with NaN for a point that lies nowhere."""
    x, y = np.broadcast_arrays(x.astype(float), y.astype(float))
    limits = (360, 90) if is_degrees(axes.crs) else (_FARTHEST, _FARTHEST)
    is_known = (np.abs(x) <= limits[0]) & (np.abs(y) <= limits[1])
    return np.where(is_known & ~((x == y) & may_be_fill(x)), (x, y), np.nan)


def longitudes_latitudes(x: np.ndarray, y: np.ndarray, axes: Axes) -> np.ndarray:
    """`positions` in WGS 84."""
    assert axes.crs
    found = systems.transformed(positions(x, y, axes) * axes.scale, axes.crs)
    found[0] -= 360 * (found[0] > 180)
    return found
