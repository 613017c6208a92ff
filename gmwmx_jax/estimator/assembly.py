"""A fit's result, in the caller's units."""

import dataclasses

import jax.numpy as jnp

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.errors.bars import ErrorBars
from gmwmx_jax.estimator.errors.uncertainty import Uncertainty
from gmwmx_jax.estimator.moments.gmwm import noise_result
from gmwmx_jax.estimator.moments.matching import Estimate
from gmwmx_jax.estimator.record import Record, worst
from gmwmx_jax.estimator.regression import Solution, in_user_units, regression_status
from gmwmx_jax.estimator.results import Fit, Status


@stage
def assemble(
    record: Record,
    solution: Solution,
    estimate: Estimate,
    uncertainty: Uncertainty,
    bars: ErrorBars,
) -> Fit:
    status = jnp.maximum(estimate.status, regression_status(record, solution, estimate.noise))
    if bars.averaged is not None:  # the family holds random walks
        status = worst((True, status), (record.lacks_intercept, Status.NOT_STATIONARY))
    status = jnp.where(record.status > Status.NOT_CONVERGED, record.status, status)
    regression = in_user_units(record, solution, *bars.by_model, status)
    likelihood = jnp.nan if estimate.log_likelihood is None else estimate.log_likelihood
    result = Fit(
        **vars(noise_result(estimate, uncertainty, record.scale**2, status)) | vars(regression),
        log_likelihood=jnp.where(regression.ok, likelihood, jnp.nan).astype(record.mask.dtype),
        n_parameters=record.estimable.sum() + len(uncertainty.covariance),
    )
    if bars.averaged is None or bars.band is None:
        return result
    is_shown = regression.ok & (estimate.problem.dof > 0)
    return dataclasses.replace(
        result,
        **vars(in_user_units(record, solution, *bars.averaged, status)),
        model_errors=regression,
        averaged_band=jnp.where(is_shown, bars.band[:, : len(is_shown)] * record.scale**2, jnp.nan),
    )
