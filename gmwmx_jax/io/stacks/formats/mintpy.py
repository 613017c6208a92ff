"""MintPy's time series, and its HDF-EOS5 export."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.dates import from_datetime64, parse_date
from gmwmx_jax.gnss.spellings import full_year
from gmwmx_jax.io.stacks.formats import USED, Options, StackFormat
from gmwmx_jax.io.stacks.hdf import (
    attributes,
    cube,
    find_grid,
    has_datasets,
    open_hdf,
    with_reference,
)
from gmwmx_jax.io.stacks.mask_files import hdf_mask
from gmwmx_jax.io.stacks.masks import as_mask
from gmwmx_jax.io.stacks.metadata import as_text
from gmwmx_jax.io.stacks.sight import from_azimuth, stated_azimuth, with_sight
from gmwmx_jax.io.stacks.slabs import by_slabs
from gmwmx_jax.io.text import decode

if TYPE_CHECKING:
    from xarray import DataArray

_EOS = "HDFEOS/GRIDS/timeseries/"
_ANGLES = ("latitude", "longitude")
# Where MintPy's workflow leaves a series' geometry. Of several that suit it, the last counts.
_GEOMETRIES = (
    *("geometryRadar.h5", "geometryGeo.h5", "geo_geometryRadar.h5"),
    *("inputs/geometryRadar.h5", "inputs/geometryGeo.h5"),
)


def _stack(path: Path, file: Any, values: str, dates: str) -> "DataArray":
    said, stack = attributes(file), cube(path, file[values], file[dates])
    days = [as_text(date) for date in file[dates][()]]
    reference = days.index(said["REF_DATE"]) if said.get("REF_DATE") in days else 0
    stack = by_slabs(stack, "time", partial(_without_zeros, reference=reference))
    stack.attrs = said | {"units": said.get("UNIT", "m")} | stack.attrs
    row, column = (said.get(key, "") for key in ("REF_Y", "REF_X"))
    is_referred = row.isdigit() and column.isdigit()
    return with_reference(stack, int(row), int(column)) if is_referred else stack


def _without_zeros(block: np.ndarray, axis: int, reference: int) -> np.ndarray:
    """MintPy has zero for no data. It is a value only on the reference date, beside others."""
    is_zero = block == 0
    has_data = np.any(~is_zero & ~np.isnan(block), axis)
    is_zero[reference] &= ~has_data
    if np.any(is_zero.any(axis) & has_data):
        warnings.warn("zeros on other dates than the reference are taken as missing", stacklevel=2)
    return np.where(is_zero, np.nan, block)


def _read(path: Path, _: Options) -> "DataArray":
    with open_hdf(path) as file:
        stack = _stack(path, file, "timeseries", "date")
    # MintPy's workflow puts the geocoded files in the folder geo, and its lists above that.
    folder = path.absolute().parent
    folders = [folder, *[folder.parent] * (folder.name == "geo")]
    if listing := next(filter(Path.is_file, (own / "exclude_date.txt" for own in folders)), None):
        stack = _without_dates(stack, listing)
    for geometry in (folder / name for name in _GEOMETRIES if has_datasets(folder / name)):
        with open_hdf(geometry) as file:
            if _is_on_grid(stack, file):
                stack = _with_geometry(stack, file)
    beside = path.with_name("geo_" * path.name.startswith("geo_") + "maskTempCoh.h5")
    if not has_datasets(beside, "mask"):
        return stack
    try:
        used = as_mask(hdf_mask(beside, "mask"), stack)
    except InputError as error:
        warnings.warn(f"{beside.name} is not applied: {error.cause}", stacklevel=2)
        return stack
    return stack.assign_coords({USED: used.assign_attrs(source=beside.name)})


def _without_dates(stack: "DataArray", listing: Path) -> "DataArray":
    """Less the dates in the file `listing`, which are yyyymmdd or yymmdd."""
    days = []
    for number, line in enumerate(decode(listing.read_bytes()).split("\n"), 1):
        for word in re.findall(r"[^\s,]+", line.partition("#")[0]):
            century = str(full_year(int(word[:2])))[:2] if re.fullmatch(r"\d{6}", word) else ""
            try:
                days.append(parse_date(century + word) // 1)
            except InputError as error:
                raise InputError(f"{listing.name}, line {number}: {error.cause}") from None
    is_listed = np.isin(from_datetime64(stack.time.values) // 1, days)
    if count := int(is_listed.sum()):
        warnings.warn(f"{listing.name} leaves out {counted(count, 'date')}", stacklevel=2)
    return stack.isel(time=~is_listed) if count else stack


def _is_on_grid(stack: "DataArray", file: Any) -> bool:
    """Whether both are in radar coordinates, or the file does not state other pixels."""
    axes, _ = find_grid(file, stack.shape)
    if not axes:
        return "row" in stack.dims or Path(file.filename).name != "geometryRadar.h5"
    return all(
        dim in stack.dims and np.allclose(own, stack[dim], 0, 1e-5) for dim, own in axes.items()
    )


def _with_geometry(stack: "DataArray", group: Any) -> "DataArray":
    """With each pixel's line of sight and, in radar coordinates, its position. Zero is none."""

    def has(name: str) -> bool:
        return name in group and group[name].shape == stack.shape[1:]

    azimuth = group["azimuthAngle"][()] if has("azimuthAngle") else stated_azimuth(stack.attrs)
    if has("incidenceAngle") and azimuth is not None:
        incidence = group["incidenceAngle"][()]
        stack = with_sight(stack, *from_azimuth(incidence, azimuth), is_known=incidence != 0)
    if "row" not in stack.dims or not all(map(has, _ANGLES)):
        return stack
    angles = np.array([group[name][()] for name in _ANGLES])
    angles = np.where(angles.any(0), angles, np.nan)
    return stack.assign_coords(
        {name: (stack.dims[1:], own) for name, own in zip(_ANGLES, angles, strict=True)}
    )


def _read_eos(path: Path, _: Options) -> "DataArray":
    with open_hdf(path) as file:
        stack = _stack(path, file, f"{_EOS}observation/displacement", f"{_EOS}observation/date")
        if (mask := file.get(f"{_EOS}quality/mask")) is not None:
            stack.coords[USED] = stack.dims[1:], mask[()] > 0, {"source": "quality/mask"}
        if f"{_EOS}geometry" in file:
            stack = _with_geometry(stack, file[f"{_EOS}geometry"])
    return stack


def _refuse(path: Path, _: Options) -> "DataArray":
    raise InputError("this is a map of velocities, without dates: give its timeseries.h5")


FORMATS = [
    StackFormat("MintPy", lambda path: has_datasets(path, "timeseries", "date"), _read),
    StackFormat("HDF-EOS5", lambda path: has_datasets(path, f"{_EOS}observation"), _read_eos),
    StackFormat(
        "MintPy velocity", lambda p: has_datasets(p, "velocity", "velocityStd"), _refuse, 2
    ),
]
