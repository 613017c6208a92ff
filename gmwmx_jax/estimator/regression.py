"""The regression step: least squares, and generalised least squares by any solver."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.covariance import far_covariance
from gmwmx_jax.estimator.linalg import divide, partial_inverse, root
from gmwmx_jax.estimator.plan import SolverPlan
from gmwmx_jax.estimator.record import Record, is_stationary, worst
from gmwmx_jax.estimator.results import Regression, Status
from gmwmx_jax.estimator.solvers import solver_for
from gmwmx_jax.estimator.solvers.base import Solver, solve
from gmwmx_jax.noise.base import Noise


class Solution(NamedTuple):
    """A linear estimate of the standard coefficients, optimal for the noise that it assumed."""

    change: Array  # (p+1,) from the least squares estimate
    level: Array  # (n,): the level's estimate is the mean of y plus level @ y
    weights: Array  # (p, n): that of the others is weights @ y
    converged: Array
    # The rest is under the assumed noise.
    slopes: Array  # (n,) of its semivariogram
    covariance: Array  # (p+1, p+1)
    normal: Array  # (p, p) the inverse of that covariance without the level
    level_variance: Array  # if the other coefficients were known
    weighted: Array  # (n,) Σ⁻¹ r
    misfit: Array  # rᵀ Σ⁻¹ r

    def residuals(self, record: Record) -> Array:
        """Up to a constant, which no wavelet sees."""
        return record.residuals - self.change[1:] @ record.basis


def ordinary(record: Record) -> Solution:
    """Least squares: the optimum for white noise."""
    solution = _ordinary(record)
    # Without sigmas the weights are the basis itself, which a stage would have to copy.
    return solution._replace(weights=record.basis) if record.white is None else solution


@stage
def _ordinary(record: Record) -> Solution:
    level_variance, ones = divide(1.0, record.precision.sum()), jnp.ones_like(record.basis[:, 0])
    return Solution(
        change=jnp.zeros_like(record.least_squares),
        level=jnp.zeros_like(record.mask),
        weights=record.basis[:0] if record.white is None else record.basis * record.precision,
        converged=jnp.array(True),
        slopes=jnp.zeros_like(record.mask).at[0].set(1),
        covariance=jnp.diag(jnp.append(level_variance, ones)),
        normal=jnp.diag(ones),
        level_variance=level_variance,
        weighted=record.precision * record.residuals,
        misfit=record.precision @ record.residuals**2,
    )


@stage
def generalised(record: Record, noise: Noise, *, solver: SolverPlan) -> Solution:
    """Generalised least squares under `noise`."""
    return generalised_by(solver_for(record, noise, solver), record, noise)


def generalised_by(solver: Solver, record: Record, noise: Noise) -> Solution:
    """The same, by a `solver` for that noise.

    Σ⁻¹ = Σ⁺ + b bᵀ / v, where Σ⁺ acts on contrasts, b is the best estimator of a level, and v is
    its variance. Only v needs stationary noise, and only a design without an intercept needs v.
    """
    # The rows X are the residuals r, Σm for a first guess m at b, and the basis A.
    covariance, (guess, image) = solver.covariance, solver.first_guess(record.mean)
    rows = jnp.vstack([record.residuals, covariance.contrast(image), record.basis])
    solved, normal, products, failed = solve(solver, rows)
    inverse = partial_inverse(normal[2:, 2:])
    change = inverse @ normal[2:, 0]
    # One Newton step makes the weights as nearly unbiased as the normal matrix is right.
    unbiased = 2 * inverse - inverse @ products[2:, 2:] @ inverse
    unbiased = jnp.pad(unbiased, [(0, 0), (2, 0)])

    # The level is bᵀ(r - A x), with b = m - Σ⁺Σm. Its variance is v = mᵀΣm - (Σm)ᵀΣ⁺(Σm).
    coupling = normal[1, 2:] - record.basis @ guess
    level_variance = jnp.abs(
        jnp.sum(guess * image) - normal[1, 1] + far_covariance(noise, len(image))
    )
    with_level = jnp.vstack([coupling, jnp.eye(len(coupling), dtype=image.dtype)])
    return Solution(
        change=(with_level @ change).at[0].add(jnp.sum(guess * record.residuals) - normal[1, 0]),
        level=(coupling @ unbiased).at[1].set(-1) @ solved + (guess - record.mean),
        weights=record.tiles.map(lambda tile: unbiased @ tile.of(solved)),
        converged=(failed == 0) & jnp.isfinite(change).all(),
        slopes=covariance.slopes,
        covariance=(with_level @ inverse @ with_level.T).at[0, 0].add(level_variance),
        normal=normal[2:, 2:],
        level_variance=level_variance,
        weighted=jnp.pad(-change, (2, 0)).at[0].set(1) @ solved,
        misfit=normal[0, 0] - change @ normal[2:, 0],
    )


def constrain(record: Record, solution: Solution) -> tuple[Array, Array]:
    """The map from standard to design coefficients, and the misfit that it adds.

    Without an intercept, the level that the design cannot hold is constrained to be zero. For
    the constraint cᵀx = 0 and the covariance V,

        x ← x - V c cᵀx / cᵀVc,   misfit += (cᵀx)² / cᵀVc.
    """
    cross = solution.covariance @ record.constraint
    precision = jnp.where(record.lacks_intercept, divide(1.0, record.constraint @ cross), 0)
    violation = record.constraint @ (record.least_squares + solution.change)
    correction = precision * jnp.outer(record.to_design @ cross, record.constraint)
    return record.to_design - correction, precision * violation**2


def regression_status(record: Record, solution: Solution, noise: Noise) -> Array:
    return worst(
        (True, record.status),
        (~solution.converged, Status.NOT_CONVERGED),
        (record.lacks_intercept & ~is_stationary(noise), Status.NOT_STATIONARY),
    )


def in_user_units(
    record: Record, solution: Solution, covariance: Array, dof: Array, status: Array
) -> Regression:
    mapping, _ = constrain(record, solution)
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
