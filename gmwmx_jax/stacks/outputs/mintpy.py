"""MintPy's velocity.h5, in metres."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import WGS84
from gmwmx_jax.stacks.fields import REFERENCE
from gmwmx_jax.stacks.outputs import Layout, Sink
from gmwmx_jax.stacks.raster import Raster, find_raster

if TYPE_CHECKING:
    from xarray import Dataset

_OURS = re.compile(r"units|crs|format|reference_\w+")
_FITTED = re.compile(r"velocity|(semi)?annual_amplitude|offset_\d+")


def _dataset_names(results: "Dataset") -> dict[str, str]:
    names: dict[str, str] = {}
    for name in filter(_FITTED.fullmatch, map(str, results)):
        own = name.replace("offset_", "step").replace("_amp", "Amp").replace("semia", "semiA")
        names |= {name: own, f"{name}_sigma": f"{own}Std"}
    return names


def _attributes(layout: Layout, raster: Raster | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """A MintPy series hands on its own. Those of any other are made from its coordinates."""
    start, end = (layout.results.attrs[key].replace("-", "") for key in ("start", "end"))
    said: dict[str, Any] = {}
    if layout.stack.get("format") in ("MintPy", "HDF-EOS5"):
        said = {key: value for key, value in layout.stack.items() if not _OURS.fullmatch(key)}
    elif raster:
        unit = "degrees" if raster.axes.crs == WGS84 else "meters"
        for key, axis, name in (("Y", raster.rows, "y"), ("X", raster.columns, "x")):
            said |= {f"{key}_FIRST": axis.edge, f"{key}_STEP": axis.step, f"{key}_UNIT": unit}
            if (at := layout.stack.get(f"reference_{getattr(raster.axes, name)}")) is not None:
                said[f"REF_{key}"] = axis.pixels(np.array(at))
        if code := re.fullmatch(r"EPSG:(\d+)", raster.axes.crs or ""):
            said["EPSG"] = code[1]
    return said | {
        "FILE_TYPE": "velocity",
        "UNIT": "m/year",
        "DATA_TYPE": "float32",
        "LENGTH": shape[0],
        "WIDTH": shape[1],
        "START_DATE": start,
        "END_DATE": end,
        "DATE12": f"{start}_{end}",
    }


@contextmanager
def _velocity(path: Path, layout: Layout) -> Iterator[Sink]:
    whole = layout.results
    if whole.status.ndim != 2 or whole.velocity.units != "mm/yr":
        raise InputError("MintPy's velocity.h5 holds a grid of lengths: write .nc or .csv")
    is_own = layout.stack.get("format") in ("MintPy", "HDF-EOS5")
    raster, names = None if is_own else find_raster(whole), _dataset_names(whole)
    shape = (raster.rows.size, raster.columns.size) if raster else whole.status.shape

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        row, column = raster.pixels(results) if raster else np.mgrid[place]
        window = np.s_[row.min() : row.max() + 1, column.min() : column.max() + 1]
        for ours, theirs in names.items():
            block, is_reference = file[theirs][window], results.status.values == REFERENCE
            metres = np.where(is_reference, 0, results[ours].values / 1000)
            block[row - row.min(), column - column.min()] = metres
            file[theirs][window] = block

    with library("h5py").File(path, "w", locking=False) as file:
        file.attrs.update({k: str(v) for k, v in _attributes(layout, raster, shape).items()})
        for name in names.values():
            file.create_dataset(name, shape, np.float32, fillvalue=np.nan)
        yield write


OUTPUTS = {".h5": _velocity}
