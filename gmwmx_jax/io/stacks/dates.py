"""A stack's dates, from its time coordinate in any calendar."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import are_decimal_years, from_datetime64, from_digits
from gmwmx_jax.gnss.epochs import station_epochs
from gmwmx_jax.gnss.spellings import ORDERS
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.metadata import as_text, stated, stated_units
from gmwmx_jax.io.times import from_dates, from_numbers

if TYPE_CHECKING:
    from xarray import DataArray

_NAMES = ("time", "date", "dates", "t", "year", "years", "epoch", "mjd")
#: Of a variable that has the date from which each value is counted.
REFERENCE_NAMES = ("reference_time", "reference_date", "reference_datetime", "ref_time", "ref_date")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?(e[-+]\d+)?|nan")
_SINCE = re.compile(r"(\w+)\s+(?:since|after|from)\s+(.+)", re.I)
_DURATION = re.compile(
    r"((?:decimal.)?y(?:ea)?rs?|[ay])|(?:month|week|day|hour|hr|min(?:ute)?|\w*sec(?:ond)?)s?"
    r"|[dh]|[mun]?s",
    re.I,
)


class Dates(NamedTuple):
    dimension: str
    mjd: np.ndarray  # a model's date is at the same share of the real month
    days: np.ndarray  # from any origin, in the stack's own calendar


def time_name(stack: "DataArray") -> str | None:
    """The coordinate that holds the dates: by its kind first, and then by its name."""
    ranks = {}
    for key, own in stack.coords.items():
        if own.ndim != 1:
            continue
        first = next(iter(own.values), None) if own.dtype == object else None
        is_counted = bool(_SINCE.fullmatch(stated_units(own.attrs)))
        is_dated = own.dtype.kind == "M" or is_counted or hasattr(first, "year")
        is_marked = own.attrs.get("axis") == "T" or own.attrs.get("standard_name") == "time"
        if (is_named := str(key).lower() in _NAMES or is_marked) or is_dated:
            ranks[str(key)] = key not in REFERENCE_NAMES, is_dated, key in stack.dims, is_named
    return max(ranks, key=ranks.__getitem__, default=None)


def stack_dates(stack: "DataArray") -> Dates:
    if (name := time_name(stack)) is None:
        dimensions = ", ".join(map(str, stack.dims))
        raise InputError(f"none of the dimensions ({dimensions}) has a coordinate of dates")
    return coordinate_dates(stack[name])


def coordinate_dates(coordinate: "DataArray", time_format: str | None = None) -> Dates:
    """Numbers and text are read by the `time_format`, or else as the coordinate states."""
    times, name, units = coordinate.values, str(coordinate.name), stated_units(coordinate.attrs)
    if times.dtype.kind in "iuf" and not time_format and (since := _SINCE.fullmatch(units)):
        calendar = str(stated(coordinate.attrs, "calendar") or "standard").lower()
        _check_known(times, name)
        times = _counted(times, since[1].lower(), since[2], calendar)
    if len(times) and hasattr(times[0], "calendar"):
        mjd, days = _in_any_calendar(times)
    elif times.dtype.kind == "M":
        mjd = days = from_datetime64(times)
    elif len(times) and (times.dtype.kind in "iuf" or isinstance(times[0], str | bytes)):
        mjd = days = _without_origin(times, name, "" if time_format else units, time_format)
    else:
        mjd = days = station_epochs(times)[0]
    _check_known(mjd, name)
    return Dates(str(coordinate.dims[0]), mjd, days)


def _check_known(numbers: np.ndarray, name: str) -> None:
    if (is_unknown := ~(np.abs(numbers) < 1e30)).any():
        raise InputError(f"date {is_unknown.argmax() + 1} of {name} is missing or cannot be read")


def spelt_dates(labels: list[str], form: str | None, hint: str = "", line: int = 0) -> np.ndarray:
    """MJD from dates or numbers as text, by the rules for a station's column of times."""
    form = form if form is None or "%" in form else form.lower()
    is_order = form is not None and ("%" in form or form in ORDERS)
    if is_order or not all(map(_NUMBER.fullmatch, labels)):
        return from_dates(labels, [line] * len(labels), form if is_order else None)
    numbers = np.array(labels, float)
    mjd = None if form else from_digits(numbers)
    return from_numbers(numbers, hint, form)[0] if mjd is None else mjd


def _without_origin(times: np.ndarray, name: str, units: str, form: str | None) -> np.ndarray:
    """A unit of duration leaves them no dates, unless they are decimal years or named MJD."""
    if times.dtype == np.float32 and np.any(times > 2**24):
        raise InputError(f"float32 cannot hold times such as {times.max():.0f}")
    hint = f"{name} {units}".lower().replace("modified julian", "mjd")
    if times.dtype.kind in "iuf" and (match := _DURATION.fullmatch(units)):
        is_year = match[1] is not None and are_decimal_years(times)
        if not (is_year or (units.lower().startswith("d") and "mjd" in hint)):
            raise InputError(
                f"{name} is in {units}, but from no date: give it a unit such as "
                f"`{units} since 2020-01-01`, or give --time-format"
            )
    return spelt_dates([as_text(time).strip() for time in times.tolist()], form, hint)


def _counted(numbers: np.ndarray, unit: str, origin: str, calendar: str) -> np.ndarray:
    """Months and years count as twelfths and wholes of the calendar's year."""
    units = f"{unit} since {origin}"
    if match := re.fullmatch(r"(months?)|y(ea)?rs?", unit):
        numbers, unit, calendar = numbers * (30.0 if match[1] else 360.0), "days", "360_day"
        origin = re.sub(r"^(\d+-\d+)-31", r"\1-30", origin)  # the last day of a month there
    try:
        return library("cftime").num2date(numbers, f"{unit} since {origin}", calendar)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"times in {units!r} cannot be read: {error}") from None


def _in_any_calendar(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months = np.array([12 * (t.year - 1970) + t.month - 1 for t in times]).astype("M8[M]")
    start, end = from_datetime64(months), from_datetime64(months + 1)
    passed = [t.day - 1 + (3600 * t.hour + 60 * t.minute + t.second) / 86400 for t in times]
    mjd = start + (end - start) * passed / [t.daysinmonth for t in times]
    return mjd, np.array([(t - times[0]).total_seconds() / 86400 for t in times])
