"""The geometry of windows that are too narrow for whole blocks to place a step, from a sample.

The results are good to a few digits, so float32 serves for them.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from gmwmx_jax.estimator.linalg import diagonal_sums, divide, inner
from gmwmx_jax.estimator.tiles import Tile, Tiles

SCALES = 6
_WIDTHS = [2**j for j in range(SCALES)]
_REACH = 2**SCALES  # samples in the widest pair of windows


def _taps(before: Array, after: Array, m: int, inside: Array) -> list[Array]:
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
        kernels.append(jnp.pad(divide(-2 * kernel, weights.sum()), (0, _REACH - 2 * m)))
        counts = counts[::2] + counts[1::2]
    return jnp.stack(kernels)


def grams(
    mask: Array, basis: Array, span: Array, tiles: Tiles, dtype: DTypeLike = np.float32
) -> Array:
    """AᵀQA (SCALES, p, p) for the `basis` A, from at least four windows in m."""

    def add_tile(carry: tuple, tile: Tile) -> tuple[tuple, None]:
        """The windows that end in the tile. They may begin in the `latest` samples before it."""
        (latest, totals), found, stride = carry, [], 1
        own = jnp.vstack([tile.of(mask), tile.of(basis)], dtype=dtype)
        sums = jnp.hstack([latest, own])  # over the m samples from every `stride`-th one on
        for m in _WIDTHS:
            step, count = m // stride, tile.size // stride
            before, after = sums[:, -count - step : -step], sums[:, -count:]
            ends = tile.start + stride * jnp.arange(1, count + 1)
            tap_a, tap_b, weights = _taps(before[0], after[0], m, (ends >= 2 * m) & (ends <= span))
            coefficients = after[1:] * tap_b - before[1:] * tap_a
            found.append((inner(coefficients, coefficients), weights.sum()))
            if m < 4:
                sums = sums[:, :-step] + sums[:, step:]
            else:
                sums, stride = _every_other(sums, step), 2 * stride
        return (own[:, -_REACH:], jax.tree.map(jnp.add, totals, found)), None

    zeros = partial(jnp.zeros, dtype=dtype)
    start = zeros((len(basis) + 1, _REACH)), [(zeros((len(basis),) * 2), zeros(()))] * SCALES
    (_, totals), _ = tiles.scan(add_tile, start)
    return jnp.stack([divide(products, weight) for products, weight in totals])


def _every_other(rows: Array, step: int) -> Array:
    """rows[t] + rows[t + step] for even t. XLA would work out a plain sum again for each use."""
    zero, window = np.zeros((), rows.dtype), (1, 2)
    return jax.lax.reduce_window(rows, zero, jax.lax.add, window, window, "VALID", None, (1, step))
