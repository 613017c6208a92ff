"""GMWMX: regress, match the residuals' wavelet variance, and regress again."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator import likelihood
from gmwmx_jax.estimator.averaging import (
    Average,
    averaged_errors,
    basis_slopes,
    weigh_family,
)
from gmwmx_jax.estimator.choices import (
    DEFAULT_ITERATIONS,
    DEFAULT_METHOD,
    Errors,
    Method,
)
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.folding import unfold
from gmwmx_jax.estimator.gmwm import Optimizer, estimate, noise_result
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.linalg import ITERATED
from gmwmx_jax.estimator.matching import Matching
from gmwmx_jax.estimator.options import Options
from gmwmx_jax.estimator.posing import problems
from gmwmx_jax.estimator.record import Record, rescale, standardise, worst
from gmwmx_jax.estimator.regression import (
    Solution,
    generalised,
    in_user_units,
    ordinary,
    regression_status,
    sandwich,
)
from gmwmx_jax.estimator.results import Fit, Status, WaveletVariance
from gmwmx_jax.estimator.toeplitz import CAREFUL, FAST, MODERATE
from gmwmx_jax.estimator.uncertainty import Uncertainty, assess, student_dof
from gmwmx_jax.noise.base import Noise


def fit(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    iterations: int = DEFAULT_ITERATIONS,
    method: Method = DEFAULT_METHOD,
    *,
    errors: Errors = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
) -> Fit:
    """Fit y = design @ x + noise, estimating the noise parameters that are left out.

    Each iteration is a regression and a `gmwm` fit to its residuals. The first regression is
    least squares, and later ones are generalised least squares with the last noise. The function
    is pure, differentiable, and computes in the precision of y.
    Source: Cucci et al. (2023), Journal of Geodesy 97.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model such as `White() + PowerLaw()`. With every parameter given this is `gls`.
        iterations: 1 for GMWMX-1, 2 for GMWMX-2, and so on.
        method: `"corrected"`, `"paper"`, or `"mle"` to go on to the maximum of `log_likelihood`.
        errors: `"model"` for the error bars of `noise` alone, or `"averaged"` for those of an
            average over a family of noise models, which hold on real GNSS stations. The
            coefficients are the same.
        optimizer: an optax optimiser that updates a plain array, in place of Fisher scoring.
        exact: take none of the shortcuts that make the default fast.
        restricted: as in `log_likelihood`, for `"mle"`.
        max_gaps: likewise.

    Returns:
        The coefficients, their errors and the noise. Trouble in the data is its `status`.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> truth = gx.White(sigma2=1.0) + gx.PowerLaw(sigma2=1.0, d=0.4)
        >>> y = 5.0 * design[:, 1] + gx.simulate(jax.random.key(0), truth, 1000)
        >>> result = gx.fit(y, design, gx.White() + gx.PowerLaw())
        >>> bool(result.ok), round(float(result.coefficients[1]))
        (True, 5)
    """
    data, noise = check_inputs(y, design, noise)
    options = Options(iterations, method, optimizer, exact, restricted, max_gaps, errors)
    return fit_checked(data, noise, options.checked(data.y))


@compiled(2)
def fit_checked(data: Data, noise: Noise, options: Options) -> Fit:
    y = data.y
    paper, mle = options.method == "paper", options.method == "mle"
    quick = FAST if options.method == "corrected" else MODERATE
    tolerance = quick if noise.free and not options.exact else CAREFUL
    passes = options.iterations if noise.free else 1

    record = standardise(data, noise)
    precision = np.dtype(np.float32) if noise.free and options.is_rough(len(y)) else None
    regress = partial(generalised, record, tolerance=tolerance, precision=precision)
    noise = rescale(noise, record.scale**-2)
    pose = problems(record, noise, len(y), options)

    # A gradient works out again what is quick, since each value that a scan or a branch keeps
    # adds code.
    policy = jax.checkpoint_policies.save_only_these_names(ITERATED)
    recomputed = partial(jax.checkpoint, prevent_cse=False, policy=policy)

    @recomputed
    def one_pass(solution: Solution, last: Array) -> tuple[Solution, tuple]:
        problem, wavelet = pose(solution)
        x, status = estimate(problem, options.optimizer)
        fitted = problem.model(x).noise
        again = recomputed(lambda: regress(fitted))

        following = solution if passes == 1 else jax.lax.cond(last, lambda: solution, again)
        return following, (problem, wavelet, x, fitted, status)

    # A scan, so that a pass is compiled once however many there are.
    first = ordinary(record, precision) if noise.free else regress(noise)
    solution, history = jax.lax.scan(one_pass, first, jnp.arange(passes) == passes - 1)
    problem, wavelet, x, noise, status = jax.tree.map(lambda leaf: leaf[-1], history)

    log_likelihood = jnp.full((), jnp.nan, y.dtype)
    if mle:
        assert options.max_gaps is not None
        x, covariance, log_likelihood, status = likelihood.maximise(
            record, problem, x, status, options.restricted, options.max_gaps
        )
    uncertainty = assess(problem, x, wavelet.count)
    if mle:
        noise, uncertainty = uncertainty.model.noise, uncertainty._replace(covariance=covariance)
        solution = regress(noise)

    # The paper's covariance is that of a further regression, with the last noise.
    weighted = regress(noise) if paper and passes > 1 else solution
    average = None
    if options.errors == "averaged":
        # The paper's kernel ignores what the regression removes, and would favour too little noise.
        corrected = options._replace(method="corrected")
        posed = problems(record, noise, len(y), corrected)(weighted)[0] if paper else problem
        average = weigh_family(posed)
    bars = _error_bars(record, weighted, noise, problem, uncertainty, average, options)
    status = jnp.maximum(status, regression_status(record, solution, noise))
    return assemble(record, solution, problem, wavelet, uncertainty, bars, status, log_likelihood)


class ErrorBars(NamedTuple):
    """Each pair is the coefficients' covariance and their degrees of freedom."""

    by_model: tuple[Array, Array]
    averaged: tuple[Array, Array] | None = None
    band: Array | None = None  # of the averaged family's wavelet variance


