"""Generalised least squares for known noise."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import DEFAULT_METHOD, MomentMethod, Solver, check_choice
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.errors.sandwich import sandwich
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.plan import Plan, make_plan
from gmwmx_jax.estimator.record import rescale, standardise
from gmwmx_jax.estimator.regression import constrain, generalised, in_user_units, regression_status
from gmwmx_jax.estimator.results import Regression
from gmwmx_jax.estimator.solvers import solver_for
from gmwmx_jax.noise.base import Noise


def gls(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    *,
    method: MomentMethod = DEFAULT_METHOD,
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
) -> Regression:
    """Generalised least squares for known noise: x = (AᵀΣ⁻¹A)⁻¹ AᵀΣ⁻¹y.

    Source: Aitken (1935), Proc. Royal Society of Edinburgh 55.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model with all its values.
        method: only affects the intercept's variance, as in `fit`.
        sigmas: as in `fit`.
        solver: as in `fit`.

    Returns:
        The coefficients and their covariance.

    Examples:
        >>> design = jnp.stack([jnp.ones(100), jnp.arange(100.0)], axis=1)
        >>> line = gx.gls(design @ jnp.array([1.0, 2.0]), design, gx.RandomWalk(sigma2=99.0))
        >>> print(f"{line.coefficients[1]:.2f} ± {line.stderr[1]:.2f}")
        2.00 ± 1.00
    """
    check_choice("method", method, MomentMethod)
    data, noise = check_inputs(y, design, noise, sigmas)
    return _gls(data, noise, make_plan(data, noise, 1, method, solver=solver))[0]


def gls_misfit(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    *,
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
) -> Array:
    """rᵀΣ⁻¹r at the `gls` solution: a loss for whatever shapes the design.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model with all its values.
        sigmas: as in `fit`.
        solver: as in `fit`.

    Returns:
        A number, about n - p if the model is right; NaN if the fit fails.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> round(float(gx.gls_misfit(y, design, gx.White(1.0))) / 1000)
        1
    """
    data, noise = check_inputs(y, design, noise, sigmas)
    return _gls(data, noise, make_plan(data, noise, 1, solver=solver))[1]


@compiled(2)
def _gls(data: Data, noise: Noise, plan: Plan) -> tuple[Regression, Array]:
    noise.require_values()
    record = standardise(data, noise)
    noise = rescale(noise, record.scale**-2)
    solution = generalised(record, noise, solver_for(record, noise, plan))
    covariance = sandwich(record, solution).covariance(noise, plan.paper)
    status = regression_status(record, solution, noise)
    result = in_user_units(record, solution, covariance, jnp.array(jnp.inf, data.y.dtype), status)
    return result, jnp.where(result.ok, solution.misfit + constrain(record, solution)[1], jnp.nan)
