"""JPL's series files, and its older ones with a component each."""

import re
from pathlib import Path

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import dates
from gmwmx_jax.io.formats import File, Format, by_rows
from gmwmx_jax.io.series import Series, check_agreement, check_dates, east_north_up, only_station
from gmwmx_jax.io.sheet import Sheet


def is_series(row: list[float]) -> bool:
    return len(row) == 17 and abs(row[0] - row[11]) < 1.1 and 1980 < row[11] < 2100


def read_series(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, [*range(1, 8), 11])
    mjd = dates.J2000 + block.columns[11] / 86400
    check_agreement(mjd, dates.from_julian_years(block.columns[1]), block.lines)
    values, sigmas = east_north_up(block, 2, 3, 4), east_north_up(block, 5, 6, 7)
    return Series(mjd, block.lines, values, sigmas, "m")


_COMPONENTS = {"LAT": "north", "LON": "east", "RAD": "up"}
_PART = re.compile(
    r"^\W*\d{4}[.,]\d+(?:[\s,;]+[-+.,\deE]+){2}[\s,;]+(\w{4})[\s,;]+(LAT|LON|RAD)\b", re.M | re.I
)


def _is_part(row: list[float]) -> bool:
    return len(row) == 6 and 1980 < row[0] < 2100


def _read_part(file: File) -> Series:
    """A decimal year, a value and its sigma in cm, the site, LAT, LON or RAD, and the date."""
    block = file.sheet.block(file.rows(_is_part)[0], [1, 2, 3], words=[4, 5, 6])
    kinds = {kind.upper() for kind in block.words[5]}
    if len(kinds) > 1:
        raise InputError(f"the rows mix {' and '.join(sorted(kinds))}: give each a file of its own")
    mjd, component = (
        check_dates(dates.parse_days(block.words[6]) + 0.5, block),
        _COMPONENTS[kinds.pop()],
    )
    check_agreement(mjd, dates.from_julian_years(block.columns[1]), block.lines)
    values, sigmas = {component: block.columns[2]}, {component: block.columns[3]}
    return Series(mjd, block.lines, values, sigmas, "cm", only_station(set(block.words[4])))


def _part_of(path: Path, head: str) -> object:
    return (match := _PART.search(head[:500])) and (path.parent, path.name.split(".")[0], match[1])


FORMATS = [
    by_rows("JPL series", is_series, read_series, east=2, north=3, up=4),
    Format(
        "JPL lat/lon/rad",
        lambda file: bool(_PART.search(file.content[:500])),
        _read_part,
        0,
        _part_of,
    ),
]
