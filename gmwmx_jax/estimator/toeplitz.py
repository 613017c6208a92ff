"""Solve Σ Z = X on the observed samples by conjugate gradients, without forming Σ."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import divide, orthonormalise, running_sum
from gmwmx_jax.estimator.shortcuts import BLOCK
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.spectrum import circulant_product, embedding_spectrum, nearest_spectrum

# Relative errors of a solution in Σ-norm. They enter the estimates squared.
FAST, CAREFUL = 4e-3, 1e-6
MAX_STEPS = 2000
_LONG_RECORD = 7000
_MILD_SPREAD = 1000  # in such a record
_LANES = 4  # rows that a CPU transforms at once
_BLOCK_ROWS, _LARGEST_BLOCK = 12, 16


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

    def spread(self) -> Array:
        """The spectrum's largest value over its least."""
        return divide(self.inverse_spectrum.max(), self.inverse_spectrum[1:].min())

    def times(self, contrasts: Array) -> Array:
        return self.contrast(circulant_product(self.spectrum, contrasts))


def toeplitz(slopes: Array, mask: Array) -> tuple[Toeplitz, Array]:
    """The operator, and Σ (n,) applied to the weights of the observed mean."""
    n = len(mask)
    transforms = jnp.fft.rfft(jnp.stack([slopes, divide(mask, mask.sum())]), 2 * n)
    spectrum = embedding_spectrum(transforms[0])
    nearest = jax.lax.stop_gradient(nearest_spectrum(slopes, running_sum(slopes) - slopes))
    matrix = Toeplitz(mask, spectrum, divide(1.0, nearest))
    return matrix, jnp.fft.irfft(spectrum * transforms[1])[:n]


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
    length = matrix.mask.sum() / _LONG_RECORD
    steep = jax.lax.rsqrt(jnp.maximum(matrix.spread() / (_MILD_SPREAD * jnp.maximum(length, 1)), 1))
    short = jnp.minimum(length, 1) ** 3
    return jnp.maximum(tolerance * steep * short, _tightest(short.dtype))


class _State(NamedTuple):
    solution: Array
    remainder: Array
    directions: Array
    images: Array  # Σ directions
    inverse: Array  # of directions @ images.T
    norm_squared: Array  # of each row of the solution: its squared Σ-norm
    gain: Array  # what the last step added to that
    active: Array
    steps: Array | int


def _conjugate_gradients(
    matrix: Toeplitz, precondition: Callable[[Array], Array], tolerance: float, rows: Array
) -> Solved:
    """Block conjugate gradients (O'Leary 1980): each row also moves along the others' directions.

    What the preconditioner gets wrong at the ends and in long gaps is the same for all rows, so
    sharing nearly halves the steps. They end when the next would change no row by `tolerance`.
    With the remainder R, the preconditioner M and the directions P, a step is

        P ← R M - (R M Σ Pᵀ)(P Σ Pᵀ)⁻¹ P,   α = R Pᵀ (P Σ Pᵀ)⁻¹,   Z += α P,   R -= α P Σ.
    """
    wanted = _step_limit(matrix, tolerance)
    # Where rounding blurs the angles between directions, each row keeps to its own.
    sharp = matrix.spread() * jnp.finfo(rows.dtype).eps < 1e-3
    shared = sharp | np.eye(len(rows), dtype=bool)

    def step(state: _State) -> _State:
        guess = precondition(state.remainder)
        directions = guess - jax.lax.cond(
            state.steps > 0,
            lambda: (guess @ state.images.T * shared) @ state.inverse @ state.directions,
            lambda: jnp.zeros_like(guess),
        )
        images = matrix.times(directions)
        gram = directions @ images.T * shared
        factor, _ = orthonormalise((gram + gram.T) / 2)
        reach = (state.remainder @ directions.T * shared) @ factor.T
        lengths, gain = reach @ factor, jnp.sum(reach**2, -1)
        coming = gain * jnp.where(gain < state.gain, divide(gain, state.gain), 1)
        return _State(
            solution=state.solution + lengths @ directions,
            remainder=state.remainder - lengths @ images,
            directions=directions,
            images=images,
            inverse=factor.T @ factor,
            norm_squared=state.norm_squared + gain,
            gain=gain,
            active=state.active & (coming > wanted**2 * (state.norm_squared + gain)),
            steps=state.steps + 1,
        )

    zero, zeros = jnp.zeros_like(rows[:, 0]), jnp.zeros_like(rows)
    start = _State(zeros, rows, zeros, zeros, jnp.diag(zero), zero, zero, jnp.any(rows, -1), 0)
    end = jax.lax.while_loop(lambda s: s.active.any() & (s.steps < MAX_STEPS), step, start)
    return end.solution, (end.remainder, end.active.astype(rows.dtype))


@full_precision
def _solve_rows(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """A block of rows at a time, so that blocks of padding cost nothing."""
    count, n = rows.shape
    size = -(-count // _LANES) * _LANES if count <= _LARGEST_BLOCK else _BLOCK_ROWS
    padded = jnp.pad(matrix.contrast(rows), [(0, -count % size), (0, 0)])
    results = jax.lax.map(
        partial(_conjugate_gradients, matrix, _preconditioner(matrix), tolerance),
        padded.reshape(-1, size, n),
    )
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def solve(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """Contrasts Z (k, n) with Σ Z = rows up to a constant, and two notes on the solution.

    They are the remainder rows - Σ Z, and a one for each row that did not converge.
    """
    return _solve_rows(matrix, rows, tolerance)


@solve.defjvp
@full_precision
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
