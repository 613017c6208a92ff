"""Eigenvalues of the circulant matrices that stand in for a Toeplitz covariance.

They are computed from the semivariogram's slopes. That leaves out frequency zero, which
non-stationary noise does not have, and keeps steep spectra accurate in float32.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array


def fast_length(n: int) -> int:
    """The first multiple of 64 from n on that has no prime factor above 5."""
    from scipy.fft import next_fast_len

    return 64 * next_fast_len(-(-n // 64), real=True)


def _from_differences(differences: Array) -> Array:
    """The real part of a periodic sequence's transform, from its first differences."""
    size = differences.shape[-1]
    half_angle = np.pi * np.arange(1, size // 2 + 1) / size
    cotangent = np.append(0.0, 1 / np.tan(half_angle)).astype(differences.dtype)
    transform = jnp.fft.rfft(differences)
    values = (cotangent * transform.imag - transform.real) / 2
    return jnp.where(np.arange(size // 2 + 1) > 0, values, 0.0)


def embedding_spectrum(slopes: Array) -> Array:
    """Eigenvalues (..., n+1) of the circulant of size 2n that holds the covariance in a corner."""
    return _from_differences(jnp.concatenate([-slopes, slopes[..., ::-1]], axis=-1))


def chan_spectrum(slopes: Array, semivariogram: Array) -> Array:
    """Eigenvalues (n/2+1,) of the circulant nearest to the covariance (T. Chan 1988)."""
    n = slopes.shape[-1]
    taper = (1 - np.arange(1, n + 1) / n).astype(slopes.dtype)
    return 2 * _from_differences(semivariogram / n - taper * slopes)


def circulant_product(spectrum: Array, rows: Array) -> Array:
    """The leading corner of a circulant matrix, applied to rows (..., n)."""
    size = 2 * (spectrum.shape[-1] - 1)
    return jnp.fft.irfft(spectrum * jnp.fft.rfft(rows, size), size)[..., : rows.shape[-1]]
