"""The solver for noise that has a Markov form: Σ⁻¹ and the determinant in O(n)."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.covariance import Covariance
from gmwmx_jax.estimator.linalg import transpose
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.estimator.solvers.base import Solved, Solver
from gmwmx_jax.estimator.solvers.kalman import Filter, StateSpace, kalman_filter
from gmwmx_jax.estimator.tiles import Tile, Tiles


class FilterSolver(Solver):
    """A filter takes its level from the first sample, and has innovations from the second on."""

    def first_guess(self, mean: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(mean).at[0].set(1), self.covariance.first_row()

    def log_variances(self, precisions: Array) -> Array:
        """Their sum over the innovations, from the `precisions` (n,)."""
        seen = self.covariance.mask * (np.arange(len(precisions)) > 0)
        return -jnp.log(precisions + (1 - seen)).sum()


@pytree
class MarkovSolver(FilterSolver):
    """Σ⁺ = Lᵀ D L, where L gives the filter's innovations and D holds their precisions."""

    covariance: Covariance  # of the Markov form, which the filter inverts exactly
    filter: Filter
    tiles: Tiles

    def solve(self, rows: Array) -> Solved:
        kalman, precisions = self.filter, self.filter.precisions

        def forward(states: Array, tile: Tile) -> tuple[Array, Array]:
            return kalman.forward(states, tile, tile.of(rows).T)

        def backward(carry: tuple[Array, Array], tile: Tile) -> tuple[tuple[Array, Array], Array]:
            (states, normal), own = carry, tile.of(innovations, 0)
            weighted = own * tile.of(precisions)[:, None]
            states, solution = kalman.backward(states, tile, weighted)
            return (states, normal + weighted.T @ own), transpose(solution)

        states, zeros = kalman.zero_states(len(rows)), jnp.zeros((len(rows),) * 2, rows.dtype)
        _, innovations = self.tiles.scan(forward, states, axis=0)
        (_, normal), solution = self.tiles.scan(backward, (states, zeros), reverse=True)
        return Solved(solution, normal, normal, has_failed(precisions))

    def log_determinant(self) -> Array:
        return self.log_variances(self.filter.precisions)


def has_failed(precisions: Array) -> Array:
    """One if Σ has turned out not to be positive definite, else zero."""
    return jnp.any((precisions < 0) | ~jnp.isfinite(precisions)).astype(precisions.dtype)


def markov_solver(
    covariance: Covariance, model: StateSpace, start: Array, white: Array, tiles: Tiles
) -> MarkovSolver:
    kalman, _ = kalman_filter(model, start, white, covariance.mask.at[0].set(0), tiles)
    kalman = dataclasses.replace(kalman, gains=kalman.gains.at[0, model.level].set(1))
    return MarkovSolver(covariance, kalman, tiles)
