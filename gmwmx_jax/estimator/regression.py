"""The regression step: least squares, generalised least squares, and their covariance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import (
    DEFAULT_METHOD,
    MomentMethod,
    check_choice,
)
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.linalg import divide, inner, partial_inverse, root, sum_rows
from gmwmx_jax.estimator.parseval import LEAST_SPAN, Forms, blocked_forms, exact_forms
from gmwmx_jax.estimator.record import (
    Record,
    is_stationary,
    rescale,
    standardise,
    worst,
)
from gmwmx_jax.estimator.results import Regression, Status
from gmwmx_jax.estimator.shortcuts import block_sums
from gmwmx_jax.estimator.toeplitz import CAREFUL, solve, toeplitz
from gmwmx_jax.noise.base import Noise


class Solution(NamedTuple):
    """A linear estimate of the standard coefficients, optimal for the noise that it assumed."""

    change: Array  # (p+1,) from the least squares estimate
    level: Array  # (n,): the level's estimate is the mean of y plus level @ y
    weights: Array  # (p, n): that of the others is weights @ y
    covariance: Array  # (p+1, p+1) under the assumed noise
    slopes: Array  # (n,) of the assumed noise's semivariogram
    misfit: Array  # rᵀ Σ⁻¹ r
    converged: Array

    def residuals(self, record: Record) -> Array:
        """Up to a constant, which no wavelet sees."""
        return record.residuals - self.change[1:] @ record.basis


def ordinary(record: Record, precision: np.dtype | None = None) -> Solution:
    """Least squares: the optimum for white noise. `precision` is that of the weights."""
    mean = divide(record.mask, record.mask.sum())
    return Solution(
        change=jnp.zeros_like(record.least_squares),
        level=jnp.zeros_like(mean),
        weights=record.basis.astype(precision or mean.dtype),
        covariance=jnp.diag(jnp.append(mean[0], jnp.ones_like(record.least_squares[1:]))),
        slopes=jnp.zeros_like(mean).at[0].set(1),
        misfit=record.residuals @ record.residuals,
        converged=jnp.array(True),
    )


def generalised(
    record: Record, noise: Noise, tolerance: float, precision: np.dtype | None = None
) -> Solution:
    """Generalised least squares, exact with gaps.

    Σ⁻¹ = Σ⁺ + b bᵀ / v, where Σ⁺ acts on contrasts, b is the best estimator of a level, and v is
    its variance. Only v needs stationary noise, and only a design without an intercept needs v.
    """
    slopes = noise.slopes(len(record.mask))
    matrix, mean_image = toeplitz(slopes, record.mask)
    mean = divide(record.mask, record.mask.sum())
    # Under white noise Σm is a constant, and centring it once leaves a constant of rounding.
    centred = matrix.contrast(matrix.contrast(mean_image))
    rows = jnp.vstack([record.residuals, centred, record.basis])
    solved, excess, unfinished = solve(matrix, rows, tolerance)

    # The normal matrix N = X Σ⁺ Xᵀ of the rows X: the residuals r, Σm for the mean m, and the
    # basis A. With Z ≈ X Σ⁺ it is Z Xᵀ + X Zᵀ - Z Σ Zᵀ, whose error is the square of the solver's.
    products = inner(solved, rows)
    normal = products + excess
    normal = (normal + normal.T) / 2
    inverse = partial_inverse(normal[2:, 2:])
    change = inverse @ normal[2:, 0]
    precision = precision or mean.dtype
    # One Newton step makes the weights unbiased to the same order.
    unbiased = jnp.pad(2 * inverse - inverse @ products[2:, 2:] @ inverse, [(0, 0), (2, 0)])

    # The level is bᵀ(r - A x), with b = m - Σ⁺Σm. Its variance is v = mᵀΣm - (Σm)ᵀΣ⁺(Σm).
    coupling = normal[1, 2:]
    level_variance = mean @ mean_image + _level(noise, slopes, [True] * len(noise)) - normal[1, 1]
    with_level = jnp.vstack([coupling, jnp.eye(len(coupling), dtype=mean.dtype)])
    return Solution(
        change=(with_level @ change).at[0].add(-normal[1, 0]),
        level=(coupling @ unbiased).at[1].set(-1) @ solved,
        weights=unbiased.astype(precision) @ solved.astype(precision),
        covariance=(with_level @ inverse @ with_level.T).at[0, 0].add(jnp.abs(level_variance)),
        slopes=slopes,
        misfit=normal[0, 0] - change @ normal[2:, 0],
        converged=~unfinished.any() & jnp.isfinite(change).all(),
    )


def _level(noise: Noise, slopes: Array, included: list) -> Array:
    """The constant that `embedding_spectrum` leaves out, for processes that have these slopes."""
    n = len(slopes)
    last = [p.sigma2 * p.constant(p.unit_covariance(np.array([n])))[0] for p in noise]
    ends = sum(jnp.where(wanted, end, 0) for wanted, end in zip(included, last, strict=True))
    return ends + slopes @ ((np.arange(n) + 0.5) / n).astype(slopes.dtype)


def _constraint(record: Record, solution: Solution) -> tuple[Array, Array]:
    """The map from standard to design coefficients, and the misfit that it adds.

    Without an intercept, the level that the design cannot hold is constrained to be zero. For
    the constraint cᵀx = 0 and the covariance V,

        x ← x - V c cᵀx / cᵀVc,   misfit += (cᵀx)² / cᵀVc.
    """
    cross = solution.covariance @ record.constraint
    precision = jnp.where(record.has_intercept, 0, divide(1.0, record.constraint @ cross))
    violation = record.constraint @ (record.least_squares + solution.change)
    correction = precision * jnp.outer(record.to_design @ cross, record.constraint)
    return record.to_design - correction, precision * violation**2


class Sandwich(NamedTuple):
    """The covariance B Σ Bᵀ of the design's coefficients, under several Σ."""

    covariance: Array  # (p, p) under the noise model
    variances: Array  # (p, q) the diagonal, under each of the `others`
    mixed: Array | None  # (p, p) under their `mixture`
    white_mean: Array  # (p, p) what unit white noise adds to those through its mean


