"""GMWMX: regress, match the residuals' wavelet variance, and regress again."""

import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import DEFAULT_ITERATIONS, DEFAULT_METHOD, Errors, Method, Solver
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.errors.averaging import weigh_family
from gmwmx_jax.estimator.errors.bars import ErrorBars, error_bars
from gmwmx_jax.estimator.errors.uncertainty import Uncertainty, assess
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.likelihood import maximise
from gmwmx_jax.estimator.moments.gmwm import noise_result
from gmwmx_jax.estimator.moments.matching import Matching
from gmwmx_jax.estimator.moments.posing import problems
from gmwmx_jax.estimator.passes import last_pass, regress
from gmwmx_jax.estimator.plan import Optimizer, Plan, make_plan
from gmwmx_jax.estimator.record import Record, rescale, standardise, worst
from gmwmx_jax.estimator.regression import (
    Solution,
    in_user_units,
    regression_status,
)
from gmwmx_jax.estimator.results import Fit, Status, WaveletVariance
from gmwmx_jax.noise.base import Noise


def fit(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    iterations: int = DEFAULT_ITERATIONS,
    method: Method = DEFAULT_METHOD,
    *,
    errors: Errors = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
) -> Fit:
    """Fit y = design @ x + noise, estimating the noise parameters that are left out.

    Each iteration is a regression and a `gmwm` fit to its residuals. The first regression is
    least squares, and later ones are generalised least squares with the last noise. The function
    is pure, differentiable, and computes in the precision of y.
    Source: Cucci et al. (2023), Journal of Geodesy 97.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model such as `White() + PowerLaw()`. With every parameter given this is `gls`.
        iterations: 1 for GMWMX-1, 2 for GMWMX-2, and so on.
        method: `"corrected"`, `"paper"`, or `"mle"` to go on to the maximum of `log_likelihood`.
        errors: `"model"` for the error bars of `noise` alone, or `"averaged"` for those of an
            average over a family of noise models, which hold on real GNSS stations. The
            coefficients are the same.
        optimizer: an optax optimiser that updates a plain array, in place of Fisher scoring.
        exact: take none of the shortcuts that make the default fast.
        restricted: as in `log_likelihood`, for `"mle"`.
        max_gaps: likewise.
        sigmas: (n,) positive where y is observed, in any unit. The white noise's variance at an
            epoch is then in proportion to its sigma squared, and `White.sigma2` is the mean.
        solver: `"markov"`, a Kalman filter for sums of white noise, power laws and AR1, or
            `"toeplitz"`, conjugate gradients for any noise. `"auto"` takes the first where it
            can, on a CPU and without `exact`.

    Returns:
        The coefficients, their errors and the noise. Trouble in the data is its `status`.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> truth = gx.White(sigma2=1.0) + gx.PowerLaw(sigma2=1.0, d=0.4)
        >>> y = 5.0 * design[:, 1] + gx.simulate(jax.random.key(0), truth, 1000)
        >>> result = gx.fit(y, design, gx.White() + gx.PowerLaw())
        >>> bool(result.ok), round(float(result.coefficients[1]))
        (True, 5)
    """
    data, noise = check_inputs(y, design, noise, sigmas)
    plan = make_plan(
        data,
        noise,
        iterations,
        method,
        errors=errors,
        optimizer=optimizer,
        exact=exact,
        restricted=restricted,
        max_gaps=max_gaps,
        solver=solver,
    )
    return fit_planned(data, noise, plan)


@compiled(2)
def fit_planned(data: Data, noise: Noise, plan: Plan) -> Fit:
    record = standardise(data, noise)
    noise = rescale(noise, record.scale**-2)
    solution, problem, wavelet, x, status = last_pass(record, noise, len(data.y), plan)
    if plan.method == "mle":
        x, covariance, solution, value, status = maximise(record, problem, x, status, plan)
        uncertainty = assess(problem, x, wavelet.count)._replace(covariance=covariance)
    else:
        uncertainty, value = assess(problem, x, wavelet.count), jnp.full_like(record.scale, jnp.nan)
    fitted = uncertainty.model.noise

    # The paper's covariance is that of a further regression, with the last noise.
    is_again = plan.paper and plan.iterations > 1 and noise.free
    weighted = regress(record, fitted, plan) if is_again else solution
    average, posed = None, problem
    if plan.errors == "averaged":
        if plan.paper:  # whose K ignores what the regression removes, and would favour too little
            corrected = plan._replace(method="corrected")
            posed, _ = problems(record, noise, len(data.y), corrected)(weighted, True)
        average = weigh_family(posed)
    bars = error_bars(record, weighted, uncertainty, average, plan)
    status = jnp.maximum(status, regression_status(record, solution, fitted))
    return assemble(record, solution, problem, wavelet, uncertainty, bars, status, value)


def assemble(
    record: Record,
    solution: Solution,
    problem: Matching,
    wavelet: WaveletVariance,
    uncertainty: Uncertainty,
    bars: ErrorBars,
    status: Array,
    log_likelihood: Array | float = jnp.nan,
) -> Fit:
    """The result in the user's units."""
    if bars.averaged is not None:  # the family holds random walks
        status = worst((True, status), (~record.has_intercept, Status.NOT_STATIONARY))
    status = jnp.where(record.status > Status.NOT_CONVERGED, record.status, status)
    regression = in_user_units(record, solution, *bars.by_model, status)
    result = Fit(
        **vars(noise_result(problem, wavelet, uncertainty, record.scale**2, status))
        | vars(regression),
        log_likelihood=jnp.where(regression.ok, log_likelihood, jnp.nan).astype(record.mask.dtype),
        n_parameters=record.estimable.sum() + len(uncertainty.covariance),
    )
    if bars.averaged is None or bars.band is None:
        return result
    band = bars.band[:, : len(problem.dof)] * record.scale**2
    return dataclasses.replace(
        result,
        **vars(in_user_units(record, solution, *bars.averaged, status)),
        model_errors=regression,
        averaged_band=jnp.where(regression.ok & (problem.dof > 0), band, jnp.nan),
    )
