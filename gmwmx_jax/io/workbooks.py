"""Spreadsheets and Parquet files as the text of a table, so that they are read as any other."""

import csv
import datetime as dt
import io
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from gmwmx_jax.errors import InputError, Note, listed
from gmwmx_jax.io.dialect import is_datum
from gmwmx_jax.io.text import to_text
from gmwmx_jax.limits import MAX_FILE_BYTES

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_SEPARATOR = ";"
_MOST_CELLS = 50_000_000  # of a sheet, from its first to its last

Cells = list[list[str]]


def table_text(data: bytes, said: list[str], sheet: str | int | None = None) -> str:
    """A file's text. A sheet's rows keep their numbers as lines. Messages are added to `said`."""
    if data.startswith(_PARQUET):
        with _blaming_library("Parquet file"):
            return to_text(_parquet(data, said).encode())
    if _is_spreadsheet(data):
        with _blaming_library("spreadsheet"):
            sheets = _sheets(data)
        return to_text(_as_text(sheets[_choose(sheets, sheet, said)]).encode())
    return to_text(data)


def sheet_texts(data: bytes) -> dict[str, str]:
    """The text of each sheet, by its name. A text file under a workbook's name has one."""
    if not _is_spreadsheet(data):
        return {"1": to_text(data)}
    with _blaming_library("spreadsheet"):
        return {name: _as_text(rows) for name, rows in _sheets(data).items()}


def choose_sheet(names: list[str], asked: str | int) -> str:
    """By its name in any case, or by its position from 1."""
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    if found := (by_number | {name.lower(): name for name in names}).get(str(asked).lower()):
        return found
    raise InputError(f"no sheet {asked!r}: the sheets are {listed(names)}")


def _is_spreadsheet(data: bytes) -> bool:
    return data.startswith(_OLD_EXCEL) or (data.startswith(_ZIP) and _is_workbook(data))


@contextmanager
def _blaming_library(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
            yield
    except ImportError:
        raise InputError(
            f"reading a {kind} needs the extra `tables`: pip install 'gmwmx-jax[tables]'"
        ) from None
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except (
        BaseException
    ) as error:  # each library has errors of its own, and a panic is no Exception
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"the {kind} is cut off, damaged or encrypted ({cause})") from None


def _is_workbook(data: bytes) -> bool:
    """Raises if it is one that would fill the memory."""
    with (
        _blaming_library("spreadsheet or zip archive"),
        zipfile.ZipFile(io.BytesIO(data)) as packed,
    ):
        names = packed.namelist()
        if not any(re.match(r"xl/workbook\.|content\.xml", name) for name in names):
            return False
        sheets = (name for name in names if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name))
        if sum(info.file_size for info in packed.infolist()) > 4 * MAX_FILE_BYTES:
            raise InputError(
                f"the workbook is over the limit of {MAX_FILE_BYTES // 2**18} MiB unpacked"
            )
        for name in sheets:
            if last := re.search(
                rb'dimension ref="\w+:([A-Z]+)(\d+)"', packed.open(name).read(4096)
            ):
                width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last[1])))
                if width * int(last[2]) > _MOST_CELLS:
                    raise InputError(
                        f"a sheet reaches to cell {(last[1] + last[2]).decode()}, and the limit is "
                        f"{_MOST_CELLS:,} cells: delete the unused rows and columns"
                    )
    return True


def _sheets(data: bytes) -> dict[str, Cells]:
    import pandas

    frames = pandas.read_excel(
        io.BytesIO(data),
        sheet_name=None,
        header=None,
        dtype=object,
        na_filter=False,  # or a station called NA or NULL would lose its name
        engine="calamine" if find_spec("python_calamine") else None,
    )
    return {str(name): _cells(frame) for name, frame in frames.items()}


def _cells(frame: Any) -> Cells:
    columns = ([_spelt(cell) for cell in column] for _, column in frame.items())
    return [list(row) for row in zip(*filter(any, columns), strict=True)]


def _spelt(cell: Any) -> str:
    if cell != cell:  # NaN, as for a formula's error
        return ""
    if isinstance(cell, dt.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, dt.timedelta):  # a clock time in a format for durations
        return str(cell).removeprefix("0 days ")
    if isinstance(cell, numbers.Real):
        return str(cell).removesuffix(".0")
    return " ".join(str(cell).split())


def _choose(sheets: dict[str, Cells], asked: str | int | None, said: list[str]) -> str:
    """The sheet that was asked for, or else the first that is more than a cover or a summary."""
    names = list(sheets)
    if asked is not None:
        return choose_sheet(names, asked)
    if len(names) == 1:
        return names[0]
    for least in (2, 1):  # numbers and dates in a row of data
        sizes = {name: _count_rows(rows, least) for name, rows in sheets.items()}
        if data := [name for name in names if sizes[name]]:
            break
    chosen = next(name for name in names if sizes[name] >= max(sizes.values()) / 10)
    if others := [repr(name) for name in data if name != chosen]:
        said.append(f"read the sheet {chosen!r}, and not {listed(others, 5)}: choose with --sheet")
    elif any(sheets[name] for name in names if name != chosen):
        said.append(Note(f"read the sheet {chosen!r}, the only one with data"))
    return chosen


def _count_rows(rows: Cells, least: int) -> int:
    step = 1 + len(rows) // 200
    return step * sum(sum(map(is_datum, row[:30])) >= least for row in rows[::step])


def _as_text(rows: Cells) -> str:
    if all(len(row) == 1 for row in rows):  # lines that were pasted into one column
        return "".join(f"{row[0]}\n" for row in rows)
    text = io.StringIO()
    csv.writer(text, delimiter=_SEPARATOR, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _parquet(data: bytes, said: list[str]) -> str:
    import pandas

    frame = pandas.read_parquet(io.BytesIO(data))
    if frame.columns.nlevels > 1:
        frame.columns = [" ".join(map(str, label)).strip() for label in frame.columns]
    is_counter = frame.index.dtype.kind in "iu" and frame.index.name is None
    frame = frame.reset_index(drop=is_counter, allow_duplicates=True)
    columns, nested = [], []
    for label, column in frame.items():
        first = next(iter(column.dropna()), "")
        if isinstance(first, bytes) or not pandas.api.types.is_scalar(first):
            nested.append(str(label))
        else:
            columns.append(_storable(column))
    if nested:
        said.append(Note(f"not read, since they hold neither numbers nor text: {listed(nested)}"))
    return pandas.concat(columns, axis=1).to_csv(sep=_SEPARATOR, index=False, lineterminator="\n")


def _storable(column: Any) -> Any:
    """Times in UTC, and ids that were stored as floats as whole numbers."""
    if getattr(column.dtype, "tz", None):
        return column.dt.tz_convert(None)
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and column.abs().max() < 2**53:
        return column.astype("Int64")
    return column
