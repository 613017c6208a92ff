"""netCDF and Zarr cubes by the CF conventions."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.gnss.dates import to_datetime64
from gmwmx_jax.gnss.labels import component_of, coordinate_of, is_sigma
from gmwmx_jax.io.formats.ncf import MAGIC
from gmwmx_jax.io.stacks.chaining import chained
from gmwmx_jax.io.stacks.classic import check_length
from gmwmx_jax.io.stacks.crs import is_grid_mapping, stated_crs
from gmwmx_jax.io.stacks.dates import REFERENCE_NAMES, coordinate_dates, stack_dates, time_name
from gmwmx_jax.io.stacks.formats import Options, StackFormat, is_zarr, starts_with
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.packing import PACKING_ATTRIBUTES, find_packing
from gmwmx_jax.io.stacks.positions import axis_unit, metres_in, role_of
from gmwmx_jax.io.stacks.slabs import by_slabs, in_slabs

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def open_dataset(path: Path, is_packed: bool | str = False) -> "Dataset":
    """With its times as they are stored, since one that is odd would refuse all.

    `is_packed` keeps the values as they are stored too: those of one variable by its name, or all.
    """
    if not is_zarr(path):
        check_length(path)
    engine = library("zarr" if is_zarr(path) else "netCDF4").__name__.lower()
    with warnings.catch_warnings(action="ignore"):  # of attributes that point to nothing
        return library("xarray").open_dataset(
            path,
            engine=engine,
            mask_and_scale={is_packed: False} if isinstance(is_packed, str) else not is_packed,
            decode_times=False,
            decode_coords="all",
            cache=False,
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
    with open_dataset(path) as dataset:
        name = _choose(dataset, options.variable)
    dataset = open_dataset(path, is_packed=name)
    stack = _with_dates(dataset[name], options.time_format)
    time = stack_dates(stack).dimension
    packing = find_packing(stack.dtype, stack.attrs, has_default_fill=not is_zarr(path))
    stack = by_slabs(in_slabs(stack, time), time, packing.unpack, packing.dtype)
    stack.attrs = {k: v for k, v in stack.attrs.items() if k not in PACKING_ATTRIBUTES}
    stack.encoding = {k: v for k, v in stack.encoding.items() if k != "dtype"}
    if crs := cube_crs(dataset, name):
        stack.attrs["crs"] = crs
    for own in (dataset[key] for key in REFERENCE_NAMES if key in dataset.variables):
        is_forecast = own.attrs.get("standard_name") == "forecast_reference_time"
        if own.dims == (time,) and own.name != time_name(stack) and not is_forecast:
            return chained(stack, coordinate_dates(own).mjd)
    return stack


def _with_dates(stack: "DataArray", time_format: str | None) -> "DataArray":
    """With dates in place of its counts of time, where xarray has dates for them."""
    xarray, own = library("xarray"), stack[time_name(stack)]
    dates = coordinate_dates(own, time_format)
    if time_format:
        return stack.assign_coords({own.name: (own.dims, to_datetime64(dates.mjd))})
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # as for `months since`
        bare = xarray.Dataset(coords={own.name: own.variable.compute()})
        decoded = xarray.decode_cf(bare, decode_timedelta=False)[own.name]
        return stack.assign_coords({own.name: decoded.variable})
    return stack


def cube_crs(dataset: "Dataset", name: str) -> str | None:
    """By the variable's grid mapping, or the file's only one, or else by their attributes."""
    variable = dataset[name]
    mappings = {str(k): v.attrs for k, v in dataset.variables.items() if is_grid_mapping(v.attrs)}
    mappings.pop(name, None)
    # CF's long form is `crs: x y other: lat lon`.
    named = str((variable.encoding | variable.attrs).get("grid_mapping", "")).replace(":", " ")
    own = [mappings[word] for word in named.split() if word in mappings]
    own = own or [*mappings.values()] * (len(mappings) == 1)
    units = (axis_unit(c) for k, c in variable.coords.items() if role_of(str(k), c.attrs) == "x")
    metres = metres_in(next(units, "")) or 1.0
    found = (stated_crs(said, metres) for said in (*own, variable.attrs, dataset.attrs))
    return next(filter(None, found), None)


FORMATS = [StackFormat("CF cube", _recognise, _read, rank=1)]
