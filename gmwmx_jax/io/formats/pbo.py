"""PBO/GAGE position files, and the header that their CSV form shares."""

import re

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.coordinates import middle, without_restarts
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series, check_agreement, east_north_up
from gmwmx_jax.io.table import read_table

_PLACES = {"north": 16, "east": 17, "up": 18}
_DEGREES = r"([-+]?\d+\.\d+)"


def is_pos(row: list[float]) -> bool:
    return len(row) in (24, 25) and 1e7 < row[0] < 1e8 and 4e4 < row[2] < 1e5


def read_pos(file: File) -> Series:
    sheet, (start, header) = file.sheet, file.rows(is_pos)
    block = sheet.block(start, [1, 3, 4, 5, 6, 13, 14, *range(16, 22)], optional_label=True)
    mjd, date = block.columns[3], block.columns[1]
    roughly = date // 10000 + (date // 100 % 100 - 1) / 12 + (date % 100 - 1) / dates.YEAR
    check_agreement(
        mjd, np.clip(mjd, *(dates.from_julian_years(roughly) + [[-3], [3]])), block.lines
    )
    xyz, sigmas = [block.columns[k] for k in (4, 5, 6)], east_north_up(block, 20, 19, 21)
    values, said = without_restarts(east_north_up(block, 17, 16, 18), xyz, block.lines)
    position = middle(block.columns[13]), middle(block.columns[14])
    series = Series(mjd, block.lines, values, sigmas, "m", position=position)
    sheet.warnings += [*said, *add_header(series, header)]
    return series


def _is_csv(file: File) -> bool:
    return any("station position time series" in line.lower() for line in file.above(12))


def _read_csv(file: File) -> Series:
    series, header = read_table(file.sheet, file.options)
    file.sheet.warnings += add_header(series, header)
    return series


def add_header(series: Series, header: list[str]) -> list[str]:
    """Take the station's name and position from a PBO header, and return warnings about it."""
    text = "\n".join(header)
    if name := re.search(r"4-character ID[ :,]+(\w+)", text, re.I):
        series.name = series.name or name[1]
    if frame := re.search(r"Reference Frame[ :,]+(\w+)", text, re.I):
        series.frame = frame[1]
    place = rf"(?<!XYZ )Reference position[ :,]+{_DEGREES}(?: North Latitude)?[ ,]+{_DEGREES}"
    if position := re.search(place, text, re.I):
        series.position = series.position or (float(position[1]), float(position[2]))
    if end := re.search(r"(?:Last Epoch|End Date)[ :,]+(\d{4}-?\d\d-?\d\d)", text, re.I):
        try:
            promised = dates.parse_date(end[1])
        except InputError:
            return []
        last = np.fmax.reduce(series.mjd)
        if last < promised - 1:
            return [
                f"the rows end on {dates.iso_date(last)} and the header says "
                f"{dates.iso_date(promised)}: the file may be cut off"
            ]
    return []


FORMATS = [
    Format("PBO pos", lambda file: file.has_layout(is_pos, _PLACES), read_pos),
    Format("GAGE csv", _is_csv, _read_csv, rank=2),
]
