"""What Σ⁻¹ does: a Kalman filter (`markov`, `parallel`) or conjugate gradients (`toeplitz`).

Each is a `Solver`, and the rest of the estimator does not know which it has.
"""

import jax.numpy as jnp

from gmwmx_jax.estimator.covariance import Covariance, covariance, markov_form, split_white
from gmwmx_jax.estimator.plan import SolverPlan
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.solvers.base import Solver
from gmwmx_jax.estimator.solvers.kalman import state_space
from gmwmx_jax.estimator.solvers.markov import markov_solver
from gmwmx_jax.estimator.solvers.parallel import parallel_solver
from gmwmx_jax.estimator.solvers.toeplitz import ToeplitzSolver
from gmwmx_jax.noise.base import Noise


def solver_for(record: Record, noise: Noise, plan: SolverPlan) -> Solver:
    """For a model with all its values, on the record's epochs."""
    if plan.name == "toeplitz":
        return ToeplitzSolver(covariance(record, noise), plan)
    (processes, diagonal), mask = split_white(record, noise), record.mask
    form = markov_form(processes, mask).on_poles(len(mask))
    white = (jnp.zeros_like(mask) if diagonal is None else diagonal) + form.white
    matrix = Covariance.from_slopes(mask, form.slopes(len(mask)), diagonal)
    if plan.on_accelerator:
        return parallel_solver(matrix, *state_space(form, white), white)
    return markov_solver(matrix, *state_space(form, white), white, record.tiles)