def sandwich(
    record: Record,
    solution: Solution,
    noise: Noise,
    absolute: bool,
    others: Array | None = None,
    mixture: Array | None = None,
    blocked: bool = False,
) -> Sandwich:
    """B Σ Bᵀ under `noise`, under the slopes `others` (q, n), and under the slopes `mixture` (n,).

    A power law need not have a mean, so the intercept is taken relative to that process's mean
    over the record; unless `absolute`, which uses the true covariance wherever there is one.
    The others and their mixture always count relative to their mean. The `blocked` shortcut is
    for least squares.
    """
    n = len(record.mask)
    wanted = absolute | ~record.has_intercept
    anchored = [wanted & p.stationary() if p.intrinsic else True for p in noise]
    slopes = jnp.stack([p.slopes(n) for p in noise])
    anchored_slopes = sum_rows(jnp.where(jnp.array(anchored)[:, None], slopes, 0))
    rows = [row for row in (sum_rows(slopes), mixture, anchored_slopes) if row is not None]

    mapping, _ = _constraint(record, solution)
    mean = divide(record.mask, record.mask.sum())
    totals = mapping[:, 0]  # how much of a constant each coefficient takes up
    under = jnp.vstack(rows), slopes[:0] if others is None else others
    mixing = block_diag(jnp.ones((1, 1), mean.dtype), mapping)

    def exact() -> Forms:
        weights = jnp.vstack([mean, solution.level, solution.weights], dtype=solution.weights.dtype)
        return exact_forms(mixing, weights, *under)

    if blocked and n >= LEAST_SPAN:
        # The mean and the basis are orthogonal, so their products need no pass over the samples.
        sums = jnp.vstack([block_sums(mean), block_sums(record.basis)])
        quick, is_smooth = blocked_forms(
            jnp.delete(mixing, 1, 1), sums, solution.covariance, *under
        )
        forms = jax.lax.cond(is_smooth & (record.span >= LEAST_SPAN), lambda: quick, exact)
    else:
        forms = exact()
    level = forms.cross[0] + _level(noise, anchored_slopes, anchored)
    half = forms.own[0, 1:, 1:] / 2 + jnp.outer(totals, forms.cross[1:] + totals * level / 2)
    mixed = None if mixture is None else (forms.own[1] + forms.own[1].T)[1:, 1:] / 2
    return Sandwich(half + half.T, forms.changes[1:], mixed, jnp.outer(totals, totals) * mean[0])


