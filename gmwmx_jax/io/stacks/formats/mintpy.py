"""MintPy's time series, and its HDF-EOS5 export."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.formats import USED, Options, StackFormat
from gmwmx_jax.io.stacks.hdf import as_text, cube, has_datasets, open_hdf, with_reference

if TYPE_CHECKING:
    from xarray import DataArray

_EOS = "HDFEOS/GRIDS/timeseries/"


def _axes(said: dict[str, str], shape: tuple[int, ...]) -> tuple[dict[str, np.ndarray], str | None]:
    """The pixels' centres, and their CRS. FIRST is the outer corner of the first pixel."""
    if not {"X_FIRST", "X_STEP", "Y_FIRST", "Y_STEP"} <= said.keys():
        return {}, None
    y, x = (
        float(said[f"{axis}_FIRST"]) + float(said[f"{axis}_STEP"]) * (np.arange(size) + 0.5)
        for axis, size in zip("YX", shape[-2:], strict=False)
    )
    crs = f"EPSG:{said['EPSG']}" if said.get("EPSG", "").isdigit() else None
    if zone := re.fullmatch(r"(\d+)([NS])", said.get("UTM_ZONE", "")):
        crs = crs or f"EPSG:{32600 + 100 * (zone[2] == 'S') + int(zone[1])}"
    if said.get("X_UNIT", "degrees").lower().startswith("deg") and np.abs(y).max() <= 90:
        return {"latitude": y, "longitude": x}, crs or "EPSG:4326"
    return {"y": y, "x": x}, crs


def _stack(path: Path, file: Any, values: str, dates: str) -> "DataArray":
    said = {key: as_text(value) for key, value in file.attrs.items()}
    axes, crs = _axes(said, file[values].shape)
    stack = cube(path, file[values], file[dates], axes)
    stack = stack.where(((stack != 0) & stack.notnull()).any("time"))  # zeros alone are empty
    stack.attrs = said | {"units": said.get("UNIT", "m")} | ({"crs": crs} if crs else {})
    row, column = (said.get(key, "") for key in ("REF_Y", "REF_X"))
    return with_reference(stack, int(row), int(column)) if (row + column).isdigit() else stack


def _read(path: Path, _: Options) -> "DataArray":
    with open_hdf(path) as file:
        stack = _stack(path, file, "timeseries", "date")
    beside = path.with_name("geo_" * path.name.startswith("geo_") + "maskTempCoh.h5")
    if not has_datasets(beside, "mask"):
        return stack
    with open_hdf(beside) as file:
        if file["mask"].shape != stack.shape[1:]:
            warnings.warn(f"{beside.name} is not applied: it has another shape", stacklevel=2)
            return stack
        mask = file["mask"][()] > 0
    return stack.assign_coords({USED: (stack.dims[1:], mask, {"source": beside.name})})


def _read_eos(path: Path, _: Options) -> "DataArray":
    with open_hdf(path) as file:
        stack = _stack(path, file, f"{_EOS}observation/displacement", f"{_EOS}observation/date")
        if (mask := file.get(f"{_EOS}quality/mask")) is not None:
            stack.coords[USED] = stack.dims[1:], mask[()] > 0, {"source": "quality/mask"}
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
