"""Read stations from files of any supported format, told by their content."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, Note, counted
from gmwmx_jax.gnss.coordinates import scatter
from gmwmx_jax.gnss.names import name_from_file
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station, build_station, located
from gmwmx_jax.io import times
from gmwmx_jax.io.content import STACK
from gmwmx_jax.io.find import Source, find_sources
from gmwmx_jax.io.formats import File, formats
from gmwmx_jax.io.missing import find_fills
from gmwmx_jax.io.series import Series, join
from gmwmx_jax.io.stacks.formats import is_stack
from gmwmx_jax.io.table import TableOptions
from gmwmx_jax.io.table.cells import Column
from gmwmx_jax.io.table.value_columns import Columns
from gmwmx_jax.io.text import AnyPath, blaming, load_bytes


class Unreadable(NamedTuple):
    """A station whose file, or whose rows in a table of many, cannot be read."""

    name: str
    error: InputError


def read(
    path: AnyPath | Sequence[AnyPath],
    *,
    unit: str | None = None,
    time_column: Column | None = None,
    columns: Columns | None = None,
    time_format: str | None = None,
    series_column: Column | None = None,
    sheet: str | int | None = None,
) -> Station:
    """Read a station's positions. A bad file raises `InputError`.

    Args:
        path: the file, whose format is told from its content; or the files that hold its parts.
        unit: `mm`, `cm` or `m`, for a file that does not state its own.
        time_column: a table's column of times, by label or position from 1.
        columns: a table's columns of values, as in `"east=2,north=3"` or `"x=3,y=5,z=7"`.
        time_format: `mjd`, `year`, `jd`, `excel`, `unix`, `dmy`, `mdy`, `ymd` or a `strptime`
            pattern.
        series_column: a table's column that tells its series or components apart. `none` averages
            the rows that share an epoch.
        sheet: a workbook's sheet, by name or position from 1.

    Returns:
        The station, in mm on a regular grid. All that was mended is in its `warnings`.

    Examples:
        >>> _ = open("ABCD.csv", "w").write("date,up (m)\\n2020-01-01,0.1\\n2020-01-02,0.2\\n")
        >>> gx.read("ABCD.csv")
        <Station ABCD: up, 2020-01-01 to 2020-01-02, daily, 2 of 2 epochs>
    """
    times.check_format(time_format)
    source = tuple(fspath(file) for file in ([path] if isinstance(path, str | PathLike) else path))
    if len(source) != 1:
        joined, _ = find_sources(source)
        if len(joined) != 1:
            raise InputError("these files are not the parts of one station: use read_stations")
    options = TableOptions(time_column, columns, time_format, series_column, sheet)
    found = read_source(source, unit, **options._asdict())
    if len(found) > 1:
        names = ", ".join(station.name for station in found[:3])
        raise InputError(
            f"the rows name {len(found)} stations ({names}): use read_stations", source[0]
        )
    return _required(found[0])


def read_stations(
    paths: AnyPath | Iterable[AnyPath],
    *,
    unit: str | None = None,
    time_column: Column | None = None,
    columns: Columns | None = None,
    time_format: str | None = None,
    series_column: Column | None = None,
    sheet: str | int | None = None,
) -> list[Station]:
    """Read every station in files, folders and archives. A bad file raises `InputError`.

    Args:
        paths: what `fit_network` takes. A table may hold many stations, and parts are joined.
        unit: as in `read`.
        time_column: as in `read`.
        columns: as in `read`.
        time_format: as in `read`.
        series_column: as in `read`.
        sheet: as in `read`.

    Returns:
        The stations, in the order of the input.

    Examples:
        >>> _ = open("two.csv", "w").write("site,mjd,up (m)\\nAAAA,58000,1\\nBBBB,58000,2\\n")
        >>> [station.name for station in gx.read_stations("two.csv")]
        ['AAAA', 'BBBB']
    """
    times.check_format(time_format)
    options = TableOptions(time_column, columns, time_format, series_column, sheet)._asdict()
    sources, _ = find_sources(paths)
    return [
        _required(item) for source in sources for item in read_source(source, unit=unit, **options)
    ]


def _required(station: Station | Unreadable) -> Station:
    if isinstance(station, Unreadable):
        raise station.error
    return station


def combined(checksums: Sequence[str]) -> str:
    """The checksum of a station's files."""
    return (
        checksums[0]
        if len(checksums) == 1
        else hashlib.sha256("".join(checksums).encode()).hexdigest()
    )