def regression_status(record: Record, solution: Solution, noise: Noise) -> Array:
    return worst(
        (True, record.status),
        (~solution.converged, Status.NOT_CONVERGED),
        (~record.has_intercept & ~is_stationary(noise), Status.NOT_STATIONARY),
    )


def in_user_units(
    record: Record, solution: Solution, covariance: Array, dof: Array, status: Array
) -> Regression:
    mapping, _ = _constraint(record, solution)
    coefficients = mapping @ (record.least_squares + solution.change)
    shown = record.estimable & (status <= Status.NOT_CONVERGED)
    return Regression(
        status=status,
        coefficients=jnp.where(shown, coefficients * record.scale, jnp.nan),
        covariance=jnp.where(jnp.outer(shown, shown), covariance * record.scale**2, jnp.nan),
        stderr=jnp.where(shown, root(jnp.diag(covariance)) * record.scale, jnp.nan),
        dof=jnp.where(shown, dof, jnp.nan),
        n_observed=record.n_observed,
    )


def gls(
    y: ArrayLike, design: ArrayLike, noise: Noise, *, method: MomentMethod = DEFAULT_METHOD
) -> Regression:
    """Generalised least squares for known noise: x = (AᵀΣ⁻¹A)⁻¹ AᵀΣ⁻¹y.

    Source: Aitken (1935), Proc. Royal Society of Edinburgh 55.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model with all its values.
        method: only affects the intercept's variance, as in `fit`.

    Returns:
        The coefficients and their covariance.

    Examples:
        >>> design = jnp.stack([jnp.ones(100), jnp.arange(100.0)], axis=1)
        >>> line = gx.gls(design @ jnp.array([1.0, 2.0]), design, gx.RandomWalk(sigma2=99.0))
        >>> print(f"{line.coefficients[1]:.2f} ± {line.stderr[1]:.2f}")
        2.00 ± 1.00
    """
    check_choice("method", method, MomentMethod)
    return _gls(*check_inputs(y, design, noise), method == "paper")[0]


def gls_misfit(y: ArrayLike, design: ArrayLike, noise: Noise) -> Array:
    """rᵀΣ⁻¹r at the `gls` solution: a loss for whatever shapes the design.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model with all its values.

    Returns:
        A number, about n - p if the model is right; NaN if the fit fails.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> round(float(gx.gls_misfit(y, design, gx.White(1.0))) / 1000)
        1
    """
    return _gls(*check_inputs(y, design, noise), False)[1]


@compiled(2)
def _gls(data: Data, noise: Noise, absolute: bool) -> tuple[Regression, Array]:
    noise.require_values()
    record = standardise(data, noise)
    noise = rescale(noise, record.scale**-2)
    solution = generalised(record, noise, CAREFUL)
    covariance = sandwich(record, solution, noise, absolute).covariance
    status = regression_status(record, solution, noise)
    result = in_user_units(record, solution, covariance, jnp.array(jnp.inf, data.y.dtype), status)
    return result, jnp.where(result.ok, solution.misfit + _constraint(record, solution)[1], jnp.nan)
