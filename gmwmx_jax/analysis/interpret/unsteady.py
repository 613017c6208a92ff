"""A station with no single velocity: its rate changes by far more than a sigma could cover.

On such a station, as on a volcano, no stretch is evidence against the instrument.
"""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.interpret.shifts import Shift
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.analysis.search.model import SearchModel
from gmwmx_jax.errors import roughly
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.edits import Span
from gmwmx_jax.gnss.terms import Gradual, SlowSlip, VelocityChange


def unsteady_motion(model: SearchModel, without: Sequence[Span] = ()) -> str | None:
    """The warning, if the record has no single velocity even `without` these spans.

    The rule was tried on days and weeks only.
    """
    record, found = model.record, []
    if not 0.99 < record.period < 7.01:
        return None
    kept = record.observed.copy()
    for span in without:
        kept &= (record.mjd < span.start) | (record.mjd > span.end)
    rows = zip(record.components, _motion(model), kept, model.sensitivity.scatter, strict=True)
    for component, row, own, scatter in rows:
        width = _rate_range(record.mjd[own], row[own], record.period)
        if width > max(thresholds.UNSTEADY * scatter, thresholds.LEAST_UNSTEADY):
            found.append((width / (scatter + 1e-100), width, component))
    if not found:
        return None
    _, width, component = max(found)
    advice = (
        "see the segments" if record.settings.rate_every else "--rate-every 1 gives each year's"
    )
    return f"no single velocity: the rate in {component} varies by {roughly(width)} mm/yr; {advice}"


def one_warning(model: SearchModel, unmodelled: Sequence[Shift]) -> str | None:
    """It takes the place of the others, so it also names the largest jump that is not modelled."""
    if not (warning := unsteady_motion(model)) or not unmodelled:
        return warning
    size, mjd = max((float(np.linalg.norm(jump.sizes)), jump.step.mjd) for jump in unmodelled)
    return f"{warning}. There is also a jump at {iso_date(mjd)} of about {roughly(size)} mm"


def _motion(model: SearchModel) -> np.ndarray:
    """(components, n): the residuals, with the ramps and changes of rate that are no one's choice.

    Jumps and relaxation stay out, and so do the curves that the user gave, since the velocity is
    apart from those. With a rate for each interval it is their mean, and all but the jumps count.
    """
    record, motion = model.record, model.residuals.copy()
    kinds = VelocityChange, Gradual if record.settings.rate_every else SlowSlip
    for find, sizes in zip(model.finds, model.sizes, strict=True):
        if isinstance(find.term, kinds) and not find.is_given:
            motion += np.outer(sizes, find.term.columns(record.mjd)[0])
    if record.settings.rate_every:
        owners = [term for term in record.terms for _ in term.labels()][1:]
        own = [k for k, term in enumerate(owners) if isinstance(term, VelocityChange)]
        motion += model.regression.coefficients[:, own] @ record.columns[own]
    return motion


def _rate_range(mjd: np.ndarray, positions: np.ndarray, period: float) -> float:
    """By how many mm/yr the local rates of observed `positions` (n,) differ."""
    size, lag = round(YEAR / 12 / period), thresholds.RATE_LAG
    if (months := len(mjd) // size) <= thresholds.RATE_MONTHS + lag:
        return 0.0
    dates, levels = (median(row[: months * size].reshape(months, size)) for row in (mjd, positions))
    slopes = (levels[lag:] - levels[:-lag]) / (dates[lag:] - dates[:-lag]) * YEAR
    windows = np.lib.stride_tricks.sliding_window_view(slopes, thresholds.RATE_MONTHS)
    return float(np.ptp(median(windows)))
