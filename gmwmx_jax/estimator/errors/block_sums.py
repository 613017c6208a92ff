"""The sandwich from sums over blocks of samples, made exact for the noise that was assumed.

Within a block the noise counts as white. What that white noise contributes is whatever the blocks
leave of the known covariance under the assumed noise. After least squares that is B Bᵀ.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.covariance import Covariance
from gmwmx_jax.estimator.linalg import BLOCK, block_sums, divide
from gmwmx_jax.estimator.moments.blocks import block_slopes
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise

_LARGEST_ERROR, _OWN_ERROR = 0.02, 0.005  # of a variance: allowed, and that of the blocks' part


class SandwichOfSums(NamedTuple):
    """A `Sandwich` for white noise and power laws, and a design with an intercept."""

    record: Record
    sums: Array  # (p, n / BLOCK) of the contrasts
    totals: Array
    within: Array  # (p, p) the response to unit white noise within the blocks
    assumed: Array  # (BLOCK,) the first slopes of the assumed noise
    known: Array  # (p,) the variances under it, over its white noise within the blocks

    def covariance(self, noise: Noise, absolute: bool) -> Array:
        white, between = _split(noise.slopes(len(self.record.mask)))
        mean = divide(sum(p.sigma2 for p in noise if is_white(p)), self.record.mask.sum())
        half = (
            between.forms(self.sums)
            + white * self.within
            + mean * jnp.outer(self.totals, self.totals)
        )
        return (half + half.T) / 2

    def variances(self, noise: Noise) -> Array:
        white, between = _split(noise.slopes(len(self.record.mask)))
        return between.variances(self.sums) + white * jnp.diag(self.within)

    def suits(self, noise: Noise) -> Array:
        """Its error is the share that the blocks miss, times the noise's change of shape there.

        `within` also holds the blocks' own error under the assumed noise, which may be far larger.
        """
        slopes = noise.slopes(len(self.record.mask))
        ratios = jnp.cumsum(slopes[:BLOCK]) / jnp.cumsum(self.assumed)
        missed = jnp.abs(jnp.diag(self.within) - jnp.sum(self.sums**2, 1) / BLOCK)
        error = missed * (ratios.max() / ratios.min() - 1) + _OWN_ERROR * self.known
        error *= _split(slopes)[0]
        return self.record.has_intercept & jnp.all(error <= _LARGEST_ERROR * self.variances(noise))


def sandwich_of_sums(record: Record, solution: Solution, is_ordinary: bool) -> SandwichOfSums:
    mapping, level = record.to_design, solution.level
    sums, known = block_sums(solution.weights), solution.covariance[1:, 1:]
    within = known
    if not is_ordinary:
        white, between = _split(solution.slopes)
        known, within = divide(known, white), divide(known - between.forms(sums), white)
    # The level relative to the mean has no known variance, and keeps its plain products.
    border = (solution.weights @ level)[:, None]
    within = mapping @ jnp.block([[level @ level, border.T], [border, within]]) @ mapping.T
    sums = mapping @ jnp.vstack([block_sums(level), sums])
    known = jnp.sum(mapping[:, 1:] @ known * mapping[:, 1:], 1)
    return SandwichOfSums(record, sums, mapping[:, 0], within, solution.slopes[:BLOCK], known)


def _split(slopes: Array) -> tuple[Array, Covariance]:
    """The variance of the white noise within a block, and the rest as a covariance of blocks."""
    inside, between = block_slopes(slopes)
    white = inside * BLOCK / (BLOCK - 1)
    rest = Covariance.from_slopes(jnp.ones_like(between), between, None)
    # Summing the rows and averaging γ each damp a wave by sinc². This series undoes both.
    u = 2 - 2 * np.cos(np.linspace(0, np.pi, len(rest.spectrum)))
    gain = (1 + u / 6 + 7 * u**2 / 240).astype(slopes.dtype)
    return white, Covariance(rest.mask, between, (rest.spectrum - white / BLOCK) * gain, None)
