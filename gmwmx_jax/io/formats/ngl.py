"""The Nevada Geodetic Laboratory's files: tenv, txyz2, kenv, and latitude and longitude."""

import re
from pathlib import Path

import numpy as np

from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.coordinates import AXES, middle
from gmwmx_jax.gnss.geodesy import RADIUS
from gmwmx_jax.io.formats import by_rows
from gmwmx_jax.io.series import Series, by_name, check_agreement, east_north_up, only_station
from gmwmx_jax.io.sheet import Block, Sheet


def has_year_and_mjd(row: list[float]) -> bool:
    return bool(abs(dates.from_julian_years(row[2]) - row[3]) < 3)


def _is_tenv(row: list[float]) -> bool:
    return len(row) in (16, 17) and has_year_and_mjd(row)


def _has_date_and_year(row: list[float]) -> bool:
    return bool(1980 < row[2] < 2100 and np.isnan(row[1]))


def _is_txyz2(row: list[float]) -> bool:
    return (
        len(row) in (12, 13)
        and 6.3e6 < np.hypot.reduce(row[3:6]) < 6.4e6
        and _has_date_and_year(row)
    )


def _is_llh(row: list[float]) -> bool:
    is_placed = len(row) == 10 and abs(row[3]) <= 90 and abs(row[4]) <= 360
    return is_placed and _has_date_and_year(row) and 0 < max(row[6:8]) < 1e-5  # sigmas in degrees


def _is_kenv(row: list[float]) -> bool:
    return len(row) == 17 and abs(dates.J2000 + row[1] / 86400 - row[2]) < 2 and row[2] > 4e4


def _read_tenv(sheet: Sheet, start: int) -> Series:
    east = len(sheet.fields(sheet.lines[start])) - 9  # the later form adds a column before it
    values, sigmas = range(east, east + 3), range(east + 4, east + 7)
    block = sheet.block(start, [3, 4, *values, *sigmas])
    return _daily(block, east_north_up(block, *values), east_north_up(block, *sigmas))


def _daily(block: Block, values: dict[str, np.ndarray], sigmas: dict[str, np.ndarray]) -> Series:
    mjd = dates.at_noon(block.columns[4])
    check_agreement(mjd, dates.from_julian_years(block.columns[3]), block.lines)
    return Series(mjd, block.lines, values, sigmas, "m", only_station(block.labels))


def _dated(block: Block, values: dict[str, np.ndarray], sigmas: dict[str, np.ndarray]) -> Series:
    """Rows that have a `YYMMMDD` date and a decimal year, and no MJD."""
    mjd, days = (
        np.floor(dates.from_julian_years(block.columns[3])),
        dates.parse_days(block.words[2]),
    )
    check_agreement(mjd, days, block.lines)
    mjd = np.where(np.isnan(days), mjd, days) + 0.5
    return Series(mjd, block.lines, values, sigmas, "m", only_station(block.labels))


def _read_txyz2(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, range(3, 13), words=[2])
    sigmas = by_name(block, (*AXES, "xy", "yz", "zx"), range(7, 13))
    return _dated(block, by_name(block, AXES, (4, 5, 6)), sigmas)


def _read_llh(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, range(3, 10), words=[2])
    sigmas, degree = east_north_up(block, 8, 7, 9), np.radians(RADIUS)
    sigmas["north"] = sigmas["north"] * degree
    sigmas["east"] = sigmas["east"] * degree * np.cos(np.radians(middle(block.columns[4])))
    return _dated(block, by_name(block, ("lat", "lon", "up"), (4, 5, 6)), sigmas)


def _read_kenv(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, [2, 3, 9, 10, 11, 15, 16, 17])
    mjd = dates.J2000 + block.columns[2] / 86400
    check_agreement(mjd, block.columns[3], block.lines)
    values, sigmas = east_north_up(block, 9, 10, 11), east_north_up(block, 15, 16, 17)
    return Series(mjd, block.lines, values, sigmas, "m", only_station(block.labels))


def _kenv_site(path: Path, head: str) -> object:
    """There is a file for each day."""
    return (match := re.match(r"\s*site\s+sec-J2000.*\n\s*(\w+)", head)) and match[1]


FORMATS = [
    by_rows("NGL tenv", _is_tenv, _read_tenv, east=-10, north=-9, up=-8),
    by_rows("NGL txyz2", _is_txyz2, _read_txyz2, x=4, y=5, z=6),
    by_rows("NGL llh", _is_llh, _read_llh, lat=4, lon=5, up=6),
    by_rows("NGL kenv", _is_kenv, _read_kenv, east=9, north=10, up=11)._replace(part_of=_kenv_site),
]
