"""A cube of dates, rows and columns in an HDF5 file, read a slab at a time."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import parse_date, to_datetime64
from gmwmx_jax.io.stacks.formats import starts_with
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.metadata import as_text
from gmwmx_jax.io.stacks.packing import find_packing
from gmwmx_jax.io.stacks.slabs import by_slabs, slab_shape

if TYPE_CHECKING:
    from xarray import DataArray

MAGIC = b"\x89HDF\r\n"


def open_hdf(path: Path) -> Any:
    return library("h5py").File(path, "r", locking=False)


def has_datasets(path: Path, *names: str) -> bool:
    if not starts_with(path, MAGIC):
        return False
    with open_hdf(path) as file:
        return all(name in file for name in names)


@dataclasses.dataclass(frozen=True)
class _Stored:
    """Unlike an open dataset, it can be sent to another process."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int = 3

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        with open_hdf(self.path) as file:
            return file[self.name][key]


def attributes(file: Any) -> dict[str, str]:
    return {key: as_text(value) for key, value in file.attrs.items()}


def find_grid(file: Any, shape: tuple[int, ...]) -> tuple[dict[str, np.ndarray], str | None]:
    """The centres of the rows and the columns, and their CRS, as MintPy or LiCSBAS state them."""
    if "corner_lat" in file:  # LiCSBAS's corner is the centre of the first pixel
        y, x = (
            file[f"corner_{key}"][()] + file[f"post_{key}"][()] * np.arange(size)
            for key, size in zip(("lat", "lon"), shape[-2:], strict=False)
        )
        return {"latitude": y, "longitude": x}, "EPSG:4326"
    said = attributes(file)
    if not {"X_FIRST", "X_STEP", "Y_FIRST", "Y_STEP"} <= said.keys():
        return {}, None
    y, x = (  # MintPy's FIRST is the outer corner of the first pixel
        float(said[f"{axis}_FIRST"]) + float(said[f"{axis}_STEP"]) * (np.arange(size) + 0.5)
        for axis, size in zip("YX", shape[-2:], strict=False)
    )
    crs = f"EPSG:{said['EPSG']}" if said.get("EPSG", "").isdigit() else None
    if zone := re.fullmatch(r"(\d+)([NS])", said.get("UTM_ZONE", "")):
        crs = crs or f"EPSG:{32600 + 100 * (zone[2] == 'S') + int(zone[1])}"
    if said.get("X_UNIT", "degrees").lower().startswith("deg") and np.abs(y).max() <= 90:
        return {"latitude": y, "longitude": x}, crs or "EPSG:4326"
    return {"y": y, "x": x}, crs


def cube(path: Path, values: Any, dates: Any) -> "DataArray":
    """From the datasets of `values` and `dates`, on their file's grid and without its fills."""
    if values.ndim != 3 or dates.shape != values.shape[:1]:
        raise InputError(f"{values.name} has the shape {values.shape}, for {dates.size} dates")
    count, *shape = values.shape
    stored = _Stored(path.resolve(), values.name, values.shape, values.dtype)
    slab = slab_shape(shape, count, values.chunks and values.chunks[1:])
    lazy = library("dask.array").from_array(
        stored, (count, *slab), name=False, meta=np.empty(0, values.dtype)
    )
    time = to_datetime64([parse_date(as_text(date)) for date in dates[()]])
    axes, crs = find_grid(values.file, values.shape)
    axes = axes or {"row": np.arange(shape[0]), "column": np.arange(shape[1])}
    stack = library("xarray").DataArray(lazy, {"time": time, **axes}, ["time", *axes])
    stack.attrs = {"crs": crs} if crs else {}
    own_fill = {"fill_value": values.fillvalue} if values.fillvalue else {}  # HDF5's default is 0
    said = {**own_fill, **values.file.attrs, **values.attrs}
    packing = find_packing(values.dtype, said, has_default_fill=False)
    return by_slabs(stack, "time", packing.unpack, packing.dtype)


def with_reference(stack: "DataArray", row: int, column: int) -> "DataArray":
    labels = [stack[dim].values for dim in stack.dims[1:]]
    if not (0 <= row < len(labels[0]) and 0 <= column < len(labels[1])):
        return stack
    places = zip(stack.dims[1:], (labels[0][row], labels[1][column]), strict=True)
    return stack.assign_attrs({f"reference_{dim}": label.item() for dim, label in places})
