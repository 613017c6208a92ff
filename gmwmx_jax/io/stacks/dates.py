"""A stack's dates, from its time coordinate in any calendar."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import from_datetime64
from gmwmx_jax.gnss.epochs import station_epochs
from gmwmx_jax.io.stacks.libraries import library

if TYPE_CHECKING:
    from xarray import DataArray

_NAMES = ("time", "date", "dates", "t", "year", "years", "epoch", "mjd")


class Dates(NamedTuple):
    dimension: str
    mjd: np.ndarray  # a model's date is at the same share of the real month
    days: np.ndarray  # from any origin, in the stack's own calendar


def time_name(stack: "DataArray") -> str | None:
    """The coordinate that holds the dates: by its name first, and then by its kind."""

    def is_dated(coordinate: Any) -> bool:
        first = next(iter(coordinate.values), None) if coordinate.dtype == object else None
        is_counted = " since " in str(coordinate.attrs.get("units"))
        return coordinate.dtype.kind == "M" or is_counted or hasattr(first, "year")

    ranks = {
        str(name): (is_dated(own), name in stack.dims, str(name).lower() in _NAMES)
        for name, own in stack.coords.items()
        if own.ndim == 1 and (is_dated(own) or str(name).lower() in _NAMES)
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def stack_dates(stack: "DataArray") -> Dates:
    if (name := time_name(stack)) is None:
        dimensions = ", ".join(map(str, stack.dims))
        raise InputError(f"none of the dimensions ({dimensions}) has a coordinate of dates")
    times, said = stack[name].values, stack[name].attrs
    if times.dtype.kind in "iuf" and " since " in str(said.get("units")):
        times = _counted(times, said["units"], said.get("calendar", "standard"))
    if len(times) and hasattr(times[0], "calendar"):
        mjd, days = _in_any_calendar(times)
    else:
        mjd = days = from_datetime64(times) if times.dtype.kind == "M" else station_epochs(times)[0]
    if np.isnan(mjd).any():
        raise InputError(f"date {np.isnan(mjd).argmax() + 1} of {name} is missing")
    return Dates(str(stack[name].dims[0]), mjd, days)


def _counted(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Months and years count as twelfths and wholes of the calendar's year."""
    if match := re.match(r"(month|year)s?( since .*)", units):
        numbers, units = numbers * (30.0 if match[1] == "month" else 360.0), f"days{match[2]}"
        calendar = "360_day"
    try:
        return library("cftime").num2date(numbers, units, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(f"times in {units!r} cannot be read: {error}") from None


def _in_any_calendar(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months = np.array([12 * (t.year - 1970) + t.month - 1 for t in times]).astype("M8[M]")
    start, end = from_datetime64(months), from_datetime64(months + 1)
    passed = [t.day - 1 + (3600 * t.hour + 60 * t.minute + t.second) / 86400 for t in times]
    mjd = start + (end - start) * passed / [t.daysinmonth for t in times]
    return mjd, np.array([(t - times[0]).total_seconds() / 86400 for t in times])
