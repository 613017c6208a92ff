"""Tables with a row for each point and a column for each date: EGMS, StaMPS, QGIS and others."""

import gzip
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.io.archives import is_archive, members
from gmwmx_jax.io.stacks.formats import Options, StackFormat
from gmwmx_jax.io.stacks.rows import read_rows
from gmwmx_jax.io.stacks.wide import as_stack, find_columns
from gmwmx_jax.io.table.date_labels import WideHeader, find_wide_header
from gmwmx_jax.io.text import load_bytes, text_stream
from gmwmx_jax.io.workbooks import choose_sheet, sheet_texts

if TYPE_CHECKING:
    from xarray import DataArray

_HEAD_LINES, _LONGEST_LINE = 60, 2**20
_TABLES = (".csv", ".txt", ".tsv", ".dat", ".gz")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MOST_MEMBERS = 10  # of an archive, the largest, that are looked at

Opener = Callable[[], AbstractContextManager[IO[str]]]


class _Found(NamedTuple):
    header: WideHeader
    open: Opener


def _texts(path: Path) -> dict[str, Opener]:
    """By name: the file's text, its sheets, or the tables in its archive."""
    if path.suffix.lower() in _WORKBOOKS:
        sheets = sheet_texts(load_bytes(path)[0])
        return {name: partial(io.StringIO, text) for name, text in sheets.items()}
    if not is_archive(path):
        return {path.name: partial(_text, partial(path.open, "rb"))}
    largest = sorted(members(path).items(), key=lambda pair: -pair[1].size)
    tables = [
        (str(name.relative_to(path)), partial(_text, member.open))
        for name, member in largest
        if member.open and name.suffix.lower() in _TABLES and name.name[0] != "."
    ]
    return dict(tables[:_MOST_MEMBERS])


@contextmanager
def _text(open_bytes: Callable[[], Any]) -> Iterator[IO[str]]:
    with open_bytes() as file:
        is_packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        unpacked: Any = gzip.GzipFile(fileobj=file) if is_packed else file
        yield text_stream(unpacked)


def _stacks(texts: dict[str, Opener]) -> dict[str, _Found]:
    """Those of the texts that have a column for each date."""
    found = {}
    for name, open_text in texts.items():
        with open_text() as text:
            lines = (text.readline(_LONGEST_LINE) for _ in range(_HEAD_LINES))
            header = find_wide_header([*takewhile(lambda line: len(line) < _LONGEST_LINE, lines)])
        if header:
            found[name] = _Found(header, open_text)
    return found


def _choose(path: Path, sheet: str | int | None) -> tuple[str, _Found]:
    stacks = _stacks(texts := _texts(path))
    name, *others = stacks
    if path.suffix.lower() not in _WORKBOOKS:
        if others:
            raise InputError(f"it holds several stacks, so unpack one: {listed([*stacks])}")
    elif sheet is not None:
        if (name := choose_sheet([*texts], sheet)) not in stacks:
            raise InputError(f"the sheet {name!r} has no column for each date")
    elif others:
        rest = listed([*map(repr, others)], 5)
        warnings.warn(f"read the sheet {name!r}, and not {rest}: choose with --sheet", stacklevel=2)
    return name, stacks[name]


def _read(path: Path, options: Options) -> "DataArray":
    name, (header, open_text) = _choose(path, options.sheet)
    columns = find_columns(header, options)
    with open_text() as text:
        table = read_rows(text, header, columns)
    is_renamed = is_archive(path) and not path.name.upper().startswith("EGMS")
    stack = as_stack(table, header, columns, Path(name).name if is_renamed else path.name)
    if (projection := path.with_suffix(".prj")).is_file():  # as a GIS writes beside its export
        stack.attrs["crs"] = projection.read_text(errors="replace")
    return stack


def _recognise(path: Path) -> bool:
    return path.is_file() and bool(_stacks(_texts(path)))


FORMATS = [StackFormat("table of dates", _recognise, _read, rank=3)]
