"""Numerical helpers: guarded division, small systems that may be singular, running sums.

They are called in many places, and `jit` lets them be traced once.
"""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.noise.precision import full_precision

T = TypeVar("T")

BLOCK = 16  # samples in each of `block_sums`
_PIECE = 2000


@jax.jit
def divide(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is not positive; its gradient is finite."""
    valid = denominator > 0
    return jnp.where(valid, numerator / jnp.where(valid, denominator, 1), 0)


@jax.jit
def root(x: Array) -> Array:
    """The square root, or zero where x is not positive; its gradient is finite."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


def constant_unless(is_sound: Array, values: T) -> T:
    """The same values, with no derivative unless `is_sound`.

    What is computed from a failed series may have a NaN for its derivative, even where a loss masks
    it. This keeps that from reaching what the series shares with others.
    """
    return jax.tree.map(lambda x: jnp.where(is_sound, x, jax.lax.stop_gradient(x)), values)


def inner(a: Array, b: Array) -> Array:
    """a @ b.T. Long rows go a piece at a time, since XLA would first transpose them in full."""
    pieces = a.shape[1] // _PIECE
    if pieces < 2:
        return a @ b.T

    def product(start: Array) -> Array:
        return jnp.inner(*(jax.lax.dynamic_slice_in_dim(x, start, _PIECE, 1) for x in (a, b)))

    rest = a[:, pieces * _PIECE :] @ b[:, pieces * _PIECE :].T
    return jax.lax.map(product, jnp.arange(pieces) * _PIECE).sum(0) + rest


def transpose(matrix: Array) -> Array:
    """A copy. XLA would fold a plain transpose into the next product, which then takes longer."""
    return jax.lax.optimization_barrier(matrix.T)


def rank_tolerance(dtype: jnp.dtype) -> float:
    """The share of a column's squared norm below which it counts as dependent on others."""
    return 1e-11 if jnp.finfo(dtype).bits == 64 else 1e-5


@jax.custom_jvp
@jax.jit
def orthonormalise(matrix: Array) -> tuple[Array, Array]:
    """Gram-Schmidt on a Gram matrix (k, k): triangular F with F M Fᵀ = I, and the rows kept.

    A row that depends on earlier ones, is zero in F.
    """

    def norm(pivot: Array) -> Array:
        return divide(1.0, root(jnp.where(pivot > rank_tolerance(pivot.dtype), pivot, 0)))

    scale = divide(1.0, root(jnp.diag(matrix)))
    factor = _eliminate(matrix * jnp.outer(scale, scale), jnp.diag(scale), norm)
    return factor, jnp.diag(factor) > 0


@orthonormalise.defjvp
@full_precision
def _orthonormalise_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """F M Fᵀ stays I, and F stays triangular."""
    factor, kept = orthonormalise(*primals)
    half = (np.tri(len(factor)) - np.eye(len(factor)) / 2).astype(factor.dtype)
    change = -(half * (factor @ tangents[0] @ factor.T)) @ factor
    return (factor, kept), (change, np.zeros(kept.shape, jax.dtypes.float0))


@jax.jit
def inverse_factor(matrix: Array, use: Array | bool = True) -> Array:
    """Triangular F with F M Fᵀ = I on the rows in `use` that are not zero, and zero elsewhere.

    A ridge at the level of rounding keeps F finite for a singular M.
    """
    scale = jax.lax.stop_gradient(divide(1.0, root(jnp.diag(matrix)))) * use
    ridge = jnp.where(scale > 0, 8 * len(matrix) * jnp.finfo(matrix.dtype).eps, 1)
    scaled = (matrix + matrix.T) / 2 * jnp.outer(scale, scale) + jnp.diag(ridge.astype(scale.dtype))
    return _eliminate(scaled, jnp.diag(scale), jax.lax.rsqrt)


def _eliminate(matrix: Array, rows: Array, norm: Callable[[Array], Array]) -> Array:
    """L⁻¹ rows, for the Cholesky factor L. `norm` is one over the root of a pivot.

    LAPACK is no faster at these sizes, and under `vmap` two of its solves can wait for each other's
    threads for ever (jaxlib 0.10).
    """
    index = jnp.arange(len(matrix))

    def step(k: Array | int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, factor = state
        own = norm(rest[k, k])
        column, row = jnp.where(index > k, rest[k], 0) * own, factor[k] * own
        factor = jnp.where((index == k)[:, None], row, factor - jnp.outer(column, row))
        return rest - jnp.outer(column, column), factor

    return jax.lax.fori_loop(0, len(matrix), step, (matrix, rows))[1] if len(matrix) else rows


def solve_with_pivots(matrix: Array, columns: Array) -> tuple[Array, Array]:
    """M⁻¹ columns and log |det M| for a small M that is not symmetric, by Gauss and Jordan."""
    index = jnp.arange(len(matrix))

    def step(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        table, log_determinant = state
        best = jnp.argmax(jnp.where(index >= k, jnp.abs(table[:, k]), -1))
        row, pivot = table[best] / table[best, k], table[best, k]
        table = jnp.where((index == best)[:, None], table[k], table)
        table = jnp.where((index == k)[:, None], row, table - table[:, k, None] * row)
        return (table, log_determinant + jnp.log(jnp.abs(pivot))), None

    state = jnp.hstack([matrix, columns]), jnp.zeros((), matrix.dtype)
    (table, log_determinant), _ = jax.lax.scan(step, state, index, unroll=True)
    return table[:, len(matrix) :], log_determinant


@jax.custom_jvp
def partial_inverse(matrix: Array, use: Array | bool = True) -> Array:
    """The inverse on the rows in `use` that are not zero, and zero elsewhere."""
    factor = inverse_factor(matrix, use)
    return factor.T @ factor


@partial_inverse.defjvp
@full_precision
def _partial_inverse_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inverse, change = partial_inverse(*primals), tangents[0]
    return inverse, -inverse @ (change + change.T) @ inverse / 2


@jax.custom_jvp
def log_volume(matrix: Array) -> Array:
    """The log determinant, on the rows that are not zero."""
    pivots = jnp.diag(inverse_factor(matrix))
    return -2 * jnp.log(jnp.where(pivots > 0, pivots, 1)).sum()


log_volume.defjvps(lambda change, _, matrix: jnp.sum(partial_inverse(matrix) * change))


@jax.custom_jvp
def totals(*terms: Array) -> tuple[Array, ...]:
    """The sum of each (n,). XLA makes one pass of this and of whatever computes the terms."""
    if jnp.finfo(terms[0].dtype).bits < 64:  # one pass would add up their rounding
        return tuple(term.sum() for term in terms)
    zeros = (np.zeros((), terms[0].dtype),) * len(terms)
    return jax.lax.reduce(terms, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))


@totals.defjvp
def _totals_jvp(terms: tuple, tangents: tuple) -> tuple:
    return totals(*terms), tuple(tangent.sum() for tangent in tangents)


@jax.custom_jvp
def sum_rows(array: Array) -> Array:
    """The sum over the last axis but one. A short sum written out fuses with what it sums."""
    rows = array.shape[-2]
    if rows > 16:
        return array.sum(-2)
    return sum((array[..., row, :] for row in range(1, rows)), array[..., 0, :])


sum_rows.defjvps(lambda change, *_: change.sum(-2))  # whose transpose is much the faster


@jax.jit
def running_sum(rows: Array) -> Array:
    """`cumsum` along the last axis, as products with small triangles, which XLA runs faster."""
    n, width = rows.shape[-1], 32
    if n <= 4 * width:
        return rows @ np.tri(n, dtype=rows.dtype).T
    padded = jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, -n % width)])
    within = running_sum(padded.reshape(*rows.shape[:-1], -1, width))
    before = running_sum(within[..., -1]) - within[..., -1]
    return (within + before[..., None]).reshape(padded.shape)[..., :n]


@jax.custom_jvp
def block_sums(rows: Array) -> Array:
    """Written out, the sum is three times as fast. Its derivative is less code as a reduction."""
    return reduce(jnp.add, (jax.lax.slice_in_dim(rows, k, None, BLOCK, -1) for k in range(BLOCK)))


block_sums.defjvps(lambda change, sums, _: change.reshape(*sums.shape, BLOCK).sum(-1))


def diagonal_sums(matrices: Array) -> Array:
    """Sums (..., k) of the main and upper diagonals: rows one longer turn them into columns."""
    *batch, size, _ = matrices.shape
    flat = jnp.pad(jnp.triu(matrices).reshape(*batch, -1), [(0, 0)] * len(batch) + [(0, size)])
    return flat.reshape(*batch, size, size + 1).sum(-2)[..., :size]
