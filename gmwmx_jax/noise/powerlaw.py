"""Long memory: the power law, its two named cases, and fractional Gaussian noise."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from gmwmx_jax.noise.base import Parameter, Process
from gmwmx_jax.noise.markov import Markov
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.scalars import exprel, of_a_scalar, powers
from gmwmx_jax.noise.shapes import Shape, parameter
from gmwmx_jax.noise.spectrum import table_module

_ASYMPTOTIC_FROM = 16  # the lag from which Stirling's series is good to 1e-13
_STATIONARY_LIMIT = 0.4999

# The tables hold Taylor coefficients in h = d - ½, whose derivatives are little code to compile.
_ORDERS = np.arange(84)
_ODD, _CENTRES = _ORDERS[1::2], np.arange(1.5, _ASYMPTOTIC_FROM)
# For even powers: log R / 2h at the first lags, to which the factor i adds atanh(h / (i - ½)) / h,
_EARLY = np.pad(_CENTRES[:, None] ** -_ODD / _ODD, [(2, 0), (0, 0)]).cumsum(0)
# and the terms of Stirling's series.
_STIRLING = np.array(
    [[1, 0, 0, 0], [-1 / 4, 1, 0, 0], [7 / 48, -5 / 6, 1, 0], [-31 / 192, 49 / 48, -7 / 4, 1]]
) / [[1], [6], [20], [42]]


def _log_gamma_series(a: float, b: float) -> np.ndarray:
    """Of log Γ(a - b h)."""
    later = special.zeta(_ORDERS[2:], a) / _ORDERS[2:]
    return np.r_[special.gammaln(a), -special.digamma(a), later] * b**_ORDERS


_FIRST_SLOPE = _log_gamma_series(3, 2.0) - 2 * _log_gamma_series(1.5, 1.0)  # log 4 (1 - h) g₀
# One product with the powers of h gives all three.
_EVEN = np.eye(len(_ORDERS))[::2]
_SERIES = np.vstack([_FIRST_SLOPE, _STIRLING @ _EVEN[: len(_STIRLING)], _EARLY @ _EVEN])


class PowerLaw(Process, name="powerlaw"):
    """ARFIMA(0, d, 0) with innovation variance `sigma2` and spectral index κ = -2d.

    Its semivariogram is smooth through d = 0.5, where the process stops being stationary:

        γ(k) = g₀ (1 + d (R(k) - 1) / (2d - 1)),   g₀ = σ² Γ(3-2d) / (2 Γ(2-d)²),
        R(k) = Π_{i=2..k} (i-1+d) / (i-d).

    Source: Hosking (1981), Biometrika 68.

    Args:
        sigma2: the variance of the innovations.
        d: searched from -0.49 to 1.49.

    Examples:
        >>> gx.PowerLaw(4.0, d=1.0).wavelet_variance([2, 4]).round(2).tolist()
        [1.0, 1.5]
    """

    d: Parameter = parameter(-0.49, 1.49, starts=16, valid=(-0.5, 1.5))

    smooth = True
    intrinsic = True

    def shapes(self, stationary: bool = False) -> dict[str, Shape]:
        shape = super().shapes()["d"]
        if stationary:
            starts = (*(d for d in shape.starts if d < _STATIONARY_LIMIT), 0.49)
            shape = dataclasses.replace(shape, box=(shape.box[0], _STATIONARY_LIMIT), starts=starts)
        return {"d": shape}

    def stationary(self) -> Array | bool:
        return self.d < 0.5

    def unit_covariance(self, lags: np.ndarray) -> Array:
        d = jnp.where(self.stationary(), self.d, 0.0)
        variance = self._first_slope() * (1 - d) / (1 - 2 * d)
        return jnp.where(self.stationary(), variance, 1.0) - self.unit_semivariogram(lags)

    def unit_semivariogram(self, lags: np.ndarray) -> Array:
        return of_a_scalar(lambda d: PowerLaw().replace(d=d)._rising(lags), self.constant(self.d))

    def _rising(self, lags: np.ndarray) -> Array:
        exponent = self._exponent(lags)
        growth = exponent * exprel((2 * self.d - 1) * exponent)
        return jnp.where(lags > 0, self._first_slope() * (1 + self.d * growth), 0.0)

    def unit_slopes(self, n: int) -> Array:
        return self.slopes_at(table_module(n).arange(n))

    def unit_markov(self, n: int) -> Markov:
        return Markov(laws=self.constant(np.ones(1)), indices=self.constant(self.d)[None])

    def slopes_at(self, lags: np.ndarray) -> Array:
        """In closed form: differences of a steep γ would lose every digit in float32."""
        return of_a_scalar(lambda d: PowerLaw().replace(d=d)._slopes(lags), self.constant(self.d))

    def _slopes(self, lags: np.ndarray) -> Array:
        xp = table_module(lags.size)
        ratio = jnp.exp((2 * self.d - 1) * self._exponent(lags))
        later = self.d * ratio / (self.constant(xp.maximum(lags, 1) + 1) - self.d)
        return self._first_slope() * jnp.where(lags > 0, later, 1.0)

    @full_precision
    def _series(self) -> Array:
        return self.constant(_SERIES) @ powers(self.constant(self.d - 0.5), len(_ORDERS))

    def _first_slope(self) -> Array:
        return jnp.exp(self._series()[0]) / (6 - 4 * self.d)

    def _exponent(self, lags: np.ndarray) -> Array:
        """log R(k) / (2d - 1), at a cost that does not grow with k."""
        xp, (_, later, early) = table_module(lags.size), jnp.split(self._series(), [1, 5])
        # Stirling's series for log Γ(k+d) - log Γ(k+1-d), from the end of the table on.
        k = xp.maximum(lags, _ASYMPTOTIC_FROM).astype(float)
        falls = [_ASYMPTOTIC_FROM**-power - k**-power for power in (2, 4, 6)]
        terms = zip([xp.log(k / _ASYMPTOTIC_FROM), *falls], later, strict=True)
        start = early[xp.minimum(lags, _ASYMPTOTIC_FROM)]
        return sum((self.constant(term) * factor for term, factor in terms), start)


class _NamedPowerLaw(Process):
    """A non-stationary power law whose d is part of its name."""

    smooth = True
    intrinsic = True

    @property
    def d(self) -> float:
        raise NotImplementedError

    def _power_law(self) -> PowerLaw:
        return PowerLaw().replace(d=self.constant(self.d))

    def stationary(self) -> Array | bool:
        return False

    def unit_covariance(self, lags: np.ndarray) -> Array:
        return -self.unit_semivariogram(lags)

    def unit_semivariogram(self, lags: np.ndarray) -> Array:
        return self._power_law().unit_semivariogram(lags)

    def unit_slopes(self, n: int) -> Array:
        return self._power_law().unit_slopes(n)

    def unit_markov(self, n: int) -> Markov:
        return Markov(walk=1.0) if self.d == 1 else self._power_law().unit_markov(n)


class Flicker(_NamedPowerLaw, name="flicker"):
    """The power law with d = 0.5 (κ = -1) and innovation variance `sigma2`.

    Args:
        sigma2: the variance of the innovations.

    Examples:
        >>> gx.Flicker(1.0).wavelet_variance([2, 4]).round(2).tolist()
        [0.32, 0.25]
    """

    d = 0.5


class RandomWalk(_NamedPowerLaw, name="randomwalk"):
    """The power law with d = 1 (κ = -2): steps of variance `sigma2`.

    Args:
        sigma2: the variance of the steps.

    Examples:
        >>> gx.RandomWalk(4.0).wavelet_variance([2, 4]).round(2).tolist()
        [1.0, 1.5]
    """

    d = 1.0


class FractionalGaussian(Process, name="fgn"):
    """Fractional Gaussian noise with variance `sigma2` and Hurst exponent `H`.

        C(k) = σ² (|k+1|^2H - 2 |k|^2H + |k-1|^2H) / 2

    Source: Mandelbrot and Van Ness (1968), SIAM Review 10.

    Args:
        sigma2: the variance of the process.
        H: searched from 0.01 to 0.9999.

    Examples:
        >>> print(f"{gx.FractionalGaussian(1.0, H=0.75).autocovariance([1])[0]:.2f}")
        0.41
    """

    H: Parameter = parameter(0.01, 0.9999, starts=12, valid=(0.0, 1.0))

    smooth = True

    def unit_covariance(self, lags: np.ndarray) -> Array:
        # The second difference is rearranged so that nothing cancels at long lags.
        k = np.maximum(lags, 2).astype(float)
        even = self.H * self.constant(np.log1p(-(k**-2)))
        odd = self.H * self.constant(np.arctanh(1 / k))
        bracket = jnp.expm1(even) * jnp.cosh(2 * odd) + 2 * jnp.sinh(odd) ** 2
        later = jnp.exp(2 * self.H * self.constant(np.log(k))) * bracket
        return jnp.where(lags == 0, 1.0, jnp.where(lags == 1, 4.0**self.H / 2 - 1, later))
