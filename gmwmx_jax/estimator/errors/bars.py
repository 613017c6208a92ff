"""The coefficients' error bars: those of the fitted model, and those of the average over models."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.errors.averaging import Average, as_noise, averaged_errors
from gmwmx_jax.estimator.errors.sandwich import mean_covariance, sandwich
from gmwmx_jax.estimator.errors.uncertainty import Uncertainty, student_dof
from gmwmx_jax.estimator.plan import Plan, Sandwich
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution
from gmwmx_jax.noise.base import Noise


class ErrorBars(NamedTuple):
    """Each pair is the coefficients' covariance and their degrees of freedom."""

    by_model: tuple[Array, Array]
    averaged: tuple[Array, Array] | None = None
    band: Array | None = None  # of the averaged family's wavelet variance


def error_bars(
    record: Record,
    solution: Solution,
    noise: Noise,
    uncertainty: Uncertainty | None,
    average: Average | None,
    plan: Plan,
) -> ErrorBars:
    """For the weights of `solution`, under `noise` and under the `average`.

    Without its `uncertainty` the noise is taken for known, and the intervals are normal.
    """
    of_mean = mean_covariance(record, solution, noise, plan)
    return _error_bars(record, solution, noise, uncertainty, average, of_mean, way=plan.sandwich)


@stage
def _error_bars(
    record: Record,
    solution: Solution,
    noise: Noise,
    uncertainty: Uncertainty | None,
    average: Average | None,
    of_mean: Array,
    *,
    way: Sandwich,
) -> ErrorBars:
    models = [noise] if average is None else [noise, as_noise(average.mean_variances)]
    covariances, variances, white_mean = sandwich(record, solution, models, way)
    covariance, dof = covariances[0] + of_mean, jnp.full_like(record.scale, jnp.inf)

    def change(direction: Noise) -> Array:
        return jax.jvp(variances, (noise,), (direction,))[1]

    if uncertainty is not None and len(uncertainty.covariance):
        changes = jax.vmap(change, -1, -1)(uncertainty.derivatives.noise)
        dof = student_dof(jnp.diag(covariance), changes, uncertainty.covariance)
    if average is None:
        return ErrorBars((covariance, dof))

    each = jnp.eye(len(average.mean_variances), dtype=covariance.dtype)
    by_process = jax.vmap(lambda own: variances(as_noise(own)), out_axes=1)(each)
    by_process = by_process.at[:, 0].add(white_mean)  # white noise is the first of the basis
    averaged = averaged_errors(average, by_process, covariances[1])
    return ErrorBars((covariance, dof), averaged, average.band)
