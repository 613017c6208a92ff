"""A table's column of times, in any common spelling, to MJD."""

import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.grid import year_convention
from gmwmx_jax.gnss.spellings import ORDERS

#: A spreadsheet's day numbers for the GNSS era, up to this, are the MJD of the decades before it.
LAST_SERIAL = 47000
_COUNTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mjd": dates.at_noon,
    "jd": lambda days: days - 2400000.5,
    "excel": lambda days: dates.at_noon(days + 15018),
    "unix": lambda seconds: seconds / 86400 + 40587,
}
#: Dates that look like numbers: yyyyddd, yyyymmdd, and that with hhmm or hhmmss.
COMPACT = re.compile(
    r"((19|20)\d\d[0-3]\d\d|[12]\d{7}|(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6}))(\.0*)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_SPELT_MONTH = re.compile(r"(\d\d?\.? [A-Z]{3,9}\.?|[A-Z]{3,9}\.? \d\d?),? \d{4}", re.I)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:[\d.]+)?Z?|[AP]M|UTC", re.I)
_DECIMAL = re.compile(r"[-+]?\d*\.\d+")
TIME_FORMATS = ("year", *_COUNTS, *ORDERS)


def check_format(time_format: str | None) -> None:
    if time_format and "%" not in time_format and time_format.lower() not in TIME_FORMATS:
        raise InputError(
            f"unknown time format {time_format!r}: "
            f"use {', '.join(TIME_FORMATS)} or a pattern such as %d/%m/%Y"
        )


def listed_dates(cells: Sequence[str], lines: Sequence[int]) -> list[float]:
    """The MJD of a list's dates, each in any spelling. A date alone is 00:00.

    Day or month first is settled for all at once. A list is in no order that could decide it.
    """
    found: dict[int, float] = {}
    for index, cell in enumerate(cells):
        if dates.is_ngl_day(cell) or not is_date(cell):
            try:
                found[index] = dates.parse_date(cell)
            except InputError as error:
                raise InputError(error.cause, line=lines[index]) from None
    rest = [index for index in range(len(cells)) if index not in found]
    readings = [{k: dates.from_text(cells[k], order) for k in rest} for order in ORDERS]
    whole = [mjd for mjd in readings if not any(map(math.isnan, mjd.values()))]
    for index in rest:
        ways = {mjd[index] for mjd in whole or readings if not math.isnan(mjd[index])}
        if len(ways) > 1:
            cause = f"the date {cells[index]!r} could be day or month first: write it as 2011-03-25"
            raise InputError(cause, line=lines[index])
        found[index] = ways.pop()
    return [found[index] for index in range(len(cells))]


def may_be_day_number(cell: str) -> bool:
    """Whether a number is both a spreadsheet's day since 1968 and an MJD before 1988."""
    return bool(re.fullmatch(r"(2[5-9]|3\d|4[0-6])\d{3}(\.\d*)?", cell))


def with_whole_dates(words: Sequence[str]) -> list[str]:
    """Words, with those joined that spell one date, as `31 Jan 2024` or `2024-01-31 12:00` do."""
    joined: list[str] = []
    for word in words:
        joined.append(word)
        last_three = " ".join(joined[-3:])
        if len(joined) > 2 and _SPELT_MONTH.fullmatch(last_three) and is_date(last_three):
            joined[-3:] = [last_three]
        elif len(joined) > 1 and _TIME_OF_DAY.fullmatch(word) and is_date(" ".join(joined[-2:])):
            joined[-2:] = [" ".join(joined[-2:])]
    return joined


@lru_cache(maxsize=256)
def is_date(cell: str) -> bool:
    is_possible = any(map(str.isdigit, cell)) and not _DECIMAL.fullmatch(cell)
    return is_possible and any(not math.isnan(dates.from_text(cell, order)) for order in ORDERS)


def from_numbers(numbers: np.ndarray, label: str, form: str | None) -> tuple[np.ndarray, float]:
    """MJD and their precision in days, from decimal years or a count of days or seconds."""
    form = form or _kind_of_number(numbers, label)
    if form == "year":
        convention, rounding = year_convention(numbers)
        return convention(numbers), rounding
    return _COUNTS[form](numbers), 0.0


