"""The solver for noise that has a Markov form: Σ⁻¹ and the determinant in O(n)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.covariance import Covariance, markov_form, split_white
from gmwmx_jax.estimator.linalg import transpose
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.estimator.solvers.base import Solved, Solver
from gmwmx_jax.estimator.solvers.kalman import Filter, kalman_filter
from gmwmx_jax.estimator.tiles import Tile, Tiles
from gmwmx_jax.noise.base import Noise


@pytree
class MarkovSolver(Solver):
    """Σ⁺ = Lᵀ D L, where L gives the filter's innovations and D holds their precisions."""

    covariance: Covariance  # of the Markov form, which the filter inverts exactly
    filter: Filter
    tiles: Tiles

    def first_guess(self, mean: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(mean).at[0].set(1), self.covariance.first_row()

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
        is_definite = jnp.all((precisions >= 0) & jnp.isfinite(precisions))
        return Solved(solution, normal, normal, (~is_definite).astype(rows.dtype))

    def log_determinant(self) -> Array:
        seen = self.covariance.mask * (np.arange(len(self.covariance.mask)) > 0)
        return -jnp.log(self.filter.precisions + (1 - seen)).sum()


def markov_solver(record: Record, noise: Noise) -> MarkovSolver:
    (processes, diagonal), mask = split_white(record, noise), record.mask
    form = markov_form(processes, mask).on_poles(len(mask))
    white = (jnp.zeros_like(mask) if diagonal is None else diagonal) + form.white
    covariance = Covariance.from_slopes(mask, form.slopes(len(mask)), diagonal)
    return MarkovSolver(covariance, kalman_filter(form, white, mask, record.tiles), record.tiles)
