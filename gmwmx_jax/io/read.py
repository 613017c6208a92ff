"""Read a station from a file of any supported format, told by its content."""

import re
from collections.abc import Mapping
from dataclasses import replace
from os import fspath
from pathlib import Path
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station, build_station, located
from gmwmx_jax.io import times
from gmwmx_jax.io.find import other_content
from gmwmx_jax.io.formats import File, TableOptions, formats
from gmwmx_jax.io.series import Series, middle
from gmwmx_jax.io.table import Column, Columns
from gmwmx_jax.io.text import AnyPath, blaming, load

_FILL_VALUES = (-999, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 999999, -32768)


def read(
    path: AnyPath,
    *,
    unit: str | None = None,
    time_column: Column | None = None,
    columns: Columns | None = None,
    time_format: str | None = None,
) -> Station:
    """Read a station's positions. A bad file raises `InputError`.

    Args:
        path: the file, whose format is told from its content.
        unit: `mm`, `cm` or `m`, for a file that does not state its own.
        time_column: a table's column of times, by label or position from 1.
        columns: a table's columns of values, as in `"east=2,north=3"`.
        time_format: `mjd`, `year`, `jd`, `excel`, `unix`, `dmy`, `mdy`, `ymd` or a `strptime`
            pattern.

    Returns:
        The station, in mm on a regular grid. All that was mended is in its `warnings`.

    Examples:
        >>> _ = open("ABCD.csv", "w").write("date,up (m)\\n2020-01-01,0.1\\n2020-01-02,0.2\\n")
        >>> gx.read("ABCD.csv")
        <Station ABCD: up, 2020-01-01 to 2020-01-02, daily, 2 of 2 epochs>
    """
    times.check_format(time_format)
    # A damaged number may overflow. What is not finite is set aside and reported later.
    with blaming(path), np.errstate(all="ignore"):
        text = load(path)
        if what := other_content(text.content[:8192]):
            raise InputError(f"the file is {what}, not a series of positions")
        file = File(Path(path), text.content, TableOptions(time_column, columns, time_format))
        format = next(format for format in formats() if format.recognise(file))
        station = _to_station(format.read(file), _stem(file.path), unit, file.sheet.warnings)
    return replace(station, file=fspath(path), format=format.name, checksum=text.checksum)


def reread(result: SeriesResult, settings: Mapping[str, Any]) -> Station:
    """The station that a result came from. Raises if its file has gone or changed."""
    if result.file is None:
        raise InputError(f"{result.station} did not come from a file")
    station = read(result.file, **({"unit": result.unit} | settings.get("reading", {})))
    if station.checksum != result.checksum:
        raise InputError("the file has changed since the fit", result.file)
    return station


def _to_station(series: Series, stem: str, unit: str | None, warnings: list[str]) -> Station:
    values = {name: _without_fill(name, column, warnings) for name, column in series.values.items()}
    is_assumed = series.unit is None and unit is None
    unit = series.unit or unit or series.assumed_unit
    if unit is None:
        raise InputError("the file does not state its unit: give --unit mm, cm or m")
    station = build_station(
        series.name or stem,
        series.mjd,
        values,
        series.sigmas,
        unit,
        period=series.period,
        rounding=series.rounding,
        lines=series.lines,
    )
    # From one day to the next a position scatters by about a millimetre.
    if is_assumed and 0 < (scatter := middle(np.abs(np.diff(station.values[0])))) < 0.05:
        warnings.append(
            f"read as mm, but the values look like metres (they scatter by {scatter:.2g}): "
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
        warnings=(*warnings, *station.warnings),
    )


def _without_fill(name: str, values: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Blank the numbers such as -9999 that stand for a missing value, if no real one is near."""
    is_fill = np.isin(values, _FILL_VALUES)
    for fill in sorted({*values[is_fill].tolist()}):
        if not np.any(np.abs(values[~is_fill] - fill) < 0.1 * abs(fill)):
            count = counted(int(np.sum(values == fill)), "row")
            warnings.append(f"{fill:g} in {count} of {name} was taken to mean a missing value")
            values = np.where(values == fill, np.nan, values)
    return values


def _stem(path: Path) -> str:
    """The file's name less its ending, and less a `.gz` or `.txt` added after that."""
    return Path(re.sub(r"(?<=.)(\.txt)?(\.gz)?$", "", path.name, flags=re.I)).stem
