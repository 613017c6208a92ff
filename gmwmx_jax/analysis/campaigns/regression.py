"""Generalised least squares on a few visits, averaged over the noise that the prior allows.

A member of the prior has the semivariogram

    γ = s² × (white + flicker + seasons + r × random walk) + setting up,

with a size s and a share r around 1. Its weight is its prior times its restricted likelihood. The
epochs are few and irregular, so the algebra is dense, on differences from the first epoch.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, softmax

from gmwmx_jax.analysis.campaigns.prior import TypicalNoise
from gmwmx_jax.gnss.terms import SEASONS

# Each prior is a Student t in the logarithm, whose tails let the visits overrule it.
_LOG_SIZES, _SIZE_SPREAD = np.log(2) * np.arange(-3, 6.1, 0.5), 0.35
_LOG_WALKS, _WALK_SPREAD = np.log(4) * np.arange(-2, 9), 1.2
_TAILS = 6  # degrees of freedom


class Visits(NamedTuple):
    """The epochs of a regression, in any order, and what is known of their noise."""

    mjd: np.ndarray  # (n,)
    numbers: np.ndarray  # (n,) of each epoch's visit
    noise: TypicalNoise
    setup_error: float  # mm
    fitted_periods: Collection[float]  # the seasons that are terms, and so no part of the noise
    white_shares: np.ndarray  # (n,) of the white noise's variance


class Averaged(NamedTuple):
    coefficients: np.ndarray  # (p,)
    covariance: np.ndarray  # (p, p): the scales of Student t, and their correlations
    dof: np.ndarray  # (p,)
    variances: np.ndarray  # (3,) of the white noise, the flicker noise and the walk, for each day
    variance_errors: np.ndarray  # (3,)


def averaged_regression(visits: Visits, values: np.ndarray, design: np.ndarray) -> Averaged:
    """Of `values` (n,) on a level, which is not reported, and an independent `design` (n, p)."""
    steady, walk, setup = map(_of_differences, _semivariograms(visits))
    columns = np.column_stack([design, values])
    columns, sizes = columns[1:] - columns[0], np.exp(2 * _LOG_SIZES)[:, None, None]
    by_walk = [_gls(sizes * (steady + r * walk) + setup, columns) for r in np.exp(_LOG_WALKS)]
    means, covariances, likelihoods = map(np.concatenate, zip(*by_walk, strict=True))
    log_walks, log_sizes = (a.ravel() for a in np.meshgrid(_LOG_WALKS, _LOG_SIZES, indexing="ij"))
    priors = _log_t(log_sizes / _SIZE_SPREAD) + _log_t(log_walks / _WALK_SPREAD)
    weights = softmax(likelihoods + priors)

    mean = weights @ means
    covariances += (means - mean)[:, :, None] * (means - mean)[:, None]
    # The members' log variances are matched to a Student t's, as in the estimator's average.
    centre, spread = _mean_and_variance(weights, np.log(np.diagonal(covariances, 0, 1, 2)))
    dof = 1 + 2 / np.maximum(spread, 1e-6)
    covariance = np.tensordot(weights, covariances, 1)
    stretch = np.sqrt(np.exp(centre + digamma(dof / 2)) / (dof / 2) / np.diag(covariance))
    amounts = 2 * log_sizes[:, None] + np.outer(log_walks, [0, 0, 1])
    centre, spread = _mean_and_variance(weights, amounts)
    variances = np.exp(centre) * visits.noise[:3]
    covariance *= np.outer(stretch, stretch)
    return Averaged(mean, covariance, dof, variances, variances * np.sqrt(spread))


def _semivariograms(visits: Visits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n, n) each: of the white noise, flicker and seasons; of the walk; and of setting up."""
    days, noise, shares = (
        np.abs(visits.mjd[:, None] - visits.mjd),
        visits.noise,
        visits.white_shares,
    )
    steady = noise.white * (shares[:, None] + shares) / 2 * (1 - np.eye(len(days)))
    steady += noise.flicker * (digamma(days + 0.5) - digamma(0.5)) / np.pi
    for period, variance in zip(SEASONS, (noise.annual, noise.semiannual), strict=True):
        if period not in visits.fitted_periods:
            steady += variance * (1 - np.cos(2 * np.pi * days / period))
    setup = visits.setup_error**2 * (visits.numbers[:, None] != visits.numbers)
    return steady, noise.walk * days / 2, setup


def _of_differences(semivariogram: np.ndarray) -> np.ndarray:
    """The covariance (n - 1, n - 1) of the differences from the first epoch."""
    return semivariogram[1:, :1] + semivariogram[:1, 1:] - semivariogram[1:, 1:]


def _gls(covariances: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each covariance, regress the last of the `columns` on the others.

    Gives the coefficients (k, p), their covariance (k, p, p) and the log likelihood (k,).
    """
    products = columns.T @ np.linalg.solve(covariances, columns)
    inverse = np.linalg.inv(products[:, :-1, :-1])
    means = (inverse @ products[:, :-1, -1:])[:, :, 0]
    misfit = products[:, -1, -1] - np.vecdot(means, products[:, :-1, -1])
    determinants = np.linalg.slogdet(covariances)[1] - np.linalg.slogdet(inverse)[1]
    return means, inverse, -(misfit + determinants) / 2


def _log_t(values: np.ndarray) -> np.ndarray:
    return -(_TAILS + 1) / 2 * np.log1p(values**2 / _TAILS)


def _mean_and_variance(weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (mean := weights @ values), weights @ (values - mean) ** 2
