"""netCDF by the CF conventions, on the input's coordinates."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import WGS84, find_axes
from gmwmx_jax.stacks.outputs import Layout, Sink

if TYPE_CHECKING:
    from xarray import Dataset

_MAPPING = "spatial_ref"


def _coordinates(results: "Dataset") -> "Dataset":
    """As plain variables with legal names, and with what GDAL needs to place them."""
    found, axes = results.drop_vars([*results]).copy(), find_axes(results)
    for x, y, crs in axes:
        is_geographic = (x, y) == axes[0][:2] and crs == WGS84
        names = ("longitude", "latitude") if is_geographic else ()
        names = names or ("projection_x_coordinate", "projection_y_coordinate")
        for name, standard, way in zip((x, y), names, ("east", "north"), strict=True):
            units = {"units": f"degrees_{way}"} if is_geographic else {}
            found[name].attrs = {"standard_name": standard} | units | found[name].attrs
    on_grid = (own.crs for own in axes if {own.x, own.y} <= {*results.dims})
    crs = next(on_grid, None) or results.attrs.get("crs")
    if crs and not any("grid_mapping_name" in own.attrs for own in found.coords.values()):
        text = library("rasterio.crs").CRS.from_user_input(crs).to_wkt()
        found.coords[_MAPPING] = (), 0, {"crs_wkt": text, _MAPPING: text}
    legal: dict[object, str] = {}
    for old, own in found.variables.items():
        new = re.sub(r"[^\w.+-]+", "_", str(old)).lstrip(".+-") or "_"
        while new != old and new in (*results.variables, *legal.values()):
            new += "_"
        legal[old], own.encoding = new, {}
    return found.rename({k: v for k, v in legal.items() if k != v}).reset_coords()


@contextmanager
def _netcdf(path: Path, layout: Layout) -> Iterator[Sink]:
    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        for name, own in results.items():
            file[name][place] = own.values

    netcdf, frame = library("netCDF4"), _coordinates(layout.results)
    frame.assign_attrs(Conventions="CF-1.8").to_netcdf(path, engine="netcdf4")
    mappings = [k for k, v in frame.items() if {"grid_mapping_name", "crs_wkt"} & {*v.attrs}]
    shared = {
        "coordinates": " ".join(str(name) for name in frame if name not in mappings),
        "grid_mapping": " ".join(map(str, mappings[:1])),
    }
    with netcdf.Dataset(path, "a") as file:
        for dim, size in layout.results.sizes.items():
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        for name, own in layout.results.items():
            kind, fill = ("f4", np.nan) if own.dtype.kind == "f" else ("i4", False)
            made = file.createVariable(name, kind, own.dims, fill_value=fill)
            made.setncatts(own.attrs | {key: text for key, text in shared.items() if text})
        yield write


OUTPUTS = {".nc": _netcdf}
