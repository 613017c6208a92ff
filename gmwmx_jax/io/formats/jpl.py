"""JPL's series files."""

from gmwmx_jax.gnss import dates
from gmwmx_jax.io.formats import by_rows
from gmwmx_jax.io.series import Series, check_agreement, east_north_up
from gmwmx_jax.io.sheet import Sheet


def is_series(row: list[float]) -> bool:
    return len(row) == 17 and abs(row[0] - row[11]) < 1.1 and 1980 < row[11] < 2100


def read_series(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, [*range(1, 8), 11])
    mjd = dates.J2000 + block.columns[11] / 86400
    check_agreement(mjd, dates.from_julian_years(block.columns[1]), block.lines)
    values, sigmas = east_north_up(block, 2, 3, 4), east_north_up(block, 5, 6, 7)
    return Series(mjd, block.lines, values, sigmas, "m")


FORMATS = [by_rows("JPL series", is_series, read_series)]
