"""Times as callers give them, in MJD: numbers, decimal years, dates or text."""

import datetime as dt
import numbers
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.grid import year_convention
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR

#: An MJD, a decimal year, a date, or one of these as text.
Time: TypeAlias = float | str | dt.date | np.datetime64
Times: TypeAlias = ArrayLike | Iterable[Time]

_LAST_WHOLE_YEAR = 2100
_MOST_DAYS = 1e7  # more than any count of days has reached, the Julian one included


def one_or_many(times: object) -> list:
    """A list of times, from one time or several."""
    is_single = isinstance(times, str) or not isinstance(times, Iterable)
    return [times] if is_single or getattr(times, "ndim", 1) == 0 else list(times)  # type: ignore[call-overload]


def station_epochs(time: Times) -> tuple[np.ndarray, float]:
    """MJD (n,), and their precision in days. Dates go to noon if all are whole days."""
    array = np.asarray(time)
    if array.ndim != 1:
        raise InputError(f"time must have one dimension, not the shape {array.shape}")
    if array.dtype.kind == "m":
        raise InputError("times must be dates, not durations: add them to a starting date")
    if array.dtype.kind == "M":
        return dates.at_noon(dates.from_datetime64(array)), 0.0
    try:
        values = array.astype(float)
    except (TypeError, ValueError):
        # NaN and NaT are the only things that differ from themselves.
        mjd = [np.nan if t is None or t != t else dates.parse_date(t) for t in array]
        return dates.at_noon(np.array(mjd)), 0.0
    if (spelt := _spelt_dates(array)) is not None:
        return spelt, 0.0
    if not dates.are_decimal_years(values):
        return values, 0.0
    convention, rounding = year_convention(values)
    return convention(values), rounding


def _spelt_dates(array: np.ndarray) -> np.ndarray | None:
    """MJD if the numbers are dates such as 20180105. Raises if they cannot count days either."""
    values = array.astype(float)
    least = values[np.isfinite(values)].min(initial=np.inf)
    if _MOST_DAYS < least < np.inf and array.dtype == np.float32:
        raise InputError(f"float32 cannot hold times such as {least:.0f}: give integers or dates")
    if (mjd := dates.from_digits(values)) is not None:
        return dates.at_noon(mjd)
    if _MOST_DAYS < least < np.inf:
        raise InputError(
            f"times such as {least:.15g} are neither days nor dates: give MJD or dates, "
            'as in numpy.asarray(seconds, "datetime64[s]") for Unix time'
        )
    return None


def design_epochs(time: Times) -> np.ndarray:
    """As `station_epochs`, but any shape, and numbers may also count days from any origin."""
    array = np.asarray(time)
    if array.dtype.kind in "biuf" and not _are_years(array.astype(float)):
        spelt = _spelt_dates(array)
        return array.astype(float) if spelt is None else spelt
    return station_epochs(array.ravel())[0].reshape(array.shape)


def _are_years(values: np.ndarray) -> bool:
    values = np.sort(values[np.isfinite(values)], axis=None)
    if not len(values) or values[0] < FIRST_YEAR or values[-1] >= LAST_YEAR:
        return False
    return bool(values[-1] < _LAST_WHOLE_YEAR or np.any(np.diff(values) % 1))


def date_among(date: Time, epochs: np.ndarray) -> float:
    """The MJD of a date. A number stays as it is where the `epochs` count days from their start."""
    if not isinstance(date, numbers.Real):
        return dates.parse_date(date)
    is_day_count = -FIRST_YEAR < np.nanmin(epochs) < LAST_YEAR
    is_year = FIRST_YEAR <= float(date) < LAST_YEAR and not is_day_count
    is_spelt = float(date) >= dates.LAST_MJD > np.nanmax(epochs) and not is_day_count
    return dates.parse_date(float(date)) if is_year or is_spelt else float(date)


def is_spelt_out(date: object) -> bool:
    """Whether a time is a date, a text or a number such as 20180105, and so no count of days."""
    return not isinstance(date, (float, numbers.Real)) or _MOST_DAYS < float(date) < np.inf
