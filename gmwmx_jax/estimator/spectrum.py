"""The periodogram of a series with gaps, and what a noise model expects of it.

With the weights g, a taper that is zero in the gaps, and the mean ȳ = Σ g y / Σ g,

    J(f) = Σ g (y - ȳ) exp(-2πi f t),   power = 2 |J|² / Σ g².

The work is done by `numpy` or `jax.numpy`, since host code has too many lengths to compile.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from gmwmx_jax.noise.base import Noise, as_model

_TAPERED = 0.1  # of the record, at each end


class Spectrum(NamedTuple):
    """A one-sided power spectral density, in the data's unit squared per cycle per sample.

    Attributes:
        frequency: (n // 2,) in cycles per sample.
        power: the periodogram.
        expected: its mean under the noise model with the same gaps, or None without a model.

    Examples:
        >>> gx.spectrum(np.arange(8.0)).frequency.tolist()
        [0.125, 0.25, 0.375, 0.5]
    """

    frequency: jax.Array
    power: jax.Array
    expected: jax.Array | None


jax.export.register_namedtuple_serialization(Spectrum, serialized_name="gmwmx_jax.Spectrum")


def spectrum(y: ArrayLike, noise: Noise | None = None) -> Spectrum:
    """The power spectrum of a series with gaps, with a noise model's curve.

    Gaps spread the power of long periods over all frequencies. The curve has the same leakage, so
    the two compare directly.

    Args:
        y: (n,) residuals on a regular grid, NaN where missing.
        noise: a model with all its values, such as a fit's.

    Returns:
        The frequencies, the periodogram and the curve.

    Examples:
        >>> y = np.random.default_rng(0).normal(size=10_000)
        >>> y[::5] = np.nan
        >>> found = gx.spectrum(y, gx.White(sigma2=1.0))
        >>> round(float(np.mean(found.power / found.expected)), 1)
        1.0
    """
    if isinstance(y, np.ndarray) and np.isfinite(y).any():
        y = y - np.mean(y[np.isfinite(y)])  # before it is cut to float32
    y = 1.0 * jnp.asarray(y)
    if y.ndim != 1 or len(y) < 4:
        raise ValueError(f"y must have the shape (n,), with n at least 4: {y.shape}")
    frequency, expected = jnp.fft.rfftfreq(len(y))[1:].astype(y.dtype), None
    if noise is not None:
        semivariogram = as_model(noise).semivariogram(np.arange(len(y)))
        expected = expected_periodogram(jnp.isfinite(y), semivariogram, jnp).astype(y.dtype)
    return Spectrum(frequency, periodogram(y, jnp).astype(y.dtype), expected)


def _weights(observed: Any) -> Any:
    place = (np.arange(len(observed)) + 0.5) / len(observed)
    edge = np.minimum(np.minimum(place, 1 - place) / _TAPERED, 1)
    return observed * np.sin(np.pi / 2 * edge) ** 2


def periodogram(y: Any, arrays: ModuleType = np, size: int | None = None) -> Any:
    """At the frequencies k / size from k = 1. By default `size` is the length of `y`."""
    observed = arrays.isfinite(y)
    weights, y = _weights(observed), arrays.where(observed, y, 0)
    transform = arrays.fft.rfft(weights * (y - (weights * y).sum() / weights.sum()), size)[1:]
    return 2 * (transform.real**2 + transform.imag**2) / (weights**2).sum()


def expected_periodogram(observed: Any, semivariogram: Any, arrays: ModuleType = np) -> Any:
    """The coefficients of J sum to zero, so C = -γ serves as the covariance.

    With the transforms G of g, A of C times g's autocorrelation, and B of g (C g):

        E |J|² = A - 2 Re(G* B) / G(0) + |G|² A(0) / G(0)².
    """
    fft, weights, n = arrays.fft, _weights(observed), len(observed)
    covariance = -arrays.concatenate([semivariogram, semivariogram[-1:], semivariogram[:0:-1]])
    padded = fft.rfft(weights, 2 * n)
    lagged = fft.rfft(covariance * fft.irfft(abs(padded) ** 2)).real[::2]
    crossed = fft.rfft(weights * fft.irfft(fft.rfft(covariance) * padded)[:n])
    window = padded[::2] / weights.sum()
    squares = lagged - 2 * (window.conj() * crossed).real + abs(window) ** 2 * lagged[0]
    return 2 * squares[1:] / (weights**2).sum()
