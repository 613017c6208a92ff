"""Hector's mom files: an MJD, a value and perhaps a fitted model."""

import math
import re

from gmwmx_jax.gnss.dates import FIRST_MJD, LAST_MJD, parse_date
from gmwmx_jax.gnss.errors import InputError
from gmwmx_jax.gnss.station import Event, Transient
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet

_DECLARATION = re.compile(r"# ?(sampling period|offset|log|exp|tanh)(?: ?[:=])? ([-+.\d].*)", re.I)


def is_mom(row: list[float]) -> bool:
    return len(row) in (2, 3) and FIRST_MJD < row[0] < LAST_MJD


def has_declarations(header: list[str]) -> bool:
    return any(map(_DECLARATION.match, header))


def read_mom(sheet: Sheet, start: int) -> Series:
    block = sheet.block(start, [1, 2])
    series = Series("Hector mom", block.columns[1], block.lines, {"value": block.columns[2]})
    add_declarations(series, sheet)
    return series


def add_declarations(series: Series, sheet: Sheet) -> None:
    """Take the sampling period, offsets and transients from the `#` lines, wherever they stand."""
    events, transients = [], []
    for number, line in enumerate(sheet.lines, 1):
        if "#" not in line or not (match := _DECLARATION.match(sheet.words(line))):
            continue
        kind, fields = match[1].lower(), match[2].split()
        try:
            if kind == "sampling period":
                series.period = _days(fields[0])
            elif kind == "offset":
                events.append(Event(parse_date(fields[0]), "header"))
            else:
                transients.append(Transient(kind, parse_date(fields[0]), _days(fields[1])))
        except (ValueError, IndexError):
            needs = {"sampling period": "a positive number of days", "offset": "an MJD"}
            cause = f"`# {kind}` needs {needs.get(kind, 'an MJD and a positive number of days')}"
            raise InputError(cause, line=number) from None
    series.events, series.transients = events, transients


def _days(text: str) -> float:
    if not 1e-7 < (days := float(text)) < math.inf:
        raise ValueError(text)
    return days
