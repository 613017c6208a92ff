"""Calendar dates, decimal years and modified Julian days (MJD)."""

import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.spellings import ORDERS, full_year, read_moment
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR

YEAR = 365.25  # days
J2000 = 51544.5

_ORIGIN = dt.datetime(1858, 11, 17)
_UNIX_ORIGIN = 40587  # the MJD from which NumPy counts
_DAY = dt.timedelta(days=1)
FIRST_MJD = (dt.datetime(FIRST_YEAR, 1, 1) - _ORIGIN) / _DAY
LAST_MJD = (dt.datetime(LAST_YEAR, 1, 1) - _ORIGIN) / _DAY


def parse_date(date: str | float | dt.date | np.datetime64) -> float:
    """The MJD of a date that has one reading, an MJD or a decimal year. A plain date is 00:00.

    >>> parse_date("2000-01-01"), parse_date("00JAN01"), parse_date(2000.0), parse_date("51544")
    (51544.0, 51544.0, 51544.0, 51544.0)
    """
    try:
        mjd = _parse(date)
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{str(date)!r} is not a date: write 2011-03-11, 11MAR11, an MJD or a decimal year"
        ) from None
    if not FIRST_MJD <= mjd < LAST_MJD:
        raise InputError(f"{str(date)!r} is not a date between {FIRST_YEAR} and {LAST_YEAR}")
    return mjd


def _parse(date: Any) -> float:
    if isinstance(date, np.datetime64):
        return float(from_datetime64(date))
    if isinstance(date, dt.date):
        return from_datetime(date)
    text = (date.decode() if isinstance(date, bytes) else str(date)).strip().upper()
    if is_ngl_day(text):
        return parse_day(text)
    moments = {read_moment(text, order) for order in ORDERS}
    if len(days := [moment for moment in moments if moment and moment.names_day]) == 1:
        return from_datetime(days[0].day) + days[0].fraction
    number = float(text)
    if number >= LAST_MJD and (spelt := from_digits(np.array([number]))) is not None:
        return float(spelt[0])
    return float(from_calendar_years(number)) if FIRST_YEAR <= number < LAST_YEAR else number


def from_text(text: str, order: str) -> float:
    """One date's MJD, read in `order` if its spelling leaves a choice. NaN if it is no date."""
    moment = read_moment(text, order)
    return from_datetime(moment.day) + moment.fraction if moment else np.nan


def is_ngl_day(text: str) -> bool:
    """Whether a date is spelt as `11MAR12`. Outside a table its year comes first, as NGL has it."""
    return bool(re.fullmatch(r"\d\d[A-Za-z]{3}\d\d", text))


def parse_day(text: str) -> float:
    """The MJD of a `YYMMMDD` date, or NaN if it is not one."""
    text = text[:5] + text[5:].strip().zfill(2)
    return from_text(text, "ymd") if is_ngl_day(text) else np.nan


def parse_days(texts: Sequence[str] | np.ndarray) -> np.ndarray:
    """`parse_day` of each text, with each run of one month parsed once."""
    texts = np.asarray(texts, "U8")
    months, codes = texts.astype("U5"), texts[:, None].view(np.int32)
    starts = np.flatnonzero(np.append(True, months[1:] != months[:-1]))
    firsts = np.repeat(
        [parse_day(f"{m}01") for m in months[starts]], np.diff([*starts, len(texts)])
    )
    tens, ones = codes[:, 5:7].T - ord("0")
    is_usual = (np.minimum(tens, ones) >= 0) & (np.maximum(tens, ones) <= 9) & (codes[:, 7] == 0)
    days = firsts + 10 * tens + ones - 1
    days[~is_usual] = [parse_day(text) for text in texts[~is_usual]]
    return days


def day_of_year(year: int, day: int) -> float:
    """The MJD of a day counted from 1. Raises `ValueError` if no year has it."""
    if not 1 <= day <= 366:
        raise ValueError(day)
    return from_datetime(dt.date(year, 1, 1)) + day - 1


