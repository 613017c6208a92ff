"""Solve Σ Z = X by conjugate gradients, from products with Σ alone."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import inner, orthonormalise
from gmwmx_jax.estimator.solvers.base import Solved
from gmwmx_jax.estimator.solvers.preconditioner import Preconditioner
from gmwmx_jax.noise.spectrum import LANES

MAX_STEPS = 2000
_BLOCK_ROWS, _LARGEST_BLOCK = 12, 16

Operator = Callable[[Array], Array]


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
    matrix: Operator, precondition: Preconditioner, tolerance: float, rows: Array
) -> tuple[Array, Array, Array]:
    """Block conjugate gradients (O'Leary 1980): each row also moves along the others' directions.

    What the preconditioner gets wrong at the ends and in long gaps is the same for all rows, so
    sharing nearly halves the steps. With the remainder R, the preconditioner M and the directions
    P, a step is

        P ← R M - (R M Σ Pᵀ)(P Σ Pᵀ)⁻¹ P,   α = R Pᵀ (P Σ Pᵀ)⁻¹,   Z += α P,   R -= α P Σ.

    The squared Σ-norm of a row's error is nearly r M rᵀ, and the steps end when that is small.
    """
    # Rows share directions only where rounding leaves the angles between them clear enough.
    is_sharp = precondition.spread() * jnp.finfo(rows.dtype).eps < max(1e-3, 10 * tolerance)
    shared = is_sharp | np.eye(len(rows), dtype=bool)

    def step(state: _State) -> _State:
        guess = precondition.finish(state.transforms)
        directions = guess - jax.lax.cond(
            state.steps > 0,
            lambda: (inner(guess, state.images) * shared) @ state.inverse @ state.directions,
            lambda: jnp.zeros_like(guess),
        )
        images = matrix(directions)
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
            active=state.active & (precondition.norms(transforms) > tolerance**2 * norm_squared),
            steps=state.steps + 1,
        )

    zero, zeros = jnp.zeros_like(rows[:, 0]), jnp.zeros_like(rows)
    first = precondition.transform(rows)
    start = _State(zeros, rows, first, zeros, zeros, jnp.diag(zero), zero, jnp.any(rows, -1), 0)
    end = jax.lax.while_loop(lambda s: s.active.any() & (s.steps < MAX_STEPS), step, start)
    return end.solution, end.remainder, end.active.any()


def iterate(
    matrix: Operator, precondition: Preconditioner, tolerance: float, rows: Array
) -> Solved:
    """To a relative error of `tolerance` in Σ-norm, for contrasts (k, n).

    It takes a block of rows at a time, so that blocks of padding cost nothing.
    """
    count, n = rows.shape
    size = -(-count // LANES) * LANES if count <= _LARGEST_BLOCK else _BLOCK_ROWS
    *results, unfinished = jax.lax.map(
        partial(_conjugate_gradients, matrix, precondition, tolerance),
        jnp.pad(rows, [(0, -count % size), (0, 0)]).reshape(-1, size, n),
    )
    solution, remainder = (result.reshape(-1, n)[:count] for result in results)
    # Z Xᵀ + X Zᵀ - Z Σ Zᵀ, whose error is the square of the solution's.
    products = inner(solution, rows)
    normal = products + inner(solution, remainder)
    return Solved(solution, (normal + normal.T) / 2, products, unfinished.any().astype(rows.dtype))
