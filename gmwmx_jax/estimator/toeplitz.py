"""Solve Σ Z = X on the observed samples by conjugate gradients, without forming Σ."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from gmwmx_jax.estimator.linalg import ITERATED, divide, inner, orthonormalise, running_sum
from gmwmx_jax.estimator.preconditioner import Periodic, preconditioner
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.spectrum import (
    LANES,
    circulant_product,
    embedding_spectrum,
    nearest_rows,
    nearest_spectrum,
    padded_transforms,
)

# Relative errors of a solution in Σ-norm. They enter the estimates squared.
FAST, MODERATE, CAREFUL = 0.035, 1e-3, 1e-6
MAX_STEPS = 2000
LONG_RECORD = 5000
_BLOCK_ROWS, _LARGEST_BLOCK = 12, 16


class Solved(NamedTuple):
    """For Σ Z = X, up to a constant in each row."""

    solution: Array  # (k, n) the contrasts Z
    excess: Array  # (k, k): Z Rᵀ, with the remainder R = X - Z Σ
    unfinished: Array  # (k,) one for a row that has not converged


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
    transforms, others = padded_transforms(
        jnp.stack([slopes, divide(mask, mask.sum())]),
        jax.lax.stop_gradient(nearest_rows(slopes, running_sum(slopes) - slopes)),
    )
    spectrum = embedding_spectrum(transforms[0])
    nearest = jax.lax.stop_gradient(nearest_spectrum(others[:, ::2]))
    matrix = Toeplitz(mask, spectrum, divide(1.0, nearest))
    return matrix, jnp.fft.irfft(spectrum * transforms[1])[:n]


def _error_limit(mask: Array, tolerance: float) -> Array:
    """`tolerance` is for a long record.

    In a short one the regression, and so its error, is a larger part of the wavelet variance.
    """
    short = jnp.minimum(mask.sum() / LONG_RECORD, 1) ** 7
    return jnp.maximum(tolerance * short, _tightest(mask.dtype))


def _is_sharp(matrix: Toeplitz, dtype: np.dtype, limit: Array) -> Array:
    """Whether rounding leaves the angles between directions clear enough for rows to share them."""
    return matrix.spread() * jnp.finfo(dtype).eps < jnp.maximum(1e-3, 10 * limit)


class _State(NamedTuple):
    solution: Array
    remainder: Array
    transforms: Array  # of the remainder, by the preconditioner
    directions: Array
    images: Array  # Σ directions
    inverse: Array  # of directions @ images.T
    norm_squared: Array  # of each row of the solution: its squared Σ-norm
    active: Array
    steps: Array | int


def _conjugate_gradients(
    matrix: Toeplitz, precondition: Periodic, tolerance: float, rows: Array
) -> tuple[Array, Array, Array]:
    """Block conjugate gradients (O'Leary 1980): each row also moves along the others' directions.

    What the preconditioner gets wrong at the ends and in long gaps is the same for all rows, so
    sharing nearly halves the steps. With the remainder R, the preconditioner M and the directions
    P, a step is

        P ← R M - (R M Σ Pᵀ)(P Σ Pᵀ)⁻¹ P,   α = R Pᵀ (P Σ Pᵀ)⁻¹,   Z += α P,   R -= α P Σ.

    The squared Σ-norm of a row's error is nearly r M rᵀ, and the steps end when that is small.
    """
    wanted = _error_limit(matrix.mask, tolerance)
    shared = _is_sharp(matrix, rows.dtype, wanted) | np.eye(len(rows), dtype=bool)

    def step(state: _State) -> _State:
        guess = precondition.finish(state.transforms)
        directions = guess - jax.lax.cond(
            state.steps > 0,
            lambda: (inner(guess, state.images) * shared) @ state.inverse @ state.directions,
            lambda: jnp.zeros_like(guess),
        )
        images = matrix.times(directions)
        gram = inner(directions, images) * shared
        factor, _ = orthonormalise((gram + gram.T) / 2)
        reach = (inner(state.remainder, directions) * shared) @ factor.T
        lengths, norm_squared = reach @ factor, state.norm_squared + jnp.sum(reach**2, -1)
        remainder = state.remainder - lengths @ images
        transforms = precondition.transform(remainder)
        return _State(
            solution=state.solution + lengths @ directions,
            remainder=remainder,
            transforms=transforms,
            directions=directions,
            images=images,
            inverse=factor.T @ factor,
            norm_squared=norm_squared,
            active=state.active & (precondition.norms(transforms) > wanted**2 * norm_squared),
            steps=state.steps + 1,
        )

    zero, zeros = jnp.zeros_like(rows[:, 0]), jnp.zeros_like(rows)
    first = precondition.transform(rows)
    start = _State(zeros, rows, first, zeros, zeros, jnp.diag(zero), zero, jnp.any(rows, -1), 0)
    end = jax.lax.while_loop(lambda s: s.active.any() & (s.steps < MAX_STEPS), step, start)
    return end.solution, end.remainder, end.active.astype(np.float32)


def _in_blocks(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """A block of rows at a time, so that blocks of padding cost nothing."""
    count, n = rows.shape
    size = -(-count // LANES) * LANES if count <= _LARGEST_BLOCK else _BLOCK_ROWS
    precondition = preconditioner(matrix.mask, matrix.inverse_spectrum)
    results = jax.lax.map(
        partial(_conjugate_gradients, matrix, precondition, tolerance),
        jnp.pad(rows, [(0, -count % size), (0, 0)]).reshape(-1, size, n),
    )
    solution, remainder, unfinished = (r.reshape(-1, *r.shape[2:])[:count] for r in results)
    return Solved(solution, inner(solution, remainder), unfinished)


@partial(jax.jit, static_argnums=2)
@full_precision
def _solve_rows(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """A rough solution under mild noise is found in float32: its error hides the rounding."""
    if rows.dtype == np.float32 or tolerance < FAST or rows.shape[1] < LONG_RECORD:
        return _in_blocks(matrix, rows, tolerance)
    limit = _error_limit(matrix.mask, tolerance)
    is_enough = (limit > MODERATE) & _is_sharp(matrix, np.dtype(np.float32), limit)

    def in_precision(dtype: np.dtype, chosen: Array) -> Solved:
        # Under `vmap` both branches run, and zeros take no steps.
        cast = jax.tree.map(lambda leaf: leaf.astype(dtype), matrix)
        solved, excess, unfinished = _in_blocks(cast, (rows * chosen).astype(dtype), tolerance)
        return Solved(solved.astype(rows.dtype), excess.astype(rows.dtype), unfinished)

    return jax.lax.cond(
        is_enough,
        partial(in_precision, np.dtype(np.float32), is_enough),
        partial(in_precision, rows.dtype, ~is_enough),
    )


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def solve(matrix: Toeplitz, rows: Array, tolerance: float) -> Solved:
    """Solve Σ Z = `rows` for contrasts (k, n), to a relative error of `tolerance` in Σ-norm."""
    return _solve_rows(matrix, rows, tolerance)


@solve.defjvp
@full_precision
def _solve_jvp(tolerance: float, primals: tuple, tangents: tuple) -> tuple:
    """Differentiate the equation, not the iterations, and solve it tightly for that."""
    (matrix, rows), (change, more) = primals, tangents

    def times(matrix: Toeplitz, z: Array) -> Array:
        return matrix.times(matrix.contrast(z))

    def tightly(_: object, rows: Array) -> tuple[Array, Array]:
        return _solve_rows(matrix, matrix.contrast(rows), _tightest(rows.dtype))[::2]

    def inverse(rows: Array) -> tuple[Array, Array]:
        own = partial(times, matrix)
        return jax.lax.custom_linear_solve(own, rows, tightly, symmetric=True, has_aux=True)

    solved, unfinished = inverse(rows)
    solved = checkpoint_name(solved, ITERATED)
    _, pushed = jax.jvp(partial(times, z=solved), (matrix,), (change,))
    # A tight solution has no excess. Under `vmap` these zeros must be batched as the primal's are.
    none = 0 * solved[:, :1] * solved[:, 0]
    return Solved(solved, none, unfinished), Solved(inverse(more - pushed)[0], none, 0 * unfinished)
