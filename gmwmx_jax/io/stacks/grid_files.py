"""One grid in a GeoTIFF or a netCDF file: where its pixels lie, and a window of its values."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.io.stacks.dates import time_name
from gmwmx_jax.io.stacks.formats import starts_with
from gmwmx_jax.io.stacks.formats.cf import cube_crs, open_dataset
from gmwmx_jax.io.stacks.libraries import library, netcdf_lock
from gmwmx_jax.io.stacks.metadata import stated_units
from gmwmx_jax.io.stacks.packing import PACKING_ATTRIBUTES, Packing, find_packing

TIFF = (b"II*", b"II+", b"MM\0")
_USUAL_NAMES = ("displacement", "z")  # OPERA's and GMT's


@dataclasses.dataclass(frozen=True)
class GridFile:
    """It holds no open file, and so can be sent to another process."""

    path: Path
    variable: str | None  # None in a GeoTIFF
    axes: dict[str, tuple[np.ndarray, dict[str, Any]]]  # values and attributes, those of rows first
    crs: str | None
    units: str
    chunks: tuple[int, ...] | None
    packing: Packing

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values, _ in self.axes.values())

    def window(self, rows: slice, columns: slice) -> np.ndarray:
        """The values, with NaN for what is missing."""
        stored = self.stored(rows, columns)
        values = self.packing.unpack(np.ma.getdata(stored), axis=1)
        return np.where(np.ma.getmaskarray(stored), np.nan, values)

    def stored(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """The numbers as the file has them. A GeoTIFF's are masked where it has no data."""
        if self.variable is None:
            window = [
                cut.indices(n)[:2] for cut, n in zip((rows, columns), self.shape, strict=True)
            ]
            with _open_tiff(self.path) as raster:
                return raster.read(1, window=tuple(window), masked=True)
        with netcdf_lock(), library("netCDF4").Dataset(self.path) as file:
            file.set_auto_maskandscale(False)
            own, cuts = file[self.variable], dict(zip(self.axes, (rows, columns), strict=True))
            return own[tuple(cuts.get(dim, 0) for dim in own.dimensions)]


def open_grid(path: Path, variable: str | None = None) -> GridFile:
    if not starts_with(path, *TIFF):
        return _netcdf_grid(path, variable)
    if variable is not None:
        raise InputError(f"a GeoTIFF has no variable {variable!r}")
    with _open_tiff(path) as raster:
        if raster.count > 1:
            warnings.warn(f"only the first of {raster.count} bands is read", stacklevel=2)
        to_map, (y, x) = raster.transform, (np.arange(size) for size in raster.shape)
        if to_map.b or to_map.d:
            raise InputError("it is a rotated raster: warp it so that north is up")
        centres = {"y": to_map.f + to_map.e * (y + 0.5), "x": to_map.c + to_map.a * (x + 0.5)}
        centres = {"row": y, "column": x} if to_map.is_identity else centres
        said = {"nodata": raster.nodata, "scale_factor": raster.scales[0]}
        said["add_offset"] = raster.offsets[0]
        return GridFile(
            path,
            None,
            {name: (own, {}) for name, own in centres.items()},
            raster.crs.to_wkt() if raster.crs else None,
            raster.units[0] or stated_units(raster.tags() | raster.tags(1)),
            raster.block_shapes[0],
            find_packing(np.dtype(raster.dtypes[0]), said, has_default_fill=False),
        )


def _open_tiff(path: Path) -> Any:
    """rasterio warns of a raster without a grid, which is one in radar coordinates."""
    rasterio = library("rasterio")
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        return rasterio.open(path.absolute(), driver="GTiff")


def grid_variables(dataset: Any) -> list[str]:
    """Those that hold numbers on two dimensions, neither of which is time."""
    return [
        str(name)
        for name, own in dataset.items()
        if own.dtype.kind in "iuf" and 2 in (own.ndim, sum(size > 1 for size in own.shape))
        if not ((time := time_name(own)) and own[time].size > 1)
    ]


def _netcdf_grid(path: Path, variable: str | None) -> GridFile:
    with open_dataset(path, is_packed=True) as dataset:
        names = grid_variables(dataset)
        wanted = [variable] if variable else names if len(names) == 1 else _USUAL_NAMES
        if (name := next((name for name in wanted if name in names), None)) is None:
            cause = f"it has no grid {variable!r}" if variable else f"it has {len(names)} grids"
            raise InputError(cause + f": give --variable with one of {listed(names)}" * bool(names))
        own = dataset[name]
        dims = [str(dim) for dim, size in own.sizes.items() if size > 1 or own.ndim == 2]
        axes = {}
        for dim in dims:
            axis = library("xarray").decode_cf(dataset[[dim]], decode_times=False)[dim]
            axes[dim] = (
                axis.values,
                {k: v for k, v in axis.attrs.items() if k not in PACKING_ATTRIBUTES},
            )
        chunks = own.encoding.get("preferred_chunks")
        return GridFile(
            path,
            name,
            axes,
            cube_crs(dataset, name),
            stated_units(own.attrs),
            tuple(chunks[dim] for dim in dims) if chunks else None,
            find_packing(own.dtype, own.attrs, has_default_fill=True),
        )
