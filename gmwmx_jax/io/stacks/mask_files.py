"""Read a mask, with its coordinates: from a column, a variable or another file."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.io.stacks.crs import checked_crs
from gmwmx_jax.io.stacks.formats import Options, grids, starts_with
from gmwmx_jax.io.stacks.formats.cf import cube_crs, open_dataset
from gmwmx_jax.io.stacks.grid_files import TIFF, open_grid
from gmwmx_jax.io.stacks.hdf import MAGIC, find_grid, open_hdf
from gmwmx_jax.io.stacks.libraries import blaming_damage, library

if TYPE_CHECKING:
    from xarray import DataArray

_UNKNOWN = "the mask {!r} is no file, and no column or variable of this one"


def read_mask(name: str, path: Path, stack: "DataArray", options: Options) -> "DataArray":
    """`name` is a file, or else a column or a variable of the stack's own file at `path`."""
    for column in (name, f"input_{name}"):
        if column in stack.coords:
            return stack[column]
    if not Path(name).exists():
        is_grids = stack.attrs["format"] == grids.NAME
        return grids.majority_mask(path, options, name) if is_grids else _from_file(path, name)
    try:
        with blaming_damage(name):
            return _from_file(Path(name), None)
    except InputError as error:
        raise InputError(f"the mask {error}") from None


def _from_file(file: Path, variable: str | None) -> "DataArray":
    if starts_with(file, *TIFF):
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
    grid = open_grid(file)
    centres = {name: values for name, (values, _) in grid.axes.items() if name in ("x", "y")}
    mask = library("xarray").DataArray(
        np.ma.filled(grid.stored(), 0), centres or None, list(centres) or None
    )
    return _with_crs(mask, grid.crs)


def _with_crs(mask: "DataArray", crs: str | None) -> "DataArray":
    mask.attrs = {"crs": checked_crs(crs)} if crs else {}
    return mask
