"""Tables with typed columns, which Parquet and the files of a GIS are read into by Arrow."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.formats import Options
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.rows import CELLS, values_in
from gmwmx_jax.io.stacks.wide import Table, ValueStore, as_stack, find_columns
from gmwmx_jax.io.table.date_labels import WideHeader, dated_columns

if TYPE_CHECKING:
    from xarray import DataArray

#: Gives the record batches that have at least these columns, with about so many rows in each.
Batches = Callable[[list[str], int], Iterable[Any]]


def header_of(names: Iterable[str]) -> WideHeader:
    labels = [name.replace("__index_level_0__", "") for name in names]
    return WideHeader(-1, None, labels, dated_columns(labels))


def read_batches(
    names: list[str], batches: Batches, options: Options, file_name: str, crs: str | None
) -> "DataArray":
    """The stack in a table with the columns `names`. The `crs` is that of its geometry."""
    columns = find_columns(header := header_of(names), options)
    dated, rest = ([names[place] for place in own] for own in (columns.places, columns.others))
    kept, done = [], 0
    with ValueStore(len(dated)) as store:
        for batch in batches(dated + rest, max(CELLS // len(dated), 1)):
            block = batch.select(dated).to_pandas(ignore_metadata=True)
            rows = range(done + 1, (done := done + len(block)) + 1)
            store.append(
                values_in(block.set_axis(columns.places, axis=1), header, columns, ".", rows)
            )
            kept.append(batch.select(rest))
        if not done:
            raise InputError("it has no rows")
        values = store.values()
    table = library("pyarrow").Table.from_batches(kept)
    others: dict = {name: (cells_of(table[names[k]]), {}) for k, name in columns.others.items()}
    return as_stack(Table(values, others), header, columns, file_name, crs)


def cells_of(column: Any) -> np.ndarray:
    """Plain numbers, or text. Whole numbers with gaps are text, since floats merge long ids."""
    types, kind = library("pyarrow").types, column.type
    is_number = types.is_floating(kind) or (types.is_integer(kind) and not column.null_count)
    if is_number or types.is_nested(kind) or "binary" in str(getattr(kind, "storage_type", kind)):
        return column.to_numpy()
    if types.is_decimal(kind) and kind.scale:
        return column.cast("float64").to_numpy()
    return np.array(["" if cell is None else str(cell) for cell in column.to_pylist()], object)
