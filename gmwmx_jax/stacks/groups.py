"""Which points are averaged together: those of a square cell, or those within a polygon."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.choices import Errors
from gmwmx_jax.gnss.geodesy import geocentric, latitude_longitude
from gmwmx_jax.io.stacks import crs as systems
from gmwmx_jax.io.stacks.areas import read_areas
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import axis_unit, find_axes, metres_in
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.stacks.choices import Choices
from gmwmx_jax.stacks.locations import Sizes, distances, locations, on_axes, point_sizes

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: The attribute of cells' results that has their side in metres.
CELL_SIZE = "cell_size"
_OUTLINE = "outline"  # the coordinate that has each area as WKT, in longitude and latitude
_WIDEST_UTM = 6e5  # m from the middle of the points, where a zone's scale is off by about 1%
_POINTS = 2**17  # that are made into geometries at a time


class Groups(NamedTuple):
    dimension: str
    members: list[sparse.csr_array]  # (points, groups) for each stack
    coordinates: dict[str, Any]
    attributes: dict[str, Any]
    unshared: int = 0  # cells that are left out, since one of the stacks has no point there
    errors: Errors | None = None  # the kind of error bars, where it is not that of points


def outlines(results: "Dataset") -> np.ndarray | None:
    """Shapely's polygons, if the results are those of areas."""
    is_areas = "polygon" in results.dims and _OUTLINE in results.coords
    return library("shapely").from_wkt(results[_OUTLINE].values) if is_areas else None


def without_outlines(results: "Dataset") -> "Dataset":
    return results.drop_vars(_OUTLINE, errors="ignore") if "polygon" in results.dims else results


def find_groups(stacks: Sequence["DataArray"], choices: Choices) -> Groups | None:
    """The cells in which each of the `stacks` has a point, or all the areas of a file."""
    if choices.cell is not None:
        groups = _cells(stacks, choices.cell)
    elif choices.areas is not None:
        groups = _areas(stacks, choices.areas)
    else:
        return None
    counts = np.hstack([np.bincount(members.indices) for members in groups.members])
    are_means = counts[counts > 0].mean() >= 2  # cells as small as the pixels are still points
    return groups._replace(errors=choices.errors_of_means if are_means else None)


def _sizes(stack: "DataArray") -> Sizes:
    return point_sizes(stack, stack_dates(stack).dimension)


def _members(points: np.ndarray, groups: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(points), bool), (points, groups)), shape)


