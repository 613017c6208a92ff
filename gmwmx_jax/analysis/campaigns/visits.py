"""What tells a campaign from a continuous record, and what its visits can determine."""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms import Periodic


def visit_numbers(epochs: np.ndarray) -> np.ndarray:
    """The visit (n,) that each of the sorted `epochs` (n,) belongs to, from 0."""
    return np.cumsum(np.diff(epochs, prepend=epochs[0]) > thresholds.VISITS_APART)


def _visits(epochs: np.ndarray) -> list[np.ndarray]:
    return np.split(epochs, np.flatnonzero(np.diff(visit_numbers(epochs))) + 1)


def is_campaign(epochs: np.ndarray, period: float) -> bool:
    """Whether the observed `epochs` (n,) are a few short visits, over about a year or more.

    Coarse sampling, such as yearly, counts only if there are too few epochs for any other fit.
    """
    most = thresholds.CAMPAIGN_EPOCHS if period < 8 else thresholds.LEAST_EPOCHS - 1
    if not 2 <= len(epochs) <= most:
        return False
    span = epochs[-1] - epochs[0]
    return (
        span >= thresholds.CAMPAIGN_YEARS * YEAR
        and len(epochs) * min(period, 1) < thresholds.CAMPAIGN_SHARE * span
        and max(np.ptp(visit) for visit in _visits(epochs)) <= thresholds.LONGEST_VISIT
    )


def determine_period(epochs: np.ndarray, term: Periodic, others: int) -> bool:
    """Whether the visits are so many, and so spread over the phases, that they give this wave.

    The trajectory has so many `others` coefficients already.
    """
    dates = np.array([visit.mean() for visit in _visits(epochs)])
    if len(dates) < others + 2 + thresholds.SPARE_VISITS:
        return False
    line, wave = np.vander(dates - dates.mean(), 2), np.transpose(term.columns(dates))
    wave = wave - line @ np.linalg.lstsq(line, wave)[0]
    return np.linalg.eigvalsh(wave.T @ wave)[0] >= thresholds.PHASE_SPREAD * len(dates) / 2


def longest_piece(epochs: np.ndarray, offsets: Sequence[float]) -> float:
    """The most years that the `epochs` span with no offset between them."""
    pieces = np.split(epochs, np.searchsorted(epochs, sorted(offsets)))
    return max(float(np.ptp(piece)) for piece in pieces if len(piece)) / YEAR


def blunders(epochs: np.ndarray, values: np.ndarray, scatter: float) -> np.ndarray:
    """The days (n,) that lie far from the rest of their visit. It takes three days to tell.

    `values` (n,) are residuals, and their changes are expected to have at least this `scatter`.
    """
    numbers, away = visit_numbers(epochs), np.zeros(len(values))
    for number in np.flatnonzero(np.bincount(numbers) >= 3):
        own = numbers == number
        away[own] = np.abs(values[own] - median(values[own]))
    changes = np.abs(np.diff(values))[np.diff(numbers) == 0]
    return away > thresholds.LONE * max(median(changes) if len(changes) else 0.0, scatter)
