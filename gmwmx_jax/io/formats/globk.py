"""GLOBK's mb_ files, one for each component: a decimal year, a value and its sigma, in m."""

import re
from pathlib import Path

from gmwmx_jax.gnss.grid import year_convention
from gmwmx_jax.gnss.labels import standard_name
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR

_TITLE = re.compile(r"^\W*(\w{4})(\w*)\W+to\W+([NEU])\W+Solution\b", re.M | re.I)


def _is_row(row: list[float]) -> bool:
    return len(row) == 3 and FIRST_YEAR < row[0] < LAST_YEAR


def _read(file: File) -> Series:
    title = _TITLE.search(file.content[:500])
    assert title is not None
    block, component = file.sheet.block(file.first_row(_is_row), [1, 2, 3]), standard_name(title[3])
    to_mjd, rounding = year_convention(block.columns[1])
    values, sigmas = {component: block.columns[2]}, {component: block.columns[3]}
    return Series(
        to_mjd(block.columns[1]), block.lines, values, sigmas, "m", title[1], rounding=rounding
    )


def _part_of(path: Path, head: str) -> object:
    title = _TITLE.search(head[:500])
    return title and (path.parent, path.name.split(".")[0], title[1], title[2])


FORMATS = [
    Format("GLOBK mb", lambda file: bool(_TITLE.search(file.content[:500])), _read, -1, _part_of)
]