def from_calendar(year: Any, month: Any, day: Any) -> np.ndarray:
    """MJD from arrays of dates, whose days may have a fraction. NaN for what is not a date."""
    valid = (year >= FIRST_YEAR) & (year < LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (year == np.floor(year)) & (month == np.floor(month))
    months = np.where(valid, 12 * (year - FIRST_YEAR) + month - 1, 0).astype(int)
    start, end = _FIRST_DAYS[months], _FIRST_DAYS[months + 1]
    return np.where(valid & (day >= 1) & (start + day - 1 < end), start + day - 1, np.nan)


def from_digits(numbers: np.ndarray) -> np.ndarray | None:
    """MJD from numbers whose digits spell dates, as 20180105 does. None for any other numbers.

    These are yyyymmdd with or without hh, hhmm or hhmmss, yyyyddd, yyyymm and yymmdd. As MJD they
    would lie centuries ahead. One that is no date among many that are raises `InputError`.
    """
    given = np.isfinite(numbers)
    if not given.any() or numbers[given].max() < 1e5:
        return None
    readings = _digit_readings(np.where(given, numbers, 0.0), int(np.median(numbers[given])))
    for mjd in readings:
        if np.isfinite(mjd[given]).all():
            return np.where(given, mjd, np.nan)
    for mjd in readings:
        if np.isfinite(mjd[given]).mean() > 0.8:
            raise InputError(f"{numbers[given & np.isnan(mjd)][0]:.15g} is not a date")
    return None


def _digit_readings(numbers: np.ndarray, typical: int) -> list[np.ndarray]:
    """The MJD by each form that has the length of a typical number, NaN where it does not fit."""
    digits, century = len(str(typical)), str(typical)[:2]
    if digits == 7 and century in ("18", "19", "20"):
        year, day = np.divmod(numbers, 1000)
        return [np.where((day >= 1) & (day < 367), from_calendar(year, 1, 1) + day - 1, np.nan)]
    if digits == 8 or (digits in (10, 12, 14) and century in ("19", "20")):
        date, clock = np.divmod(numbers, 10.0 ** (digits - 8))
        if digits == 8:
            return [from_calendar(date // 10000, date // 100 % 100, date % 100) + clock]
        clock = clock * 10.0 ** (14 - digits)
        hour, minute, second = clock // 10000, clock // 100 % 100, clock % 100
        day = np.where((hour < 24) & (minute < 60) & (second < 61), date % 100, np.nan)
        seconds = 3600 * hour + 60 * minute + second
        return [from_calendar(date // 10000, date // 100 % 100, day) + seconds / 86400]
    # Six digits may also count days from the year 1, so they must run over several months.
    if digits > 6 or len(np.unique(numbers // 100)) < 2 or len(np.unique(numbers)) < 8:
        return []
    months = [from_calendar(numbers // 100, numbers % 100, 15)] * (century in ("18", "19", "20"))
    days = from_calendar(full_year(numbers // 10000), numbers // 100 % 100, numbers % 100)
    steps = np.diff(days[np.isfinite(days)])
    is_in_order = min(np.sum(steps < 0), np.sum(steps > 0)) <= len(steps) / 50  # unlike ddmmyy
    return [*months, days] if is_in_order else months


def iso_date(mjd: float) -> str:
    """The day that holds an MJD, as `2011-03-11`."""
    if not abs(mjd) < 1e9:
        return f"MJD {mjd:g}"
    return str(np.datetime64(math.floor(mjd + 1e-8) - _UNIX_ORIGIN, "D"))


def from_datetime(moment: dt.date) -> float:
    """The MJD of a date or a time, which is UTC unless it names a zone."""
    if not isinstance(moment, dt.datetime):
        return float(moment.toordinal() - _ORIGIN.toordinal())
    zone = moment.utcoffset() or dt.timedelta()
    return (moment.replace(tzinfo=None) - _ORIGIN - zone) / _DAY


def from_datetime64(times: Any) -> np.ndarray:
    """MJD from NumPy's times. NaT becomes NaN."""
    return (np.asarray(times, "M8[us]") - np.datetime64(_ORIGIN)) / np.timedelta64(1, "D")


def to_datetime64(mjd: Any) -> np.ndarray:
    """NumPy's times, to the second."""
    return np.datetime64(_ORIGIN, "s") + np.round(86400 * np.asarray(mjd)).astype("m8[s]")


#: The MJD on which each month begins.
_FIRST_DAYS = from_datetime64(np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR}-02", dtype="M8[M]"))


def at_noon(mjd: np.ndarray) -> np.ndarray:
    """Move epochs to noon if all are whole days: a daily solution is the mean of its day."""
    return mjd if np.any(mjd > np.floor(mjd)) else mjd + 0.5


def from_calendar_years(years: Any, days: float | None = None) -> np.ndarray:
    """MJD from a year plus a fraction of `days`, by default of that year's own length."""
    whole = np.floor(years)
    start = _new_year(whole)
    return start + (years - whole) * (days or _new_year(whole + 1) - start)


def from_julian_years(years: Any) -> np.ndarray:
    """MJD from years of 365.25 days counted from noon on 2000-01-01, as NGL and JPL write."""
    return J2000 + (np.asarray(years) - 2000) * YEAR


def _new_year(year: np.ndarray) -> np.ndarray:
    past = year - 1
    leap_days = np.floor(past / 4) - np.floor(past / 100) + np.floor(past / 400)
    return 365 * past + leap_days + 1 - _ORIGIN.toordinal()


YearConvention = Callable[[Any], np.ndarray]
YEAR_CONVENTIONS: tuple[YearConvention, ...] = (
    from_calendar_years,
    from_julian_years,
    *(partial(from_calendar_years, days=days) for days in (YEAR, 366.0, 365.0)),
)


def are_decimal_years(numbers: np.ndarray) -> bool:
    """Whether times are years. As MJD they would lie in the 1860s."""
    finite = numbers[np.isfinite(numbers)]
    return bool(2 * np.sum((finite >= FIRST_YEAR) & (finite < LAST_YEAR)) > finite.size)
