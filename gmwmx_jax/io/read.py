"""Read a station from a file of any supported format, told by its content."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import fspath
from pathlib import Path

import numpy as np

from gmwmx_jax.gnss import labels
from gmwmx_jax.gnss.dates import are_decimal_years
from gmwmx_jax.gnss.errors import InputError, counted
from gmwmx_jax.gnss.station import Station, build_station, located
from gmwmx_jax.io import jpl, mom, neu, ngl, pbo, times
from gmwmx_jax.io.find import other_content
from gmwmx_jax.io.series import Series, middle
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table import Column, Columns, read_table
from gmwmx_jax.io.text import AnyPath, blaming, load

Reader = Callable[[Sheet, int], Series]

# Each fixed format: a test of one row's shape, and its reader.
_FORMATS: tuple[tuple[Callable[[list[float]], bool], Reader], ...] = (
    (ngl.is_tenv3, ngl.read_tenv3),
    (ngl.is_tenv, ngl.read_tenv),
    (ngl.is_txyz2, ngl.read_txyz2),
    (pbo.is_pos, pbo.read_pos),
    (jpl.is_series, jpl.read_series),
    (neu.is_sopac, neu.read_sopac),
    (neu.is_cats, neu.read_cats),
    (mom.is_mom, mom.read_mom),
)
_FILL_VALUES = (-999, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 999999, -32768)


def read(
    path: AnyPath,
    *,
    unit: str | None = None,
    time_column: Column | None = None,
    columns: Columns | None = None,
    time_format: str | None = None,
) -> Station:
    """Read a station's positions, in mm on a regular grid. Raises `InputError` for a bad file.

    `unit` (mm, cm or m) serves files that do not state their own. The other options serve tables:
    `time_column` and `columns` take labels or positions from 1, as in `columns="east=2,north=3"`,
    and `time_format` is `mjd`, `year`, `jd`, `excel`, `unix`, `dmy`, `mdy`, `ymd` or a `strptime`
    pattern. All that was mended on the way is in the station's `warnings`.
    """
    times.check_format(time_format)
    # A damaged number may overflow. What is not finite is set aside and reported later.
    with blaming(path), np.errstate(all="ignore"):
        text = load(path)
        if what := other_content(text.content[:8192]):
            raise InputError(f"the file is {what}, not a series of positions")
        sheet = Sheet(text.content)
        has_options = any(option is not None for option in (time_column, columns, time_format))
        series, header = _read_fixed(sheet, Path(path), has_options) or _read_table(
            sheet, time_column, columns, time_format
        )
        sheet.warnings += pbo.add_header(series, header)
        station = _to_station(series, _stem(Path(path)), unit, sheet.warnings)
    return replace(station, file=fspath(path), checksum=text.checksum)


def _read_fixed(sheet: Sheet, path: Path, has_options: bool) -> tuple[Series, list[str]] | None:
    for is_row, reader in _FORMATS:
        if sheet.mostly(is_row):
            start = sheet.first_row(lambda line: is_row(sheet.numbers(line)))  # noqa: B023
            if _is_table(reader, sheet, start, path, has_options):
                return None
            header = sheet.header(start)
            return reader(sheet, start), header
    return None


def _is_table(reader: Reader, sheet: Sheet, start: int, path: Path, has_options: bool) -> bool:
    """Whether a file with the shape of mom or neu is somebody's own table, as it well may be."""
    if reader not in (mom.read_mom, neu.read_cats, neu.read_sopac):
        return False
    header = [words for line in sheet.lines[:start] if (words := sheet.words(line))]
    named = [c for word in " ".join(header[-1:]).split() if (c := labels.component_of(word))]
    if reader is not mom.read_mom:
        in_order = "north east up" in " ".join(named)
        is_claimed = ".neu" in path.name.lower() or (reader is neu.read_sopac and not has_options)
        if len({*named}) == 3 and not (in_order and is_claimed):
            return True
        above = header[-1] if header else "#"
        is_labelled = not above.startswith("#") and len(above.split()) >= 7
        return not is_claimed and (has_options or is_labelled)
    if mom.has_declarations(header):
        return False
    row = sheet.numbers(sheet.lines[start])
    if are_decimal_years(np.array(row[:1])):
        return True
    is_bare = not header and len(row) == 2 and row[0] > 47000 and not has_options
    return not (is_bare or ".mom" in path.name.lower())


def _read_table(
    sheet: Sheet, time_column: Column | None, columns: Columns | None, time_format: str | None
) -> tuple[Series, list[str]]:
    series, header = read_table(sheet, time_column, columns, time_format)
    if pbo.is_pbo_header(header):
        series.format = "GAGE csv"
    if mom.has_declarations(header):
        mom.add_declarations(series, sheet)
    return series, header


def _to_station(series: Series, stem: str, unit: str | None, warnings: list[str]) -> Station:
    values = {name: _without_fill(name, column, warnings) for name, column in series.values.items()}
    is_assumed = series.format == "Hector mom" and unit is None
    unit = "mm" if is_assumed else series.unit or unit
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
    if is_assumed and 0 < (scatter := middle(np.abs(np.diff(values["value"])))) < 0.05:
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
        format=series.format,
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
