"""Zhang's formula: the Haar wavelet variance as a linear function of the semivariogram."""

import numpy as np


def haar_kernel(scales: np.ndarray, size: int) -> np.ndarray:
    """The matrix (J, size) that turns γ(0), γ(1), ... into the wavelet variance at `scales`.

    Entry k is minus twice the filter's autocorrelation: with m = τ/2, the filter has m - k pairs
    of equal sign in each half, and min(k, 2m - k) pairs of opposite sign.
    """
    m, lags = scales[:, None] / 2, np.arange(size)
    equal = 2 * np.maximum(m - lags, 0)
    opposite = np.maximum(np.minimum(lags, 2 * m - lags), 0)
    return np.where(lags > 0, (opposite - equal) / (2 * m**2), 0.0)


def tail_sums(kernel: np.ndarray) -> np.ndarray:
    """A kernel (J, size) on γ as one (J, size - 1) on its slopes, in which nothing cancels."""
    return kernel[:, :0:-1].cumsum(1)[:, ::-1]