def assemble(
    record: Record,
    solution: Solution,
    problem: Matching,
    wavelet: WaveletVariance,
    uncertainty: Uncertainty,
    bars: ErrorBars,
    status: Array,
    log_likelihood: Array | float = jnp.nan,
) -> Fit:
    """The result in the user's units."""
    if bars.averaged is not None:  # the family holds random walks
        status = worst((True, status), (~record.has_intercept, Status.NOT_STATIONARY))
    status = jnp.where(record.status > Status.NOT_CONVERGED, record.status, status)
    regression = in_user_units(record, solution, *bars.by_model, status)
    result = Fit(
        **vars(noise_result(problem, wavelet, uncertainty, record.scale**2, status))
        | vars(regression),
        log_likelihood=jnp.where(regression.ok, log_likelihood, jnp.nan).astype(record.mask.dtype),
        n_parameters=record.estimable.sum() + len(uncertainty.covariance),
    )
    if bars.averaged is None or bars.band is None:
        return result
    band = bars.band[:, : len(problem.dof)] * record.scale**2
    return dataclasses.replace(
        result,
        **vars(in_user_units(record, solution, *bars.averaged, status)),
        model_errors=regression,
        averaged_band=jnp.where(regression.ok & (problem.dof > 0), band, jnp.nan),
    )


def _error_bars(
    record: Record,
    solution: Solution,
    noise: Noise,
    problem: Matching,
    uncertainty: Uncertainty,
    average: Average | None,
    options: Options,
) -> ErrorBars:
    """Those of the fitted model and of the `average`, which share the weights' transforms."""
    n, dtype, paper = len(record.mask), record.mask.dtype, options.method == "paper"
    # Only least squares has smooth weights.
    least_squares = options.iterations == 1 and options.method != "mle"
    blocked = least_squares and bool(problem.noise.free) and problem.folded

    # How γ changes with each estimated parameter. The paper's intervals do not allow for that.
    changes = jnp.zeros((0, n), dtype)
    if problem.noise.free and not paper:
        changes = uncertainty.derivatives.semivariogram.T
        changes = unfold(changes, problem.length) if problem.folded else changes
        changes = jnp.pad(jnp.diff(changes), [(0, 0), (0, 1)], "edge")
    others, mixture = changes, None
    if average is not None:
        basis = jnp.asarray(basis_slopes(n), dtype)
        others, mixture = jnp.vstack([changes, basis]), average.mean_variances @ basis
    forms = sandwich(record, solution, noise, paper, others, mixture, blocked)
    derivatives, basis_variances = jnp.split(forms.variances, [len(changes)], axis=1)

    dof = jnp.full((), jnp.inf, dtype)
    if len(changes):
        dof = student_dof(jnp.diag(forms.covariance), derivatives, uncertainty.covariance)
    if average is None or forms.mixed is None:
        return ErrorBars((forms.covariance, dof))
    # White noise, the first of the basis, has a mean of its own.
    basis_variances = basis_variances.at[:, 0].add(jnp.diag(forms.white_mean))
    mean_covariance = forms.mixed + average.mean_variances[0] * forms.white_mean
    averaged = averaged_errors(average, basis_variances, mean_covariance)
    return ErrorBars((forms.covariance, dof), averaged, average.band)
