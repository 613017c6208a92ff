"""Read polygons with their attributes: GeoJSON, a shapefile, a GeoPackage or GeoParquet."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.io.archives import is_archive
from gmwmx_jax.io.stacks.arrow import cells_of
from gmwmx_jax.io.stacks.crs import WGS84, checked_crs, is_degrees
from gmwmx_jax.io.stacks.formats import starts_with
from gmwmx_jax.io.stacks.layers import (
    LAYER_ENDINGS,
    PARQUET,
    geometry_name,
    geoparquet_crs,
    layer_batches,
    opened_layers,
    packed_layers,
)
from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.text import AnyPath

_ENDINGS = (*LAYER_ENDINGS, ".geojson", ".json", ".kml")
_EXPECTED = "expected polygons in GeoJSON, KML, a shapefile, a GeoPackage or GeoParquet"


class Areas(NamedTuple):
    polygons: np.ndarray  # of Shapely
    crs: str
    attributes: dict[str, np.ndarray]


def read_areas(path: AnyPath) -> Areas:
    try:
        with blaming_damage(path):
            return _read(Path(path))
    except InputError as error:
        raise InputError(f"the areas {error}") from None


def _read(path: Path) -> Areas:
    shapely = library("shapely")
    table, geometry, crs = _table(path)
    polygons = shapely.force_2d(shapely.from_wkb(cells_of(table[geometry]), "fix"))
    if (is_other := (shapely.get_dimensions(polygons) != 2) | shapely.is_empty(polygons)).any():
        raise InputError(f"feature {is_other.argmax() + 1} is no polygon")
    corners, owners = shapely.get_coordinates(polygons, return_index=True)
    if (is_lost := ~np.isfinite(corners).all(1)).any():
        raise InputError(f"feature {owners[is_lost.argmax()] + 1} has a corner that is no number")
    if not (is_valid := shapely.is_valid(polygons)).all():
        numbers = listed([str(k + 1) for k in np.flatnonzero(~is_valid)], 5)
        cause = f"in {path.name}, outlines that cross themselves were mended: {numbers}"
        warnings.warn(cause, stacklevel=2)
        polygons[~is_valid] = shapely.make_valid(polygons[~is_valid])
    crs = checked_crs(crs) if crs else WGS84
    if is_degrees(crs) and (np.abs(shapely.total_bounds(polygons)) > [360, 90, 360, 90]).any():
        raise InputError("its coordinates are no degrees, and it states no projection for them")
    attributes = {name: cells_of(table[name]) for name in table.column_names if name != geometry}
    for name, cells in attributes.items():
        if cells.dtype == object:
            attributes[name] = np.array(
                ["" if cell is None else str(cell) for cell in cells], object
            )
    return Areas(polygons, crs, attributes)


def _table(path: Path) -> tuple[Any, str, str | None]:
    """Arrow's table, the name of its geometries, and their CRS."""
    if not path.is_file():
        raise InputError("no such file")
    if starts_with(path, PARQUET):
        table = library("pyarrow.parquet").read_table(path)
        geometry, crs = geoparquet_crs(table.schema)
        if geometry is None or not len(table):
            raise InputError(_EXPECTED)
        return table, geometry, crs
    if not (packed_layers(path) if is_archive(path) else path.suffix.lower() in _ENDINGS):
        raise InputError(_EXPECTED)
    with opened_layers(path) as layers:
        # A layer of several kinds, such as polygons and multipolygons, is of an unknown one.
        kinds = {name: str(layer.kind) for name, layer in layers.items() if layer.size}
        names = [name for name, kind in kinds.items() if "Polygon" in kind or "Unknown" in kind]
        if not names:
            raise InputError("it has no polygons")
        if names[1:]:
            cause = (
                f"the areas are the layer {names[0]!r}, and not {listed([*map(repr, names[1:])])}"
            )
            warnings.warn(cause, stacklevel=2)
        layer = layers[names[0]]
        batches = layer_batches(layer, geometry := geometry_name(layer), 2**16)
        return library("pyarrow").Table.from_batches(batches), geometry, layer.crs
