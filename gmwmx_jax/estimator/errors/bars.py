"""The coefficients' error bars: those of the fitted model, and those of the average over models."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.compile import where_needed
from gmwmx_jax.estimator.errors.averaging import Average, as_noise, averaged_errors
from gmwmx_jax.estimator.errors.block_sums import SandwichOfSums, sandwich_of_sums
from gmwmx_jax.estimator.errors.sandwich import Sandwich, sandwich
from gmwmx_jax.estimator.errors.uncertainty import Uncertainty, student_dof
from gmwmx_jax.estimator.moments.posing import blocks_suit_record
from gmwmx_jax.estimator.plan import Plan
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
    uncertainty: Uncertainty,
    average: Average | None,
    plan: Plan,
) -> ErrorBars:
    """For the weights of `solution`, under the fitted noise and under the `average`."""
    bars = partial(_error_bars, uncertainty, average, plan.paper)
    if plan.sandwich == "exact":
        return bars(sandwich(record, solution))
    is_ordinary = plan.iterations == 1 and plan.method != "mle" and len(uncertainty.covariance) > 0
    quick = sandwich_of_sums(record, solution, is_ordinary)
    is_close = blocks_suit_record(record) & quick.suits(uncertainty.model.noise)
    return where_needed(~is_close, lambda: bars(sandwich(record, solution)), bars(quick))


def _error_bars(
    uncertainty: Uncertainty,
    average: Average | None,
    paper: bool,
    weights: Sandwich | SandwichOfSums,
) -> ErrorBars:
    noise, record = uncertainty.model.noise, weights.record
    covariance, dof = weights.covariance(noise, paper), jnp.full_like(record.scale, jnp.inf)

    def change(direction: Noise) -> Array:
        return jax.jvp(weights.variances, (noise,), (direction,))[1]

    if len(uncertainty.covariance) and not paper:  # the paper takes its noise for known
        changes = jax.vmap(change, -1, -1)(uncertainty.derivatives.noise)
        dof = student_dof(jnp.diag(covariance), changes, uncertainty.covariance)
    if average is None:
        return ErrorBars((covariance, dof))

    each = jnp.eye(len(average.mean_variances), dtype=covariance.dtype)
    variances = jax.vmap(lambda own: weights.variances(as_noise(own)), out_axes=1)(each)
    # White noise, the first of the basis, has a mean of its own.
    white = record.mask if record.white is None else record.white
    variances = variances.at[:, 0].add(weights.totals**2 * (record.mean**2 @ white))
    mixed = weights.covariance(as_noise(average.mean_variances), False)
    return ErrorBars((covariance, dof), averaged_errors(average, variances, mixed), average.band)
