"""Eigenvalues of the circulant matrices that stand in for a Toeplitz covariance.

They are computed from the semivariogram's slopes. That leaves out frequency zero, which
non-stationary noise does not have, and keeps steep spectra accurate in float32.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

LANES = 4  # rows that a CPU transforms at once
_LONG = 2**17


def fast_length(n: int) -> int:
    """The first multiple of 64 from n on that has no prime factor above 5."""
    from scipy.fft import next_fast_len

    return 64 * next_fast_len(-(-n // 64), real=True)


def table_module(n: int) -> Any:
    """NumPy for a table of n numbers that is compiled in, or `jax.numpy` for a long one.

    The compiler holds several copies of each constant, which adds up at a million samples.
    """
    return jnp if n > _LONG else np


def _cotangents(like: Array) -> np.ndarray:
    """cot(ω/2) at the frequencies of the transform `like`, with zero for the first."""
    half = like.shape[-1] - 1
    return np.append(0, 1 / np.tan(np.pi * np.arange(1, half + 1) / (2 * half))).astype(like.dtype)


def _from_differences(transform: Array) -> Array:
    """The real part of a periodic sequence's transform, from that of its first differences."""
    values = (_cotangents(transform.real) * transform.imag - transform.real) / 2
    return jnp.where(np.arange(transform.shape[-1]) > 0, values, 0.0)


def embedding_spectrum(transform: Array) -> Array:
    """Eigenvalues (..., n+1) of the circulant that holds the covariance in its corner.

    `transform` is that of the n slopes and n zeros.
    """
    return -2 * _from_differences(transform)


def nearest_rows(slopes: Array, semivariogram: Array) -> Array:
    """The rows (2, n) whose transforms give `nearest_spectrum`."""
    n = slopes.shape[-1]
    taper = (1 - np.arange(n + 1) / n).astype(slopes.dtype)
    tapered = (jnp.diff(slopes, prepend=-slopes[:1]) * taper[:-1]).at[0].set(slopes[0])
    return jnp.stack([semivariogram / n - taper[1:] * slopes, tapered])


def nearest_spectrum(transforms: Array) -> Array:
    """Eigenvalues (n/2+1,) of a circulant near the covariance; zero at frequency zero.

    T. Chan's (1988) nearest circulant leaks power from strong frequencies to weak ones, which
    swamps a spectrum steeper than a random walk's. That of the increments, integrated again, leaks
    the other way. Both only add power, so the smaller is the better.
    """
    half = transforms.shape[-1] - 1
    gain = np.append(0, 0.25 / np.sin(np.pi * np.arange(1, half + 1) / (2 * half)) ** 2)
    of_levels = _from_differences(transforms[0])
    of_increments = transforms[1].real * gain.astype(of_levels.dtype)
    return 2 * jnp.minimum(jnp.abs(of_levels), jnp.abs(of_increments))


def circulant_product(spectrum: Array, rows: Array) -> Array:
    """The leading corner of a circulant matrix, applied to rows (k, n)."""
    size = 2 * (spectrum.shape[-1] - 1)
    transforms = jnp.fft.rfft(rows, size)
    products = jax.lax.complex(spectrum * transforms.real, spectrum * transforms.imag)
    return jnp.fft.irfft(products, size)[..., : rows.shape[-1]]
