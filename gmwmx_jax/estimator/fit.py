"""GMWMX: regress, match the residuals' wavelet variance, and regress again."""

from jax.typing import ArrayLike

from gmwmx_jax.estimator.assembly import assemble
from gmwmx_jax.estimator.branches import where_needed
from gmwmx_jax.estimator.choices import DEFAULT_ITERATIONS, DEFAULT_METHOD, Errors, Method, Solver
from gmwmx_jax.estimator.errors.averaging import weigh_family
from gmwmx_jax.estimator.errors.bars import ErrorBars, error_bars
from gmwmx_jax.estimator.errors.uncertainty import assess
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.likelihood import LikelihoodOptions, maximise
from gmwmx_jax.estimator.moments.gmwm import match
from gmwmx_jax.estimator.moments.matching import Estimate
from gmwmx_jax.estimator.moments.residuals import (
    Kernels,
    describe_gaps_and_design,
    exact_where,
    residual_moments,
)
from gmwmx_jax.estimator.moments.suitability import needs_exact_kernel
from gmwmx_jax.estimator.padding import run_padded
from gmwmx_jax.estimator.plan import Kernel, Optimizer, Plan, make_plan
from gmwmx_jax.estimator.record import Record, prepare
from gmwmx_jax.estimator.regression import Solution, generalised, ordinary
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.noise.base import Noise


def gmwmx(data: Data, noise: Noise, plan: Plan) -> Fit:
    """The method. Its steps are stages, each of which is compiled once for all lengths."""
    record, noise = prepare(data, noise, capacity=plan.capacity, tiled=plan.tiled)
    solution, estimates = iterate(record, noise, plan)
    return conclude(record, noise, solution, estimates[-1], plan)


def iterate(record: Record, noise: Noise, plan: Plan) -> tuple[Solution, list[Estimate]]:
    """Least squares and GMWM, then GLS and GMWM again. Gives the last regression, and each GMWM."""

    def gmwm(solution: Solution, kernels: Kernels) -> Estimate:
        return match(residual_moments(record, kernels, solution, plan), noise, **plan.matching)

    kernels = describe_gaps_and_design(record, plan, "zhang" if plan.paper else None)
    solution = ordinary(record) if noise.free else generalised(record, noise, solver=plan.solver)
    estimate = gmwm(solution, kernels)
    if plan.is_checked:  # the first estimate shows whether K from blocks suits this noise
        is_needed = needs_exact_kernel(record, estimate)
        kernels = exact_where(is_needed, record, kernels, plan)
        estimate = where_needed(is_needed, lambda: gmwm(solution, kernels), otherwise=estimate)
    estimates = [estimate]
    for _ in range(plan.iterations - 1 if noise.free else 0):
        solution = generalised(record, estimates[-1].noise, solver=plan.solver)
        estimates.append(gmwm(solution, kernels))
    return solution, estimates


def conclude(
    record: Record, noise: Noise, solution: Solution, estimate: Estimate, plan: Plan
) -> Fit:
    """On to the likelihood's maximum if that is wanted, and then the errors."""
    if plan.method == "mle":
        options = LikelihoodOptions(plan.solver, plan.restricted)
        solution, estimate = maximise(record, estimate, options=options)
    uncertainty = assess(estimate)
    if plan.paper:
        bars = _papers_error_bars(record, noise, solution, estimate, plan)
    else:
        average = weigh_family(estimate.problem.moments) if plan.errors == "averaged" else None
        bars = error_bars(record, solution, estimate.noise, uncertainty, average, plan)
    return assemble(record, solution, estimate, uncertainty, bars)


def _papers_error_bars(
    record: Record, noise: Noise, solution: Solution, estimate: Estimate, plan: Plan
) -> ErrorBars:
    """The paper takes its noise for known, and after GLS regresses once more with it."""
    if plan.iterations > 1 and noise.free:
        solution = generalised(record, estimate.noise, solver=plan.solver)
    average = None
    if plan.errors == "averaged":
        # Zhang's K ignores what the regression removes, and would favour too little noise.
        kernel: Kernel = "exact" if plan.kernel == "checked" else plan.kernel
        kernels = describe_gaps_and_design(record, plan, kernel)
        average = weigh_family(residual_moments(record, kernels, solution, plan))
    return error_bars(record, solution, estimate.noise, None, average, plan)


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
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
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
        sigmas: (n,) positive where y is observed, in any unit. The white noise's variance at an
            epoch is then in proportion to its sigma squared, and `White.sigma2` is the mean.
        solver: `"markov"`, a Kalman filter for sums of white noise, power laws and AR1, or
            `"toeplitz"`, conjugate gradients for any noise. `"auto"` takes the first where it
            can, unless `exact` is set.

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
    data, noise = check_inputs(y, design, noise, sigmas)
    plan = make_plan(
        data,
        noise,
        iterations,
        method,
        errors=errors,
        optimizer=optimizer,
        exact=exact,
        restricted=restricted,
        max_gaps=max_gaps,
        solver=solver,
    )
    return run_padded(gmwmx, data, noise, plan)
