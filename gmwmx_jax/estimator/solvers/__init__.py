"""What Σ⁻¹ does: a Kalman filter (`markov`) or conjugate gradients (`toeplitz`).

Both are a `Solver`, and the rest of the estimator does not know which it has.
"""

from gmwmx_jax.estimator.covariance import covariance
from gmwmx_jax.estimator.plan import SolverPlan
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.solvers.base import Solver
from gmwmx_jax.estimator.solvers.markov import markov_solver
from gmwmx_jax.estimator.solvers.toeplitz import ToeplitzSolver
from gmwmx_jax.noise.base import Noise


def solver_for(record: Record, noise: Noise, plan: SolverPlan) -> Solver:
    """For a model with all its values, on the record's epochs."""
    if plan.name == "markov":
        return markov_solver(record, noise)
    return ToeplitzSolver(covariance(record, noise), plan.tolerance, plan.gap_limits)
