"""A GeoPackage with one layer, which has a feature for each point, in the input's own CRS."""

import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError, OutputError
from gmwmx_jax.io.stacks.crs import is_degrees
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import find_axes, positions
from gmwmx_jax.stacks.groups import outlines
from gmwmx_jax.stacks.outputs import Layout, Sink
from gmwmx_jax.stacks.outputs.tables import as_table

if TYPE_CHECKING:
    from xarray import Dataset

_LAYER = "velocities"


def _distinct(names: list[str]) -> list[str]:
    """SQLite takes two names that differ only in case for one. The later ones keep theirs."""
    kept: list[str] = []
    for name in reversed(names):
        while name.lower() in map(str.lower, kept):
            name = f"input_{name}"
        kept.append(name)
    return kept[::-1]


def _is_whole(path: Path, size: int) -> bool:
    """GDAL writes the index and the metadata as it closes the file, and is silent if that fails."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as file:
        features, placed = file.execute(f"SELECT COUNT(*), COUNT(geom) FROM {_LAYER}").fetchone()
        (indexed,) = file.execute(f"SELECT COUNT(*) FROM rtree_{_LAYER}_geom_rowid").fetchone()
        (notes,) = file.execute("SELECT COUNT(*) FROM gpkg_metadata_reference").fetchone()
        return (features, indexed) == (size, placed) and notes > 0
    return False


@contextmanager
def _geopackage(path: Path, layout: Layout) -> Iterator[Sink]:
    whole, pyogrio, shapely = layout.results, library("pyogrio"), library("shapely")
    if not (placed := [axes for axes in find_axes(whole) if axes.crs]):
        raise InputError(
            "a GeoPackage needs longitudes and latitudes, or map coordinates and --crs"
        )
    axes = min(placed, key=lambda own: own.crs != whole.attrs.get("crs"))
    units = {f"{name}_units": own.units for name, own in whole.items() if "units" in own.attrs}
    said = {key: str(value) for key, value in (whole.attrs | units).items()}

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        table, is_first = as_table(results, place), not any(cut.start for cut in place)
        if not (has_outlines := (geometries := outlines(results)) is not None):
            x, y = positions(table[axes.x].to_numpy(), table[axes.y].to_numpy(), axes) * axes.scale
            x -= 360 * (is_degrees(axes.crs) & (x > 180))
            geometries = np.where(np.isnan(x), np.array(None), shapely.points(x, y))
        fields = _distinct([*map(str, table), "fid", "geom"])[:-2]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(file extension|filename extension)")
            pyogrio.raw.write(
                str(path.absolute()),
                shapely.to_wkb(geometries),
                [column.to_numpy() for _, column in table.items()],
                fields,
                layer=_LAYER,
                driver="GPKG",
                geometry_type="MultiPolygon" if has_outlines else "Point",
                crs=axes.crs,
                promote_to_multi=has_outlines,
                append=not is_first,
                layer_metadata=said if is_first else None,
            )

    def guarded_write(results: "Dataset", place: tuple[slice, ...]) -> None:
        try:
            write(results, place)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OutputError(f"cannot be written: {str(error)[-200:]}") from None

    yield guarded_write
    if not _is_whole(path, whole.status.size):
        raise OutputError("cannot be written: it was left incomplete, as on a full disk")


OUTPUTS = {".gpkg": _geopackage}
