"""The covariance B Σ Bᵀ of the coefficients, for the weights B that a regression used."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.covariance import covariance, far_covariance
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution, constrain
from gmwmx_jax.noise.base import Noise


class Sandwich(NamedTuple):
    """The design's weights B are `contrasts` plus `totals` times the record's mean."""

    record: Record
    contrasts: Array  # (p, n)
    totals: Array  # (p,) how much of a constant each coefficient takes up

    def covariance(self, noise: Noise, absolute: bool) -> Array:
        """(p, p). A power law need not have a mean, so it counts relative to that of the record.

        If `absolute`, or without an intercept, the true covariance counts wherever there is one.
        """
        record, totals = self.record, self.totals
        wanted = absolute | ~record.has_intercept
        anchored = noise.with_processes(
            [
                p.replace(sigma2=p.sigma2 * (wanted & p.stationary())) if p.intrinsic else p
                for p in noise
            ]
        )
        (image,) = covariance(record, anchored).times(record.mean[None])
        level = record.mean @ image + far_covariance(anchored, len(image))
        half = covariance(record, noise).forms(self.contrasts) / 2
        half += jnp.outer(totals, self.contrasts @ image + totals * level / 2)
        return half + half.T

    def variances(self, noise: Noise) -> Array:
        """The diagonal (p,), with all noise relative to its mean."""
        return covariance(self.record, noise).variances(self.contrasts)


def sandwich(record: Record, solution: Solution) -> Sandwich:
    mapping, _ = constrain(record, solution)
    contrasts = mapping[:, 1:] @ solution.weights + mapping[:, :1] * solution.level
    return Sandwich(record, contrasts, mapping[:, 0])
