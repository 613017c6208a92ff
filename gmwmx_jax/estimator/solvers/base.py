"""The interface of a solver, and the derivative of a solution."""

from functools import partial
from typing import NamedTuple, Self

import jax
from jax import Array

from gmwmx_jax.estimator.covariance import Covariance
from gmwmx_jax.estimator.linalg import inner
from gmwmx_jax.noise.precision import full_precision


class Solved(NamedTuple):
    """For Σ Z = X, up to a constant in each row."""

    solution: Array  # (k, n) the contrasts Z
    normal: Array  # (k, k) X Σ⁺ Xᵀ
    products: Array  # (k, k) Z Xᵀ, which is the same if Z is exact
    failed: Array  # one if Z is not to be trusted, else zero


class Solver:
    """A pytree that inverts its `covariance` on contrasts."""

    covariance: Covariance

    def first_guess(self, mean: Array) -> tuple[Array, Array]:
        """Weights m (n,) that sum to one, and Σm. The solver corrects them to the best level's."""
        raise NotImplementedError

    def solve(self, rows: Array) -> Solved:
        """Without a derivative: the function `solve` has that."""
        raise NotImplementedError

    def log_determinant(self) -> Array:
        """log |Σ| + log 1ᵀΣ⁻¹1, to which a constant in the covariance makes no difference."""
        raise NotImplementedError

    def tightened(self) -> Self:
        """The same, solved as closely as the precision allows."""
        return self


@jax.custom_jvp
def solve(solver: Solver, rows: Array) -> Solved:
    """Solve Σ Z = `rows` (k, n) for contrasts."""
    return solver.solve(rows)


@solve.defjvp
@full_precision
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[Solved, Solved]:
    """Differentiate the equation and not the solver: Σ dZ = dX - dΣ Z."""
    (solver, rows), (change, more) = primals, tangents
    tight, covariance = solver.tightened(), solver.covariance
    solved = solve(tight, rows)
    z = solved.solution
    times = partial(Covariance.on_contrasts, rows=z)
    _, pushed = jax.jvp(times, (covariance,), (change.covariance,))
    moved = jax.lax.custom_linear_solve(
        lambda z: covariance.contrast(covariance.on_contrasts(covariance.contrast(z))),
        more - pushed,
        lambda _, images: tight.solve(images).solution,
        symmetric=True,
    )
    _, bent = jax.jvp(partial(Covariance.forms, contrasts=z), (covariance,), (change.covariance,))
    half = inner(z, more) - bent / 2
    return solved, Solved(moved, half + half.T, half + half.T, 0 * solved.failed)
