"""Dense NumPy versions of the equations, and the small cases that the tests share."""

from functools import lru_cache

import numpy as np
from scipy.linalg import null_space, toeplitz
from scipy.optimize import least_squares
from scipy.special import gamma

import gmwmx_jax as gx

MODEL = gx.White() + gx.PowerLaw()
#: Compiler options for a program that runs longer than it compiles.
OPTIMISED = {"xla_backend_optimization_level": 2}


def power_law_semivariogram(n, sigma2, d):
    k = np.arange(1, n - 1)
    first = sigma2 * gamma(3 - 2 * d) / (2 * gamma(2 - d) ** 2)
    return np.r_[0, np.cumsum(first * np.cumprod(np.r_[1, (k - 1 + d) / (k + 1 - d)]))]


def covariance(n, white, sigma2, d):
    """Of white plus power-law noise; for d from 0.5, up to a constant."""
    semivariogram = power_law_semivariogram(n, sigma2, d)
    level = sigma2 * gamma(1 - 2 * d) / gamma(1 - d) ** 2 if d < 0.5 else 20 * semivariogram[-1]
    return toeplitz(level - semivariogram) + white * np.eye(n)


def gls_weights(design, sigma):
    solved = np.linalg.solve(sigma, design)
    return np.linalg.solve(design.T @ solved, solved.T)


def wavelet_form(observed, m, paper=False, stride=1):
    """Q, with the wavelet variance at scale 2m equal to rᵀQr over the observed points."""
    form, total = np.zeros((len(observed),) * 2), 0.0
    for t in range(0, len(observed) - 2 * m + 1, stride):
        a, b = observed[t : t + m], observed[t + m : t + 2 * m]
        if (a.all() and b.all()) if paper else (a.any() and b.any()):
            taps = np.r_[-1.0 * a / a.sum(), b / b.sum()] / 2
            weight = 2 * a.sum() * b.sum() / ((a.sum() + b.sum()) * m)
            form[t : t + 2 * m, t : t + 2 * m] += weight * np.outer(taps, taps)
            total += weight
    return form[np.ix_(observed, observed)] / (total or np.nan)


def log_likelihood(y, design, sigma, restricted):
    """The restricted form is the density of orthonormal contrasts."""
    if restricted:
        contrasts = null_space(design.T)
        residuals, sigma = contrasts.T @ y, contrasts.T @ sigma @ contrasts
    else:
        residuals = y - design @ gls_weights(design, sigma) @ y
    misfit = residuals @ np.linalg.solve(sigma, residuals)
    return -(len(residuals) * np.log(2 * np.pi) + np.linalg.slogdet(sigma)[1] + misfit) / 2


def case(seed=0, n=600, d=0.4, white=1.0, offsets=2, gaps=0.1):
    """A series with random gaps and a long one, its design, and its dense covariance."""
    random = np.random.default_rng(seed)
    mjd = 55000.0 + np.arange(n)
    sigma = covariance(n, white, 1.0, d)
    observed = random.random(n) >= gaps
    observed[n // 3 : n // 3 + int(gaps * n)] = False
    observed[[0, -1]] = True
    design = gx.design_matrix(
        mjd, np.sort(random.choice(mjd[observed][1:], offsets, replace=False))
    )
    y = design @ random.normal(0, 5, design.shape[1]) + np.linalg.cholesky(sigma) @ random.normal(
        size=n
    )
    return np.where(observed, y, np.nan), design, sigma


def observed_part(y, design, sigma):
    seen = ~np.isnan(y)
    return y[seen], design[seen], sigma[np.ix_(seen, seen)]


@lru_cache(maxsize=11)
def coefficients(precision, m):
    """The Haar coefficients at scale 2m as a matrix, each row times the root of its weight."""
    precision = np.array(precision)
    place = np.arange(len(precision)) - np.arange(len(precision) - 2 * m + 1)[:, None]
    a, b = (precision * ((k * m <= place) & (place < (k + 1) * m)) for k in (0, 1))
    used = a.any(1) & b.any(1)
    (a, b), (n_a, n_b) = (a[used], b[used]), (x[used].sum(1, keepdims=True) for x in (a, b))
    weights = 2 * n_a * n_b / ((n_a + n_b) * m)
    return np.sqrt(weights / weights.sum()) * (b / n_b - a / n_a) / 2, weights.sum() / (2 * m)


def gmwmx(y, design, start, iterations=2, sigmas=None):
    """The corrected method for white plus power-law noise, from a `start` near its estimate.

    Returns the coefficients, their standard errors, the noise's parameters and E ν̂.
    """
    n, seen = len(y), ~np.isnan(y)
    shape = np.ones(n) if sigmas is None else sigmas**2 / np.mean(sigmas[seen] ** 2)
    precision = np.where(seen, 1 / shape, 0)
    precision *= precision.sum() / (precision @ precision)
    filters = [coefficients(tuple(precision), 2**j) for j in range(n.bit_length() - 1)]
    dof, y = np.maximum([eta for _, eta in filters], 1), np.nan_to_num(y)
    sigma, weights = np.diag(shape[seen]), np.zeros(design.T.shape)
    for _ in range(iterations):
        weights[:, seen] = gls_weights(design[seen], sigma)
        rows = [h - h @ design @ weights for h, _ in filters]
        observed = np.array([np.sum((row @ y) ** 2) for row in rows])
        white = np.array([np.einsum("ts,ts->s", row, row) @ shape for row in rows])
        parts = (np.fft.rfft(row, 2 * n).view(float) for row in rows)
        powers = [np.einsum("tk,tk->k", part, part).reshape(-1, 2).sum(1) for part in parts]
        kernel = -2 * np.fft.irfft(powers)[:, :n]  # the diagonal sums of rowᵀ row

        def expected(x, white=white, kernel=kernel):
            return x[0] * white + kernel @ power_law_semivariogram(n, *x[1:])

        def deviations(x, observed=observed, expected=expected):
            ratio = observed / expected(x)
            return np.sign(ratio - 1) * np.sqrt(dof * np.abs(ratio - 1 - np.log(ratio)))

        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
        bounds = [0, 0, -0.49], [np.inf, np.inf, 1.49]
        x = least_squares(deviations, start, "3-point", bounds, **tight).x
        sigma = (covariance(n, 0, *x[1:]) + np.diag(x[0] * shape))[np.ix_(seen, seen)]

    # The intercept counts relative to the power law's mean.
    white, contrasts = np.diag(x[0] * shape[seen]), weights[:, seen].copy()
    contrasts[0] -= precision[seen] / precision.sum()
    variances = weights**2 @ shape * x[0] + np.diag(contrasts @ (sigma - white) @ contrasts.T)
    return weights @ y, np.sqrt(variances), x, expected(x)
