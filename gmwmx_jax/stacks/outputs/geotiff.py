"""GeoTIFF with a band for each result."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.stacks.outputs import Layout, Sink
from gmwmx_jax.stacks.outputs.guarded import guarded
from gmwmx_jax.stacks.raster import find_raster

if TYPE_CHECKING:
    from xarray import Dataset

_CACHE = 2**25  # bytes; GDAL would take a twentieth of the memory


@contextmanager
def _geotiff(path: Path, layout: Layout) -> Iterator[Sink]:
    if (raster := find_raster(layout.results)) is None:
        raise InputError("a GeoTIFF needs a regular, geocoded grid: write .nc, .csv or .geojson")
    if raster.axes.crs is None:
        raise InputError("the grid does not state its projection: give it as in --crs EPSG:32633")
    rasterio, rows, columns = library("rasterio"), raster.rows, raster.columns

    def write(results: "Dataset", _: tuple[slice, ...]) -> None:
        row, column = raster.pixels(results)
        window = (row.min(), row.max() + 1), (column.min(), column.max() + 1)
        bands = file.read(window=window)
        bands[:, row - row.min(), column - column.min()] = [own.values for own in results.values()]
        file.write(bands, window=window)
        files.check()

    (west, north), (wide, high) = raster.corner, raster.steps
    profile = {
        "driver": "GTiff",
        "height": rows.size,
        "width": columns.size,
        "count": len(layout.results),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": raster.axes.crs,
        "transform": rasterio.Affine(wide, 0, west, 0, high, north),
        "interleave": "band",
    }
    with (
        guarded() as files,
        rasterio.Env(GDAL_CACHEMAX=_CACHE),
        rasterio.open(path, "w+", opener=files.open, **profile) as file,
    ):
        file.descriptions = list(layout.results)
        file.units = [own.attrs.get("units", "") for own in layout.results.values()]
        file.update_tags(**layout.results.attrs)
        yield write


OUTPUTS = {".tif": _geotiff, ".tiff": _geotiff}
