"""A table's column of times, in any common spelling, to MJD."""

import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.grid import year_convention

_COUNTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mjd": dates.at_noon,
    "jd": lambda days: days - 2400000.5,
    "excel": lambda days: dates.at_noon(days + 15018),
    "unix": lambda seconds: seconds / 86400 + 40587,
}
_CLOCK = re.compile(
    r"(?:T|,? +|_)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?"
    r"(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
# Each spelling of a date, with the orders that its parts may have. J is the day of the year.
_SPELLINGS = (
    (r"(\d{4})[-/. ]+(\d\d?|[A-Z]{3,9})[-/. ]+(\d\d?)\.?", ["YMD"]),
    (r"(\d{4})(\d\d)(\d\d)", ["YMD"]),
    (r"(\d{4})[-/: ](\d{3})", ["YJ"]),
    (r"(\d{4})[-/ ](\d\d?)", ["YM"]),
    (r"(\d\d?|[A-Z]{3,9})[-/ ](\d{4})", ["MY"]),
    (r"(\d\d)([A-Z]{3})(\d\d)", ["YMD", "DMY"]),
    (r"(\d\d?)(?:ST|ND|RD|TH)?[-/. ]*([A-Z]{3,9})[-/., ]*(\d{4}|\d\d)", ["DMY"]),
    (r"([A-Z]{3,9})[-/. ]+(\d\d?)(?:ST|ND|RD|TH)?[-/, ]+(\d{4}|\d\d)", ["MDY"]),
    (r"(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d)", ["DMY"]),
    (r"(\d\d?)[-/ ](\d\d?)[-/ ](\d{4})", ["DMY", "MDY"]),
    (r"(\d\d?)[-/](\d\d?)[-/](\d\d)", ["DMY", "MDY", "YMD"]),
)
_PATTERNS = [(re.compile(pattern), orders) for pattern, orders in _SPELLINGS]
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
TIME_FORMATS = ("year", *_COUNTS, *_ORDERS)


def check_format(time_format: str | None) -> None:
    if time_format and "%" not in time_format and time_format.lower() not in TIME_FORMATS:
        raise InputError(
            f"unknown time format {time_format!r}: "
            f"use {', '.join(TIME_FORMATS)} or a pattern such as %d/%m/%Y"
        )


def possible_dates(cell: str) -> set[float]:
    """The MJD of each way to read a date."""
    return {mjd for order in _ORDERS if not math.isnan(mjd := _moment(cell, order))}


def is_date(cell: str) -> bool:
    return bool(possible_dates(cell))


def from_numbers(numbers: np.ndarray, label: str, form: str | None) -> tuple[np.ndarray, float]:
    """MJD and their precision in days, from decimal years or a count of days or seconds."""
    form = form or _kind_of_number(numbers, label)
    if form == "year":
        convention, rounding = year_convention(numbers)
        return convention(numbers), rounding
    return _COUNTS[form](numbers), 0.0


def _kind_of_number(numbers: np.ndarray, label: str) -> str:
    finite = np.sort(numbers[np.isfinite(numbers)])
    typical = finite[len(finite) // 2]
    if "mjd" in label.lower():
        return "mjd"
    if dates.are_decimal_years(numbers):
        return "year"
    if 2.3e6 < typical < 2.7e6:
        return "jd"
    # A spreadsheet's day numbers for the GNSS era are the MJD of the decades before it.
    if 47000 < typical < 1e5:
        return "mjd"
    raise InputError(
        f"times such as {typical:.10g} could be counted in several ways: "
        "give --time-format mjd, excel, jd, unix or year"
    )


def from_dates(cells: Sequence[str], lines: Sequence[int], form: str | None) -> np.ndarray:
    """MJD from dates as text, NaN for those that cannot be read."""
    if form and "%" in form:
        return dates.at_noon(np.array([_by_pattern(cell, form) for cell in cells]))
    if all(map(re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?").fullmatch, cells)):
        try:
            return dates.at_noon(dates.from_datetime64(cells))
        except ValueError:
            pass  # the slow way finds the line
    readings: dict[str, np.ndarray] = {}
    for order in [form] if form else _ORDERS:
        reading = np.array(list(map(partial(_moment, order=order), cells)))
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
        f"the date {cells[row]!r} could be {' or '.join(_ORDERS[order] for order in best)}: "
        f"give --time-format {' or '.join(best)}",
        line=lines[row],
    )


def _by_pattern(cell: str, pattern: str) -> float:
    try:
        return dates.from_datetime(dt.datetime.strptime(cell, pattern))
    except (ValueError, re.error):
        return np.nan


def _moment(cell: str, order: str) -> float:
    """One date's MJD, read in `order` if its spelling leaves a choice."""
    text, fraction = cell.upper().removeprefix("'"), 0.0
    if clock := _CLOCK.search(text):
        text, fraction = text[: clock.start()], _day_fraction(clock)
    for pattern, orders in _PATTERNS:
        if match := pattern.fullmatch(text):
            if len(orders) > 1 and order.upper() not in orders:
                return np.nan
            parts = order.upper() if len(orders) > 1 else orders[0]
            try:
                return _day(dict(zip(parts, match.groups(), strict=True))) + fraction
            except ValueError:
                return np.nan
    return np.nan


def _day(parts: dict[str, str]) -> float:
    year = int(parts["Y"])
    if len(parts["Y"]) <= 2:
        year = dates.full_year(year)
    if "J" in parts:
        if not 1 <= int(parts["J"]) <= 366:
            raise ValueError(parts["J"])
        return dates.from_datetime(dt.date(year, 1, 1)) + int(parts["J"]) - 1
    month = int(parts["M"]) if parts["M"].isdigit() else dates.MONTHS.index(parts["M"][:3]) + 1
    return dates.from_datetime(dt.date(year, month, int(parts.get("D", 15))))


def _day_fraction(clock: re.Match[str]) -> float:
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    seconds = float((second or "0").replace(",", "."))
    if hours > 24 or int(minute) > 59 or seconds >= 61:
        return np.nan
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return (60 * hours + int(minute) - zone + seconds / 60) / 1440