def _cells(stacks: Sequence["DataArray"], metres: float) -> Groups:
    """In rows from north to south, each from west to east."""
    crs, located = _on_one_map(stacks)
    side = metres / (systems.metres_in_unit(crs) if crs else 1)
    squares = [
        np.floor(own / side + 1e-9) for own in located
    ]  # an edge is its cell's west or south
    west, east = (end([end(own[0]) for own in squares]) for end in (np.nanmin, np.nanmax))
    south, north = (end([end(own[1]) for own in squares]) for end in (np.nanmin, np.nanmax))
    if (width := east - west + 1) * (north - south + 1) > 2**53:
        raise InputError(f"cells of {metres:g} m are too small for the extent of the points")
    numbers = [(north - rows) * width + columns - west for columns, rows in squares]
    occupied = np.hstack([np.unique(own[np.isfinite(own)]) for own in numbers])
    seen, counts = np.unique(occupied, return_counts=True)
    cells = seen[counts == len(stacks)]
    if not len(cells):
        raise InputError(f"no cell of {metres:g} m has points of both tracks")
    members = []
    for own in numbers:
        points = np.flatnonzero(np.isin(own, cells))
        members.append(
            _members(points, np.searchsorted(cells, own[points]), (len(own), len(cells)))
        )
    centres = side * (np.array([west + cells % width, north - cells // width]) + 0.5)
    named = dict(zip(("easting", "northing"), centres, strict=True))
    if crs:
        named |= zip(
            ("longitude", "latitude"), systems.transformed(centres, crs).round(7), strict=True
        )
    coordinates = {name: ("cell", own) for name, own in named.items()}
    attributes = {CELL_SIZE: metres} | ({"crs": crs} if crs else {})
    return Groups("cell", members, coordinates, attributes, len(seen) - len(cells))


def _on_one_map(stacks: Sequence["DataArray"]) -> tuple[str | None, list[np.ndarray]]:
    """A projection, and each stack's points (2, points) in it."""
    systems_used = [axes.crs for stack in stacks for axes in find_axes(stack) if axes.crs]
    if not systems_used and all(map(find_axes, stacks)):
        return None, [_in_metres(stack) for stack in stacks]
    crs = next((crs for crs in systems_used if not systems.is_degrees(crs)), None)
    crs = crs or _projection_for(locations(stacks[0], _sizes(stacks[0]), "--cell"))
    return crs, [locations(stack, _sizes(stack), "--cell", crs) for stack in stacks]


def _in_metres(stack: "DataArray") -> np.ndarray:
    """Map coordinates in an unknown projection."""
    axes = find_axes(stack)[0]
    if (metres := metres_in(axis_unit(stack[axes.x]))) is None:
        cause = f"{axes.x} and {axes.y} are taken for metres: give --crs if they are not"
        warnings.warn(cause, stacklevel=2)
    found = on_axes(stack, axes, _sizes(stack)) * (metres or 1)
    if np.isnan(found).all():
        raise InputError("--cell needs points, and all are masked or have no position")
    return found


def _projection_for(degrees: np.ndarray) -> str:
    """The UTM zone of the points' middle. A wide or polar stack gets an equal-area map."""
    known = degrees[:, np.isfinite(degrees[0])]
    sample = known[:, :: 1 + known.shape[1] // 10_000]
    direction = geocentric(sample[1], sample[0]).mean(1)
    latitude, longitude = latitude_longitude(*direction * 6.371e6 / np.linalg.norm(direction))
    if abs(latitude) < 80 and distances(sample, longitude, latitude).max() < _WIDEST_UTM:
        return f"EPSG:{32601 + 100 * (latitude < 0) + int((longitude + 180) // 6) % 60}"
    return systems.checked_crs(
        f"+proj=laea +lat_0={latitude:.0f} +lon_0={longitude:.0f} +datum=WGS84"
    )


def _areas(stacks: Sequence["DataArray"], path: AnyPath) -> Groups:
    """In the file's order. A point counts in every polygon that holds it, also on the edge."""
    shapely, areas = library("shapely"), read_areas(path)
    members = []
    for stack in stacks:
        located = locations(stack, _sizes(stack), "--areas", areas.crs)
        if systems.is_degrees(areas.crs):  # longitudes may run to 180 or to 360
            west = shapely.total_bounds(areas.polygons)[0]
            located[0] -= 360 * np.floor((located[0] - west) / 360)
        known, pairs = np.flatnonzero(np.isfinite(located[0])), []
        for points in np.array_split(known, len(known) // _POINTS + 1):
            tree = shapely.STRtree(shapely.points(*located[:, points]))
            polygons, inside = tree.query(areas.polygons, "intersects")
            pairs.append([points[inside], polygons])
        points, polygons = np.hstack(pairs)
        if not len(points):
            raise InputError(f"no point lies in any of the areas of {path}: check their CRS")
        members.append(_members(points, polygons, (located.shape[1], len(areas.polygons))))
    in_degrees = shapely.transform(
        areas.polygons, lambda xy: systems.transformed(xy.T, areas.crs).T
    )
    within = shapely.point_on_surface(in_degrees)
    named = {
        "longitude": shapely.get_x(within).round(7),
        "latitude": shapely.get_y(within).round(7),
    }
    named[_OUTLINE] = shapely.to_wkt(in_degrees, 7)
    for name, cells in areas.attributes.items():
        while name in (*named, "polygon", "is_used", "time"):
            name = f"input_{name}"
        named[name] = cells
    coordinates = {name: ("polygon", own) for name, own in named.items()}
    return Groups("polygon", members, coordinates, {"crs": systems.WGS84})
