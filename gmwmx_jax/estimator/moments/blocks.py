"""The fast approximation to the kernel K of `expectation`, against which it is tested.

Wide windows see only sums over blocks of samples, so the exact code runs on those. What happens
within a block is put back at short lags, in the amount that makes K exact for one known noise.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.linalg import BLOCK, block_sums, divide, running_sum
from gmwmx_jax.estimator.moments import narrow
from gmwmx_jax.estimator.moments.expectation import Geometry, exact_geometry, regression_kernel
from gmwmx_jax.estimator.moments.interpolation import interpolation, node_lags, on_nodes
from gmwmx_jax.estimator.moments.wavelet import white_alone
from gmwmx_jax.estimator.plan import LONGEST_EXACT
from gmwmx_jax.estimator.tiles import Tiles

_BELOW_BLOCK = 4  # scales whose windows are narrower than a block
# Of the pairs from two blocks k apart, the share that is 16 k + i samples apart, and 16 k - i.
_SHARES = (BLOCK - np.arange(BLOCK)) / BLOCK**2


class BlockedKernel(NamedTuple):
    """K as the sum of a part on short lags and a part on the lags between blocks."""

    near: Array  # (J, at most 64)
    far: Array  # (J, n / BLOCK)

    @property
    def white(self) -> Array:
        """The response (J,) to unit white noise. Each row of `far` sums to zero."""
        return self.near[:, 1:].sum(1) - self.far[:, 0] / BLOCK

    def dense(self) -> Array:
        """On all n lags."""
        shares = _SHARES.astype(self.far.dtype)
        own = self.far.at[:, 0].multiply(2)  # lags within a block have both signs
        following = jnp.pad(self.far[:, 1:], [(0, 0), (0, 1)])
        spread = own[..., None] * shares + following[..., None] * (1 / BLOCK - shares)
        return spread.reshape(len(own), -1).at[:, : self.near.shape[1]].add(self.near)

    def on_nodes(self) -> Array:
        """On `node_lags`, as `on_nodes` would put it, without any array of length n."""
        n, within = self.far.shape[1] * BLOCK, np.arange(1 - BLOCK, BLOCK)
        lags = np.abs(BLOCK * node_lags(n // BLOCK)[:, None] + within)
        between = _SHARES[np.abs(within)] @ interpolation(lags, n)
        matrix = np.vstack([interpolation(np.arange(self.near.shape[1]), n), between])
        return jnp.hstack([self.near, on_nodes(self.far)]) @ matrix.astype(self.far.dtype)


class BlockedGeometry(NamedTuple):
    near: Array  # (J, 64) the mask part of K for `narrow` windows
    coarse: Geometry  # that of blocks for all else


def blocked_geometry(
    mask: Array, basis: Array, span: Array, scales: int, tiles: Tiles, at_once: bool = False
) -> BlockedGeometry:
    """Two stages, since the first serves designs of every width."""
    near = _narrow_kernel(mask, span, scales=scales)
    coarse = _coarse_geometry(mask, basis, span, tiles, scales=scales, at_once=at_once)
    return BlockedGeometry(near, coarse)


@stage
def _narrow_kernel(mask: Array, span: Array, *, scales: int) -> Array:
    near = narrow.mask_kernel(mask.astype(np.float32), span).astype(mask.dtype)
    return jnp.pad(near, [(0, scales - narrow.SCALES), (0, 0)])


@stage
def _coarse_geometry(
    mask: Array, basis: Array, span: Array, tiles: Tiles, *, scales: int, at_once: bool
) -> Geometry:
    # Noise too steep for float32 gets the exact K anyway, unless the record is too long for that.
    dtype = np.float32 if len(mask) <= LONGEST_EXACT else mask.dtype
    counts, sums = (block_sums(rows).astype(dtype) for rows in (mask, basis))
    coarse = exact_geometry(counts, sums, span, scales - _BELOW_BLOCK, BLOCK, at_once)
    grams = narrow.grams(mask, basis, span, tiles).astype(dtype)
    rest = slice(narrow.SCALES - _BELOW_BLOCK, None)
    return Geometry(
        mask_kernel=jnp.pad(
            coarse.mask_kernel[rest].astype(mask.dtype), [(narrow.SCALES, 0), (0, 0)]
        ),
        gram=jnp.concatenate([grams, coarse.gram[rest]]),
        filtered=coarse.filtered,
    )


def blocked_kernel(
    blocked: BlockedGeometry,
    sums: Array,
    weights: Array,
    slopes: Array,
    covariance: Array,
    at_once: bool = False,
) -> BlockedKernel:
    """K from `blocked_geometry`, the `coefficient_sums` and the regression's weights (p, n).

    The weights are optimal for noise with these `slopes` (n,), under which the coefficients
    have this `covariance` V. For that noise the regression part is exactly -tr(AᵀQA V).
    """
    geometry, dtype = blocked.coarse, blocked.coarse.filtered.dtype
    # Against a smooth ΣB, the cross term of a window below a block falls with its width squared.
    reuse = np.eye(len(geometry.gram), len(geometry.filtered), -_BELOW_BLOCK, dtype)
    reuse[:_BELOW_BLOCK, 0] = 4.0 ** np.arange(-_BELOW_BLOCK, 0)[: len(reuse)]
    regression = regression_kernel(geometry, block_sums(weights).astype(dtype), at_once, reuse)
    wanted = -jnp.sum(geometry.gram * covariance, (1, 2))
    within, between = block_slopes(slopes)
    regression_error = wanted - regression @ (within + running_sum(between) - between)

    near, far = blocked_mask_kernel(blocked, sums)
    short = _short_lags(sums)
    amount = divide(regression_error, slopes[:BLOCK] @ (short.sum(1) - short.cumsum(1).T))
    return BlockedKernel(near.at[:, :BLOCK].add(amount[:, None] * short), far + regression)


def blocked_mask_kernel(blocked: BlockedGeometry, sums: Array) -> BlockedKernel:
    """The mask part of K, made exact for white noise."""
    near, far, short = blocked.near, blocked.coarse.mask_kernel, _short_lags(sums)
    white = BlockedKernel(near, far).white
    amount = (white_alone(sums) - white) / short.sum(1)
    return BlockedKernel(near.at[:, :BLOCK].add(amount[:, None] * short), far)


def _short_lags(sums: Array) -> np.ndarray:
    """The shape (J, BLOCK) in which each scale's correction is spread over the short lags."""
    widths, lags = np.clip(2 ** np.arange(sums.shape[1]), 2, BLOCK), np.arange(BLOCK)
    return (np.maximum(widths[:, None] - lags, 0) * (lags > 0)).astype(sums.dtype)


def block_slopes(slopes: Array) -> tuple[Array, Array]:
    """From γ's slopes (..., n), the same for its mean over the pairs of samples from two blocks.

    Returns that mean within one block, and its slopes (..., n / BLOCK) from there on.
    """
    pairs = np.append(_SHARES[:0:-1], _SHARES)
    taps = np.pad(np.convolve(pairs, np.ones(BLOCK)), 1).reshape(3, BLOCK).astype(slopes.dtype)
    cells = slopes.reshape(*slopes.shape[:-1], -1, BLOCK)
    earlier, own, later = jnp.unstack(cells @ taps.T, axis=-1)
    # γ is even, so the block before the first is its mirror image.
    earlier = jnp.concatenate([-later[..., :1], earlier[..., :-1]], -1)
    later = jnp.concatenate([later[..., 1:], later[..., -1:]], -1)
    within = 2 * (_SHARES.sum() - _SHARES.cumsum())
    return cells[..., 0, :] @ within.astype(slopes.dtype), earlier + own + later
