"""From a regression to the GMWM problem of its residuals, and when blocks may serve for its K."""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array

from gmwmx_jax.estimator.moments import blocks
from gmwmx_jax.estimator.moments.expectation import (
    Geometry,
    exact_geometry,
    regression_kernel,
    white_response,
)
from gmwmx_jax.estimator.moments.matching import Matching, Model, matching
from gmwmx_jax.estimator.moments.wavelet import (
    coefficient_sums,
    count_scales,
    from_sums,
    white_alone,
)
from gmwmx_jax.estimator.plan import SHORT_RECORD, Plan
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution
from gmwmx_jax.estimator.results import WaveletVariance
from gmwmx_jax.noise.base import Noise

# Outside these limits the error of blocks can move a sigma by over 3%, and within them it is 2%.
_SAMPLES_A_COLUMN = 60  # with fewer, offsets crowd the blocks
_LEAST_RISE = 1.5  # of the spectrum from the scale 2 to 64; flatter noise leaves d undetermined
_STEEPEST = 1.05  # d at long lags; beyond it, sigma grows ever faster with d

#: From a regression, and whether a plan that has the choice takes the exact K.
Pose = Callable[[Solution, Array | bool], tuple[Matching, WaveletVariance]]


def problems(record: Record, noise: Noise, length: int, plan: Plan) -> Pose:
    """For a series of this `length`. What depends only on its gaps and design is done once."""
    scales, span = count_scales(length, plan.method), record.span
    mask = record.mask if plan.paper else record.precision
    match = partial(
        matching,
        noise=noise,
        paper=plan.paper,
        stationary=plan.paper or not plan.restricted,
        interpolated=plan.interpolated,
    )

    def geometry() -> Geometry:
        return exact_geometry(mask, record.basis * mask, span, scales)

    kernel = "zhang" if plan.paper else plan.kernel
    # A plan that has the choice seldom needs this, and then makes it anew for each pass.
    known = geometry() if kernel == "exact" else None
    if kernel in ("blocks", "checked"):
        coarse = blocks.blocked_geometry(mask, record.basis, span, scales)

    def pose(solution: Solution, is_exact: Array | bool) -> tuple[Matching, WaveletVariance]:
        sums = coefficient_sums(solution.residuals(record), mask, span, scales, plan.paper)
        wavelet = from_sums(sums)

        def exactly() -> Matching:
            own = known or geometry()
            problem = match(wavelet, own.mask_kernel + regression_kernel(own, solution.weights))
            if record.white is None:
                return problem
            white = white_alone(sums) * record.white[0] * record.precision[0]
            white += white_response(own, solution.weights, record.white)
            return dataclasses.replace(problem, white=white)

        def by_blocks() -> Matching:
            assumed = solution.slopes, solution.covariance[1:, 1:]
            return match(wavelet, blocks.blocked_kernel(*coarse, sums, solution.weights, *assumed))

        kernels: dict[str, Callable[[], Matching]] = {
            "zhang": lambda: match(wavelet, None),
            "exact": exactly,
            "blocks": by_blocks,
            "checked": lambda: jax.lax.cond(is_exact, exactly, by_blocks),
        }
        return kernels[kernel](), wavelet

    return pose


def blocks_suit_record(record: Record) -> Array:
    """Padding must not change a result, so the span and the columns in use count."""
    return (record.span > SHORT_RECORD) & (
        record.span >= _SAMPLES_A_COLUMN * record.estimable.sum()
    )


def blocks_suit_noise(problem: Matching, model: Model) -> Array:
    """Whether the noise that was fitted is red, and not much steeper than a random walk."""
    spectrum = model.expected / problem.white
    ends = np.searchsorted(problem.lags, [SHORT_RECORD // 4, SHORT_RECORD - 100])
    (near, far), (first, last) = model.semivariogram[ends], problem.lags[ends].tolist()
    is_red = spectrum[5] > _LEAST_RISE * spectrum[0]
    return is_red & (far < near * (last / first) ** (2 * _STEEPEST - 1))
