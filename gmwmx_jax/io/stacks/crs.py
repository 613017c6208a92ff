"""Coordinate reference systems, by pyproj. One is held as text: `EPSG:32633`, or else its WKT."""

import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.metadata import as_text, stated

WGS84 = "EPSG:4326"
_TEXTS = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "epsg", "proj4", "crs")
_UNKNOWN = "{!r} is no coordinate system: write one as in EPSG:32633"
_SHIFTS = ("false_easting", "false_northing")


@lru_cache(maxsize=16)
def parsed(crs: str) -> Any:
    """The horizontal part, as pyproj's `CRS`."""
    pyproj = library("pyproj")
    try:
        found = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(_UNKNOWN.format(crs[:60])) from None
    return found.sub_crs_list[0] if found.is_compound else found


def checked_crs(given: Any) -> str:
    """From a code, a WKT, a PROJ string or a whole name. PROJ would guess at a part of a name."""
    crs = parsed(text := as_text(given).strip())
    if not re.search(r"[:=\[]|^\d+$", text) and _letters(text) != _letters(crs.name):
        raise InputError(_UNKNOWN.format(text[:60]))
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{crs.name} is no system of positions on a map")
    if crs.equals(WGS84, ignore_axis_order=True):
        return WGS84
    return f"EPSG:{code}" if (code := crs.to_epsg()) else crs.to_wkt()


def _letters(name: str) -> str:
    return re.sub(r"\W", "", name.lower())


def is_grid_mapping(attributes: Mapping[Any, Any]) -> bool:
    return stated(attributes, "grid_mapping_name", *_TEXTS[:-1]) is not None


def stated_crs(attributes: Mapping[Any, Any], metres: float = 1.0) -> str | None:
    """What a grid mapping or a file's attributes state, for axes in a unit of so many `metres`."""
    if (text := stated(attributes, *_TEXTS)) is not None:
        return as_text(text)
    if "grid_mapping_name" not in attributes:
        return None
    # CF has these in the axes' unit, and pyproj takes metres. Some files have metres anyway.
    shifts = {key: metres * float(attributes[key]) for key in _SHIFTS if key in attributes}
    shifts = shifts if all(abs(shift) < 1e8 for shift in shifts.values()) else {}
    pyproj = library("pyproj")
    try:
        return pyproj.CRS.from_cf({**attributes, **shifts}).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        warnings.warn(f"the grid mapping is not understood ({error}): give --crs", stacklevel=2)
        return None


def grid_mapping(crs: str, scale: float) -> dict[str, Any]:
    """CF's attributes, and GDAL's, for axes whose unit is `scale` times the system's."""
    with warnings.catch_warnings(action="ignore"):  # of parameters that only the WKT can hold
        said = parsed(crs).to_cf()
    said |= {key: said[key] / scale for key in _SHIFTS if key in said}
    return said | {"spatial_ref": said["crs_wkt"]}


def is_degrees(crs: str | None) -> bool:
    return crs == WGS84 or (crs is not None and parsed(crs).is_geographic)


def is_rotated(crs: str | None) -> bool:
    """Whether its degrees are counted from another pole."""
    return is_degrees(crs) and crs != WGS84 and parsed(crs).is_derived


def metres_in_unit(crs: str) -> float:
    return parsed(crs).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=4)
def _transformer(source: str, target: str) -> Any:
    return library("pyproj").Transformer.from_crs(parsed(source), parsed(target), always_xy=True)


def transformed(places: np.ndarray, source: str, target: str = WGS84) -> np.ndarray:
    """Of `places` (2, ...), the longitude or easting first. NaN where a point has no place."""
    rows = places.tolist() if places.size == 2 else places  # pyproj takes one point as two numbers
    found = places if source == target else _transformer(source, target).transform(*rows)
    return np.where(np.isfinite(found).all(0), found, np.nan)


def utm_code(crs: str) -> int | None:
    """The EPSG code of the UTM zone on WGS 84 whose coordinates are those of `crs`, within 5 m."""
    corners = np.array([[3e5, 7e5], [2e6, 8e6]])
    longitude, latitude = transformed(np.array([5e5, 5e6]), crs)
    if is_degrees(crs) or np.isnan(longitude):
        return None
    code = 32601 + 100 * int(latitude < 0) + int((longitude + 180) // 6)
    return code if np.abs(transformed(corners, crs, f"EPSG:{code}") - corners).max() < 5 else None
