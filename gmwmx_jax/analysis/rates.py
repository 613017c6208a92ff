"""A test for a change of rate that the trajectory lacks."""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis.fitting import Fitter
from gmwmx_jax.analysis.trajectory import Estimate, sketch
from gmwmx_jax.gnss.dates import YEAR, iso_date

_SHORTEST = 1.5 * YEAR  # on each side of a change
_DATES = 24
_PLAIN_CHANGE = 60.0  # χ² over all components, under the noise that is left with the change
_LEAST_CHANGE = 1.0  # mm/yr


def warn_of_rate_change(fitter: Fitter) -> None:
    """A kink inflates the fitted noise and so hides itself. It is tested with the noise afresh."""
    mjd, estimates = fitter.mjd, fitter.estimates
    if mjd[-1] - mjd[0] < 3 * _SHORTEST or not estimates:
        return
    date = _best_date(mjd, estimates, np.linspace(mjd[0] + _SHORTEST, mjd[-1] - _SHORTEST, _DATES))
    spacing = (mjd[-1] - mjd[0]) / _DATES
    date = _best_date(mjd, estimates, date + spacing * np.linspace(-0.5, 0.5, 7))
    kink, fits = np.maximum(mjd - date, 0) / YEAR, []
    for estimate in estimates:
        design = np.column_stack([estimate.design, kink])
        first = sketch(estimate.values, design, estimate.residuals)
        fits.append(sketch(estimate.values, design, first.residuals - np.nanmean(first.residuals)))
    size = float(np.linalg.norm([fit.coefficients[-1] for fit in fits]))
    if sum(fit.chi_square(-1) for fit in fits) > _PLAIN_CHANGE and size > _LEAST_CHANGE:
        fitter.data.warnings.append(
            f"the velocity seems to change by about {size:.1f} mm/yr near {iso_date(date)}; "
            "model that with --velocity-change, or in --edits"
        )


def _best_date(mjd: np.ndarray, estimates: Sequence[Estimate], dates: np.ndarray) -> float:
    """The kink k with the largest Σ (kᵀr)² / kᵀk, once whitened and freed of the design."""
    squares = np.zeros(len(dates))
    for estimate in estimates:
        whiten = estimate.whitener.whiten
        design, kinks = whiten(estimate.design.T), whiten(np.maximum(mjd - dates[:, None], 0))
        sizes = np.sum(kinks**2, 1)
        kinks -= np.linalg.lstsq(design @ design.T, design @ kinks.T, rcond=1e-12)[0].T @ design
        squares += (kinks @ whiten(estimate.residuals)) ** 2 / (np.sum(kinks**2, 1) + 1e-9 * sizes)
    return float(dates[squares.argmax()])
