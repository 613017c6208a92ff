"""Solve Σ Z = X on the observed samples by conjugate gradients, without forming Σ."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.linalg import divide, running_sum
from gmwmx_jax.estimator.shortcuts import BLOCK
from gmwmx_jax.noise.spectrum import circulant_product, embedding_spectrum, nearest_spectrum

# Sizes of the last step. What is left is ten times less, and enters the estimates squared.
FAST, CAREFUL = 4e-3, 1e-5
MAX_STEPS = 2000
_LONG_RECORD = 7000
_MILD_SPREAD = 1000  # of the spectrum, from its least value to its largest
_ROWS_AT_ONCE = 4  # fills a CPU's vector registers and stays in its cache


Solved = tuple[Array, tuple[Array, Array]]


def _tightest(dtype: jnp.dtype) -> float:
    return 1e-10 if jnp.finfo(dtype).bits == 64 else 1e-4


class Toeplitz(NamedTuple):
    """The covariance as an operator on contrasts: rows that are zero in gaps and sum to zero.

    On them a constant added to the covariance changes nothing, so non-stationary noise is
    Toeplitz like any other.
    """

    mask: Array
    spectrum: Array
    inverse_spectrum: Array  # of the nearest circulant

    def contrast(self, rows: Array) -> Array:
        return (rows - divide(rows @ self.mask, self.mask.sum())[..., None]) * self.mask

    def times(self, contrasts: Array) -> Array:
        return self.contrast(circulant_product(self.spectrum, contrasts))


def toeplitz(slopes: Array, mask: Array) -> Toeplitz:
    nearest = nearest_spectrum(slopes, running_sum(slopes) - slopes)
    return Toeplitz(mask, embedding_spectrum(slopes), jax.lax.stop_gradient(divide(1.0, nearest)))


def _preconditioner(matrix: Toeplitz) -> Callable[[Array], Array]:
    """Fill the gaps, apply the inverse circulant, and apply the filling's transpose.

    Zeros in the gaps would look like spikes, which that inverse weighs heavily. Filling them with
    local means halves the steps for ordinary noise, and gains more when it is steep. The result
    needs no centring: a constant is filled to a constant, which the inverse ignores.
    """
    cells = matrix.mask.reshape(-1, BLOCK)
    counts, index = cells.sum(1), jnp.arange(len(cells))
    # An empty block lies between two that are not; the first block follows the last.
    left = jax.lax.cummax(jnp.where(counts > 0, index, 0))
    right = jax.lax.cummin(jnp.where(counts > 0, index, len(cells)), reverse=True)
    share = divide((index - left).astype(cells.dtype), (right - left).astype(cells.dtype))
    right %= len(cells)
    from_left, from_right = divide(1 - share, counts[left]), divide(share, counts[right])

    def fill(rows: Array) -> Array:
        blocks = rows.reshape(len(rows), *cells.shape)
        sums = blocks.sum(-1)
        means = from_left * sums[:, left] + from_right * sums[:, right]
        return (blocks + (1 - cells) * means[..., None]).reshape(rows.shape)

    def apply(rows: Array) -> Array:
        filled, transpose = jax.vjp(fill, rows)
        return matrix.mask * transpose(circulant_product(matrix.inverse_spectrum, filled))[0]

    return apply


def _step_limit(matrix: Toeplitz, tolerance: float) -> Array:
    """`tolerance` is for a long record under mild noise, and is tightened for others.

    Under steep noise progress is uneven, so a small step says less about what is left. In a short
    record the regression, and so its error, is a larger part of the wavelet variance.
    """
    spread = divide(matrix.inverse_spectrum.max(), matrix.inverse_spectrum[1:].min())
    steep = jax.lax.rsqrt(jnp.maximum(spread / _MILD_SPREAD, 1))
    short = jnp.minimum(matrix.mask.sum() / _LONG_RECORD, 1) ** 4
    return jnp.maximum(tolerance * steep * short, _tightest(short.dtype))


def _conjugate_gradients(
    matrix: Toeplitz, precondition: Callable[[Array], Array], tolerance: float, rows: Array
) -> Solved:
    """A row stops when a step changes it by `tolerance` in Σ-norm."""

    wanted = _step_limit(matrix, tolerance)

    def unfinished(state: tuple) -> Array:
        *_, active, steps = state
        return active.any() & (steps < MAX_STEPS)

    def step(state: tuple) -> tuple:
        solution, remainder, direction, previous, energy, active, steps = state
        guess = precondition(remainder)
        error = jnp.sum(remainder * guess, -1)
        direction = guess + divide(error, previous)[:, None] * direction
        # Its mean can stay: neither the preconditioner nor a contrast sees a constant.
        image = matrix.mask * circulant_product(matrix.spectrum, direction)
        length = jnp.where(active, divide(error, jnp.sum(direction * image, -1)), 0)
        solution += length[:, None] * direction
        remainder -= length[:, None] * image
        gain = length * error
        active &= gain > wanted**2 * (energy + gain)
        return solution, remainder, direction, error, energy + gain, active, steps + 1

    zero, zeros = jnp.zeros_like(rows[:, 0]), jnp.zeros_like(rows)
    start = (zeros, rows, zeros, zero, zero, jnp.any(rows != 0, -1), 0)
    solution, remainder, *_, active, _ = jax.lax.while_loop(unfinished, step, start)
    return solution, (remainder, active.astype(rows.dtype))


def _solve_rows(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """A few rows at a time, so that rows of padding cost nothing."""
    count, n = rows.shape
    padded = jnp.pad(matrix.contrast(rows), [(0, -count % _ROWS_AT_ONCE), (0, 0)])
    results = jax.lax.map(
        partial(_conjugate_gradients, matrix, _preconditioner(matrix), tolerance),
        padded.reshape(-1, _ROWS_AT_ONCE, n),
    )
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def solve(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """Contrasts Z (k, n) with Σ Z = rows up to a constant, and two notes on the solution.

    They are the remainder rows - Σ Z, and a one for each row that did not converge.
    """
    return _solve_rows(matrix, rows, tolerance)


@solve.defjvp
def _solve_jvp(tolerance: float, primals: tuple, tangents: tuple) -> tuple:
    """Differentiate the equation, not the iterations, and solve it tightly for that."""

    def implicit(matrix: Toeplitz, rows: Array) -> Solved:
        return jax.lax.custom_linear_solve(
            lambda z: matrix.times(matrix.contrast(z)),
            rows,
            lambda _, b: _solve_rows(matrix, b, _tightest(b.dtype)),
            symmetric=True,
            has_aux=True,
        )

    return jax.jvp(implicit, primals, tangents)
