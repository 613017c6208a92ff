"""The geometry of windows that are too narrow for whole blocks to place a step, from a sample.

The results are good to a few digits, so float32 serves for them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import diagonal_sums, divide, inner

SCALES = 6
_WIDTHS = [2**j for j in range(SCALES)]


def _taps(before: Array, after: Array, m: int, stride: int, span: Array) -> list[Array]:
    """The filter's taps in each of two windows, times the root of `window_weights`, and those.

    The windows hold `before` and `after` observations, and start `stride` samples apart.
    """
    inside = (jnp.arange(len(before)) * stride + 2 * m <= span) & (before * after > 0)
    shared = inside / jnp.sqrt(jnp.maximum(2 * m * before * after * (before + after), 1))
    return [after * shared, before * shared, (2 * before * after * shared) ** 2]


def mask_kernel(mask: Array, span: Array) -> Array:
    """The mask part (SCALES, 2^SCALES) of K, from every m-th window."""
    kernels, counts = [], mask
    for m in _WIDTHS:
        tap_a, tap_b, weights = _taps(counts[:-1], counts[1:], m, m, span)
        cells = mask.reshape(-1, m)
        filters = jnp.hstack([-cells[:-1] * tap_a[:, None], cells[1:] * tap_b[:, None]])
        kernel = diagonal_sums(filters.T @ filters)
        kernels.append(jnp.pad(divide(-2 * kernel, weights.sum()), (0, 2**SCALES - 2 * m)))
        counts = counts[::2] + counts[1::2]
    return jnp.stack(kernels)


def grams(rows: Array, span: Array) -> Array:
    """AᵀQA (SCALES, p, p) from at least four windows in m, for the mask and the basis as `rows`."""
    found, stride = [], 1
    for m in _WIDTHS:
        step = m // stride
        before, after = rows[:, :-step], rows[:, step:]
        tap_a, tap_b, weights = _taps(before[0], after[0], m, stride, span)
        coefficients = after[1:] * tap_b - before[1:] * tap_a
        found.append(divide(inner(coefficients, coefficients), weights.sum()))
        rows, stride = (before + after, 1) if m < 4 else (_every_other(rows, step), 2 * stride)
    return jnp.stack(found)


def _every_other(rows: Array, step: int) -> Array:
    """rows[t] + rows[t + step] for even t. XLA would work out a plain sum again for each use."""
    zero, window = np.zeros((), rows.dtype), (1, 2)
    return jax.lax.reduce_window(rows, zero, jax.lax.add, window, window, "VALID", None, (1, step))
