"""netCDF by the CF conventions, on the input's coordinates."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.io.stacks.attributes import FORMAT, MISSING
from gmwmx_jax.io.stacks.crs import grid_mapping, is_degrees, is_rotated, metres_in_unit
from gmwmx_jax.io.stacks.libraries import library, netcdf_lock
from gmwmx_jax.io.stacks.placing import grid_mappings
from gmwmx_jax.io.stacks.positions import Axes, find_axes
from gmwmx_jax.stacks.outputs import Layout, Sink

if TYPE_CHECKING:
    from xarray import Dataset

_MAPPING = "spatial_ref"
# These say how a column was typed, or name variables that are not written.
_NOT_KEPT = (FORMAT, MISSING, "bounds", "grid_mapping", "ancillary_variables", "formula_terms")


def _coordinates(results: "Dataset") -> tuple["Dataset", str]:
    """As plain variables with legal names, and the name of the one that holds their CRS."""
    axes, holders = find_axes(results), grid_mappings(results)
    found = results.drop_vars([*results, *holders]).copy()
    for name, own in found.variables.items():
        said = {key: value for key, value in own.attrs.items() if key not in _NOT_KEPT}
        own.attrs, own.encoding = {"long_name": str(name)} | said, {}
    for pair in axes:
        for name, said in zip(pair[:2], _descriptions(pair), strict=True):
            found[name].attrs |= said
            if said and name in found.dims:
                found[name].attrs["axis"] = "X" if name == pair.x else "Y"
    mapping = ""
    placed = sorted(
        (own for own in axes if own.crs), key=lambda own: own.crs != results.attrs.get("crs")
    )
    if placed and (crs := placed[0].crs):
        mapping = next(iter(holders), _MAPPING)
        while mapping in (*found.variables, *results):
            mapping += "_"
        found.coords[mapping] = (), np.int32(0), grid_mapping(crs, placed[0].scale)
    legal: dict[object, str] = {}
    for old in found.variables:
        new = re.sub(r"[^\w.+-]+", "_", str(old)).lstrip(".+-") or "_"
        while new != old and new in (*results.variables, *legal.values(), mapping):
            new += "_"
        legal[old] = new
    frame = found.rename({k: v for k, v in legal.items() if k != v}).reset_coords()
    for dim in frame.dims:  # CF allows a dimension's coordinate no missing values
        frame[dim].encoding["_FillValue"] = None
    return frame, legal.get(mapping, "")


def _descriptions(axes: Axes) -> list[dict[str, str]]:
    """The standard name and the unit of each of two axes, if their CRS is known."""
    if axes.crs is None:
        return [{}, {}]
    if is_rotated(axes.crs):
        names, units = ["grid_longitude", "grid_latitude"], ["degrees"] * 2
    elif is_degrees(axes.crs):
        names, units = ["longitude", "latitude"], ["degrees_east", "degrees_north"]
    else:
        metres = axes.scale * metres_in_unit(axes.crs)
        names = ["projection_x_coordinate", "projection_y_coordinate"]
        units = [{1.0: "m", 1000.0: "km"}.get(round(metres, 9), f"{metres!r} m")] * 2
    return [{"standard_name": n, "units": unit} for n, unit in zip(names, units, strict=True)]


def _described(name: str, said: dict[str, Any]) -> dict[str, Any]:
    """A result's attributes. CF's units cannot hold a power that differs between points."""
    said = {"long_name": name.replace("_", " ")} | said
    if "(d/2)" in said.get("units", ""):
        said["comment"] = f"in {said.pop('units')}, with the d of each point"
    return said


@contextmanager
def _netcdf(path: Path, layout: Layout) -> Iterator[Sink]:
    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        with netcdf_lock():  # another thread may be reading the next slab
            for name, own in results.items():
                file[name][place] = own.values

    netcdf, (frame, mapping) = library("netCDF4"), _coordinates(layout.results)
    command = "stack" if "velocity" in layout.results else "decompose"
    frame.attrs |= {
        "Conventions": "CF-1.9",  # the first that has 64-bit integers
        "title": f"Velocities of {layout.title}",
        "history": f"gmwmx {command} {layout.title}",
    }
    frame.to_netcdf(path, engine="netcdf4")
    shared = {
        "coordinates": " ".join(str(name) for name in frame if name != mapping),
        "grid_mapping": mapping,
    }
    with netcdf.Dataset(path, "a") as file:
        for dim, size in layout.results.sizes.items():
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        for name, own in layout.results.items():
            kind, fill = ("f4", np.nan) if own.dtype.kind == "f" else ("i4", False)
            made = file.createVariable(name, kind, own.dims, fill_value=fill)
            said = _described(str(name), own.attrs)
            made.setncatts(said | {key: text for key, text in shared.items() if text})
        yield write


OUTPUTS = {".nc": _netcdf}
