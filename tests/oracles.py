"""Dense NumPy versions of the equations, and the small cases that the tests share."""

import numpy as np
from scipy.linalg import null_space, toeplitz
from scipy.special import gamma

import gmwmx_jax as gx

MODEL = gx.White() + gx.PowerLaw()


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


def wavelet_form(observed, m, paper=False):
    """Q, with the wavelet variance at scale 2m equal to rᵀQr over the observed points."""
    form, total = np.zeros((len(observed),) * 2), 0.0
    for t in range(len(observed) - 2 * m + 1):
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
