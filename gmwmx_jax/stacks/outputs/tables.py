"""CSV and GeoJSON: a row or a feature for each point, in the input's order."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.dialect import is_datum
from gmwmx_jax.io.stacks.attributes import spelt
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.metadata import as_text
from gmwmx_jax.io.stacks.positions import find_axes, longitudes_latitudes
from gmwmx_jax.io.writers import spreadsheet_cell
from gmwmx_jax.stacks.fields import ROW_NOTES
from gmwmx_jax.stacks.groups import outlines, without_outlines
from gmwmx_jax.stacks.outputs import Layout, Sink

if TYPE_CHECKING:
    from xarray import Dataset

_DIGITS = 6  # significant ones of a result


def as_table(results: "Dataset", place: tuple[slice, ...]) -> pandas.DataFrame:
    """The coordinates, the results, and the notes. A dimension without labels is numbered."""
    results = without_outlines(results)
    sizes, columns = results.status.sizes, {}
    if len(sizes) > 1 or not any(own.ndim for own in results.coords.values()):
        numbers = {
            dim: np.arange(cut.start, cut.stop) for dim, cut in zip(sizes, place, strict=True)
        }
        results = results.assign_coords(
            {k: v for k, v in numbers.items() if k not in results.coords}
        )
    for name, own in results.coords.items():
        if own.ndim:
            columns[name] = own.variable.set_dims(sizes).values.ravel()
    for name, own in results.items():
        columns[name] = values = own.values.ravel()
        if "flag_values" in own.attrs:
            words = dict(zip(own.flag_values, own.flag_meanings.split(), strict=True))
            columns[name] = pandas.Series(values).map(words)
        elif values.dtype.kind == "f":
            unit = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(values).clip(1e-290, 10**_DIGITS))))
            columns[name] = np.round(values * unit) / unit
    notes = {name: results.attrs[name] for name in ROW_NOTES if name in results.attrs}
    return pandas.DataFrame(columns | notes)


def _safe_cell(cell: Any) -> Any:
    """A number with a sign is no formula."""
    safe = spreadsheet_cell(cell)
    return cell if safe is cell or is_datum(cell) else safe


def _json_values(column: pandas.Series) -> list[Any]:
    """With all their digits, which pandas's own JSON would cut, and None for what is missing."""
    values = column.to_numpy()
    if values.dtype.kind == "f":
        numbers = values if values.dtype == float else values.astype(str).astype(float)
        return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    if values.dtype.kind in "iub":
        return values.tolist()
    return [None if pandas.isna(cell) else as_text(cell) for cell in values]


@contextmanager
def _csv(path: Path, _: Layout) -> Iterator[Sink]:
    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        table = as_table(results, place)
        for name in table.select_dtypes(exclude="number").columns.difference([*results]):
            table[name] = table[name].map(_safe_cell)
        for name, own in results.coords.items():
            if own.ndim and own.dtype.kind == "f":
                table[name] = spelt(table[name].to_numpy(), own.attrs)
        header = not any(cut.start for cut in place) and list(map(spreadsheet_cell, table))
        table.to_csv(file, header=header, index=False, lineterminator="\n")

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        yield write


@contextmanager
def _geojson(path: Path, layout: Layout) -> Iterator[Sink]:
    axes = next((axes for axes in find_axes(layout.results) if axes.crs), None)
    if axes is None:
        raise InputError("GeoJSON needs longitudes and latitudes, or map coordinates and --crs")

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        table = as_table(results, place)
        places = longitudes_latitudes(table[axes.x].to_numpy(), table[axes.y].to_numpy(), axes)
        rows = zip(*(_json_values(column) for _, column in table.items()), strict=True)
        names, comma = list(table), "," * any(cut.start for cut in place)
        point = '{{"type":"Point","coordinates":[{:.7f},{:.7f}]}}'.format
        geometries = [point(x, y) if x == x else "null" for x, y in places.T.tolist()]
        if (polygons := outlines(results)) is not None:
            shapely = library("shapely")  # GeoJSON's outer rings run anticlockwise
            geometries = shapely.to_geojson(shapely.orient_polygons(polygons))
        for geometry, row in zip(geometries, rows, strict=True):
            said = encode(dict(zip(names, row, strict=True)))
            file.write(f'{comma}\n{{"type":"Feature","geometry":{geometry},"properties":{said}}}')
            comma = ","

    encode = json.JSONEncoder(separators=(",", ":")).encode
    units = {name: own.units for name, own in layout.results.items() if "units" in own.attrs}
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type":"FeatureCollection","units":{json.dumps(units)},"features":[')
        yield write
        file.write("\n]}\n")


OUTPUTS = {".csv": _csv, ".geojson": _geojson}
