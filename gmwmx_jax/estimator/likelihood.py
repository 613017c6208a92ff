"""The exact Gaussian likelihood with gaps: the baseline that GMWMX is measured against.

A gap is a sample with a regression coefficient of its own. So the covariance stays Toeplitz, and
gaps cost one dense matrix of their number (Bos et al. 2013, Journal of Geodesy 87).
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.levinson import (
    factorise,
    inverse_entries,
    inverse_product,
    toeplitz_product,
)
from gmwmx_jax.estimator.linalg import divide, partial_inverse
from gmwmx_jax.estimator.matching import Matching
from gmwmx_jax.estimator.optimise import Box, minimise
from gmwmx_jax.estimator.record import (
    Record,
    is_stationary,
    rescale,
    standardise,
    worst,
)
from gmwmx_jax.estimator.results import Status, pytree
from gmwmx_jax.noise.base import Noise

MAX_LENGTH = 20_000
MAX_GAPS = 3_000
_TRACED_GAPS = 512
_CAPACITIES = (768, 1536, MAX_GAPS)  # each is compiled once
# γ(k) grows at most like k^1.98, for which s - γ is a covariance once s > 13 max γ.
_LEVEL = 16


def gap_capacity(series: ArrayLike, max_gaps: int | None) -> int:
    """Room for the gaps of `series` (..., n), rounded up so that similar series compile once."""
    n = np.shape(series)[-1]
    if max_gaps is not None:
        gaps = max_gaps
    elif isinstance(series, jax.core.Tracer):
        gaps = max_gaps = min(n, max(_TRACED_GAPS, n // 4), MAX_GAPS)
    else:
        seen = ~np.isnan(np.asarray(series, float))
        inside = (seen.cumsum(-1) > 0) & (seen[..., ::-1].cumsum(-1)[..., ::-1] > 0)
        gaps = int(np.max(np.sum(inside & ~seen, axis=-1), initial=0))
        max_gaps = min(next((room for room in _CAPACITIES if room >= gaps), gaps), n)
    if n > MAX_LENGTH or max_gaps > MAX_GAPS:
        raise ValueError(
            f"the likelihood takes up to {MAX_LENGTH:,} epochs and {MAX_GAPS:,} missing ones, "
            f"and this has {n:,} and {gaps:,}; the corrected method has no such limit"
        )
    return max_gaps


def _covariance(record: Record, noise: Noise, restricted: bool) -> Array:
    """Any constant will do for contrasts, so long as the matrix is positive definite."""
    semivariogram = noise.semivariogram(np.arange(len(record.mask)))
    variance = sum(p.sigma2 * p.unit_covariance(np.zeros(1, int))[0] for p in noise)
    arbitrary = _LEVEL * jax.lax.stop_gradient(semivariogram.max())
    true = is_stationary(noise) & ~(restricted & record.has_intercept)
    return jnp.where(true, variance, arbitrary) - semivariogram


def _evaluate(
    record: Record, covariance: Array, restricted: bool, capacity: int
) -> tuple[Array, Callable[[Array], Array]]:
    """Minus the log-likelihood, and the average information as a function of dC (q, n)."""
    if covariance.dtype != jnp.float64:
        raise ValueError("the likelihood needs float64 data, and JAX's jax_enable_x64 setting")
    n, count, span = len(record.mask), record.mask.sum(), jnp.maximum(record.span, 1)
    index = jnp.arange(n)
    (gaps,) = jnp.nonzero((record.mask == 0) & (index < span), size=capacity, fill_value=n)
    terms = jnp.vstack([divide(record.mask, jnp.sqrt(count)), record.basis, record.residuals])

    column, log_determinant = factorise(covariance, span)

    def products(rows: Array) -> Array:
        return jnp.hstack([rows.at[:, gaps].get(mode="fill", fill_value=0), rows @ terms.T])

    # The normal equations of the gaps, the level and the basis, and then the residuals' row.
    border = products(inverse_product(column, span, terms))
    corner = inverse_entries(column, span, gaps)
    normal = jnp.vstack([jnp.hstack([corner, border[:, :capacity].T]), border])
    present = jnp.diag(normal) > 0
    lower = jnp.linalg.cholesky(normal[:-1, :-1] + jnp.diag(~present[:-1]))
    projection = solve_triangular(lower, normal[-1, :-1], lower=True)
    misfit = normal[-1, -1] - projection @ projection
    logs = 2 * jnp.log(jnp.diag(lower))

    # A design without an intercept is the standard one under a linear constraint.
    stretch = jnp.ones_like(record.constraint).at[0].set(jnp.sqrt(jnp.maximum(count, 1)))
    direction = record.constraint / stretch
    whitened = solve_triangular(lower[capacity:, capacity:], direction, lower=True)
    violation = record.constraint @ record.least_squares + whitened @ projection[capacity:]
    constrained = ~record.has_intercept
    misfit += jnp.where(constrained, violation**2 / (whitened @ whitened), 0)

    log_determinant += logs[:capacity].sum()
    if restricted:
        count -= record.estimable.sum()
        log_determinant += logs[capacity:].sum()
        log_determinant += jnp.where(
            constrained, jnp.log(whitened @ whitened / (direction @ direction)), 0
        )

    def information(changes: Array) -> Array:
        fitted = solve_triangular(lower.T, projection)
        residuals = terms[-1] - fitted[capacity:] @ terms[:-1]
        residuals = residuals.at[gaps].add(-fitted[:capacity], mode="drop")
        (weighted,) = inverse_product(column, span, residuals[None])
        images = jax.vmap(lambda change: toeplitz_product(change, weighted, span))(changes)
        through = inverse_product(column, span, images)
        explained = solve_triangular(lower, products(through)[:, :-1].T, lower=True)
        return (through @ images.T - explained.T @ explained) / 2

    return (count * np.log(2 * np.pi) + log_determinant + misfit) / 2, information


def _finish(
    record: Record, noise: Noise, loss: Array, restricted: bool, capacity: int
) -> tuple[Array, Array]:
    """The log-likelihood in the user's units, and a status."""
    count = record.n_observed - (record.estimable.sum() if restricted else 0)
    status = worst(
        (~is_stationary(noise) & ~(restricted & record.has_intercept), Status.NOT_STATIONARY),
        (record.span - record.n_observed > capacity, Status.TOO_MANY_GAPS),
    )
    return -loss - count * jnp.log(record.scale), status


