"""From a regression to the GMWM problem of its residuals, with the kernel that suits the record."""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator import shortcuts
from gmwmx_jax.estimator.choices import SHORT_RECORD
from gmwmx_jax.estimator.expectation import exact_geometry, exact_is_accurate, regression_kernel
from gmwmx_jax.estimator.matching import Matching, matching
from gmwmx_jax.estimator.options import Options
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution
from gmwmx_jax.estimator.results import WaveletVariance
from gmwmx_jax.estimator.wavelet import coefficient_sums, count_scales, from_sums
from gmwmx_jax.noise.base import Noise

# Under steep noise the rounding of K in float32 grows with the square of the length.
_LONGEST_ROUGH = 10_000

#: K from a regression and the `coefficient_sums` of its residuals.
Kernel = Callable[[Solution, Array], Array | shortcuts.BlockedKernel | None]


def problems(
    record: Record, noise: Noise, length: int, options: Options
) -> Callable[[Solution], tuple[Matching, WaveletVariance]]:
    """For a series of this `length`. What depends only on its gaps and design is done once."""
    paper, scales = options.method == "paper", count_scales(length, options.method)
    is_exact = length <= SHORT_RECORD or (options.exact and exact_is_accurate(record.mask))
    kernel: Kernel = lambda *_: None  # noqa: E731
    if not paper and is_exact:
        kernel = exact_kernel(record, scales)
    elif not paper:
        rough = options.is_rough(length) and not options.padded and length <= _LONGEST_ROUGH
        kernel = _blocked_kernel(record, scales, rough)

    def pose(solution: Solution) -> tuple[Matching, WaveletVariance]:
        sums = coefficient_sums(solution.residuals(record), record.mask, record.span, scales, paper)
        wavelet, stationary = from_sums(sums), paper or not options.restricted
        match = partial(
            matching, wavelet, noise=noise, paper=paper, stationary=stationary, exact=options.exact
        )
        problem = match(kernel(solution, sums))
        if paper or is_exact or not options.maybe_short:
            return problem, wavelet

        def of_short_record() -> Matching:
            """Padding must not change a result. The short record's lags are the first ones."""
            few = count_scales(SHORT_RECORD, options.method)
            part = exact_kernel(record, few, SHORT_RECORD)(solution, sums)
            part = match(jnp.pad(part, [(0, scales - few), (0, 0)])).kernel
            whole = jnp.zeros_like(problem.kernel).at[:, : part.shape[1]].set(part)
            return dataclasses.replace(problem, kernel=whole)

        return jax.lax.cond(record.span <= SHORT_RECORD, of_short_record, lambda: problem), wavelet

    return pose


def exact_kernel(
    record: Record, scales: int, n: int | None = None
) -> Callable[[Solution, Array], Array]:
    """On the record's first n samples, or on all."""
    geometry = exact_geometry(record.mask[:n], record.basis[:, :n], record.span, scales)
    return lambda solution, _: (
        geometry.mask_kernel
        + regression_kernel(geometry, solution.weights[:, :n].astype(record.mask.dtype))
    )


def _blocked_kernel(record: Record, scales: int, rough: bool) -> Kernel:
    dtype = np.float32 if rough else record.mask.dtype
    mask, basis = record.mask.astype(dtype), record.basis.astype(dtype)
    near, geometry = shortcuts.blocked_geometry(mask, basis, record.span, scales)

    def kernel(solution: Solution, sums: Array) -> shortcuts.BlockedKernel:
        inputs = sums, solution.weights, solution.slopes, solution.covariance[1:, 1:]
        return shortcuts.blocked_kernel(near, geometry, *(a.astype(dtype) for a in inputs))

    return kernel