def read_source(
    source: Source, unit: str | None = None, **options: Any
) -> list[Station | Unreadable]:
    """The stations in one file, or the one in several. Options for other files are passed over."""
    table = TableOptions(*map(options.get, TableOptions._fields))
    parts, checksums, warnings = [], [], []
    # A damaged number may overflow. What is not finite is set aside and reported later.
    with np.errstate(all="ignore"):
        try:
            for path in source:
                with blaming(path):
                    data, checksum = load_bytes(path)
                    file = File(Path(path), data, table)
                    format = next(format for format in formats() if format.recognise(file))
                    parts.append(format.read(file))
                checksums.append(checksum)
                warnings += [
                    type(text)(f"{file.path.name}: " * (len(source) > 1) + text)
                    for text in file.warnings
                ]
            with blaming(source[0]):
                tables = (parts[0] if len(parts) == 1 else join(parts)).by_station()
        except InputError as error:
            if "gmwmx stack" not in error.cause and is_stack(Path(source[0])):
                error = InputError(f"the file is {STACK}", source[0])
            return [Unreadable(Path(source[0]).name.split(".")[0] or Path(source[0]).name, error)]

        stations: list[Station | Unreadable] = []
        for series in tables:
            series.repeats = "average" if table.averages else series.repeats
            name = series.name or name_from_file(source[0])
            try:
                with blaming(source[0]):
                    station = _to_station(series, name, unit, list(warnings))
            except InputError as error:
                stations.append(Unreadable(name, error))
            else:
                origin = {"file": source[0], "parts": source[1:], "checksum": combined(checksums)}
                stations.append(replace(station, format=format.name, **origin))  # type: ignore[arg-type]
    return stations


def reread(result: SeriesResult, settings: Mapping[str, Any]) -> Station:
    """The station that a result came from. Raises if its file has gone or changed."""
    if result.file is None:
        raise InputError(f"{result.station} did not come from a file")
    source = (result.file, *result.parts)
    if (checksum := source_checksum(source)) is not None and checksum != result.checksum:
        raise InputError("the file has changed since the fit", result.file)
    options = tuple(({"unit": result.unit} | settings.get("reading", {})).items())
    found = _last_read(source, checksum, options)
    return _required(
        next((station for station in found if station.name == result.station), found[0])
    )


@lru_cache(maxsize=1)
def _last_read(source: Source, checksum: str | None, options: tuple) -> list[Station | Unreadable]:
    """A table of many stations is read once for all of them."""
    return read_source(source, **dict(options))


def source_checksum(source: Source) -> str | None:
    try:
        return combined([load_bytes(path, unzip=False)[1] for path in source])
    except InputError:
        return None


def _to_station(series: Series, name: str, unit: str | None, warnings: list[str]) -> Station:
    values = {key: _without_fill(key, column, warnings) for key, column in series.values.items()}
    warnings += [Note(series.remarks[name])] if name in series.remarks else []
    station = build_station(
        name, replace(series, values=values), series.unit or unit or series.assumed_unit
    )
    # From one day to the next a position scatters by about a millimetre.
    is_assumed = series.assumed_unit and not (series.unit or unit)
    if is_assumed and 0 < (change := scatter(station.values[0])) < 0.05:
        warnings.append(
            f"read as mm, but the values look like metres (they scatter by {change:.2g}): "
            "give --unit m if they are"
        )
    try:
        station = located(station, *(series.position or (None, None)))
    except InputError as error:
        warnings.append(f"{error.cause}, and were left out")
    return replace(
        station,
        events=tuple(series.events),
        transients=tuple(series.transients),
        frame=series.frame,
        warnings=(*warnings, *station.warnings),
    )


def _without_fill(name: str, values: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Blank the numbers such as -9999 that stand for a missing value, if no real one is near."""
    if not (is_fill := find_fills(values)).any():
        return values
    for fill, count in zip(*np.unique(values[is_fill], return_counts=True), strict=True):
        rows = counted(int(count), "row")
        warnings.append(Note(f"{fill:g} in {rows} of {name} was taken to mean a missing value"))
    return np.where(is_fill, np.nan, values)
