"""A folder or an archive with a GeoTIFF or netCDF grid for each date, as from GMTSAR and OPERA."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import to_datetime64
from gmwmx_jax.io.archives import is_archive
from gmwmx_jax.io.stacks.chaining import chained
from gmwmx_jax.io.stacks.formats import Options, StackFormat, is_zarr
from gmwmx_jax.io.stacks.formats.cf import open_dataset
from gmwmx_jax.io.stacks.grid_files import GridFile, grid_variables, open_grid
from gmwmx_jax.io.stacks.grid_names import (
    DatedFiles,
    choose_series,
    find_series,
    is_grid_name,
    with_dates,
)
from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.stacks.slabs import slab_shape
from gmwmx_jax.io.stacks.unpacking import Unpacked, visible_members

if TYPE_CHECKING:
    from xarray import DataArray

NAME = "a grid for each date"
_MANY = 15  # grids, which make a stack even among other files, or without a usual date
_MISFIT = 0.01  # of a pixel, between the centres of two dates' grids


@dataclasses.dataclass(frozen=True)
class _Grids:
    """An array (dates, rows, columns) for Dask, which reads a window of each file."""

    files: list[GridFile]
    names: list[Path]
    copies: Unpacked | None  # an archive's, which last as long as this does
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int = 3

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        """Dask hands on what a caller asks for, which may be single pixels, or every other one."""
        wanted = [np.arange(size)[cut] for cut, size in zip(key, self.shape, strict=True)]
        dates, rows, columns = map(np.atleast_1d, wanted)
        block = np.empty((len(dates), len(rows), len(columns)), self.dtype)
        for grid, date in zip(block, dates, strict=True) if block.size else ():
            with _blaming_file(self.names[date]):
                window = self.files[date].window(
                    *(slice(k.min(), k.max() + 1) for k in (rows, columns))
                )
            grid[:] = window[rows - rows.min()][:, columns - columns.min()]
        return block.reshape([len(own) for own in wanted if own.ndim])


@contextmanager
def _blaming_file(name: Path) -> Iterator[None]:
    try:
        with blaming_damage(name):
            yield
    except InputError as error:
        raise InputError(str(error)) from None


def file_names(path: Path) -> list[Path]:
    """Those of an archive, or of a folder and the folders just below it, as paths within it."""
    if is_archive(path):
        return visible_members(path)
    if not path.is_dir() or is_zarr(path):
        return []
    found = (own.relative_to(path) for depth in ("*", "*/*") for own in path.glob(depth))
    return [name for name in found if not any(part[0] == "." for part in name.parts)]


def _recognise(path: Path) -> bool:
    """Stations' netCDF files may have dates in their names too, so a few of these are looked at."""
    names = file_names(path)
    dated = [name for files in find_series(names).values() for name in files]
    undated = sorted(filter(is_grid_name, names))  # whose dates may be in a form of their own
    if len(dated) < max(2, len(names) / 2) and len(undated) < _MANY:
        return False
    return any(_holds_grids(path, name) for name in (dated or undated)[:3])


def _holds_grids(path: Path, name: Path) -> bool:
    if name.suffix.lower() not in (".nc", ".nc4"):
        return True
    copies = Unpacked(path, [name]) if is_archive(path) else None
    file = (copies.folder if copies else path) / name
    with suppress(InputError), blaming_damage(name), open_dataset(file) as dataset:
        return bool(grid_variables(dataset))
    return False


def _dated_files(path: Path, options: Options) -> tuple[DatedFiles, str | None]:
    """And the variable to read in each. `--variable` names that, unless it names the files."""
    if not (series := find_series(file_names(path), options.time_format)):
        raise InputError("no date like 20200103 is in its files' names: give their --time-format")
    asked = [] if options.variable is None else options.variable.lower().split(",")
    names_files = series.keys() >= {*asked}
    files = choose_series(series, asked if names_files else [])
    return with_dates(files, options.time_format), None if names_files else options.variable


def _cube(path: Path, dated: DatedFiles, variable: str | None) -> "DataArray":
    copies = Unpacked(path, dated.names) if is_archive(path) else None
    folder, files = copies.folder if copies else path.resolve(), list[GridFile]()
    for name in dated.names:
        with _blaming_file(name):
            file = open_grid(folder / name, variable)
            if files and (cause := _difference(file, files[0])):
                raise InputError(f"its {cause} differs from that of {dated.names[0]}")
        files.append(dataclasses.replace(file, axes=files[0].axes) if files else file)
    first, dtype = files[0], np.result_type(*{file.packing.dtype for file in files})
    grids = _Grids(files, dated.names, copies, (len(files), *first.shape), dtype)
    slab = slab_shape(first.shape, len(files), first.chunks)
    lazy = library("dask.array").from_array(grids, (-1, *slab), name=False, meta=np.empty(0, dtype))
    coordinates = {dim: (dim, *axis) for dim, axis in first.axes.items()}
    unit = first.units or "mm" * dated.is_gmtsar
    said = {"units": unit} if unit else {"assumed_units": "mm"}
    return library("xarray").DataArray(
        lazy,
        {"time": to_datetime64(dated.mjd), **coordinates},
        ["time", *coordinates],
        first.variable,
        said | ({"crs": first.crs} if first.crs else {}),
    )


def _difference(file: GridFile, first: GridFile) -> str | None:
    if file.shape != first.shape or [*file.axes] != [*first.axes]:
        return "grid"
    for (own, _), (wanted, _) in zip(file.axes.values(), first.axes.values(), strict=True):
        if np.abs(own - wanted).max() > _MISFIT * np.ptp(wanted) / len(wanted):
            return "grid"
    return "CRS" if file.crs != first.crs else "unit" if file.units != first.units else None


def _read(path: Path, options: Options) -> "DataArray":
    dated, variable = _dated_files(path, options)
    stack = _cube(path, dated, variable)
    return stack if dated.references is None else chained(stack, dated.references, is_sure=True)


def majority_mask(path: Path, options: Options, variable: str) -> "DataArray":
    """True where the `variable`, such as OPERA's `recommended_mask`, is nonzero on most dates."""
    masks = _cube(path, _dated_files(path, options)[0], variable)
    is_used = (masks.fillna(0) != 0).mean("time") > 0.5
    return is_used.compute(scheduler="synchronous").drop_attrs(deep=False)


FORMATS = [StackFormat(NAME, _recognise, _read, rank=4)]
