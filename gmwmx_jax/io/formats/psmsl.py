"""PSMSL's tide gauge records: a decimal year; the sea level in mm; missing days; a flag."""

import re

import numpy as np

from gmwmx_jax.errors import counted
from gmwmx_jax.gnss.dates import J2000, YEAR, iso_date
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR

_MISSING = -99999


def _is_row(row: list[float]) -> bool:
    """The year is a month's middle, or whole."""
    if len(row) != 4 or not FIRST_YEAR < row[0] < LAST_YEAR or row[1] % 1 or not 0 <= row[3] <= 111:
        return False
    return abs(row[0] * 12 % 1 - 0.5) < 0.01 or (row[0] % 1 == 0 and bool(np.isnan(row[2])))


def _recognise(file: File) -> bool:
    is_claimed = re.search(r"\.(rlr|met)data", file.path.name, re.I) or (
        file.sheet.separator == ";" and not file.has_options
    )
    if not is_claimed or not file.sheet.mostly(_is_row):
        return False
    return "data" in file.path.suffix or not file.above(file.first_row(_is_row))


def _read(file: File) -> Series:
    block = file.sheet.block(file.rows(_is_row)[0], [1, 2, 4])
    years, levels = block.columns[1], block.columns[2]
    is_monthly = bool(np.any(years % 1))
    years = (np.floor(years * 12) + 0.5) / 12 if is_monthly else years + 0.5
    mjd = J2000 + (years - 2000) * YEAR
    if (flagged := mjd[(block.columns[4] % 10 == 1) & (levels != _MISSING)]).size:
        file.warnings.append(
            f"PSMSL flags {counted(flagged.size, 'row')} for attention, which were kept: see its "
            f"notes, or give --exclude {iso_date(flagged.min() - 1)},{iso_date(flagged.max() + 1)}"
        )
    if re.search(r"\.metdata|(^|/)met_(monthly|annual)/", file.path.as_posix(), re.I):
        file.warnings.append(
            "PSMSL's metric data have no common datum, so their trend may be wrong: "
            "use the station's RLR data"
        )
    values = {"value": np.where(levels == _MISSING, np.nan, levels)}
    return Series(
        mjd,
        block.lines,
        values,
        unit="mm",
        period=YEAR / (12 if is_monthly else 1),
    )


FORMATS = [Format("PSMSL", _recognise, _read)]
