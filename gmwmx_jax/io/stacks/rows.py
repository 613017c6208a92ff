"""The rows of a table with a column for each date, a block at a time."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.io.dialect import decimal_mark, split_cells
from gmwmx_jax.io.table.date_labels import WideHeader
from gmwmx_jax.io.text import FILL_VALUES

if TYPE_CHECKING:
    from pandas import DataFrame

_CELLS = 2**21  # in a block
_MISSING = ["", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "None"]


def read_rows(
    text: IO[str], header: WideHeader, places: list[int], ids: list[int], store: IO[bytes]
) -> "DataFrame":
    """Write the columns at `places` to `store` as float64, and return those that have no date.

    The `ids` stay text, and so does a column in which a number has a leading zero.
    """
    import pandas

    dated = {place for own in header.quantities.values() for place in own.places}
    others = [place for place in range(len(header.labels)) if place not in dated]
    parts, fills, options = [], 0, None
    for numbers, rows in _blocks(text, header):
        options = options or _options(rows, header, others, ids)
        table = pandas.read_csv(io.StringIO("".join(rows)), **options)
        for place in (place for place in places if table.dtypes[place].kind not in "iuf"):
            table[place] = _as_numbers(table[place], header.labels[place], numbers)
        values = table[places].to_numpy(float, copy=True)
        # A fill stands far from the rest of its row.
        is_fill = np.isin(values, FILL_VALUES)
        is_fill &= np.nan_to_num(np.abs(values * ~is_fill)).max(1, keepdims=True) < 0.9 * abs(
            values
        )
        values[is_fill], fills = np.nan, fills + is_fill.sum()
        store.write(values.tobytes())
        parts.append(table[others])
    if not parts:
        raise InputError("there are no rows below the dates", line=header.line + 1)
    if fills:
        warnings.warn(f"{counted(fills, 'value')} such as -9999 taken as missing", stacklevel=2)
    store.flush()
    return pandas.concat(parts)


def _blocks(text: IO[str], header: WideHeader) -> Iterator[tuple[tuple[int, ...], tuple[str, ...]]]:
    """Line numbers and rows."""
    rows = _rows(text, header)
    while block := list(itertools.islice(rows, max(_CELLS // len(header.labels), 1))):
        numbers, lines = zip(*block, strict=True)
        yield numbers, lines


def _rows(text: IO[str], header: WideHeader) -> Iterator[tuple[int, str]]:
    """Each has the header's count of cells. pandas would fill up one that is cut short."""
    separator, width = header.separator, len(header.labels)
    lines = itertools.islice(enumerate(text, 1), header.line + 1, None)
    for number, row in lines:
        while row.count('"') % 2 and len(row) < 2**20 and (more := next(lines, None)):
            row += more[1]
        bare = re.sub(r'"[^"]*"', "x", row) if '"' in row else row
        count = bare.count(separator) + 1 if separator else len(bare.split())
        if not bare.strip(f" \n\x1a{separator or ''}") or (row[0] in "#%" and count < width):
            continue
        if count < width or (count > width and len(split_cells(bare, separator)) > width):
            raise InputError(f"the row has {count:,} cells, and the header {width:,}", line=number)
        yield number, row


def _options(
    rows: tuple[str, ...], header: WideHeader, others: list[int], ids: list[int]
) -> dict[str, Any]:
    """For `read_csv`, from the first rows."""
    width = len(header.labels)
    sample = [split_cells(row, header.separator) + [""] * width for row in rows[:200]]
    texts = [k for k in others if k in ids or any(re.match(r"0\d", row[k]) for row in sample)]
    mark = decimal_mark([cell for row in sample[:20] for cell in row])
    return {
        "sep": header.separator or r"\s+",
        "header": None,
        "usecols": range(width),
        "dtype": dict.fromkeys(texts, str),
        "decimal": "." if mark == header.separator else mark,
        "skipinitialspace": True,
        "low_memory": False,
        "keep_default_na": False,
        "na_values": {place: _MISSING for place in range(width) if place not in texts},
    }


def _as_numbers(column: Any, label: str, numbers: tuple[int, ...]) -> Any:
    """Of a column that pandas left as text, as for a typeset minus."""
    import pandas

    plain = column.astype(str).str.strip().str.replace("\u2212", "-").str.replace(",", ".")
    values = pandas.to_numeric(plain, errors="coerce")
    if (is_bad := values.isna() & column.notna() & ~plain.isin(_MISSING)).any():
        row = int(is_bad.argmax())
        raise InputError(f"{column.iloc[row]!r} under {label} is not a number", line=numbers[row])
    return values
