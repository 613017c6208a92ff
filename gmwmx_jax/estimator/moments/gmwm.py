"""The generalised method of wavelet moments, for noise alone."""

import dataclasses
from contextlib import AbstractContextManager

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
from gmwmx_jax.estimator.compile import compiled, stage
from gmwmx_jax.estimator.errors.uncertainty import Uncertainty, assess, parameter_errors
from gmwmx_jax.estimator.inputs import check_noise
from gmwmx_jax.estimator.moments import blocks
from gmwmx_jax.estimator.moments.expectation import exact_geometry
from gmwmx_jax.estimator.moments.matching import Estimate, matching
from gmwmx_jax.estimator.moments.moments import Moments, moments_with
from gmwmx_jax.estimator.moments.optimise import minimise
from gmwmx_jax.estimator.moments.wavelet import (
    ahead,
    blank,
    coefficient_sums,
    extent,
    rescaled,
    wavelet_variance,
)
from gmwmx_jax.estimator.plan import LONGEST_EXACT, Optimizer
from gmwmx_jax.estimator.record import rescale, worst
from gmwmx_jax.estimator.results import NoiseFit, Status, WaveletVariance
from gmwmx_jax.estimator.tiles import Tiles
from gmwmx_jax.noise.base import Noise, as_model
from gmwmx_jax.noise.own import as_it_is_now
from gmwmx_jax.noise.spectrum import fast_length


@stage
def match(
    moments: Moments,
    noise: Noise,
    weights: Array | None = None,
    *,
    paper: bool,
    stationary: bool,
    optimizer: Optimizer,
) -> Estimate:
    """The values of what `noise` leaves out that best explain the `moments`."""
    problem = matching(moments, noise, paper, stationary, weights)
    x, status = jnp.zeros(0, moments.observed.dtype), jnp.int32(Status.OK)
    if size := len(problem.box[0]):
        x, converged = minimise(problem, jax.lax.stop_gradient(problem).starts(), optimizer)
        too_few = jnp.sum(moments.dof > 0) < size
        status = worst((~converged, Status.NOT_CONVERGED), (too_few, Status.TOO_FEW_POINTS))
    return Estimate(problem, x, problem.implied(x), status)


def _finite(wavelet: WaveletVariance, factor: Array) -> WaveletVariance:
    """`rescaled`, with zeros for what is not finite, so that a failed fit computes numbers."""
    names = ("variance", "low", "high")
    values = {k: jnp.where(jnp.isfinite(v := getattr(wavelet, k)), v, 0) for k in names}
    return rescaled(dataclasses.replace(wavelet, **values), factor)


def noise_result(
    estimate: Estimate, uncertainty: Uncertainty, unit: Array, status: Array
) -> NoiseFit:
    """The estimate in the user's units, in which a variance of one here is `unit`."""

    def shown(value: Array) -> Array:
        return jnp.where(status <= Status.NOT_CONVERGED, value, jnp.nan)

    problem, model = estimate.problem, estimate.implied
    errors, covariance = parameter_errors(uncertainty, unit)
    return NoiseFit(
        status=status,
        noise=jax.tree.map(shown, rescale(model.noise, unit)),
        noise_stderr=jax.tree.map(shown, errors),
        noise_covariance=shown(covariance),
        wavelet=blank(_finite(problem.moments.wavelet, unit)),
        expected=shown(jnp.where(problem.dof > 0, model.parts * unit, jnp.nan)),
        objective=shown(problem.objective(model.expected)),
        gof_statistic=shown(uncertainty.gof_statistic),
        gof_dof=uncertainty.gof_dof,
    )


def gmwm(
    data: ArrayLike | WaveletVariance,
    noise: Noise,
    weights: ArrayLike | None = None,
    *,
    method: MomentMethod = DEFAULT_METHOD,
    optimizer: Optimizer = None,
) -> NoiseFit:
    """Estimate the parameters that `noise` leaves out, from a series (n,) or its wavelet variance.

    With `weights` Ω, a matrix (k, k) or its diagonal for the first k scales, this minimises
    (ν̂ - ν)ᵀ Ω (ν̂ - ν). Without, `"paper"` takes Ω from the widths of the chi-square intervals, and
    `"corrected"` minimises Σ η (ν̂/ν + log ν), whose weights are η/ν² at the estimate itself.
    Source: Guerrier et al. (2013), J. American Statistical Association 108.

    Args:
        data: a series (n,), NaN where missing, or its `wavelet_variance`.
        noise: a model such as `White() + RandomWalk()`.
        weights: Ω, a matrix (k, k) or its diagonal, for the first k scales.
        method: as in `wavelet_variance`; it also sets the default weights.
        optimizer: as in `fit`.

    Returns:
        The parameters, their errors and a test of fit.

    Examples:
        >>> y = gx.simulate(jax.random.key(1), gx.White(sigma2=4.0), 10_000)
        >>> round(float(gx.gmwm(y, gx.White()).noise.sigma2))
        4
    """
    wavelet, noise, matrix = _check(data, noise, weights, method)
    with _for_its_lags(noise, wavelet):
        return _gmwm(wavelet, noise, matrix, method == "paper", optimizer)


