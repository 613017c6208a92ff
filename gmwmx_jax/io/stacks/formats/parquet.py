"""Parquet and GeoParquet tables with a row for each point and a column for each date."""

from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.io.stacks.arrow import header_of, read_batches
from gmwmx_jax.io.stacks.formats import Options, StackFormat, starts_with
from gmwmx_jax.io.stacks.layers import PARQUET, geoparquet_crs
from gmwmx_jax.io.stacks.libraries import library

if TYPE_CHECKING:
    from xarray import DataArray


def _recognise(path: Path) -> bool:
    if not starts_with(path, PARQUET):
        return False
    with library("pyarrow.parquet").ParquetFile(path) as file:
        return bool(header_of(file.schema_arrow.names).quantities)


def _read(path: Path, options: Options) -> "DataArray":
    with library("pyarrow.parquet").ParquetFile(path) as file:
        return read_batches(
            file.schema_arrow.names,
            lambda names, rows: file.iter_batches(rows, columns=names),
            options,
            path.name,
            geoparquet_crs(file.schema_arrow)[1],
        )


FORMATS = [StackFormat("Parquet table of dates", _recognise, _read)]
