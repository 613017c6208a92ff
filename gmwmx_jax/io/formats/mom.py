"""Hector's mom files: an MJD, a value and perhaps a fitted model."""

import math
import re

import numpy as np

from gmwmx_jax.errors import InputError, Note
from gmwmx_jax.gnss.dates import FIRST_MJD, LAST_MJD, are_decimal_years, parse_date
from gmwmx_jax.gnss.events import Event, Transient
from gmwmx_jax.gnss.labels import component_of
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.times import LAST_SERIAL

_DECLARATION = re.compile(
    r"# ?(sampling period|offset|break|log|exp|tanh)(?: ?[:=])? ([-+.\d].*)", re.I
)
_OTHER = re.compile(r"# ?[A-Za-z_]+(?: [A-Za-z_]+)?(?: ?[:=])?(?: [-+.\deE]+)+")


def is_mom(row: list[float]) -> bool:
    return len(row) in (2, 3) and FIRST_MJD < row[0] < LAST_MJD


def has_declarations(header: list[str]) -> bool:
    return any(map(_DECLARATION.match, header))


def _recognise(file: File) -> bool:
    """Two or three columns may well be somebody's own table."""
    if not file.sheet.mostly(is_mom):
        return False
    start = file.first_row(is_mom)
    header, row = file.above(start), file.sheet.numbers(file.sheet.lines[start])
    is_labelled = len({*map(component_of, file.labels(start))} - {None}) > 1
    if is_labelled or row[0] >= 1e5:  # a date's digits, as in 201801
        return False
    if has_declarations(header):
        return True
    is_bare = not header and len(row) == 2 and row[0] > LAST_SERIAL and not file.has_options
    is_claimed = is_bare or ".mom" in file.path.name.lower()
    return is_claimed and not are_decimal_years(np.array(row[:1]))


def _read(file: File) -> Series:
    block = file.sheet.block(file.rows(is_mom)[0], [1, 2])
    series = Series(block.columns[1], block.lines, {"value": block.columns[2]}, assumed_unit="mm")
    add_declarations(series, file.sheet)
    return series


def add_declarations(series: Series, sheet: Sheet) -> None:
    """Take the sampling period, offsets and transients from the `#` lines, wherever they stand."""
    events, transients = [], []
    for number, line in sheet.marked("#"):
        if not (match := _DECLARATION.match(text := sheet.words(line))):
            if _OTHER.fullmatch(text):
                sheet.warnings.append(Note(f"line {number}, `{text[:60]}`, was not acted on"))
            continue
        kind, fields = match[1].lower(), match[2].split()
        try:
            if kind == "sampling period":
                series.period = _days(fields[0])
            elif kind == "offset":
                events.append(Event(parse_date(fields[0]), "header"))
            elif kind == "break":
                transients.append(Transient("velocity_change", parse_date(fields[0])))
            else:
                transients.append(Transient(kind, parse_date(fields[0]), _days(fields[1])))
        except (ValueError, IndexError):
            needs = {
                "sampling period": "a positive number of days",
                "offset": "an MJD",
                "break": "an MJD",
            }
            cause = f"`# {kind}` needs {needs.get(kind, 'an MJD and a positive number of days')}"
            raise InputError(cause, line=number) from None
    series.events, series.transients = events, transients


def _days(text: str) -> float:
    if not 1e-7 < (days := float(text)) < math.inf:
        raise ValueError(text)
    return days


FORMATS = [Format("Hector mom", _recognise, _read, rank=1)]
