"""The Matérn process, and the Bessel function that it needs."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from gmwmx_jax.noise.base import Parameter, Process
from gmwmx_jax.noise.shapes import parameter

_NODES = 64


def bessel_k_scaled(order: Array | float, x: Array) -> Array:
    """exp(x) K_order(x) for x from 1e-6 and orders up to 4, differentiable in both.

    K_ν(x) = ∫ exp(-x cosh t) cosh(νt) dt over t > 0. The integrand is analytic and falls doubly
    exponentially, so the trapezoid rule converges geometrically.
    """
    end = jax.lax.stop_gradient(2 * jnp.arcsinh(jnp.sqrt(25 / x)))  # x (cosh t - 1) = 50
    step = end / _NODES
    t = step[..., None] * jnp.arange(1, _NODES + 1, dtype=x.dtype)
    decay = 2 * x[..., None] * jnp.sinh(t / 2) ** 2
    return step * (1 + jnp.sum(jnp.exp(order * t - decay) + jnp.exp(-order * t - decay), -1)) / 2


class Matern(Process, name="matern"):
    """A power law that levels off below the frequency `lambda_` (radians a sample).

        C(k) = σ² 2^(1-ν) / Γ(ν) (λk)^ν K_ν(λk),   ν = α - 1/2

    `sigma2` is the variance of the process. Source: Lilly et al. (2017), Nonlinear Processes in
    Geophysics 24.

    Args:
        sigma2: the variance of the process.
        lambda_: searched from 1e-5 to 10.
        alpha: searched from 0.501 to 2.5.

    Examples:
        >>> gx.Matern(1.0, lambda_=0.1, alpha=1.0).autocovariance([0, 1]).round(2).tolist()
        [1.0, 0.9]
    """

    lambda_: Parameter = parameter(1e-5, 10.0, log=True, starts=14, valid=(0.0, np.inf))
    alpha: Parameter = parameter(0.501, 2.5, log=True, starts=6, valid=(0.5, 4.5))

    smooth = True

    def unit_covariance(self, lags: np.ndarray) -> Array:
        order, x = self.alpha - 0.5, self.lambda_ * self.constant(np.maximum(lags, 1))
        factor = jnp.exp(order * jnp.log(x / 2) - x - gammaln(order))
        return jnp.where(lags > 0, 2 * factor * bessel_k_scaled(order, x), 1.0)
