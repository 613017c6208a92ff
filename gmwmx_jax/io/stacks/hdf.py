"""A cube of dates, rows and columns in an HDF5 file, read a slab at a time."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import parse_date, to_datetime64
from gmwmx_jax.io.stacks.formats import starts_with
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.slabs import slab_shape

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


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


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


def cube(path: Path, values: Any, dates: Any, axes: dict[str, np.ndarray] | None) -> "DataArray":
    """From the datasets of `values` and `dates`. `axes` has the rows' and columns' coordinates."""
    if values.ndim != 3 or dates.shape != values.shape[:1]:
        raise InputError(f"{values.name} has the shape {values.shape}, for {dates.size} dates")
    count, *shape = values.shape
    stored = _Stored(path.resolve(), values.name, values.shape, values.dtype)
    lazy = library("dask.array").from_array(
        stored, (count, *slab_shape(shape, count)), name=False, meta=np.empty(0, values.dtype)
    )
    time = to_datetime64([parse_date(as_text(date)) for date in dates[()]])
    axes = axes or {"row": np.arange(shape[0]), "column": np.arange(shape[1])}
    return library("xarray").DataArray(lazy, {"time": time, **axes}, ["time", *axes])


def with_reference(stack: "DataArray", row: int, column: int) -> "DataArray":
    labels = [stack[dim].values for dim in stack.dims[1:]]
    if not (0 <= row < len(labels[0]) and 0 <= column < len(labels[1])):
        return stack
    places = zip(stack.dims[1:], (labels[0][row], labels[1][column]), strict=True)
    return stack.assign_attrs({f"reference_{dim}": label.item() for dim, label in places})
