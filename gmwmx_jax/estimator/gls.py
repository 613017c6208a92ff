"""Generalised least squares for known noise."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import DEFAULT_METHOD, MomentMethod, Solver, check_choice
from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.errors.bars import ErrorBars, error_bars
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.padding import run_padded
from gmwmx_jax.estimator.plan import Plan, make_plan
from gmwmx_jax.estimator.record import Record, prepare
from gmwmx_jax.estimator.regression import (
    Solution,
    constrain,
    generalised,
    in_user_units,
    regression_status,
)
from gmwmx_jax.estimator.results import Regression, Status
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
    return run_padded(_gls, data, noise, make_plan(data, noise, 1, method, solver=solver))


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
    return run_padded(_gls_misfit, data, noise, make_plan(data, noise, 1, solver=solver))


def _regress(data: Data, noise: Noise, plan: Plan) -> tuple[Record, Solution, Noise]:
    noise.require_values()
    record, noise = prepare(data, noise, capacity=plan.capacity, tiled=plan.tiled)
    return record, generalised(record, noise, solver=plan.solver), noise


def _gls(data: Data, noise: Noise, plan: Plan) -> Regression:
    record, solution, noise = _regress(data, noise, plan)
    return _result(record, solution, noise, error_bars(record, solution, noise, None, None, plan))


def _gls_misfit(data: Data, noise: Noise, plan: Plan) -> Array:
    return _misfit(*_regress(data, noise, plan))


@stage
def _result(record: Record, solution: Solution, noise: Noise, bars: ErrorBars) -> Regression:
    status = regression_status(record, solution, noise)
    return in_user_units(record, solution, *bars.by_model, status)


@stage
def _misfit(record: Record, solution: Solution, noise: Noise) -> Array:
    is_ok = regression_status(record, solution, noise) <= Status.COLUMN_DROPPED
    return jnp.where(is_ok, solution.misfit + constrain(record, solution)[1], jnp.nan)
