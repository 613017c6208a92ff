"""The wavelet variance of a regression's residuals, with the kernel K of its expectation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.branches import only_where_needed
from gmwmx_jax.estimator.compile import is_traced, stage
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
from gmwmx_jax.estimator.plan import Kernel, Plan
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution
from gmwmx_jax.estimator.results import WaveletVariance

# On an accelerator, a chunk's series that need the exact K go in groups of one in so many. Such a
# group still takes about as long to compute as its kernels take to launch.
_GROUPS = 64


class Kernels(NamedTuple):
    """What K needs of a record's gaps and design. It is the same in every pass."""

    exact: Geometry | None = None
    blocked: blocks.BlockedGeometry | None = None
    needs_exact: Array | None = None  # inside a transformation: whether blocks do not suit


def describe_gaps_and_design(record: Record, plan: Plan, kernel: Kernel | None = None) -> Kernels:
    """For this `kernel`, or else the plan's."""
    kernel, at_once = kernel or plan.kernel, plan.side_by_side
    if kernel == "zhang":
        return Kernels()
    if kernel == "exact":
        return Kernels(exact=_exact_geometry(record, length=plan.exact_length, at_once=at_once))
    mask, scales = record.mask, count_scales(len(record.mask), "corrected")
    own = mask, record.basis, record.span, scales, record.tiles
    return Kernels(blocked=blocks.blocked_geometry(*own, at_once))


def exact_where(is_needed: Array, record: Record, blocked: Kernels, plan: Plan) -> Kernels:
    """The exact K's geometry is large, so under `vmap` it is only ever built for a few series."""
    if is_traced():
        return blocked._replace(needs_exact=is_needed)
    return describe_gaps_and_design(record, plan, "exact") if is_needed else blocked


def residual_moments(record: Record, kernels: Kernels, solution: Solution, plan: Plan) -> Moments:
    """Without `kernels` they are the paper's, which leave out the gaps and the regression."""
    at_once = plan.side_by_side
    moments = _moments(record, kernels, solution, interpolated=plan.interpolated, at_once=at_once)
    if kernels.needs_exact is None:
        return moments

    def exactly(record: Record, solution: Solution, wavelet: WaveletVariance) -> Moments:
        geometry = _exact_geometry(record, length=plan.exact_length, at_once=at_once)
        kernel = geometry.mask_kernel + regression_kernel(geometry, solution.weights, at_once)
        return moments_with(wavelet, kernel, plan.interpolated)

    own, groups = (record, solution, moments.wavelet), _GROUPS if at_once else None
    return only_where_needed(kernels.needs_exact, exactly, own, moments, groups)


@stage
def _exact_geometry(record: Record, *, length: int, at_once: bool) -> Geometry:
    """Its FFTs cannot stop with the data, so it takes only the first `length` samples."""
    weights, scales = record.precision[:length], count_scales(length, "corrected")
    basis = record.basis[:, :length] * weights
    return exact_geometry(weights, basis, record.span, scales, at_once=at_once)


@stage
def _moments(
    record: Record, kernels: Kernels, solution: Solution, *, interpolated: bool, at_once: bool
) -> Moments:
    paper = kernels.exact is None and kernels.blocked is None
    scales = count_scales(len(record.mask), "paper" if paper else "corrected")
    weights = record.mask if paper else record.precision
    residuals, is_weighted = solution.residuals(record), record.white is not None
    sums = coefficient_sums(residuals, weights, record.span, scales, paper, is_weighted)
    wavelet = from_sums(sums)
    if kernels.blocked is not None:
        assumed = solution.slopes, solution.covariance[1:, 1:]
        kernel = blocks.blocked_kernel(kernels.blocked, sums, solution.weights, *assumed, at_once)
        return moments_with(wavelet, kernel, interpolated)
    if kernels.exact is None:
        return moments_with(wavelet, None, interpolated)

    own_scales, length = kernels.exact.mask_kernel.shape
    regression, unused = solution.weights[:, :length], (0, scales - own_scales)
    exact = kernels.exact.mask_kernel + regression_kernel(kernels.exact, regression, at_once)
    exact = jnp.pad(exact, [unused, (0, len(record.mask) - length)])
    if record.white is None:
        return moments_with(wavelet, exact, interpolated)
    white: Array = white_alone(sums) * record.white[0] * record.precision[0]
    white += jnp.pad(white_response(kernels.exact, regression, record.white[:length]), unused)
    return moments_with(wavelet, exact, interpolated, white)
