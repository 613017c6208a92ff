"""Read a stack from a file of any supported format, told by its content."""

from os import fspath
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.formats import USED, Options, stack_format
from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.stacks.mask_files import read_mask
from gmwmx_jax.io.stacks.masks import as_mask
from gmwmx_jax.io.stacks.placing import placed
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.io.times import check_format

if TYPE_CHECKING:
    from xarray import DataArray

_SMALL = 2**27  # bytes
_UNKNOWN = (
    "this is no stack: expected a table, a shapefile or a GeoPackage with a column for each date, "
    "a MintPy or LiCSBAS time series, a netCDF or Zarr cube over time, or a folder of grids with "
    "dates in their names. Give a station to gmwmx fit"
)


def read_stack(
    path: AnyPath,
    *,
    variable: str | None = None,
    mask: AnyPath | None = None,
    time_format: str | None = None,
    crs: str | None = None,
    sheet: str | int | None = None,
) -> "DataArray":
    """Read many points or pixels that share their dates. A bad file raises `InputError`.

    Args:
        path: a table, shapefile or GeoPackage with a column for each date; a MintPy, HDF-EOS5 or
            LiCSBAS time series; a netCDF or Zarr cube; or a folder or an archive with a GeoTIFF or
            netCDF grid for each date.
        variable: the one to read, if there are several. In a table it is the labels' prefix, and
            in a folder it may be that of the files' names.
        mask: a file, column or variable that is zero or NaN at the points to leave out. By default
            it is the stack's own mask, and `"none"` sets that aside.
        time_format: of a table's labels or a cube's times, as in `read`.
        crs: of the positions, as in `"EPSG:32633"`, in place of what the file states.
        sheet: a workbook's sheet or a GIS file's layer, by name or position from 1.

    Returns:
        The values in the file's unit, with the mask as the coordinate `is_used`. Beyond 128 MiB
        they stay on disk, and a cube is then backed by Dask.

    Examples:
        >>> dates = ",".join(f"D2020{month:02d}01" for month in range(1, 13))
        >>> _ = open("points.csv", "w").write(f"id,{dates}\\nA{',1.5' * 12}\\nB{',2.5' * 12}\\n")
        >>> dict(gx.read_stack("points.csv").sizes)
        {'point': 2, 'time': 12}
    """
    check_format(time_format)
    library("xarray")
    with blaming_damage(path):
        if not Path(path).exists():
            raise InputError("no such file")
        if (format := stack_format(Path(path))) is None:
            raise InputError(_UNKNOWN)
        options = Options(variable, time_format, sheet)
        stack = placed(format.read(Path(path), options), crs)
        stack.attrs["format"] = format.name
        if mask is not None:
            stack = stack.drop_vars(USED, errors="ignore")
        if mask is not None and (name := fspath(mask)) != "none":
            used = as_mask(read_mask(name, Path(path), stack, options), stack)
            stack.coords[USED] = used.assign_attrs(source=name)
        return stack.compute(scheduler="synchronous") if stack.nbytes <= _SMALL else stack
