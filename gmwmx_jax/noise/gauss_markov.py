"""Generalised Gauss-Markov noise."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from gmwmx_jax.noise.base import Parameter, Process
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.shapes import Shape, parameter

_STEP = 0.4
_NODES = np.exp(np.arange(-22.0, 37.0, _STEP))  # reaches 1 - phi = 1e-7


def _phi(log_distance: Array) -> Array:
    return -jnp.expm1(log_distance)


def _log_distance(phi: Array) -> Array:
    return jnp.log1p(-phi)


_PHI = Shape(
    (0.0, 1 - 1e-7), (float(np.log(1e-6)), -0.01), tuple(np.arange(-9.5, 0)), _phi, _log_distance
)


class GeneralizedGaussMarkov(Process, name="ggm"):
    """(1 - phi B)^d x = e, where e has variance `sigma2`: AR(1) at d = 1, a power law as phi → 1.

    The spectrum (2φ)^-d (ε + 1 - cos ω)^-d, with ε = (1-φ)² / 2φ, is a gamma mixture of
    exp(-v (1 - cos ω)), whose Fourier coefficients are Bessel functions. So

        C(k) = σ² (2φ)^-d / Γ(d) ∫ v^(d-1) exp(-εv) exp(-v) I_k(v) dv,

    which is a fixed table times weights. Source: Langbein (2004), J. Geophys. Res. 109.

    Args:
        sigma2: the variance of the innovations.
        phi: searched from 0.01 to 1 - 1e-6.
        d: searched from 0.01 to 2.

    Examples:
        >>> gx.GeneralizedGaussMarkov(0.75, phi=0.5, d=1.0).autocovariance([0, 1]).round(2).tolist()
        [1.0, 0.5]
    """

    phi: Parameter = dataclasses.field(default=None, metadata={"shape": _PHI})
    d: Parameter = parameter(0.01, 2.0, starts=8, valid=(0.0, 3.0))

    smooth = True

    def unit_covariance(self, lags: np.ndarray) -> Array:
        return self._mixture(_bessel_table(lags), lags == 0)

    def unit_semivariogram(self, lags: np.ndarray) -> Array:
        # Differences are taken in the table: the variance can be 1e15 times γ(1).
        return self._mixture(_bessel_table(np.zeros(1)) - _bessel_table(lags), lags > 0)

    def unit_slopes(self, n: int) -> Array:
        return self._mixture(-np.diff(_bessel_table(np.arange(n + 1)), axis=0), np.arange(n) == 0)

    @full_precision
    def _mixture(self, table: np.ndarray, at_zero: np.ndarray) -> Array:
        """Integrate rows whose limits at v = 0 are `at_zero`; that part has a closed form."""
        epsilon = (1 - self.phi) ** 2 / (2 * self.phi)
        logs = self.d * self.constant(np.log(_NODES)) - epsilon * self.constant(_NODES)
        rest = self.constant(table - at_zero[:, None] * np.exp(-_NODES))
        integral = rest @ (_STEP * jnp.exp(logs - gammaln(self.d)))
        return (integral + at_zero * (1 + epsilon) ** -self.d) * (2 * self.phi) ** -self.d


def _bessel_table(lags: np.ndarray) -> np.ndarray:
    """exp(-v) I_k(v), (lags, nodes)."""
    from scipy.special import ive

    k, v = np.broadcast_arrays(lags[:, None].astype(float), _NODES)
    # Debye's expansion, where SciPy is slow or gives up.
    radius = np.hypot(k, v)
    t2 = (k / radius) ** 2
    series = 1 + (3 - 5 * t2) / (24 * radius) + (81 - 462 * t2 + 385 * t2**2) / (1152 * radius**2)
    table = np.exp(k**2 / (radius + v) - k * np.arcsinh(k / v)) / np.sqrt(2 * np.pi * radius)
    table *= series
    near = (radius < 1e4) & (table > 1e-30)
    table[near] = ive(k[near], v[near])
    return table
