"""Parquet and GeoParquet tables with a row for each point and a column for each date."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.crs import WGS84
from gmwmx_jax.io.stacks.formats import Options, StackFormat, starts_with
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.rows import CELLS, values_in
from gmwmx_jax.io.stacks.wide import Table, ValueStore, as_stack, find_columns
from gmwmx_jax.io.table.date_labels import WideHeader, dated_columns

if TYPE_CHECKING:
    from xarray import DataArray


def _open(path: Path) -> Any:
    return library("pyarrow.parquet", extra="tables").ParquetFile(path)


def _header(file: Any) -> WideHeader:
    labels = [name.replace("__index_level_0__", "") for name in file.schema_arrow.names]
    return WideHeader(-1, None, labels, dated_columns(labels))


def _recognise(path: Path) -> bool:
    if not starts_with(path, b"PAR1"):
        return False
    with _open(path) as file:
        return bool(_header(file).quantities)


def _read(path: Path, options: Options) -> "DataArray":
    with _open(path) as file:
        header, names = _header(file), file.schema_arrow.names
        columns = find_columns(header, options)
        if not file.metadata.num_rows:
            raise InputError("it has no rows")
        dated, done = [names[place] for place in columns.places], 0
        with ValueStore(len(dated)) as store:
            for batch in file.iter_batches(max(CELLS // len(dated), 1), columns=dated):
                block = batch.to_pandas(ignore_metadata=True).set_axis(columns.places, axis=1)
                rows = range(done + 1, (done := done + len(block)) + 1)
                store.append(values_in(block, header, columns, ".", rows))
            values = store.values()
        rest = file.read([names[place] for place in columns.others])
        others: dict = {name: (_cells(rest[names[k]]), {}) for k, name in columns.others.items()}
        stack = as_stack(Table(values, others), header, columns, path.name)
        return stack.assign_attrs(_projection(file.schema_arrow.metadata or {}))


def _cells(column: Any) -> np.ndarray:
    """Plain numbers, or text. Whole numbers with gaps are text, since floats merge long ids."""
    types, kind = library("pyarrow").types, column.type
    is_number = types.is_floating(kind) or (types.is_integer(kind) and not column.null_count)
    if is_number or types.is_nested(kind) or "binary" in str(getattr(kind, "storage_type", kind)):
        return column.to_numpy()
    if types.is_decimal(kind) and kind.scale:
        return column.cast("float64").to_numpy()
    return np.array(["" if cell is None else str(cell) for cell in column.to_pylist()], object)


def _projection(metadata: dict[bytes, bytes]) -> dict[str, str]:
    """GeoParquet's geometry is in longitude and latitude, unless it has a `crs` or a null one."""
    if b"geo" not in metadata:
        return {}
    said = json.loads(metadata[b"geo"])
    crs = said["columns"][said["primary_column"]].get("crs", WGS84)
    return {"crs": crs if isinstance(crs, str) else json.dumps(crs)} if crs else {}


FORMATS = [StackFormat("Parquet table of dates", _recognise, _read)]
