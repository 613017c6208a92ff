"""MintPy's velocity.h5, in metres."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.crs import is_degrees, is_rotated, metres_in_unit, utm_code
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import Axes, find_axes
from gmwmx_jax.stacks.fields import REFERENCE, ROW_NOTES, velocity_names
from gmwmx_jax.stacks.groups import CELL_SIZE
from gmwmx_jax.stacks.locations import distances, locations
from gmwmx_jax.stacks.outputs import Layout, Sink
from gmwmx_jax.stacks.outputs.guarded import guarded
from gmwmx_jax.stacks.raster import Raster, find_raster

if TYPE_CHECKING:
    from xarray import Dataset

_OURS = re.compile(r"units|crs|crs_is_given|format|reference_\w+")
_REFERENCE = re.compile(r"REF_(X|Y|LAT|LON)")
_NOTES = ("reference", "time_constants", *ROW_NOTES)


def _dataset_names(results: "Dataset") -> dict[str, str]:
    """MintPy's for each result that has a sigma, and for that sigma."""
    names: dict[str, str] = {}
    for name in (str(name) for name in results if f"{name}_sigma" in results):
        own = name.replace("offset_", "step").replace("_amp", "Amp").replace("semia", "semiA")
        names |= {name: own, f"{name}_sigma": f"{own}Std"}
    return names


def _projection(axes: Axes) -> dict[str, Any]:
    """MintPy takes a grid for degrees, unless it has an EPSG code and, in UTM, its zone."""
    if axes.crs is None:
        raise InputError("the grid does not state its projection: give it as in --crs EPSG:32633")
    match, utm = re.fullmatch(r"EPSG:(\d+)", axes.crs), utm_code(axes.crs)
    code, in_degrees = match[1] if match else utm, is_degrees(axes.crs)
    if is_rotated(axes.crs) or not (in_degrees or (code and metres_in_unit(axes.crs) == 1)):
        raise InputError(
            "MintPy needs degrees, or metres in a projection that has an EPSG code: "
            "give that with --crs, or write .tif"
        )
    said = dict.fromkeys(("X_UNIT", "Y_UNIT"), "degrees" if in_degrees else "meters")
    zone = {"UTM_ZONE": f"{utm % 100}{'N' if utm < 32700 else 'S'}"} if utm else {}
    return said | ({"EPSG": code} if code else {}) | zone


def _grid(raster: Raster, stack: dict[str, Any]) -> dict[str, Any]:
    """With the reference pixel, whose REF_LAT and REF_LON are in the grid's own coordinates."""
    said: dict[str, Any] = {}
    sides = ("X", "LON", raster.axes.x, raster.columns), ("Y", "LAT", raster.axes.y, raster.rows)
    for (key, angle, name, axis), edge, step in zip(
        sides, raster.corner, raster.steps, strict=True
    ):
        said |= {f"{key}_FIRST": edge, f"{key}_STEP": step}
        if (at := stack.get(f"reference_{name}")) is not None:
            said |= {
                f"REF_{key}": axis.pixels(np.array(at)),
                f"REF_{angle}": at * raster.axes.scale,
            }
    return said


def _reference(said: dict[str, Any], row: int, column: int) -> dict[str, Any]:
    """The attributes of a new reference pixel, on the grid that `said` describes."""
    found: dict[str, Any] = {"REF_Y": row, "REF_X": column}
    for key, angle, pixel in (("Y", "LAT", row), ("X", "LON", column)):
        if f"{key}_FIRST" in said:
            first, step = (float(said[f"{key}_{part}"]) for part in ("FIRST", "STEP"))
            found[f"REF_{angle}"] = first + step * (pixel + 0.5)
    return found


def _nearest_to_reference(whole: "Dataset") -> int:
    """The number of the point that is nearest to the place of `--reference`."""
    degrees = locations(whole, whole.status.sizes, "a reference")
    return int(distances(degrees, whole.reference_longitude, whole.reference_latitude).argmin())


def _attributes(layout: Layout, raster: Raster | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """A MintPy series hands on its own. Those of any other are made from its coordinates."""
    start, end = (layout.results.attrs[key].replace("-", "") for key in ("start", "end"))
    said: dict[str, Any] = {}
    if layout.stack.get("format") in ("MintPy", "HDF-EOS5"):
        said = {key: value for key, value in layout.stack.items() if not _OURS.fullmatch(key)}
        grids = (own for own in find_axes(layout.results) if own.x in layout.results.dims)
        if (axes := next(grids, None)) and axes.crs:
            said = {key: value for key, value in said.items() if key not in ("EPSG", "UTM_ZONE")}
            said |= _projection(axes)
    elif raster:
        said = _projection(raster.axes) | _grid(raster, layout.stack)
    said.setdefault("REF_DATE", start)
    if "reference" in layout.results.attrs:
        said = {key: value for key, value in said.items() if not _REFERENCE.fullmatch(key)}
        number = _nearest_to_reference(layout.results)
        pixels = raster.pixels(layout.results) if raster else np.indices(shape)
        said |= _reference(said, *(own.flat[number] for own in pixels))
    said |= {key: value for key, value in layout.results.attrs.items() if key in _NOTES}
    return said | {
        "FILE_TYPE": "velocity",
        "UNIT": "m/year",
        "DATA_TYPE": "float32",
        "NO_DATA_VALUE": "none",
        "LENGTH": shape[0],
        "WIDTH": shape[1],
        "START_DATE": start,
        "END_DATE": end,
        "DATE12": f"{start}_{end}",
    }


@contextmanager
def _velocity(path: Path, layout: Layout) -> Iterator[Sink]:
    whole, is_own = layout.results, layout.stack.get("format") in ("MintPy", "HDF-EOS5")
    raster, names = None if is_own else find_raster(whole), _dataset_names(whole)
    is_grid = whole.status.ndim == 2 or (raster and CELL_SIZE in whole.attrs)
    if not is_grid or whole[velocity_names(whole)[0]].units != "mm/yr":
        raise InputError("MintPy's velocity.h5 holds a grid of lengths: write .nc or .csv")
    shape = (raster.rows.size, raster.columns.size) if raster else whole.status.shape

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        row, column = raster.pixels(results) if raster else np.mgrid[place]
        window = np.s_[row.min() : row.max() + 1, column.min() : column.max() + 1]
        is_reference = results.status.values == REFERENCE
        if "reference" in whole.attrs and is_reference.any():  # the nearest point may be empty
            moved = _reference(said, row[is_reference][0], column[is_reference][0])
            file.attrs.update({key: str(value) for key, value in moved.items()})
        for ours, theirs in names.items():
            block = file[theirs][window]
            metres = np.where(is_reference, 0, results[ours].values / 1000)
            block[row - row.min(), column - column.min()] = metres
            file[theirs][window] = block
        files.check()

    said, h5py = _attributes(layout, raster, shape), library("h5py")
    with guarded() as files, files.open(path, "w+") as raw, h5py.File(raw, "w") as file:
        file.attrs.update({key: str(value) for key, value in said.items()})
        for ours, theirs in names.items():
            dataset = file.create_dataset(theirs, shape, np.float32, fillvalue=np.nan)
            dataset.attrs["UNIT"] = whole[ours].units.replace("mm", "m", 1).replace("/yr", "/year")
        yield write


OUTPUTS = {".h5": _velocity}
