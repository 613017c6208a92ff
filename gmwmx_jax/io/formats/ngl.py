"""The Nevada Geodetic Laboratory's tenv3, tenv and txyz2 files."""

import numpy as np

from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.geodesy import latitude_longitude, local_axes
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.io.formats import by_rows
from gmwmx_jax.io.series import Series, check_agreement, east_north_up, middle, only_station
from gmwmx_jax.io.sheet import Block, Sheet


def _has_year_and_mjd(row: list[float]) -> bool:
    return bool(abs(dates.from_julian_years(row[2]) - row[3]) < 3)


def is_tenv3(row: list[float]) -> bool:
    return len(row) in (20, 23) and _has_year_and_mjd(row)


def is_tenv(row: list[float]) -> bool:
    return len(row) in (16, 17) and _has_year_and_mjd(row)


def is_txyz2(row: list[float]) -> bool:
    on_earth = len(row) in (12, 13) and 6.3e6 < np.linalg.norm(row[3:6]) < 6.4e6
    return bool(on_earth and 1980 < row[2] < 2100 and np.isnan(row[1]))


def read_tenv3(sheet: Sheet, start: int) -> Series:
    has_position = len(sheet.fields(sheet.lines[start])) == 23
    block = sheet.block(start, [3, 4, *range(8, 14), 15, 16, 17])
    whole, fraction = east_north_up(block, 8, 10, 12), east_north_up(block, 9, 11, 13)
    values = {component: whole[component] + fraction[component] for component in COMPONENTS}
    series = _daily(block, values, east_north_up(block, 15, 16, 17))
    if has_position:
        latitude, longitude = sheet.numbers(sheet.lines[start])[20:22]
        series.position = latitude, longitude
    return series


def read_tenv(sheet: Sheet, start: int) -> Series:
    east = len(sheet.fields(sheet.lines[start])) - 9  # the later form adds a column before it
    values, sigmas = range(east, east + 3), range(east + 4, east + 7)
    block = sheet.block(start, [3, 4, *values, *sigmas])
    return _daily(block, east_north_up(block, *values), east_north_up(block, *sigmas))


def _daily(block: Block, values: dict[str, np.ndarray], sigmas: dict[str, np.ndarray]) -> Series:
    mjd = dates.at_noon(block.columns[4])
    check_agreement(mjd, dates.from_julian_years(block.columns[3]), block.lines)
    return Series(mjd, block.lines, values, sigmas, "m", only_station(block.labels))


def read_txyz2(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, range(3, 13))
    xyz, sigma, correlation = np.array([block.columns[c] for c in range(4, 13)]).reshape(3, 3, -1)
    centre = np.array([middle(coordinate) for coordinate in xyz])
    position = latitude_longitude(*centre)
    axes = local_axes(*position)
    # The correlations are XY, YZ and ZX: each axis with the next.
    covariance = correlation * sigma * np.roll(sigma, -1, axis=0)
    variance = axes**2 @ sigma**2 + 2 * (axes * np.roll(axes, -1, axis=1)) @ covariance
    mjd = np.floor(dates.from_julian_years(block.columns[3])) + 0.5
    days = [dates.parse_day(sheet.fields(sheet.lines[line - 1])[1]) for line in block.lines]
    check_agreement(mjd, np.array(days), block.lines)
    return Series(
        np.where(np.isnan(days), mjd, np.add(days, 0.5)),
        block.lines,
        dict(zip(COMPONENTS, axes @ (xyz - centre[:, None]), strict=True)),
        dict(zip(COMPONENTS, np.sqrt(variance), strict=True)),
        "m",
        only_station(block.labels),
        position,
    )


FORMATS = [
    by_rows("NGL tenv3", is_tenv3, read_tenv3),
    by_rows("NGL tenv", is_tenv, read_tenv),
    by_rows("NGL txyz2", is_txyz2, read_txyz2),
]
