"""Quadratic forms uᵀΣv of an estimator's weights, by Parseval's theorem.

Σ is given by the slopes of its semivariogram, and leaves out the constant that
`embedding_spectrum` does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import divide, inner
from gmwmx_jax.estimator.shortcuts import BLOCK, block_slopes
from gmwmx_jax.noise.spectrum import embedding_spectrum, padded_transforms

LEAST_SPAN = 4000  # below it, blocks save little and are too coarse
_ROUGHEST = 0.15  # the share of a form that may come from within blocks


class Forms(NamedTuple):
    """Of the rows `mixing` @ rows, (k, n), under `slopes` (m + 1, n) and `others` (q, n)."""

    own: Array  # (m, k, k) all pairs of rows, under the first m covariances
    cross: Array  # (k,) each row with the first row, under the next
    changes: Array  # (k, q) each row with itself, under the others


def _weighted(spectra: Array) -> Array:
    """uᵀΣv = Σ S(ω) Re(U(ω) V*(ω)) / 2n over the 2n frequencies, of which n + 1 are kept."""
    n = spectra.shape[-1] - 1
    return spectra * (np.r_[0.5, np.ones(n - 1), 0.5] / n).astype(spectra.dtype)


def _sum_over_frequencies(mixing: Array, transform: Array, spectra: Array, others: Array) -> Forms:
    """The sums have the precision of the `transform`, and are then mixed in that of `mixing`."""
    parts = transform.real, transform.imag
    *weights, last = _weighted(spectra).astype(others.dtype)
    own = jnp.stack([sum(inner(part * weight, part) for part in parts) for weight in weights])
    cross = sum(part @ (part[0] * last) for part in parts)
    # A design's units may be beyond the range of float32.
    units = jax.lax.stop_gradient(jnp.abs(mixing).max(1, keepdims=True))
    squares = sum((divide(mixing, units).astype(part.dtype) @ part) ** 2 for part in parts)
    changes = squares @ _weighted(others).T * units * units
    return Forms(mixing @ own @ mixing.T, mixing @ cross, changes)


def exact_forms(mixing: Array, rows: Array, slopes: Array, others: Array) -> Forms:
    """`mixing` keeps the first row as it is. The `rows` may have less precision than the rest."""
    (waves,), others = padded_transforms(slopes), others.astype(rows.dtype)
    if rows.shape[1] < LEAST_SPAN:  # apart, a caller that needs no `changes` compiles none
        transform, more = *padded_transforms(rows), *padded_transforms(others)
    else:
        transform, more = padded_transforms(rows, others)
    return _sum_over_frequencies(mixing, transform, *map(embedding_spectrum, (waves, more)))


def blocked_forms(
    mixing: Array, sums: Array, gram: Array, slopes: Array, others: Array
) -> tuple[Forms, Array]:
    """The shortcut for smooth rows and a smooth spectrum: within a block the noise counts as white.

    The rows are given by their `block_sums` and their products `gram`. The second result says
    whether they are smooth enough, as those of a short period or of many gaps are not.
    """
    m = len(slopes) - 1
    within_block, between = block_slopes(jnp.vstack([slopes, others]))
    white = within_block * BLOCK / (BLOCK - 1)
    transform, waves = padded_transforms(sums, between)

    # Summing the rows and averaging γ each damp a wave by sinc². This series undoes both.
    u = 2 - 2 * np.cos(np.linspace(0, np.pi, waves.shape[1]))
    gain = (1 + u / 6 + 7 * u**2 / 240).astype(sums.dtype)
    coloured = (embedding_spectrum(waves) - white[:, None] / BLOCK) * gain
    own, cross, changes = _sum_over_frequencies(mixing, transform, *jnp.split(coloured, [m + 1]))
    sums, gram = mixing @ sums, mixing @ gram @ mixing.T
    squares = jnp.diag(gram)
    forms = Forms(
        own + white[:m, None, None] * gram,
        cross + white[m] * gram[0],
        changes + jnp.outer(squares, white[m + 1 :]),
    )

    within = squares - jnp.sum(sums**2, 1) / BLOCK
    limit = jnp.minimum(squares, jnp.diag(forms.own[0]) / white[0])
    return forms, jnp.all(within <= _ROUGHEST * limit)
