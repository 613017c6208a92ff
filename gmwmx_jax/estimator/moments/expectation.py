"""The expected wavelet variance of regression residuals with gaps: E ν̂ = K γ.

The empirical value is a quadratic form rᵀQr in the residuals r = (I - A Bᵀ) y. Its expectation is
linear in the semivariogram γ, and row j of K holds minus the diagonal sums of

    Q - 2 B (QA)ᵀ + B (AᵀQA) Bᵀ.

The first term is the mask part and the rest the regression part. Everything here is exact. It
also runs on sums over blocks of samples, which is what `blocks` does with it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import divide, running_sum, sum_rows
from gmwmx_jax.estimator.moments.wavelet import Windows, ahead, window_weights


class Geometry(NamedTuple):
    """What K needs of the mask and the design. It does not change from pass to pass."""

    mask_kernel: Array  # (J, n)
    gram: Array  # (J, p, p): AᵀQA
    filtered: Array  # (J, p, 2n+2): the transform of QA, in `_parts`


def exact_geometry(
    counts: Array, basis: Array, span: Array, scales: int, block: int = 1, at_once: bool = False
) -> Geometry:
    """The geometry for cells of `block` samples, with `counts` (n,) and sums of `basis` (p, n).

    The scales go one at a time, which stays in a CPU's cache, or all `at_once`, in few launches.
    """
    n = len(counts)
    index = jnp.arange(n)
    counts_transform = jnp.fft.rfft(counts, 2 * n)

    @partial(jax.checkpoint, prevent_cse=False)  # or a gradient would keep each scale's windows
    def one_scale(seen: Windows, sums: Windows, m: Array) -> Geometry:
        """From the windows' counts, and their sums of the basis."""
        weights = window_weights(*seen, m, (index + 2 * m) * block <= span)
        weights = divide(weights, weights.sum())
        tap_a, tap_b = divide(0.5, seen[0]), divide(0.5, seen[1])
        # c = (mean of the later window - mean of the earlier) / 2, for each column of A.
        coefficients = sums[1] * tap_b - sums[0] * tap_a

        # The windows that hold a sample, or a pair of samples, start in an interval. So a sum
        # over windows is a running sum of what enters that interval less what leaves it.
        taps = weights * jnp.stack([tap_a**2, tap_b**2, tap_a * tap_b, tap_a, tap_b])
        (now, back, far_back), delayed = _delays(taps, m), _delays(coefficients, m)
        spread = delayed[1] * (back[3] + back[4]) - delayed[0] * now[3] - delayed[2] * far_back[4]

        # For the pair (s, s+k) one end of that interval follows s and the other s+k, in one way
        # for k < m and in another up to 2m. The sum over s is then a correlation with the mask.
        ends = [now[0] + back[1] + back[2], -now[2], -back[0] - far_back[1] - back[2], far_back[2]]
        transforms, filtered = (
            jnp.fft.rfft(counts * running_sum(rows), 2 * n) for rows in (jnp.stack(ends), spread)
        )
        near, far = jnp.fft.irfft(
            transforms[:2].conj() * counts_transform + counts_transform.conj() * transforms[2:]
        )[:, :n]
        diagonals = jnp.where(index < m, near, jnp.where(index < 2 * m, far, 0))
        gram = (weights * coefficients) @ coefficients.T
        return Geometry(_kernel(diagonals), gram, _parts(filtered))

    def widen(sums: tuple, m: Array) -> tuple[tuple, Any]:
        seen, summed = ((own, ahead(own, m)) for own in sums)
        found = (seen, summed) if at_once else one_scale(seen, summed, m)
        return (seen[0] + seen[1], summed[0] + summed[1]), found

    widths = 2 ** jnp.arange(scales, dtype=jnp.int32)
    _, found = jax.lax.scan(widen, (counts, basis), widths, unroll=at_once)
    return jax.vmap(one_scale)(found[0], found[1], widths) if at_once else found


def _delays(rows: Array, m: Array) -> list[Array]:
    """Rows (k, n) at t, t - m and t - 2m, with zeros before their start."""
    n = rows.shape[1]
    padded = jnp.pad(rows, [(0, 0), (n, 0)])
    return [rows, *(jax.lax.dynamic_slice_in_dim(padded, n - k * m, n, 1) for k in (1, 2))]


def regression_kernel(
    geometry: Geometry, weights: Array, at_once: bool = False, reuse: np.ndarray | None = None
) -> Array:
    """The regression part (J, n) of K, for the estimator whose weights are B (p, n).

    If the geometry holds QA for fewer scales, `reuse` (J, fewer) makes all cross terms from theirs.
    """
    n = weights.shape[-1]
    parts = _parts(jnp.fft.rfft(weights, 2 * n))

    @partial(jax.checkpoint, prevent_cse=False)  # or a gradient would keep a product for each scale
    def squares(gram: Array) -> Array:
        return sum_rows(parts * (gram @ parts))

    # One scale at a time, no further array is as large as the geometry.
    own = jax.vmap(squares)(geometry.gram) if at_once else jax.lax.map(squares, geometry.gram)
    cross = sum_rows(parts * geometry.filtered)
    power = own - 2 * (cross if reuse is None else reuse @ cross)
    return _kernel(jnp.fft.irfft(power[:, : n + 1] + power[:, n + 1 :])[:, :n])


def white_response(geometry: Geometry, weights: Array, variances: Array) -> Array:
    """The regression part (J,) of E ν̂ under white noise of these `variances` (n,)."""
    n, images = len(variances), weights * variances
    parseval = np.tile(np.r_[0.5, np.ones(n - 1), 0.5] / n, 2).astype(images.dtype)
    cross = jnp.tensordot(geometry.filtered, _parts(jnp.fft.rfft(images, 2 * n)) * parseval)
    return jnp.tensordot(geometry.gram, images @ weights.T) - 2 * cross


def _parts(transform: Array) -> Array:
    """Real and imaginary parts side by side, so that Re(a b*) is a sum of real products."""
    return jnp.concatenate([transform.real, transform.imag], axis=-1)


def _kernel(diagonals: Array) -> Array:
    """Each diagonal but the main one counts twice, and the covariance is minus γ."""
    return diagonals * np.where(np.arange(diagonals.shape[-1]) > 0, -2, -1).astype(diagonals.dtype)
