"""How uncertain the wavelet variance is, and with it the noise parameters and the error bars."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.linalg import divide, inverse_factor, partial_inverse, root
from gmwmx_jax.estimator.moments.matching import Estimate, Implied
from gmwmx_jax.estimator.record import rescale
from gmwmx_jax.noise.base import Noise

_PER_OCTAVE = 24
_BEYOND = 3  # octaves below the largest scale
_ROUGHEST = 1.0  # relative variance: a scale with under two degrees of freedom is not tested
_FEWEST_DOF = 3.0


def relative_covariance(expected: Array, used: Array, count: Array) -> Array:
    """Cov(ν̂_j, ν̂_k) / (ν_j ν_k), (J, J), for `count` (J,) coefficients at each scale.

    For a long Gaussian record it is 2/n ∫ H_j H_k S² df, with H the filters' squared gains. S is
    the smooth spectrum that has the `expected` wavelet variance, so it takes in what gaps add and
    what the regression removes.
    """
    scales, dtype = len(expected), expected.dtype
    octave = (np.arange((scales + _BEYOND) * _PER_OCTAVE) + 0.5) / _PER_OCTAVE
    frequency, tau = 0.5 * 2.0**-octave, 2.0 ** np.arange(1, scales + 1)[:, None]
    gain = 4 * np.sin(np.pi * frequency * tau / 2) ** 4 / (tau * np.sin(np.pi * frequency)) ** 2
    band = (2 * frequency * np.log(2) / _PER_OCTAVE).astype(dtype)
    largest = jnp.max(jnp.where(used, np.arange(1, scales + 1), 0))
    band = jnp.where(octave < largest + _BEYOND, band, 0)
    gain = gain.astype(dtype)

    # Each scale speaks for the frequencies near its peak; the nearest ones fill in for the unused.
    distance = np.abs(octave - (np.arange(scales)[:, None] + 0.4))
    nearness = jnp.where(used[:, None], (1 / (0.3 + distance**2) ** 3).astype(dtype), 0)
    nearness = divide(nearness, nearness.sum(0))

    def deconvolve(_: int, spectrum: Array) -> Array:
        implied = jnp.where(used, gain @ (spectrum * band), 1)
        return spectrum * jnp.exp(jnp.log(expected / implied) @ nearness)

    # Below the largest scale the spectrum goes on as it ends.
    slope = jnp.clip(jnp.log(2 * expected[largest - 1] / expected[largest - 2]), -2, 1.4)
    beyond = jnp.clip(octave.astype(dtype) - largest + 0.6, 0, _BEYOND + 1)
    spectrum = jax.lax.fori_loop(0, 6, deconvolve, jnp.exp(slope * beyond))
    sizes = divide(1.0, gain @ (spectrum * band))
    # The diagonal of this is the coefficients' correlation time.
    overlap = (gain * gain[:, None]) @ (spectrum**2 * band) * jnp.outer(sizes, sizes)

    # However few the coefficients, their mean square is no worse than a χ² with one degree.
    effective = root(count**2 + 0.7 * count * jnp.diag(overlap) + jnp.diag(overlap) ** 2)
    covariance = divide(2 * overlap, jnp.maximum(effective[:, None], effective))
    return jnp.where(jnp.outer(used, used), covariance, 0)


class Uncertainty(NamedTuple):
    implied: Implied
    derivatives: Implied
    covariance: Array  # (q, q) of the coordinates
    gof_statistic: Array
    gof_dof: Array


@stage
def assess(estimate: Estimate, count: Array | None = None) -> Uncertainty:
    """The sandwich covariance of an estimate that has none yet, and a chi-square test of the model.

    `count` (J,) may stand in for the wavelet variance's own count of coefficients. Their covariance
    is then computed in its precision.
    """
    problem, x = estimate.problem, estimate.x
    count = problem.moments.wavelet.count if count is None else count
    model, derivatives = problem.linearise(x)
    used, expected, jacobian = problem.dof > 0, model.expected, derivatives.expected
    relative = relative_covariance(expected.astype(count.dtype), count > 0, count).astype(x.dtype)
    relative = jnp.where(jnp.outer(used, used), relative, 0)
    # With D = ∂ν/∂x and the weights Ω: Cov(x) = G Cov(ν̂) Gᵀ, where G = (DᵀΩD)⁻¹ DᵀΩ.
    weighted = jacobian.T @ problem.metric(expected)
    influence = partial_inverse(weighted @ jacobian) @ weighted * expected
    covariance = estimate.covariance
    if covariance is None:
        covariance = influence @ relative @ influence.T

    # The cube root of a χ² is nearly normal (Wilson and Hilferty 1931). The statistic is what an
    # optimally weighted fit would leave, so it does not depend on the weights that were used.
    misses = 3 * (jnp.cbrt(problem.observed / expected) - 1) + jnp.diag(relative) / 3
    tested = used & (jnp.diag(relative) < _ROUGHEST)
    whiten = inverse_factor(relative, tested)
    misses, directions = whiten @ misses, whiten @ (jacobian / expected[:, None])
    low, high = problem.box
    factor = inverse_factor(directions.T @ directions, (x > low + 1e-7) & (x < high - 1e-7))
    explained = factor @ (misses @ directions)
    statistic = jnp.maximum(misses @ misses - explained @ explained, 0)
    dof = jnp.maximum(tested.sum() - jnp.sum(jnp.diag(factor) > 0), 0)
    return Uncertainty(model, derivatives, covariance, statistic, dof)


def parameter_errors(uncertainty: Uncertainty, unit: Array) -> tuple[Noise, Array]:
    """Standard errors, as a noise model, and the parameters' covariance; variances times `unit`."""
    noise = _parameters(uncertainty.implied.noise)
    leaves = jax.tree.leaves(_parameters(uncertainty.derivatives.noise))
    jacobian = jnp.concatenate([jnp.atleast_2d(leaf) for leaf in leaves])
    covariance = jacobian @ uncertainty.covariance @ jacobian.T
    # The unit comes last: the variance of a variance leaves float32's range long before its root.
    units, unravel = ravel_pytree(rescale(jax.tree.map(jnp.ones_like, noise), unit))
    errors = jax.tree.map(
        lambda error, value: jnp.zeros_like(value) if error is None else error,
        unravel(root(jnp.diag(covariance)) * units),
        uncertainty.implied.noise,
        is_leaf=lambda leaf: leaf is None,
    )
    return errors, covariance * units * units[:, None]


def _parameters(noise: Noise) -> Noise:
    """The model without its tables, which have no errors."""
    return noise.with_processes([p.replace(**dict.fromkeys(p.table_names())) for p in noise])


def student_dof(variances: Array, derivatives: Array, covariance: Array) -> Array:
    """Satterthwaite's degrees of freedom (p,), 1 / (2 var log σ), by the delta method."""
    slopes = divide(derivatives, variances[:, None])
    inverse = jnp.sum((slopes @ covariance) * slopes, axis=1) / 2
    return 1 / jnp.clip(inverse, 1e-9, 1 / _FEWEST_DOF)
