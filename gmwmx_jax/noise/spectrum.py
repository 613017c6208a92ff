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


def from_differences(transform: Array) -> Array:
    """The real part of a periodic sequence's transform, from that of its first differences."""
    half = transform.shape[-1] - 1
    cotangent = np.append(0.0, 1 / np.tan(np.pi * np.arange(1, half + 1) / (2 * half)))
    values = (cotangent.astype(transform.real.dtype) * transform.imag - transform.real) / 2
    return jnp.where(np.arange(half + 1) > 0, values, 0.0)


def embedding_differences(slopes: Array) -> Array:
    """First differences (..., 2n) of the circulant that holds the covariance in its corner."""
    return jnp.concatenate([-slopes, slopes[..., ::-1]], axis=-1)


def embedding_spectrum(slopes: Array) -> Array:
    """That circulant's eigenvalues (..., n+1)."""
    return from_differences(jnp.fft.rfft(embedding_differences(slopes)))


def nearest_spectrum(slopes: Array, semivariogram: Array) -> Array:
    """Eigenvalues (n/2+1,) of a circulant near the covariance; zero at frequency zero.

    T. Chan's (1988) nearest circulant leaks power from strong frequencies to weak ones, which
    swamps a spectrum steeper than a random walk's. That of the increments, integrated again, leaks
    the other way. Both only add power, so the smaller is the better.
    """
    n = slopes.shape[-1]
    taper = (1 - np.arange(n + 1) / n).astype(slopes.dtype)
    tapered = (jnp.diff(slopes, prepend=-slopes[:1]) * taper[:-1]).at[0].set(slopes[0])
    transforms = jnp.fft.rfft(jnp.stack([semivariogram / n - taper[1:] * slopes, tapered]))
    gain = np.append(0, 0.25 / np.sin(np.pi * np.arange(1, n // 2 + 1) / n) ** 2).astype(
        taper.dtype
    )
    of_levels, of_increments = from_differences(transforms[0]), transforms[1].real * gain
    return 2 * jnp.minimum(jnp.abs(of_levels), jnp.abs(of_increments))


def circulant_product(spectrum: Array, rows: Array) -> Array:
    """The leading corner of a circulant matrix, applied to rows (..., n)."""
    size = 2 * (spectrum.shape[-1] - 1)
    return jnp.fft.irfft(spectrum * jnp.fft.rfft(rows, size), size)[..., : rows.shape[-1]]