def log_likelihood(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    *,
    restricted: bool = True,
    max_gaps: int | None = None,
) -> Array:
    """The Gaussian log-likelihood of the noise at the best coefficients: exact, and differentiable.

        -2 log L = n log 2π + log|Σ| + rᵀΣ⁻¹r

    The `restricted` form (Harville 1974) adds log|AᵀΣ⁻¹A| - log|AᵀA| - p log 2π, and exists for
    non-stationary noise if the design has an intercept. Where none exists, the result is NaN.

    It needs float64, and O(n² + g n log n + g³) time for g gaps, of which it takes 3,000. Under
    `jit` g is not known, so up to three sizes are compiled and the least that fits is run.
    `max_gaps` names one size instead, which is quicker under `vmap`; more gaps then give NaN.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model with all its values.
        restricted: integrate the coefficients out.
        max_gaps: room for missing epochs between the first and the last.

    Returns:
        log L, or NaN where it does not exist.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> right, wrong = (gx.log_likelihood(y, design, gx.White(s)) for s in (1.0, 2.0))
        >>> bool(right > wrong)
        True
    """
    data, noise = check_inputs(y, design, noise)
    noise.require_values()
    capacities = [gap_capacity(data.y, max_gaps)]
    if max_gaps is None and isinstance(data.y, jax.core.Tracer):
        capacities = sorted({min(room, len(data.y)) for room in _CAPACITIES})
    return _log_likelihood(data, noise, restricted, tuple(capacities))


@compiled(2, 3)
def _log_likelihood(
    data: Data, noise: Noise, restricted: bool, capacities: tuple[int, ...]
) -> Array:
    record = standardise(data, noise)
    noise = rescale(noise, record.scale**-2)

    def evaluate(capacity: int, record: Record, covariance: Array) -> Array:
        return _evaluate(record, covariance, restricted, capacity)[0]

    branches: list[Callable[..., Array]] = [partial(evaluate, capacity) for capacity in capacities]
    if len(branches) > 1:  # or a gradient would set aside the largest branch's matrices
        branches = list(map(jax.checkpoint, branches))
    least = jnp.sum(record.span - record.n_observed > np.array(capacities))
    loss = jax.lax.switch(least, branches, record, _covariance(record, noise, restricted))
    value, status = _finish(record, noise, loss, restricted, capacities[-1])
    return jnp.where(jnp.maximum(status, record.status) <= Status.COLUMN_DROPPED, value, jnp.nan)


@pytree
class _Likelihood:
    """The optimiser's problem, in the coordinates of a GMWM fit."""

    record: Record
    matching: Matching
    restricted: bool = dataclasses.field(metadata={"static": True})
    capacity: int = dataclasses.field(metadata={"static": True})

    tolerance = 1e-8

    @property
    def box(self) -> Box:
        return self.matching.box

    def canonical(self, x: Array) -> Array:
        return self.matching.canonical(x)

    def covariance(self, x: Array) -> Array:
        return _covariance(self.record, self.matching.model(x).noise, self.restricted)

    def evaluate(self, covariance: Array) -> tuple[Array, Callable[[Array], Array]]:
        return _evaluate(self.record, covariance, self.restricted, self.capacity)

    def loss(self, x: Array) -> Array:
        return self.evaluate(self.covariance(x))[0]

    def score(self, x: Array) -> tuple[Array, Array, Array]:
        changes = jax.jacfwd(self.covariance)(x).T

        def with_information(covariance: Array) -> tuple[Array, Array]:
            value, information = self.evaluate(covariance)
            return value, information(changes)

        differentiate = jax.value_and_grad(with_information, has_aux=True)
        (value, curvature), slope = differentiate(self.covariance(x))
        return value, changes @ slope, curvature


def maximise(
    record: Record, matching: Matching, start: Array, status: Array, restricted: bool, capacity: int
) -> tuple[Array, Array, Array, Array]:
    """From a GMWM estimate to the maximum: coordinates, their covariance, value and status."""
    problem = _Likelihood(record, matching, restricted, capacity)
    x, converged = minimise(problem, start[None]) if len(start) else (start, jnp.array(True))
    loss, information = problem.evaluate(problem.covariance(x))
    curvature = information(jax.jacfwd(problem.covariance)(x).T)
    value, outcome = _finish(record, matching.model(x).noise, loss, restricted, capacity)
    status = worst(
        (status > Status.NOT_CONVERGED, status), (~converged, Status.NOT_CONVERGED), (True, outcome)
    )
    return x, partial_inverse(curvature), value, status