def _kind_of_number(numbers: np.ndarray, label: str) -> str:
    finite = np.sort(numbers[np.isfinite(numbers)])
    if not len(finite):
        raise InputError(f"column {label} holds no times: name another with --time-column")
    typical = finite[len(finite) // 2]
    if "mjd" in label.lower() and typical < 1e5:
        return "mjd"
    if dates.are_decimal_years(numbers):
        return "year"
    if 2.3e6 < typical < 2.7e6:
        return "jd"
    if LAST_SERIAL < typical < 1e5:
        return "mjd"
    raise InputError(
        f"times such as {typical:.10g} could be counted in several ways: "
        "give --time-format mjd, excel, jd, unix or year"
    )


def may_be_times(numbers: np.ndarray) -> bool:
    """Whether numbers can be read as times without being told how."""
    try:
        return dates.from_digits(numbers) is not None or bool(_kind_of_number(numbers, ""))
    except InputError:
        return False


def from_iso(cells: np.ndarray | None) -> np.ndarray | None:
    """MJD at once from bytes that all have the first one's ISO form, or its yyyymmdd form."""
    if cells is None or not len(cells):
        return None
    first, width = cells[0].decode(), int(np.strings.str_len(cells).max())
    letters = np.array(cells, f"S{width}").view(np.uint8).reshape(len(cells), width)
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    if len(first) < width or not np.where(is_digit[0], is_digit, letters == letters[0]).all():
        return None
    if not (_ISO.fullmatch(first.removesuffix("Z")) or re.fullmatch(r"\d{8}( \d{6})?", first)):
        return None
    digits = letters[:, is_digit[0]].astype(float) - ord("0")
    pairs = [10 * digits[:, k] + digits[:, k + 1] for k in range(0, min(digits.shape[1], 14), 2)]
    seconds = digits[:, 14:] @ 0.1 ** np.arange(1, max(digits.shape[1], 14) - 13)
    seconds += sum(field * size for field, size in zip(pairs[4:], (3600, 60, 1), strict=False))
    mjd = dates.from_calendar(100 * pairs[0] + pairs[1], pairs[2], pairs[3]) + seconds / 86400
    is_valid = np.isfinite(mjd).all() and all(
        np.all(f <= most) for f, most in zip(pairs[4:], (23, 59, 59), strict=False)
    )
    return dates.at_noon(mjd) if is_valid else None  # the slow way finds the line


def from_dates(cells: Sequence[str], lines: Sequence[int], form: str | None) -> np.ndarray:
    """MJD from dates as text, NaN for those that cannot be read."""
    if form and "%" in form:
        return dates.at_noon(np.array([_by_pattern(cell, form) for cell in cells]))
    with suppress(UnicodeError):
        if (mjd := from_iso(np.array(cells, "S"))) is not None:
            return mjd
    readings: dict[str, np.ndarray] = {}
    is_year_first = all(cell[:4].isdigit() for cell in cells)  # which leaves no choice
    for order in [form] if form else ["ymd"] if is_year_first else ORDERS:
        reading = np.array(list(map(partial(dates.from_text, order=order), cells)))
        if not any(np.array_equal(reading, other, equal_nan=True) for other in readings.values()):
            readings[order] = reading
    return dates.at_noon(_only_reading(readings, cells, lines))


def _only_reading(
    readings: dict[str, np.ndarray], cells: Sequence[str], lines: Sequence[int]
) -> np.ndarray:
    """The order of day, month and year that reads most rows, or else alone keeps them in order."""
    most = max(np.isfinite(mjd).sum() for mjd in readings.values())
    best = {order: mjd for order, mjd in readings.items() if np.isfinite(mjd).sum() == most}
    ordered = [m for m in best.values() if not (np.any(np.diff(m) < 0) and np.any(np.diff(m) > 0))]
    first, *others = best.values()
    if not others:
        return first
    if len(ordered) == 1:
        return ordered[0]
    row = int(np.argmax(np.nan_to_num(first) != np.nan_to_num(others[0])))
    raise InputError(
        f"the date {cells[row]!r} could be {' or '.join(ORDERS[order] for order in best)}: "
        f"give --time-format {' or '.join(best)}",
        line=lines[row],
    )


def _by_pattern(cell: str, pattern: str) -> float:
    try:
        return dates.from_datetime(dt.datetime.strptime(cell, pattern))
    except (ValueError, re.error):
        return np.nan
