"""netCDF and Zarr cubes by the CF conventions."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.gnss.labels import component_of, coordinate_of, is_sigma
from gmwmx_jax.io.formats.ncf import MAGIC
from gmwmx_jax.io.stacks.dates import time_name
from gmwmx_jax.io.stacks.formats import Options, StackFormat, is_zarr, starts_with
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.slabs import in_slabs

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def open_dataset(path: Path) -> "Dataset":
    """Unpacked, and with its times as they are stored, since one that is odd would refuse all."""
    engine = library("zarr" if is_zarr(path) else "netCDF4").__name__.lower()
    with warnings.catch_warnings(action="ignore"):  # of attributes that point to nothing
        return library("xarray").open_dataset(
            path, engine=engine, decode_times=False, decode_coords="all", cache=False
        )


def _cubes(dataset: "Dataset") -> list[str]:
    return [
        str(name)
        for name, variable in dataset.data_vars.items()
        if variable.ndim > 1 and variable.dtype.kind in "iuf" and time_name(variable)
    ]


def _recognise(path: Path) -> bool:
    if not (is_zarr(path) or starts_with(path, *MAGIC)):
        return False
    with open_dataset(path) as dataset:
        own = [str(n) for n, v in dataset.data_vars.items() if v.ndim == 1 and time_name(v)]
        is_station = sum(bool(component_of(n) or coordinate_of(n)) for n in own) > 1
        return not is_station and any(
            dataset[name].size > dataset[time_name(dataset[name])].size for name in _cubes(dataset)
        )


def _choose(dataset: "Dataset", asked: str | None) -> str:
    names = _cubes(dataset)
    aids = " ".join(str(v.attrs.get("ancillary_variables")) for v in dataset.values()).split()
    main = [
        n for n in names if not (n in aids or is_sigma(n) or "flag" in str([*dataset[n].attrs]))
    ]
    if asked in names:
        return asked
    if asked or len(main) != 1:
        cause = (
            f"{asked!r} is no variable over time" if asked else "several variables run over time"
        )
        raise InputError(f"{cause}: give --variable with one of {listed(names)}")
    if others := [name for name in names if name != main[0]]:
        warnings.warn(f"{main[0]} is read, and not {listed(others)}", stacklevel=2)
    return main[0]


def _read(path: Path, options: Options) -> "DataArray":
    dataset = open_dataset(path)
    stack = dataset[_choose(dataset, options.variable)]
    name = time_name(stack)
    stack = _valid_only(in_slabs(stack, str(stack[name].dims[0])))
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # as for `months since`
        bare = library("xarray").Dataset(coords={name: stack[name].variable.compute()})
        stack.coords[name] = library("xarray").decode_cf(bare)[name].variable
    # A scalar coordinate holds the grid's mapping.
    holders = [coordinate.attrs for coordinate in stack.coords.values() if not coordinate.ndim]
    said = [own.get(key) for own in holders for key in ("crs_wkt", "spatial_ref", "epsg_code")]
    if crs := next(filter(None, said), None):
        stack.attrs["crs"] = str(crs)
    return stack


def _valid_only(stack: "DataArray") -> "DataArray":
    """xarray applies neither the valid range nor netCDF's fill for what was never written."""
    said, stored = stack.attrs, stack.encoding
    low, high = said.get("valid_range", (said.get("valid_min"), said.get("valid_max")))
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    is_valid = abs(stack) < 9e36
    for limit, sign in ((low, 1), (high, -1)):
        if limit is not None and np.asarray(limit).dtype.kind in "iu":  # so it is of packed values
            is_valid &= sign * ((stack - offset) / scale - int(limit)) > -0.5
        elif limit is not None:
            is_valid &= sign * (stack - float(limit)) >= 0
    return stack.where(is_valid)


FORMATS = [StackFormat("CF cube", _recognise, _read, rank=1)]
