"""The fast approximation to the kernel K of `expectation`, against which it is tested.

Wide windows see only sums over blocks of samples, so the exact code runs on those. What happens
within a block is put back at short lags, in the amount that makes K exact for one known noise.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.expectation import Geometry, exact_geometry, regression_kernel
from gmwmx_jax.estimator.linalg import divide
from gmwmx_jax.estimator.wavelet import window_weights

BLOCK = 16
_NODES = 7  # lags kept in each octave
_BELOW_BLOCK = 4  # scales whose windows are narrower than a block
_NARROW = 6  # scales whose windows are too narrow for whole blocks to place a step


def blocked_geometry(mask: Array, basis: Array, span: Array, scales: int) -> Geometry:
    """What `blocked_kernel` needs of `exact_geometry`, at a fraction of its cost."""
    n = len(mask)
    wide = max(scales - _BELOW_BLOCK, 1)
    coarse = exact_geometry(_block_sums(mask), _block_sums(basis), span, wide, BLOCK)

    narrow = min(_NARROW, scales)
    rest = slice(_NARROW - _BELOW_BLOCK, None)
    kernels, grams = _narrow_windows(mask, basis, span, narrow)
    kernel = jnp.concatenate(
        [jnp.pad(kernels, [(0, 0), (0, n - kernels.shape[1])]), _spread(coarse.mask_kernel[rest])]
    )
    return Geometry(kernel, jnp.concatenate([grams, coarse.gram[rest]]), coarse.filtered)


def blocked_kernel(
    geometry: Geometry, sums: Array, weights: Array, semivariogram: Array, covariance: Array
) -> Array:
    """K (J, n), from the `sums` of `coefficient_sums` and the regression's weights (p, n).

    The weights are optimal for noise with this `semivariogram` (n,), under which the coefficients
    have this `covariance` V. For that noise the regression part is exactly -tr(AᵀQA V).
    """
    # Against a smooth ΣB, the cross term of a window below a block falls with its width squared.
    reuse = np.eye(len(geometry.gram), len(geometry.filtered), -_BELOW_BLOCK, sums.dtype)
    reuse[:_BELOW_BLOCK, 0] = 4.0 ** np.arange(-_BELOW_BLOCK, 0)[: len(reuse)]
    regression = _spread(regression_kernel(geometry, _block_sums(weights), reuse))
    regression_error = -jnp.sum(geometry.gram * covariance, (1, 2)) - regression @ semivariogram

    # Under white noise a coefficient's weight times its variance is 1/τ, whatever its gaps.
    scales = (2 ** np.arange(1, sums.shape[1] + 1)).astype(sums.dtype)
    mask_error = divide(sums[3], sums[1] * scales) - geometry.mask_kernel[:, 1:].sum(1)

    lags = np.arange(BLOCK)
    short = (np.maximum(np.clip(scales / 2, 2, BLOCK)[:, None] - lags, 0) * (lags > 0)).astype(
        sums.dtype
    )
    amount = mask_error / short.sum(1) + divide(regression_error, semivariogram[:BLOCK] @ short.T)
    return (geometry.mask_kernel + regression).at[:, :BLOCK].add(amount[:, None] * short)


def _block_sums(rows: Array) -> Array:
    return rows.reshape(*rows.shape[:-1], rows.shape[-1] // BLOCK, BLOCK).sum(-1)


def _spread(kernel: Array) -> Array:
    """A kernel on lags between blocks, as one on lags between their samples."""
    share = ((BLOCK - np.arange(BLOCK)) / BLOCK**2).astype(kernel.dtype)
    own = kernel.at[:, 0].multiply(2)  # lags within a block have both signs
    following = jnp.pad(kernel[:, 1:], [(0, 0), (0, 1)])
    spread = own[..., None] * share + following[..., None] * (1 / BLOCK - share)
    return spread.reshape(len(kernel), kernel.shape[1] * BLOCK)


def _narrow_windows(mask: Array, basis: Array, span: Array, scales: int) -> tuple[Array, Array]:
    """The mask kernel (J, 2^J) from every m-th window, and AᵀQA from at least 4 in m."""
    kernels, grams = [], []
    counts, sums, stride = mask, basis, 1
    for m in (2**j for j in range(scales)):
        step = m // stride
        before, after = counts[:-step], counts[step:]
        inside = jnp.arange(len(before)) * stride + 2 * m <= span
        weights = window_weights(before, after, m, inside)
        tap_a, tap_b = (jnp.sqrt(weights) * divide(0.5, count) for count in (before, after))

        coefficients = sums[:, step:] * tap_b - sums[:, :-step] * tap_a
        grams.append(divide(coefficients @ coefficients.T, weights.sum()))

        cells = mask.reshape(-1, m)
        filters = jnp.hstack([-cells[:-1] * tap_a[::step, None], cells[1:] * tap_b[::step, None]])
        kernel = _diagonal_sums(filters.T @ filters)
        kernels.append(jnp.pad(divide(-2 * kernel, weights[::step].sum()), (0, 2**scales - 2 * m)))

        keep = 2 if m >= 4 else 1
        counts = jnp.pad(before + after, (0, step))[::keep]
        sums = jnp.pad(sums[:, :-step] + sums[:, step:], [(0, 0), (0, step)])[:, ::keep]
        stride *= keep
    return jnp.stack(kernels), jnp.stack(grams)


def _diagonal_sums(matrix: Array) -> Array:
    """Sums of the main and upper diagonals: rows one longer turn them into columns."""
    size = len(matrix)
    return jnp.pad(jnp.triu(matrix).ravel(), (0, size)).reshape(size, size + 1).sum(0)[:size]


def _octave_nodes(start: int) -> np.ndarray:
    return np.round(
        start + (start - 1) * (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2
    )


def folded_lags(n: int) -> np.ndarray:
    """The lags that `fold` keeps: all below 16, then seven Chebyshev nodes in each octave."""
    octaves = [_octave_nodes(2**k) for k in range(4, (n - 1).bit_length())]
    return np.concatenate([np.arange(min(n, 16)), *octaves]).astype(int)


def _interpolations(n: int, dtype: np.dtype) -> Iterator[tuple[int, np.ndarray]]:
    """Each octave's first lag, and the matrix (lags, nodes) that interpolates in it."""
    for start in (2**k for k in range(4, (n - 1).bit_length())):
        lags, nodes = np.arange(start, min(2 * start, n)), _octave_nodes(start)
        at_lags, at_nodes = (np.vander(2 * x / start - 3, _NODES) for x in (lags, nodes))
        yield start, (at_lags @ np.linalg.inv(at_nodes)).astype(dtype)


def fold(kernel: Array) -> Array:
    """K (J, n) as a kernel on `folded_lags`, by interpolating a smooth γ between them.

    That keeps all work of length n out of the optimiser's loop, for an error of about 1e-6.
    """
    octaves = _interpolations(kernel.shape[1], kernel.dtype)
    pieces = [kernel[:, start : 2 * start] @ matrix for start, matrix in octaves]
    return jnp.concatenate([kernel[:, :16], *pieces], axis=1)


def unfold(values: Array, n: int) -> Array:
    """Rows on `folded_lags`, interpolated to all n lags."""
    pieces = [
        values[:, 16 + k * _NODES :][:, :_NODES] @ matrix.T
        for k, (_, matrix) in enumerate(_interpolations(n, values.dtype))
    ]
    return jnp.concatenate([values[:, :16], *pieces], axis=1)
