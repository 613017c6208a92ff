"""The Gaussian likelihood with gaps, and its maximum."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator import solvers
from gmwmx_jax.estimator.choices import Solver
from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.linalg import log_volume, orthonormalise, partial_inverse
from gmwmx_jax.estimator.moments.matching import Matching
from gmwmx_jax.estimator.moments.optimise import Box, minimise
from gmwmx_jax.estimator.plan import Plan, make_plan
from gmwmx_jax.estimator.record import Record, is_stationary, rescale, standardise, worst
from gmwmx_jax.estimator.regression import Solution, constrain, generalised
from gmwmx_jax.estimator.results import Status, pytree
from gmwmx_jax.estimator.solvers.base import solve
from gmwmx_jax.noise.base import Noise


def log_likelihood(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    *,
    restricted: bool = True,
    max_gaps: int | None = None,
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
) -> Array:
    """The Gaussian log-likelihood of the noise at the best coefficients. It is differentiable.

        -2 log L = n log 2π + log|Σ| + rᵀΣ⁻¹r

    The `restricted` form (Harville 1974) adds log|AᵀΣ⁻¹A| - log|AᵀA| - p log 2π, and exists for
    non-stationary noise if the design has an intercept. Where none exists, the result is NaN.

    The Markov solver takes O(n) time with any gaps, and is within about 0.03 of log L.
    The Toeplitz solver is exact. It needs float64, and O(n² + g n log n + g³) time for g gaps, of
    which it takes 3,000. Under `jit` g is not known, so up to three sizes are compiled and the
    least that fits is run. `max_gaps` names one size instead, which is quicker under `vmap`; more
    gaps then give NaN.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model with all its values.
        restricted: integrate the coefficients out.
        max_gaps: the Toeplitz solver's room for missing epochs between the first and the last.
        sigmas: as in `fit`.
        solver: as in `fit`.

    Returns:
        log L, or NaN where it does not exist.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> right, wrong = (gx.log_likelihood(y, design, gx.White(s)) for s in (1.0, 2.0))
        >>> bool(right > wrong)
        True
    """
    data, noise = check_inputs(y, design, noise, sigmas)
    noise.require_values()
    plan = make_plan(data, noise, 1, "mle", restricted=restricted, max_gaps=max_gaps, solver=solver)
    return _log_likelihood(data, noise, plan)


@compiled(2)
def _log_likelihood(data: Data, noise: Noise, plan: Plan) -> Array:
    record = standardise(data, noise)
    noise = rescale(noise, record.scale**-2)
    value, status = _finish(record, noise, _evaluate(record, noise, plan)[0], plan)
    return jnp.where(jnp.maximum(status, record.status) <= Status.COLUMN_DROPPED, value, jnp.nan)


def _evaluate(record: Record, noise: Noise, plan: Plan) -> tuple[Array, solvers.Solver, Solution]:
    """Minus the log-likelihood in the record's units, and what it was made from."""
    solver = solvers.solver_for(record, noise, plan)
    solution = generalised(record, noise, solver)
    total = solver.log_determinant() + solution.misfit + constrain(record, solution)[1]
    if plan.restricted:
        # A design without an intercept is the standard one under a linear constraint.
        terms, constraint = jnp.vstack([record.mask, record.basis]), record.constraint
        factor, kept = orthonormalise(terms @ terms.T)
        ratio = constraint @ solution.covariance @ constraint / jnp.sum((factor @ constraint) ** 2)
        total += log_volume(solution.normal) + 2 * jnp.log(jnp.diag(factor) + ~kept).sum()
        total += jnp.log(jnp.where(record.has_intercept, 1, ratio))
    else:
        total += jnp.log(solution.level_variance)
    return (total + _count(record, plan) * float(np.log(2 * np.pi))) / 2, solver, solution


def _count(record: Record, plan: Plan) -> Array:
    return (record.n_observed - plan.restricted * record.estimable.sum()).astype(record.scale.dtype)


def _finish(record: Record, noise: Noise, loss: Array, plan: Plan) -> tuple[Array, Array]:
    """The log-likelihood in the user's units, and a status."""
    status = worst(
        (~is_stationary(noise) & ~(plan.restricted & record.has_intercept), Status.NOT_STATIONARY),
        (record.span - record.n_observed > (plan.gaps or [np.inf])[-1], Status.TOO_MANY_GAPS),
    )
    return -loss - _count(record, plan) * jnp.log(record.scale), status


@pytree
class _Likelihood:
    """The optimiser's problem, in the coordinates of a GMWM fit."""

    record: Record
    matching: Matching
    plan: Plan = dataclasses.field(metadata={"static": True})

    @property
    def tolerance(self) -> float:
        return 1e-6 if jnp.finfo(self.record.scale.dtype).bits == 64 else 1e-4

    @property
    def box(self) -> Box:
        return self.matching.box

    def canonical(self, x: Array) -> Array:
        return self.matching.canonical(x)

    def loss(self, x: Array) -> Array:
        return self._evaluate(x)[0]

    def score(self, x: Array) -> tuple[Array, Array, Array]:
        def loss(x: Array) -> tuple[Array, tuple]:
            evaluated = self._evaluate(x)
            return evaluated[0], evaluated

        gradient, (value, *parts) = jax.jacfwd(loss, has_aux=True)(x)
        return value, gradient, self._information(x, *parts)

    def _evaluate(self, x: Array) -> tuple[Array, solvers.Solver, Solution]:
        return _evaluate(self.record, self.matching.model(x).noise, self.plan)

    def _information(self, x: Array, solver: solvers.Solver, solution: Solution) -> Array:
        """The average information ½ rᵀP dΣ P dΣ P r, where P is Σ⁺ less the design's part."""

        def image(x: Array) -> Array:
            moved = solvers.solver_for(self.record, self.matching.model(x).noise, self.plan)
            return moved.covariance.on_contrasts(solution.weighted[None])[0]

        images = jax.jacfwd(image)(x).T
        fitted = images @ solution.weights.T
        explained = fitted @ solution.normal @ fitted.T
        return (solve(solver, images).normal - explained) / 2


def maximise(
    record: Record, matching: Matching, start: Array, status: Array, plan: Plan
) -> tuple[Array, Array, Solution, Array, Array]:
    """From a GMWM estimate to the maximum: x, its covariance, the regression, log L and status."""
    problem = _Likelihood(record, matching, plan)
    x, converged = minimise(problem, start[None]) if len(start) else (start, jnp.array(True))
    loss, solver, solution = problem._evaluate(x)
    curvature = problem._information(x, solver, solution)
    value, outcome = _finish(record, matching.model(x).noise, loss, plan)
    status = worst(
        (status > Status.NOT_CONVERGED, status), (~converged, Status.NOT_CONVERGED), (True, outcome)
    )
    return x, partial_inverse(curvature), solution, value, status
