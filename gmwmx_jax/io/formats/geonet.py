"""GEONET's F3 and F5 solutions, one file a year: a date and a time, X, Y, Z, and degrees."""

import re
from pathlib import Path

from gmwmx_jax.gnss.coordinates import AXES
from gmwmx_jax.gnss.dates import at_noon, from_calendar
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series, by_name, check_dates
from gmwmx_jax.io.sheet import Sheet


def _identity(head: str) -> tuple[str, str] | None:
    """The station's number, and the kind of solution."""
    if "+SITE/INF" not in head[:200] or not (site := re.search(r"^\W*ID\W+(\w+)", head, re.M)):
        return None
    solution = re.search(r"^\W*SOLUTION_ID\W+(\w+)", head, re.M)
    return site[1], solution[1] if solution else ""


def _is_row(row: list[float]) -> bool:
    return len(row) == 10 and 1980 < row[0] < 2100


def _read(file: File) -> Series:
    sheet = Sheet(re.split(r"(?m)^\W?-DATA", file.content)[0], file.warnings)
    if "-DATA" not in file.content[-400:]:
        file.warnings.append("the block DATA has no end: the file may be cut off")
    block = sheet.block(file.first_row(_is_row), [1, 2, 3, 5, 6, 7])
    mjd = check_dates(at_noon(from_calendar(*(block.columns[k] for k in (1, 2, 3)))), block)
    name, _ = _identity(file.content[:4096]) or (None, "")
    return Series(mjd, block.lines, by_name(block, AXES, (5, 6, 7)), unit="m", name=name)


def _part_of(path: Path, head: str) -> object:
    return _identity(head)


FORMATS = [Format("GEONET", lambda file: bool(_identity(file.content[:4096])), _read, -1, _part_of)]
