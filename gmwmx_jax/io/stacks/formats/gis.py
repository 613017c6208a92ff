"""Shapefiles and GeoPackages with a feature for each point and a field for each date."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.io.archives import members
from gmwmx_jax.io.stacks.arrow import header_of, read_batches
from gmwmx_jax.io.stacks.formats import Options, StackFormat, starts_with
from gmwmx_jax.io.stacks.layers import (
    LAYER_ENDINGS,
    geometry_name,
    layer_batches,
    opened_layers,
    packed_layers,
)
from gmwmx_jax.io.workbooks import choose_sheet

if TYPE_CHECKING:
    from xarray import DataArray

_SHAPEFILE, _GEOPACKAGE = (9994).to_bytes(4), b"SQLite f"


def _recognise(path: Path) -> bool:
    if packed_layers(path):  # an archive of stations may have a small layer of their places
        largest = max(members(path).items(), key=lambda pair: pair[1].size)[0]
        return largest.suffix.lower() in (*LAYER_ENDINGS, ".dbf")
    is_part = path.suffix.lower() == ".dbf" and path.with_suffix(".shp").is_file()
    return is_part or starts_with(path, _SHAPEFILE, _GEOPACKAGE)


def _read(path: Path, options: Options) -> "DataArray":
    with opened_layers(path) as layers:
        dated = [name for name, layer in layers.items() if header_of(layer.fields).quantities]
        if options.sheet is not None:
            if (name := choose_sheet([*layers], options.sheet)) not in dated:
                raise InputError(f"the layer {name!r} has no field for each date")
        elif not dated:
            raise InputError("this is no stack: no layer has a field for each date, like D20200103")
        else:
            name, *others = dated
            if others:
                rest = listed([*map(repr, others)], 5)
                cause = f"read the layer {name!r}, and not {rest}: choose with --sheet"
                warnings.warn(cause, stacklevel=2)
        layer, geometry = layers[name], geometry_name(layers[name])
        return read_batches(
            [*layer.fields, *[geometry] * bool(layer.kind)],
            lambda _, rows: layer_batches(layer, geometry, rows),
            options,
            path.name,
            layer.crs,
        )


FORMATS = [StackFormat("GIS layer of dates", _recognise, _read, rank=5)]