def gmwm_objective(
    data: ArrayLike | WaveletVariance,
    noise: Noise,
    weights: ArrayLike | None = None,
    *,
    method: MomentMethod = DEFAULT_METHOD,
) -> Array:
    """What `gmwm` minimises, at a model whose parameters are all given: a differentiable loss.

    Args:
        data: a series (n,), NaN where missing, or its `wavelet_variance`.
        noise: a model with all its values.
        weights: Ω, a matrix (k, k) or its diagonal, for the first k scales.
        method: as in `wavelet_variance`; it also sets the default weights.

    Returns:
        A number, zero for a perfect match; NaN if no scale has a coefficient, or if a traced
        parameter is out of its range. `Noise.constrain` keeps an optimiser within those.

    Examples:
        >>> y = 2.0 * np.random.default_rng(0).normal(size=10_000)
        >>> right, wrong = (gx.gmwm_objective(y, gx.White(s)) for s in (4.0, 5.0))
        >>> bool(right < wrong)
        True
    """
    wavelet, noise, matrix = _check(data, as_model(noise, complete=True), weights, method)
    with _for_its_lags(noise, wavelet):
        return _objective(wavelet, noise, matrix, method == "paper")


def _for_its_lags(noise: Noise, wavelet: WaveletVariance) -> AbstractContextManager:
    return as_it_is_now(noise, 2 ** len(wavelet.variance))


def _check(
    data: ArrayLike | WaveletVariance, noise: Noise, weights: ArrayLike | None, method: MomentMethod
) -> tuple[WaveletVariance, Noise, Array | None]:
    check_choice("method", method, MomentMethod)
    wavelet = data if isinstance(data, WaveletVariance) else wavelet_variance(data, method=method)
    if wavelet.variance.ndim != 1:
        raise ValueError("gmwm takes one wavelet variance; use vmap for many")
    scales, dtype = len(wavelet.variance), wavelet.variance.dtype
    observed = wavelet.observed
    if not isinstance(observed, jax.core.Tracer | None) and np.asarray(observed).all():
        wavelet = dataclasses.replace(wavelet, observed=None)
    matrix = None
    if weights is not None:
        given = jnp.asarray(weights, dtype)
        matrix = jnp.diag(given) if given.ndim == 1 else given
        if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] <= scales:
            raise ValueError(f"weights must be (k, k) or (k,), k ≤ {scales}; got {given.shape}")
        matrix = jnp.pad((matrix + matrix.T) / 2, (0, scales - len(matrix)))
    return wavelet, check_noise(noise, dtype), matrix


def _mask_kernel(wavelet: WaveletVariance) -> Array | blocks.BlockedKernel:
    """K for a series with gaps. A long one takes the blocks."""
    assert wavelet.observed is not None
    scales, (first, span) = len(wavelet.variance), extent(wavelet.observed)
    mask = ahead(wavelet.observed.astype(wavelet.variance.dtype), first)
    mask = jnp.pad(mask, (0, fast_length(len(mask)) - len(mask)))
    if len(mask) <= LONGEST_EXACT:
        return exact_geometry(mask, mask[None], span, scales).mask_kernel
    sums = coefficient_sums(mask, mask, span, scales, False)
    geometry = blocks.blocked_geometry(mask, mask[None], span, scales, Tiles(len(mask)))
    return blocks.blocked_mask_kernel(geometry, sums)


def _in_standard_units(
    wavelet: WaveletVariance, noise: Noise, weights: Array | None
) -> tuple[Moments, Noise, Array | None, Array]:
    """The three in units of the largest wavelet variance, and that unit."""
    dtype = wavelet.variance.dtype
    kernel = None if wavelet.observed is None else _mask_kernel(wavelet)
    largest = jax.lax.stop_gradient(_finite(wavelet, jnp.ones((), dtype)).variance.max())
    unit = jnp.where(largest > 0, largest, 1)
    wavelet = _finite(wavelet, 1 / unit)
    if weights is not None:
        weights = weights * unit * unit
        wavelet = dataclasses.replace(wavelet, dof=jnp.where(jnp.diag(weights) > 0, wavelet.dof, 0))
    moments = moments_with(wavelet, kernel, all(p.smooth for p in noise))
    return moments, rescale(noise, 1 / unit), weights, unit


@compiled(3, 4)
def _gmwm(
    given: WaveletVariance, noise: Noise, weights: Array | None, paper: bool, optimizer: Optimizer
) -> NoiseFit:
    moments, noise, weights, unit = _in_standard_units(given, noise, weights)
    estimate = match(moments, noise, weights, paper=paper, stationary=paper, optimizer=optimizer)
    present = given.dof > 0
    constant = present.any() & jnp.all(~present | (given.variance == 0))
    status = worst(
        (~constant, estimate.status),
        (constant, Status.CONSTANT),
        (jnp.any(present & ~jnp.isfinite(given.variance)), Status.NOT_FINITE),
    )
    uncertainty = assess(estimate, moments.wavelet.count * (moments.dof > 0))
    return noise_result(estimate, uncertainty, unit, status)


@compiled(3)
def _objective(wavelet: WaveletVariance, noise: Noise, weights: Array | None, paper: bool) -> Array:
    moments, noise, weights, unit = _in_standard_units(wavelet, noise, weights)
    problem = matching(moments, noise, paper, paper, weights)
    value = problem.objective(problem.implied(jnp.zeros(0, unit.dtype)).expected)
    is_valid = jnp.array([process.is_in_range() for process in noise]).all()
    return jnp.where(is_valid & jnp.any(problem.dof > 0), value, jnp.nan)
