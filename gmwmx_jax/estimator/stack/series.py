"""What is left to do for each series of a stack, on a chunk (B, n) of them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.assembly import assemble
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.errors.averaging import averaged_errors, basis_slopes, weigh_family
from gmwmx_jax.estimator.errors.bars import ErrorBars
from gmwmx_jax.estimator.errors.uncertainty import assess, student_dof
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.linalg import divide, root
from gmwmx_jax.estimator.moments.matching import Estimate, Matching, matching
from gmwmx_jax.estimator.moments.moments import Moments, moments_on_slopes
from gmwmx_jax.estimator.moments.optimise import at_minimum
from gmwmx_jax.estimator.moments.wavelet import coefficient_sums, count_scales, from_sums
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.record import Record, standardise, worst
from gmwmx_jax.estimator.regression import ordinary
from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.estimator.stack import grid
from gmwmx_jax.estimator.stack.search import best_mixtures
from gmwmx_jax.estimator.stack.table import NodeTable, level_factor
from gmwmx_jax.noise.base import Noise


class Stack(NamedTuple):
    """What the series have in common."""

    shared: Data  # the design
    observed: Array  # (n,)
    noise: Noise
    table: NodeTable

    def record(self, row: Data) -> Record:
        """Under `vmap`, JAX computes once what does not depend on the row."""
        data = self.shared._replace(y=row.y, y_origin=row.y_origin)
        return standardise(data, self.noise, self.observed)

    def node_weights(self, place: Array) -> Array:
        if len(self.table.weights) == 1:
            return jnp.ones(1, place.dtype)
        weights, _ = grid.interpolation(place, grid.grid_shape(self.noise, len(self.observed)))
        return weights[self.table.numbers]


def _regress(stack: Stack, row: Data, place: Array) -> tuple[Array, Matching]:
    """The regression's change from least squares, and the GMWM problem of its residuals."""
    record, weights = stack.record(row), stack.node_weights(place)
    n, table = len(stack.observed), stack.table.weights  # the samples beyond are padding
    change = weights @ jnp.inner(record.residuals[:n].astype(table.dtype), table[..., :n])
    change = change.at[0].divide(level_factor(grid.index_at(place)))
    residuals = record.residuals - change[1:] @ record.basis
    scales = count_scales(n, "corrected")
    wavelet = from_sums(coefficient_sums(residuals, record.mask, record.span, scales, False))
    kernel = jnp.tensordot(weights, stack.table.kernels, 1)
    return change, matching(moments_on_slopes(wavelet, kernel, len(record.mask)), stack.noise)


def _coordinates(problem: Matching, best: grid.Mixture) -> Array:
    """The mixture as the problem's x, with the derivatives of a minimum."""
    white, given = grid.split(problem.noise)
    shapes = best.d[None][: given is None]
    sizes = problem.implied(jnp.append(jnp.ones(2, shapes.dtype), shapes)).noise
    variances = (best.variance, best.white) if white else (best.white, best.variance)
    amplitudes = [divide(v, process.sigma2) for v, process in zip(variances, sizes, strict=True)]
    return at_minimum(problem, jax.lax.stop_gradient(jnp.append(jnp.stack(amplitudes), shapes)))


def _one_pass(stack: Stack, rows: Data, places: Array) -> tuple[Array, Matching, Array]:
    changes, problems = jax.vmap(partial(_regress, stack))(rows, places)
    fixed, given = jax.lax.stop_gradient((problems.moments, grid.split(stack.noise)[1]))
    best = best_mixtures(fixed.kernel, fixed.observed, fixed.dof, fixed.lags, given)
    return changes, problems, jax.vmap(_coordinates)(problems, best)


@compiled(3)
def next_places(
    chunk: tuple[Data, Array], _count: Array, stack: Stack, _plan: Plan
) -> tuple[Array, Array]:
    """Where on the grid (B, 2) a pass puts each series' noise, and the nodes (B, G) around that."""

    def one(row: Data, problem: Matching, x: Array) -> tuple[Array, Array]:
        record = stack.record(row)
        place = grid.locate(grid.as_mixture(problem.implied(x).noise), record.span)
        _, nearby = grid.interpolation(place, grid.grid_shape(stack.noise, len(stack.observed)))
        return place, nearby & (record.status <= Status.NOT_CONVERGED)

    _, problems, x = _one_pass(stack, *chunk)
    return jax.vmap(one)(chunk[0], problems, x)


