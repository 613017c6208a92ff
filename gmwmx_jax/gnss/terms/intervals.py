"""A continuous line with a rate for each interval of time."""

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import YEAR, from_calendar_years, iso_date
from gmwmx_jax.gnss.terms.secular import VelocityChange
from gmwmx_jax.limits import MAX_TERMS

_LEAST_SHARE = 0.5  # of an interval, that its data must span
_LEAST_EPOCHS = 3


def check_interval(years: float | None) -> None:
    if years is not None and not 0 < years < np.inf:
        raise InputError(f"a rate's interval must be a positive number of years, not {years}")


def rate_changes(epochs: np.ndarray, years: float | None) -> list[VelocityChange]:
    """The changes of velocity that give the observed `epochs` (n,) a rate for every so many years.

    They lie at the calendar's multiples of `years`, so that all series of a run share them. An
    interval whose data span under half of it is joined to the next, and the last to the one before.
    The rate in an interval is the trend plus the changes before it.
    """
    if years is None:
        return []
    first, last = (int(iso_date(mjd)[:4]) for mjd in (epochs[0], epochs[-1]))
    if (epochs[-1] - epochs[0]) / (years * YEAR) > MAX_TERMS:
        raise InputError(f"a rate every {years:g} years makes over {MAX_TERMS:,} terms")
    multiples = years * np.arange(np.ceil(first / years), np.ceil((last + 1) / years))

    def is_enough(own: np.ndarray) -> bool:
        return len(own) >= _LEAST_EPOCHS and own[-1] - own[0] >= _LEAST_SHARE * years * YEAR

    changes, start = [], 0
    for mjd in np.round(from_calendar_years(multiples.round(9))):
        end = int(np.searchsorted(epochs, mjd))
        if is_enough(epochs[start:end]) and is_enough(epochs[end:]):
            changes.append(VelocityChange(float(mjd)))
            start = end
    return changes
