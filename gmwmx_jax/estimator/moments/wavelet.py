"""The empirical Haar wavelet variance of a series with gaps."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import (
    DEFAULT_METHOD,
    MomentMethod,
    check_choice,
)
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.inputs import as_series, to_precision, working_dtype
from gmwmx_jax.estimator.linalg import constant_unless, divide, running_sum, totals
from gmwmx_jax.estimator.quantiles import reduced_chi_square, tail_probability
from gmwmx_jax.estimator.results import WaveletVariance

Windows = tuple[Array, Array]  # sums over the m samples from each one on, and over the next m


def count_scales(n: int, method: str) -> int:
    return max(n.bit_length() - (2 if method == "paper" else 1), 1)


def extent(observed: Array) -> tuple[Array, Array]:
    """The index of the first observation, and the number of samples from it to the last."""
    first, after = jnp.argmax(observed), jnp.argmax(observed[::-1])
    return first, jnp.where(observed[first], len(observed) - after - first, 0)


def ahead(rows: Array, by: Array) -> Array:
    """rows[..., t + by], with zeros past the end."""
    n = rows.shape[-1]
    padded = jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, n)])
    return jax.lax.dynamic_slice_in_dim(padded, by, n, axis=-1)


def window_weights(before: Array, after: Array, width: Array | int, inside: Array) -> Array:
    """w = 2 n_a n_b / ((n_a + n_b) m): one for full windows, zero if either is empty."""
    return jnp.where(inside, divide(2 * before * after, (before + after) * width), 0)


def coefficient_sums(
    values: Array, mask: Array, span: Array, scales: int, paper: bool, weighted: bool = False
) -> Array:
    """Σ w c², Σ w, Σ w² and Σ [w > 0] over the coefficients c of each scale, (4, J).

    The windows' means of `values` (n,) have the weights `mask`, of which the first is not zero.
    Unless it is `weighted`, it holds only zeros and ones.
    """
    index = jnp.arange(len(values))

    def one_scale(m: Array, sums: Windows, counts: Windows) -> Array:
        (total_a, total_b), (count_a, count_b), width = sums, counts, m.astype(values.dtype)
        if paper:
            weights = jnp.maximum(count_a + count_b - (2 * width - 1), 0) * (2 * m <= span // 2)
            squares, weight = totals(weights * ((total_b - total_a) / (2 * width)) ** 2, weights)
            return jnp.stack([squares, weight, weight, weight])
        # With `window_weights`, w and w c² have one denominator: division is the cost here.
        product = count_a * count_b
        shared = divide(1.0, (index + 2 * m <= span) * product * (count_a + count_b) * width)
        weights = 2 * product * (product * shared)
        squares = (total_b * count_a - total_a * count_b) ** 2 * shared / 2
        return jnp.stack(totals(squares, weights, weights**2, jnp.sign(weights)))

    def widen(sums: tuple, m: Array) -> tuple[tuple, Array]:
        """Each width's sums from two of the last one's."""
        windows = [(own, ahead(own, m)) for own in sums]
        return tuple(a + b for a, b in windows), one_scale(m, *windows)

    widths = 2 ** jnp.arange(scales, dtype=jnp.int32)
    # Differences of cumulative sums are faster. But they would round an empty window's weights to
    # something other than zero, and lose too many of float32's digits.
    if weighted or values.dtype != np.float64:
        return jax.lax.scan(widen, (values * mask, mask), widths)[1].T
    cumulative = [jnp.pad(running_sum(own), (1, len(mask))) for own in (values * mask, mask)]

    def windows(sums: Array, m: Array) -> Windows:
        start, middle, end = (
            jax.lax.dynamic_slice_in_dim(sums, k * m, len(mask), allow_negative_indices=False)
            for k in range(3)
        )
        return middle - start, end - middle

    return jax.lax.map(lambda m: one_scale(m, *(windows(own, m) for own in cumulative)), widths).T


def white_alone(sums: Array) -> Array:
    """E ν̂ (J,) of unit white noise: any coefficient's weight times its variance is 1/τ."""
    return divide(sums[3], sums[1] * (2 ** np.arange(1, sums.shape[1] + 1)).astype(sums.dtype))


def from_sums(sums: Array, level: float = 0.95) -> WaveletVariance:
    """The wavelet variance from `coefficient_sums`; zero at scales without a coefficient."""
    squares, weight, weight_squared, _ = sums
    scales = 2 ** np.arange(1, len(squares) + 1)
    variance, tail = divide(squares, weight), tail_probability(level)
    dof = jnp.maximum(weight / scales.astype(weight.dtype), 1)
    return WaveletVariance(
        scales=jnp.asarray(scales),
        variance=variance,
        low=variance / reduced_chi_square(dof, tail),
        high=variance / reduced_chi_square(dof, 1 - tail),
        dof=jnp.where(weight > 0, dof, 0),
        count=divide(weight**2, weight_squared),
    )


def rescaled(wavelet: WaveletVariance, factor: Array) -> WaveletVariance:
    """In another unit, and with zeros at the scales that have no coefficient."""
    values = {name: getattr(wavelet, name) for name in ("variance", "low", "high")}
    scaled = {name: jnp.where(wavelet.dof > 0, v, 0) * factor for name, v in values.items()}
    return dataclasses.replace(wavelet, **scaled)


def blank(wavelet: WaveletVariance, observed: Array | None = None) -> WaveletVariance:
    """The form that users see: NaN at scales that have no coefficient."""
    variance, low, high = (
        jnp.where(wavelet.dof > 0, values, jnp.nan)
        for values in (wavelet.variance, wavelet.low, wavelet.high)
    )
    return WaveletVariance(
        wavelet.scales, variance, low, high, wavelet.dof, wavelet.count, observed
    )


def wavelet_variance(
    y: ArrayLike, *, method: MomentMethod = DEFAULT_METHOD, level: float = 0.95
) -> WaveletVariance:
    """The Haar (MODWT) wavelet variance of y (n,), NaN where missing, with chi-square intervals.

    A coefficient is half the difference between the means of two adjacent windows. With gaps,
    `"corrected"` takes the means of the observed points and weights each coefficient by their
    number; `"paper"` drops every coefficient that touches a gap, and has one scale fewer.
    Source: Percival (1995), Biometrika 82.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        method: how gaps are treated.
        level: of the intervals.

    Returns:
        The variance at the scales 2, 4, 8, ... samples.

    Examples:
        >>> gx.wavelet_variance(jnp.array([1.0, -1.0, 1.0, -1.0])).variance.tolist()
        [1.0, 0.0]
    """
    check_choice("method", method, MomentMethod)
    tail_probability(level)
    series = as_series(y)
    centred, _ = to_precision(series, working_dtype(series.dtype), 0)
    return _wavelet_variance(jnp.asarray(centred), method, level)


@compiled(1, 2)
def _wavelet_variance(y: Array, method: str, level: float) -> WaveletVariance:
    observed, paper = ~jnp.isnan(y), method == "paper"
    first, span = extent(observed)
    y = constant_unless(observed.any() & ~jnp.isinf(y).any(), y)
    values, mask = ahead(jnp.stack([jnp.where(observed, y - y[first], 0), observed]), first)
    # A power of two, which rounds nothing, keeps the sums' squares within the range of float32.
    largest = jax.lax.stop_gradient(jnp.abs(values).max())
    unit = jnp.ldexp(jnp.ones((), y.dtype), jnp.frexp(largest)[1])
    sums = coefficient_sums(values / unit, mask, span, count_scales(len(y), method), paper)
    return blank(rescaled(from_sums(sums, level), unit**2), None if paper else observed)
