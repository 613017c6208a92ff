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
        values = None
    if values is None or (array.dtype.kind in "OU" and np.any(values > dates.LAST_MJD)):
        # NaN and NaT are the only things that differ from themselves.
        mjd = [np.nan if t is None or t != t else dates.parse_date(t) for t in array]
        return dates.at_noon(np.array(mjd)), 0.0
    if not dates.are_decimal_years(values):
        return values, 0.0
    convention, rounding = year_convention(values)
    return convention(values), rounding


def design_epochs(time: Times) -> np.ndarray:
    """As `station_epochs`, but any shape, and numbers may also count days from any origin."""
    array = np.asarray(time)
    if array.dtype.kind in "biuf" and not _are_years(array.astype(float)):
        return array.astype(float)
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
    return dates.parse_date(float(date)) if is_year else float(date)
