"""Read a mask, with its coordinates: from a column, a variable or another file."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.io.stacks.crs import checked_crs
from gmwmx_jax.io.stacks.formats import starts_with
from gmwmx_jax.io.stacks.formats.cf import cube_crs, open_dataset
from gmwmx_jax.io.stacks.hdf import MAGIC, find_grid, open_hdf
from gmwmx_jax.io.stacks.libraries import blaming_damage, library

if TYPE_CHECKING:
    from xarray import DataArray

_UNKNOWN = "the mask {!r} is no file, and no column or variable of this one"


def read_mask(name: str, path: Path, stack: "DataArray") -> "DataArray":
    """`name` is a file, or else a column or a variable of the stack's own file at `path`."""
    for column in (name, f"input_{name}"):
        if column in stack.coords:
            return stack[column]
    if not Path(name).exists():
        return _from_file(path, name)
    try:
        with blaming_damage(name):
            return _from_file(Path(name), None)
    except InputError as error:
        raise InputError(f"the mask {error}") from None


def _from_file(file: Path, variable: str | None) -> "DataArray":
    if starts_with(file, b"II*", b"II+", b"MM\0"):
        return _raster(file)
    if starts_with(file, MAGIC) and not _is_netcdf(file):
        return hdf_mask(file, variable)
    if file.is_dir() or starts_with(file, MAGIC, b"CDF"):
        with open_dataset(file) as dataset:
            chosen = _choose([str(key) for key, own in dataset.items() if own.ndim], variable)
            return _with_crs(dataset[chosen].load(), cube_crs(dataset, chosen))
    raise InputError(
        _UNKNOWN.format(variable) if variable else "it is no GeoTIFF, HDF5, netCDF or Zarr file"
    )


def _is_netcdf(path: Path) -> bool:
    with open_hdf(path) as file:
        return any("DIMENSION_LIST" in item.attrs for item in file.values())


def _choose(names: list[str], asked: str | None) -> str:
    """The variable that was asked for, or else `mask`, or else the only one."""
    if found := [name for name in names if (asked or "mask") in (name, name.rpartition("/")[2])]:
        return found[0]
    if asked:
        raise InputError(_UNKNOWN.format(asked))
    if len(names) != 1:
        raise InputError(f"expected one map, or one named `mask`, and found {listed(names) or 0}")
    return names[0]


def hdf_mask(path: Path, variable: str | None) -> "DataArray":
    """From a file of MintPy's or LiCSBAS's, with its grid if it is geocoded."""
    with open_hdf(path) as file:
        names: list[str] = []
        file.visit(names.append)
        maps = [name for name in names if getattr(file[name], "ndim", 0) == 2]
        values = file[_choose(maps, variable)][()]
        axes, crs = find_grid(file, values.shape)
    return _with_crs(library("xarray").DataArray(values, axes or None, list(axes) or None), crs)


def _raster(file: Path) -> "DataArray":
    xarray = library("xarray")
    # rasterio warns of a raster without a grid, which is one in radar coordinates.
    with warnings.catch_warnings(action="ignore"), library("rasterio").open(file) as raster:
        values, to_map, crs = raster.read(1, masked=True).filled(0), raster.transform, raster.crs
    if to_map.is_identity:
        return xarray.DataArray(values)
    if to_map.b or to_map.d:
        raise InputError("it is a rotated raster: warp it to the stack's grid")
    y, x = (np.arange(size) + 0.5 for size in values.shape)
    centres = {"y": to_map.f + to_map.e * y, "x": to_map.c + to_map.a * x}
    return _with_crs(xarray.DataArray(values, centres, list(centres)), crs and crs.to_wkt())


def _with_crs(mask: "DataArray", crs: str | None) -> "DataArray":
    mask.attrs = {"crs": checked_crs(crs)} if crs else {}
    return mask
