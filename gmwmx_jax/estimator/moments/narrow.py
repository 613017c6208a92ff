"""The geometry of windows that are too narrow for whole blocks to place a step, from a sample.

The results are good to a few digits, so float32 serves for them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import diagonal_sums, divide, inner
from gmwmx_jax.estimator.tiles import Tile, Tiles

SCALES = 6
_WIDTHS = [2**j for j in range(SCALES)]
_REACH = 2**SCALES  # samples in the widest pair of windows


def _taps(before: Array, after: Array, m: Array | int, inside: Array) -> list[Array]:
    """The filter's taps in each of two windows, times the root of `window_weights`, and those.

    The windows hold `before` and `after` observations.
    """
    inside &= before * after > 0
    shared = inside / jnp.sqrt(jnp.maximum(2 * m * before * after * (before + after), 1))
    return [after * shared, before * shared, (2 * before * after * shared) ** 2]


def mask_kernel(mask: Array, span: Array) -> Array:
    """The mask part (SCALES, 2^SCALES) of K, from every m-th window."""
    kernels, counts = [], mask
    for m in _WIDTHS:
        inside = jnp.arange(2, len(counts) + 1) * m <= span
        tap_a, tap_b, weights = _taps(counts[:-1], counts[1:], m, inside)
        cells = mask.reshape(-1, m)
        filters = jnp.hstack([-cells[:-1] * tap_a[:, None], cells[1:] * tap_b[:, None]])
        kernel = diagonal_sums(filters.T @ filters)
        kernels.append(jnp.pad(divide(-2 * kernel, weights.sum()), (0, 2**SCALES - 2 * m)))
        counts = counts[::2] + counts[1::2]
    return jnp.stack(kernels)


def grams(mask: Array, basis: Array, span: Array, tiles: Tiles) -> Array:
    """AᵀQA (SCALES, p, p) for the `basis` A. A tile has the windows that end in it."""

    def add_tile(carry: tuple, tile: Tile) -> tuple[tuple, None]:
        def widen(sums: Array, m: Array) -> tuple[Array, tuple[Array, Array]]:
            """`sums` are over the m samples up to each one."""
            earlier = jnp.pad(sums, [(0, 0), (_REACH, 0)])
            earlier = jax.lax.dynamic_slice_in_dim(earlier, _REACH - m, sums.shape[1], 1)
            before, after = earlier[:, _REACH:], sums[:, _REACH:]
            inside = (tile.epochs + 1 >= 2 * m) & (tile.epochs < span)
            tap_a, tap_b, weights = _taps(before[0], after[0], m.astype(sums.dtype), inside)
            coefficients = after[1:] * tap_b - before[1:] * tap_a
            return sums + earlier, (inner(coefficients, coefficients), weights.sum())

        latest, totals = carry
        own = jnp.vstack([tile.of(mask), tile.of(basis)], dtype=np.float32)
        _, found = jax.lax.scan(widen, jnp.hstack([latest, own]), np.array(_WIDTHS, np.int32))
        return (own[:, -_REACH:], jax.tree.map(jnp.add, totals, found)), None

    p = len(basis)
    latest, *totals = (
        jnp.zeros(shape, np.float32) for shape in ((p + 1, _REACH), (SCALES, p, p), SCALES)
    )
    (_, (products, weights)), _ = tiles.scan(add_tile, (latest, tuple(totals)))
    return divide(products, weights[:, None, None])
