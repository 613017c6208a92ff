"""The Gaussian likelihood with gaps, and its maximum."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator import solvers
from gmwmx_jax.estimator.choices import Solver
from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.inputs import Data, check_inputs
from gmwmx_jax.estimator.linalg import constant_unless, log_volume, orthonormalise, partial_inverse
from gmwmx_jax.estimator.moments.matching import Estimate, Matching
from gmwmx_jax.estimator.moments.optimise import Box, minimise
from gmwmx_jax.estimator.padding import run_padded
from gmwmx_jax.estimator.plan import Plan, SolverPlan, make_plan
from gmwmx_jax.estimator.record import Record, is_stationary, prepare, worst
from gmwmx_jax.estimator.regression import Solution, constrain, generalised_by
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
    return run_padded(_log_likelihood, data, noise, plan)


class LikelihoodOptions(NamedTuple):
    solver: SolverPlan
    restricted: bool


def _log_likelihood(data: Data, noise: Noise, plan: Plan) -> Array:
    record, noise = prepare(data, noise, capacity=plan.capacity, tiled=plan.tiled)
    return _value(record, noise, options=LikelihoodOptions(plan.solver, plan.restricted))


@stage
def _value(record: Record, noise: Noise, *, options: LikelihoodOptions) -> Array:
    record, noise = constant_unless(record.status <= Status.COLUMN_DROPPED, (record, noise))
    value, status = _finish(record, noise, _evaluate(record, noise, options)[0], options)
    return jnp.where(jnp.maximum(status, record.status) <= Status.COLUMN_DROPPED, value, jnp.nan)


def _evaluate(
    record: Record, noise: Noise, options: LikelihoodOptions
) -> tuple[Array, solvers.Solver, Solution]:
    """Minus the log-likelihood in the record's units, and what it was made from."""
    solver = solvers.solver_for(record, noise, options.solver)
    solution = generalised_by(solver, record, noise)
    total = solver.log_determinant() + solution.misfit + constrain(record, solution)[1]
    if options.restricted:
        # A design without an intercept is the standard one under a linear constraint.
        terms, constraint = jnp.vstack([record.mask, record.basis]), record.constraint
        factor, kept = orthonormalise(terms @ terms.T)
        ratio = constraint @ solution.covariance @ constraint / jnp.sum((factor @ constraint) ** 2)
        total += log_volume(solution.normal) + 2 * jnp.log(jnp.diag(factor) + ~kept).sum()
        total += jnp.log(jnp.where(record.lacks_intercept, ratio, 1))
    else:
        total += jnp.log(solution.level_variance)
    return (total + _count(record, options) * float(np.log(2 * np.pi))) / 2, solver, solution


def _count(record: Record, options: LikelihoodOptions) -> Array:
    return (record.n_observed - options.restricted * record.estimable.sum()).astype(
        record.scale.dtype
    )


def _finish(
    record: Record, noise: Noise, loss: Array, options: LikelihoodOptions
) -> tuple[Array, Array]:
    """The log-likelihood in the user's units, and a status."""
    needs_mean = record.lacks_intercept | (not options.restricted)
    most_gaps = (options.solver.gap_limits or [np.inf])[-1]
    status = worst(
        (~is_stationary(noise) & needs_mean, Status.NOT_STATIONARY),
        (record.span - record.n_observed > most_gaps, Status.TOO_MANY_GAPS),
    )
    return -loss - _count(record, options) * jnp.log(record.scale), status


@pytree
class _Likelihood:
    """The optimiser's problem, in the coordinates of a GMWM fit."""

    record: Record
    matching: Matching
    options: LikelihoodOptions = dataclasses.field(metadata={"static": True})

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
        return _evaluate(self.record, self.matching.implied(x).noise, self.options)

    def _information(self, x: Array, solver: solvers.Solver, solution: Solution) -> Array:
        """The average information ½ rᵀP dΣ P dΣ P r, where P is Σ⁺ less the design's part."""

        def image(x: Array) -> Array:
            moved = solvers.solver_for(
                self.record, self.matching.implied(x).noise, self.options.solver
            )
            return moved.covariance.on_contrasts(solution.weighted[None])[0]

        images = jax.jacfwd(image)(x).T
        fitted = images @ solution.weights.T
        explained = fitted @ solution.normal @ fitted.T
        return (solve(solver, images).normal - explained) / 2


@stage
def maximise(
    record: Record, start: Estimate, *, options: LikelihoodOptions
) -> tuple[Solution, Estimate]:
    """From a GMWM estimate to the maximum, and the regression there."""
    record, start = constant_unless(record.status <= Status.COLUMN_DROPPED, (record, start))
    problem = _Likelihood(record, start.problem, options)
    x, converged = minimise(problem, start.x[None]) if len(start.x) else (start.x, jnp.array(True))
    loss, solver, solution = problem._evaluate(x)
    covariance = partial_inverse(problem._information(x, solver, solution))
    implied = start.problem.implied(x)
    value, outcome = _finish(record, implied.noise, loss, problem.options)
    status = worst(
        (start.status > Status.NOT_CONVERGED, start.status),
        (~converged, Status.NOT_CONVERGED),
        (True, outcome),
    )
    return solution, Estimate(start.problem, x, implied, status, value, covariance)