@compiled(3)
def last_pass(chunk: tuple[Data, Array], _count: Array, stack: Stack, plan: Plan) -> Fit:
    rows, places = chunk
    return jax.vmap(partial(_finish, stack, plan))(rows, places, *_one_pass(stack, rows, places))


def _finish(
    stack: Stack,
    plan: Plan,
    row: Data,
    place: Array,
    change: Array,
    problem: Matching,
    x: Array,
) -> Fit:
    record, weights, lags = stack.record(row), stack.node_weights(place), problem.moments.lags
    # The counts are the same for all series, and errors of errors need few digits.
    gaps_alone = coefficient_sums(record.mask, record.mask, record.span, len(problem.dof), False)
    estimate = Estimate(problem, x, problem.implied(x), record.status)
    uncertainty = assess(estimate, from_sums(gaps_alone).count.astype("float32"))
    mixture, totals = grid.as_mixture(uncertainty.implied.noise), record.to_design[:, 0]
    white_mean = divide(jnp.outer(totals, totals), record.mask.sum())  # as in `sandwich`
    forms, pairs = jnp.tensordot(weights, stack.table.forms, 1), _pair_numbers(len(totals) + 1)
    shares = totals / level_factor(
        grid.index_at(place)
    )  # of the table's level, in each coefficient

    def covariances(slopes: Array) -> Array:
        """(k, p, p) under the slopes (k, lags)."""
        own = (slopes @ forms.T)[:, pairs]
        half = (own[:, 1:, :1] + own[:, :1, :1] * shares[:, None] / 2) * shares
        return own[:, 1:, 1:] + half + half.mT

    own, linear = jax.linearize(
        lambda n: grid.as_mixture(n).slopes(lags), uncertainty.implied.noise
    )
    under = covariances(jnp.vstack([own, jax.vmap(linear, -1)(uncertainty.derivatives.noise)]))
    covariance, changes = under[0] + mixture.white * white_mean, under[1:].diagonal(0, 1, 2).T
    bars = ErrorBars(
        (covariance, student_dof(jnp.diag(covariance), changes, uncertainty.covariance))
    )
    if plan.errors == "averaged":
        basis = jnp.asarray(basis_slopes(lags.max() + 1)[:, lags], x.dtype)
        bars = _with_averaged(bars, problem.moments, covariances(basis).at[0].add(white_mean))

    status = worst(
        (True, record.status),
        (
            jnp.any(stack.table.unconverged & (weights != 0)) | ~jnp.isfinite(x).all(),
            Status.NOT_CONVERGED,
        ),
        (record.lacks_intercept, Status.NOT_STATIONARY),
        (jnp.sum(problem.dof > 0) < len(x), Status.TOO_FEW_POINTS),
    )
    solution = ordinary(record)._replace(change=change)
    return assemble(record, solution, estimate._replace(status=status), uncertainty, bars)


def _with_averaged(bars: ErrorBars, moments: Moments, under: Array) -> ErrorBars:
    """From the covariances `under` (basis, p, p) of the family's basis processes.

    The members' logarithms are most of a series' work, and float32 takes them five times as fast.
    """
    average = weigh_family(jax.tree.map(lambda leaf: leaf.astype(np.float32), moments))
    mixed = jnp.tensordot(average.mean_variances, under, 1)
    # Each coefficient's variances are scaled to about one, so that float32 holds them in any unit.
    sizes = jnp.diag(mixed)
    relative = divide(under.diagonal(0, 1, 2), sizes).T.astype(np.float32)
    covariance, dof = averaged_errors(average, relative, mixed)
    averaged = covariance * jnp.outer(root(sizes), root(sizes)), dof.astype(under.dtype)
    return bars._replace(averaged=averaged, band=average.band.astype(under.dtype))


def _pair_numbers(size: int) -> np.ndarray:
    """For each entry (size, size) of a symmetric matrix, its place in the upper triangle."""
    numbers = np.zeros((size, size), int)
    numbers[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(numbers, numbers.T)
