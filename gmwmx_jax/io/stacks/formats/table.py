"""Tables with a row for each point and a column for each date: EGMS, StaMPS, QGIS and others."""

import gzip
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.gnss.dates import from_digits, to_datetime64
from gmwmx_jax.gnss.labels import is_identifier, unit_of, words
from gmwmx_jax.io.archives import is_archive, members
from gmwmx_jax.io.stacks.formats import Options, StackFormat
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.rows import read_rows
from gmwmx_jax.io.table.date_labels import WideHeader, are_numbers, find_wide_header
from gmwmx_jax.io.text import load_bytes, text_stream
from gmwmx_jax.io.times import from_dates, from_numbers
from gmwmx_jax.io.workbooks import table_text

if TYPE_CHECKING:
    from xarray import DataArray

_HEAD_LINES, _LONGEST_LINE = 60, 2**20
_TABLES, _WORKBOOKS = (".csv", ".txt", ".tsv"), (".xlsx", ".xls", ".ods", ".parquet")
_MOTION = {"d", "def", "defo", "deformation", "dis", "disp", "displacement", "los"}


@contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    """The file's text, or that of the one table in its archive. Only a workbook is held whole."""
    if path.suffix.lower() in _WORKBOOKS:
        yield io.StringIO(table_text(load_bytes(path)[0], []))
        return
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("rb"))
        if is_archive(path):
            inside = members(path).items()
            tables = [m for p, m in inside if p.suffix.lower() in _TABLES and p.name[0] != "."]
            is_single = len(tables) == 1 and tables[0].open
            file = stack.enter_context(tables[0].open() if is_single else io.BytesIO())  # type: ignore[misc]
        elif file.peek(2).startswith(b"\x1f\x8b"):
            file = gzip.GzipFile(fileobj=file)
        yield text_stream(file)


def _header(path: Path) -> WideHeader | None:
    with _opened(path) as text:
        lines = (text.readline(_LONGEST_LINE) for _ in range(_HEAD_LINES))
        return find_wide_header([*takewhile(lambda line: len(line) < _LONGEST_LINE, lines)])


def _choose(header: WideHeader, asked: str | None) -> str:
    """The quantity to read. It is named by its labels less their dates."""
    names = {"_".join(words(key)): key for key in header.quantities}
    motions = [name for name in names if not name or words(name)[0] in _MOTION]
    if asked and (name := "_".join(words(asked))) in names:
        return names[name]
    if asked or (len(names) > 1 and len(motions) != 1):
        cause = f"no date's label has {asked!r}" if asked else "several quantities share the dates"
        raise InputError(
            f"{cause}: give --variable with one of {listed([*map(repr, names)])}",
            line=header.line + 1,
        )
    chosen = (motions or list(names))[0]
    if others := [name for name in names if name != chosen]:
        warnings.warn(
            f"the columns of {chosen!r} are read, and not of {listed(others)}", stacklevel=2
        )
    return names[chosen]


def _dates(labels: list[str], form: str | None, line: int) -> np.ndarray:
    if are_numbers(labels):
        numbers = np.array(labels, float)
        mjd = from_digits(numbers)
        mjd = from_numbers(numbers, "", form)[0] if mjd is None else mjd
    else:
        mjd = from_dates(labels, [line] * len(labels), form)
    if np.isnan(mjd).any():
        raise InputError(f"the label {labels[np.isnan(mjd).argmax()]!r} is no date", line=line)
    return to_datetime64(np.floor(mjd) if np.all(mjd % 1 == 0.5) else mjd)


def _attributes(header: WideHeader, places: list[int]) -> dict[int, str]:
    """A name of its own for each other column. One that looks like a date must not pass for one."""
    dated = {place for own in header.quantities.values() for place in own.places}
    names: dict[int, str] = {}
    for place, label in enumerate(header.labels):
        if place in dated:
            continue
        if places[0] < place < places[-1] and re.search(r"\d{6}|\d+[-/.]\d+[-/.]\d", label):
            raise InputError(f"the label {label!r} is no date like the rest", line=header.line + 1)
        name = label or "index"
        while name in (*names.values(), "time", "point"):
            name += "_"
        names[place] = name
    return names


def _read(path: Path, options: Options) -> "DataArray":
    header = _header(path)
    assert header, "the file was recognised by it"
    quantity = _choose(header, options.variable)
    places, labels = header.quantities[quantity]
    time, names = _dates(labels, options.time_format, header.line + 1), _attributes(header, places)
    ids = [place for place, name in names.items() if is_identifier(name)]
    # The values go through a file, so that a table larger than the memory can be read.
    with _opened(path) as text, tempfile.TemporaryFile() as store:
        table = read_rows(text, header, places, ids, store).rename(columns=names)
        values = np.memmap(store, float, "r", shape=(len(table), len(places)))
    coordinates = {name: ("point", table[name].to_numpy()) for name in names.values()}
    is_egms = path.name.upper().startswith("EGMS") or {"pid", "mean_velocity"} <= {*table}
    attributes = {"crs": "EPSG:3035"} if is_egms else {}
    if unit := unit_of(f"value {quantity}") or "mm" * (is_egms or header.is_stamps):
        attributes["units"] = unit
    elif stated := re.search(r"[(\[](.+)[)\]]", quantity):
        attributes["units"] = stated[1]
    else:
        attributes["assumed_units"] = "mm"
    return library("xarray").DataArray(
        values, {"time": time, **coordinates}, ["point", "time"], attrs=attributes
    )


FORMATS = [StackFormat("table of dates", lambda p: p.is_file() and bool(_header(p)), _read, rank=3)]
