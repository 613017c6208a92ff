"""The Markov solver of an accelerator: the Kalman filter on all segments of a record at once.

Given the states x at its start, a segment is independent of the past. So each is filtered as if x
were zero. With v the innovations and r the last states that this gives, the true ones would be

    innovations = v + E x,   next x = r + A x + shocks,

where E and A are what the filter makes of unit states and no data. That is a state-space model
again, with one step for each segment, and a short filter and smoother over it find every x.
A loop of n steps becomes a few loops of about √n.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.covariance import Covariance
from gmwmx_jax.estimator.linalg import solve_with_pivots
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.estimator.solvers.base import Solved
from gmwmx_jax.estimator.solvers.kalman import StateSpace, kalman_filter
from gmwmx_jax.estimator.solvers.markov import FilterSolver, has_failed
from gmwmx_jax.estimator.solvers.strides import STRIDE, StridedFilter, in_strides
from gmwmx_jax.estimator.tiles import Tiles


@pytree
class ParallelSolver(FilterSolver):
    """The arrays after the filter have the segments along a further first axis."""

    covariance: Covariance
    filter: StridedFilter
    precisions: Array  # (epochs, 1) of the innovations
    sensitivity: Array  # E (epochs, S)
    information: Array  # (S, S) Eᵀ diag(precisions) E: what the segment's data say about x
    transition: Array  # A (S, S)
    uncertainty: Array  # (S, S) the covariance of x, given the data up to the segment's end
    extra_log_determinant: Array  # () what not knowing any x adds to log |Σ|

    def solve(self, rows: Array) -> Solved:
        (count, n), precisions = rows.shape, self.precisions
        zeros = jnp.zeros((*self.transition.shape[:2], count), rows.dtype)
        ends, innovations = self.filter.forward(zeros, _in_segments(rows.T))
        weighted_sensitivity = (self.sensitivity * precisions).mT
        models = self.information, self.transition, self.uncertainty

        def update(predicted: Array, segment: tuple) -> tuple[Array, Any]:
            information, transition, uncertainty, evidence, end = segment
            correction = uncertainty @ (evidence + information @ predicted)
            updated = predicted - correction
            return end + transition @ updated, (updated, correction)

        evidence = weighted_sensitivity @ innovations
        _, (updated, corrections) = jax.lax.scan(update, zeros[0], (*models, evidence, ends))
        # From here on the numbers are small. Until now they held the data's level, and cancelled.
        innovations += self.sensitivity @ updated
        evidence = weighted_sensitivity @ innovations
        normal = jnp.einsum("stk,stl->kl", innovations * precisions, innovations)
        normal += jnp.einsum("sik,sil->kl", corrections, evidence)
        normal = (normal + normal.T) / 2

        def smooth(later: Array, segment: tuple) -> tuple[Array, Any]:
            """The transpose of `update`. `later` is half the misfit's slope in the next x."""
            information, transition, uncertainty, evidence = segment
            pulled = transition.T @ later
            correction = uncertainty @ pulled
            return evidence - information @ correction + pulled, (later, correction)

        _, (slopes, corrections) = jax.lax.scan(smooth, zeros[0], (*models, evidence), reverse=True)
        weighted = precisions * (innovations - self.sensitivity @ corrections)
        solution = self.filter.backward(slopes, weighted).reshape(-1, count)[:n].T
        failed = jnp.maximum(has_failed(precisions), ~jnp.isfinite(self.extra_log_determinant))
        return Solved(solution, normal, normal, failed)

    def log_determinant(self) -> Array:
        precisions = self.precisions.ravel()[: len(self.covariance.mask)]
        return self.log_variances(precisions) + self.extra_log_determinant


def parallel_solver(
    covariance: Covariance, model: StateSpace, start: Array, white: Array
) -> ParallelSolver:
    white, seen = _in_segments(white), _in_segments(covariance.mask.at[0].set(0))
    count, epochs = seen.shape
    # x leaves out the last shock before its segment, so that no innovation is without variance.
    # The first segment knows its x, which is zero, and has the true start.
    starts = jnp.where(np.arange(count)[:, None, None] == 0, start, model.shocks)
    filters, ends = jax.vmap(partial(kalman_filter, model, tiles=Tiles(epochs)))(
        starts, white, seen
    )
    strided = in_strides(model, filters.gains.at[0, 0, model.level].set(1))
    units, precisions = jnp.eye(len(start), dtype=seen.dtype), filters.precisions[..., None]
    transition, sensitivity = strided.forward(
        jnp.broadcast_to(units, ends.shape), jnp.zeros_like(filters.gains)
    )
    information = (sensitivity * precisions).mT @ sensitivity

    def step(prior: Array, segment: tuple) -> tuple[Array, Any]:
        information, transition, shocks = segment
        uncertainty, extra = solve_with_pivots(units + prior @ information, prior)
        after = transition @ uncertainty @ transition.T + shocks
        return (after + after.T) / 2, (uncertainty, extra)

    segments = information, transition, ends - model.shocks
    _, (uncertainty, extra) = jax.lax.scan(step, jnp.zeros_like(start), segments)
    return ParallelSolver(
        covariance,
        strided,
        precisions,
        sensitivity,
        information,
        transition,
        uncertainty,
        extra.sum(),
    )


def _in_segments(values: Array) -> Array:
    """(n, ...) as (segments, epochs, ...), with zeros after the end."""
    n = len(values)
    # A step over segments launches more kernels than one over epochs, so there are fewer of them.
    epochs = STRIDE * math.ceil(2 * math.sqrt(n) / STRIDE)
    padded = jnp.pad(values, [(0, -n % epochs)] + [(0, 0)] * (values.ndim - 1))
    return padded.reshape(-1, epochs, *values.shape[1:])
