"""The wavelet variance of a regression's residuals, with the kernel K of its expectation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.moments import blocks
from gmwmx_jax.estimator.moments.expectation import (
    Geometry,
    exact_geometry,
    regression_kernel,
    white_response,
)
from gmwmx_jax.estimator.moments.moments import Moments, moments_with
from gmwmx_jax.estimator.moments.wavelet import (
    coefficient_sums,
    count_scales,
    from_sums,
    white_alone,
)
from gmwmx_jax.estimator.plan import Kernel
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution


class Kernels(NamedTuple):
    """What K needs of a record's gaps and design. It is the same in every pass."""

    exact: Geometry | None = None
    blocked: blocks.BlockedGeometry | None = None


def describe_gaps_and_design(record: Record, kernel: Kernel, exact_length: int) -> Kernels:
    if kernel == "zhang":
        return Kernels()
    if kernel == "exact":
        return Kernels(exact=_exact_geometry(record, length=exact_length))
    mask, scales = record.mask, count_scales(len(record.mask), "corrected")
    blocked = blocks.blocked_geometry(mask, record.basis, record.span, scales, record.tiles)
    return Kernels(blocked=blocked)


@stage
def _exact_geometry(record: Record, *, length: int) -> Geometry:
    """Its FFTs cannot stop with the data, so it takes only the first `length` samples."""
    weights, scales = record.precision[:length], count_scales(length, "corrected")
    return exact_geometry(weights, record.basis[:, :length] * weights, record.span, scales)


@stage
def residual_moments(
    record: Record, kernels: Kernels, solution: Solution, *, interpolated: bool
) -> Moments:
    """Without `kernels` they are the paper's, which leave out the gaps and the regression."""
    paper = kernels.exact is None and kernels.blocked is None
    scales = count_scales(len(record.mask), "paper" if paper else "corrected")
    weights = record.mask if paper else record.precision
    residuals, is_weighted = solution.residuals(record), record.white is not None
    sums = coefficient_sums(residuals, weights, record.span, scales, paper, is_weighted)
    wavelet = from_sums(sums)
    if kernels.blocked is not None:
        assumed = solution.slopes, solution.covariance[1:, 1:]
        kernel = blocks.blocked_kernel(kernels.blocked, sums, solution.weights, *assumed)
        return moments_with(wavelet, kernel, interpolated)
    if kernels.exact is None:
        return moments_with(wavelet, None, interpolated)

    own_scales, length = kernels.exact.mask_kernel.shape
    regression, unused = solution.weights[:, :length], (0, scales - own_scales)
    exact = kernels.exact.mask_kernel + regression_kernel(kernels.exact, regression)
    exact = jnp.pad(exact, [unused, (0, len(record.mask) - length)])
    if record.white is None:
        return moments_with(wavelet, exact, interpolated)
    white: Array = white_alone(sums) * record.white[0] * record.precision[0]
    white += jnp.pad(white_response(kernels.exact, regression, record.white[:length]), unused)
    return moments_with(wavelet, exact, interpolated, white)
