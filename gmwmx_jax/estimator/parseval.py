"""Quadratic forms uᵀΣv of an estimator's weights, by Parseval's theorem.

Σ is given by the slopes of its semivariogram, and leaves out the constant that
`embedding_spectrum` does.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.shortcuts import BLOCK, block_slopes
from gmwmx_jax.noise.spectrum import embedding_spectrum, padded_transforms

LEAST_SPAN = 4000  # below it, blocks save little and are too coarse
_ROUGHEST = 0.15  # the share of a form that may come from within blocks


class Forms(NamedTuple):
    """Of rows (k, n), under covariances with `slopes` (m + 1, n) and `others` (q, n)."""

    own: Array  # (m, k, k) all pairs of rows, under the first m covariances
    cross: Array  # (k,) each row with the first row, under the next
    changes: Array  # (k, q) each row with itself, under the others


def _weighted(spectra: Array) -> Array:
    """uᵀΣv = Σ S(ω) Re(U(ω) V*(ω)) / 2n over the 2n frequencies, of which n + 1 are kept."""
    n = spectra.shape[-1] - 1
    return spectra * (np.r_[0.5, np.ones(n - 1), 0.5] / n).astype(spectra.dtype)


def _all_pairs(transform: Array, spectrum: Array) -> Array:
    """uᵀΣv (k, k) for the rows that have this `transform` (k, n + 1)."""
    real, imaginary, weights = transform.real, transform.imag, _weighted(spectrum)
    return (real * weights) @ real.T + (imaginary * weights) @ imaginary.T


def _sum_over_frequencies(transform: Array, spectra: Array, others: Array) -> Forms:
    real, imaginary, last = transform.real, transform.imag, _weighted(spectra[-1])
    return Forms(
        own=jnp.stack([_all_pairs(transform, spectrum) for spectrum in spectra[:-1]]),
        cross=real @ (real[0] * last) + imaginary @ (imaginary[0] * last),
        changes=(real**2 + imaginary**2) @ _weighted(others).T,
    )


def exact_forms(rows: Array, slopes: Array, others: Array) -> Forms:
    if rows.shape[1] < LEAST_SPAN:  # apart, a caller that needs no `changes` compiles none
        transform, *parts = *padded_transforms(rows, slopes), *padded_transforms(others)
    else:
        transform, *parts = padded_transforms(rows, slopes, others)
    return _sum_over_frequencies(transform, *map(embedding_spectrum, parts))


def blocked_forms(sums: Array, gram: Array, slopes: Array, others: Array) -> tuple[Forms, Array]:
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
    own, cross, changes = _sum_over_frequencies(transform, *jnp.split(coloured, [m + 1]))
    squares = jnp.diag(gram)
    forms = Forms(
        own + white[:m, None, None] * gram,
        cross + white[m] * gram[0],
        changes + jnp.outer(squares, white[m + 1 :]),
    )

    within = squares - jnp.sum(sums**2, 1) / BLOCK
    limit = jnp.minimum(squares, jnp.diag(forms.own[0]) / white[0])
    return forms, jnp.all(within <= _ROUGHEST * limit)
