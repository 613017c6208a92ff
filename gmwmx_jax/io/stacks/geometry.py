"""The positions in a table's column of geometries, as a GIS's files and its CSV export have one."""

import re
from typing import Any

import numpy as np

from gmwmx_jax.io.stacks.libraries import library

_SRID = re.compile(r"^SRID=\d+;", re.I)  # in PostGIS's extended WKT


def points_in(cells: np.ndarray) -> np.ndarray | None:
    """(2, points) from WKT, WKB or pairs named x and y. A polygon or a line gives its centroid.

    None if the first cell that holds anything is no geometry.
    """
    first = next((cell for cell in cells if isinstance(cell, str | bytes | dict) and cell), None)
    if isinstance(first, dict):
        pairs = [(cell["x"], cell["y"]) if _is_pair(cell) else (np.nan, np.nan) for cell in cells]
        return np.array(pairs, float).T if _is_pair(first) else None
    if first is None or _geometries([first], type(first))[0] is None:
        return None
    shapely = library("shapely")
    centres = shapely.centroid(_geometries(cells, type(first)))
    centres[shapely.is_empty(centres)] = None
    return np.array([shapely.get_x(centres), shapely.get_y(centres)])


def _is_pair(cell: Any) -> bool:
    return isinstance(cell, dict) and cell.keys() >= {"x", "y"}


def _geometries(cells: Any, kind: type) -> np.ndarray:
    """Shapely's, and None for a cell that is damaged or of another `kind`."""
    shapely = library("shapely")
    own: list[Any] = [cell if isinstance(cell, kind) else None for cell in cells]
    with np.errstate(invalid="ignore"):  # a point may be written with NaN
        if kind is bytes:
            return shapely.from_wkb(np.array(own, object), "ignore")
        return shapely.from_wkt([cell and _SRID.sub("", cell) for cell in own], "ignore")
