"""Which points of a stack to fit: from a column, a variable or another file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.formats import starts_with
from gmwmx_jax.io.stacks.formats.cf import open_dataset
from gmwmx_jax.io.stacks.hdf import MAGIC, has_datasets, open_hdf
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import find_axes

if TYPE_CHECKING:
    from xarray import DataArray


def as_mask(mask: Any, stack: "DataArray") -> "DataArray":
    """True where it is neither zero nor NaN, on the points of the stack."""
    xarray, time = library("xarray"), stack_dates(stack).dimension
    sizes = {dim: size for dim, size in stack.sizes.items() if dim != time}
    if not isinstance(mask, xarray.DataArray) and np.ndim(mask) == len(sizes):
        mask = xarray.DataArray(mask, dims=list(sizes))
    if not hasattr(mask, "sizes") or not mask.sizes.items() <= sizes.items():
        own = dict(mask.sizes) if hasattr(mask, "sizes") else np.shape(mask)
        raise InputError(f"the mask has the shape {own}, and the stack's points {sizes}")
    if mask.dtype.kind not in "biuf":
        raise InputError("the mask must hold numbers: zero or NaN for the points to leave out")
    for dim in mask.indexes.keys() & stack.indexes.keys():
        own, wanted = mask[dim].values, stack[dim].values
        mask = mask.isel({dim: np.argsort(own)[np.argsort(np.argsort(wanted))]})
        if wanted.dtype.kind in "iuf":
            is_same = np.all(
                np.abs(mask[dim].values - wanted) <= 0.1 * np.ptp(wanted) / len(wanted)
            )
        else:
            is_same = np.all(mask[dim].values == wanted)
        if not is_same:
            raise InputError(f"the mask lies elsewhere: its {dim} is not the stack's")
    return xarray.DataArray(mask.fillna(0).variable != 0)


def read_mask(name: str, path: Path, stack: "DataArray") -> Any:
    """`name` is a file, or else a column or a variable of the stack's own file at `path`."""
    if name in stack.coords:
        return stack[name]
    file, variable = (Path(name), None) if Path(name).exists() else (path, name)
    if starts_with(file, b"II*", b"II+", b"MM\0"):
        return _raster(file, stack)
    if file.suffix in (".h5", ".he5") and has_datasets(file, variable or "mask"):
        with open_hdf(file) as opened:
            return opened[variable or "mask"][()]
    if file.is_dir() or starts_with(file, MAGIC, b"CDF"):
        with open_dataset(file) as dataset:
            names = [variable] if variable else ["mask"] if "mask" in dataset else [*dataset]
            if len(names) == 1 and names[0] in dataset.variables:
                return dataset[names[0]].load()
    if variable:
        raise InputError(f"the mask {name!r} is no file, and no column or variable of this one")
    raise InputError(f"{name} is no GeoTIFF, and no HDF5 or netCDF file with a variable `mask`")


def _raster(file: Path, stack: "DataArray") -> Any:
    with library("rasterio").open(file) as raster:
        values, to_map = raster.read(1, masked=True).filled(0), raster.transform
    axes = next((a for a in find_axes(stack) if {a.x, a.y} <= {*stack.dims}), None)
    if axes is None:
        return values
    y, x = (np.arange(size) + 0.5 for size in values.shape)
    centres = {axes.y: to_map.f + to_map.e * y, axes.x: to_map.c + to_map.a * x}
    return library("xarray").DataArray(values, centres, list(centres))
