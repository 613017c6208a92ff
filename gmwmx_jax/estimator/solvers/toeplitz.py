"""The solver for any noise: conjugate gradients for Σ⁻¹, and Durbin's recursion for |Σ|."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.covariance import Covariance
from gmwmx_jax.estimator.linalg import divide, running_sum
from gmwmx_jax.estimator.moments.wavelet import extent
from gmwmx_jax.estimator.plan import SolverPlan
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.estimator.solvers import levinson
from gmwmx_jax.estimator.solvers.base import Solved, Solver
from gmwmx_jax.estimator.solvers.conjugate import iterate
from gmwmx_jax.estimator.solvers.preconditioner import Preconditioner
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.spectrum import (
    nearest_rows,
    nearest_spectrum,
)

# γ(k) grows at most like k^1.98, for which s - γ is a covariance once s > 13 max γ.
_LEVEL = 16


@pytree
class ToeplitzSolver(Solver):
    covariance: Covariance
    plan: SolverPlan = dataclasses.field(metadata={"static": True})

    def first_guess(self, mean: Array) -> tuple[Array, Array]:
        return mean, self.covariance.times(mean[None])[0]  # little is then left to get wrong

    @jax.jit
    @full_precision
    def solve(self, rows: Array) -> Solved:
        matrix = self.covariance
        spectrum = nearest_spectrum(
            jnp.fft.rfft(nearest_rows(matrix.slopes, self._semivariogram()))
        )
        if matrix.diagonal is not None:
            # The harmonic mean: the steps end too soon if the spectrum is taken for too large.
            spectrum += divide(matrix.mask.sum(), divide(matrix.mask, matrix.diagonal).sum())
        tightest = 1e-10 if jnp.finfo(rows.dtype).bits == 64 else 1e-4
        return iterate(
            lambda contrasts: matrix.contrast(matrix.on_contrasts(contrasts)),
            Preconditioner(matrix.mask, divide(1.0, spectrum).at[0].set(0)),
            max(self.plan.tolerance, tightest),
            # Centring a constant once would leave a constant of rounding.
            matrix.contrast(matrix.contrast(rows)),
        )

    def log_determinant(self) -> Array:
        mask, diagonal, lags = self.covariance.mask, self.covariance.diagonal, self._semivariogram()
        lags = _LEVEL * jax.lax.stop_gradient(lags.max()) - lags
        if diagonal is not None:
            return _dense_determinant(lags, diagonal, mask)
        assert self.plan.gap_limits
        limits, fixed_steps = self.plan.gap_limits, self.plan.on_accelerator
        branches: list[Callable[..., Array]] = [
            partial(levinson.log_determinant, most_gaps=limit, fixed_steps=fixed_steps)
            for limit in limits
        ]
        if len(branches) > 1:  # or a gradient would set aside the largest branch's matrices
            branches = list(map(jax.checkpoint, branches))
        _, span = extent(mask > 0)
        least = jnp.sum(span - mask.sum() > np.array(limits))
        return jax.lax.switch(least, branches, lags, mask, jnp.maximum(span, 1))

    def tightened(self) -> Self:
        return dataclasses.replace(self, plan=self.plan._replace(tolerance=0.0))

    def _semivariogram(self) -> Array:
        return running_sum(self.covariance.slopes) - self.covariance.slopes


def _dense_determinant(lags: Array, diagonal: Array, mask: Array) -> Array:
    """With a white noise that varies Σ is not Toeplitz, and no recursion factors it."""
    index = jnp.arange(len(mask))
    matrix = lags[jnp.abs(index[:, None] - index)] * jnp.outer(mask, mask)
    lower = jnp.linalg.cholesky(matrix + jnp.diag(1 - mask + diagonal))
    ones = jax.scipy.linalg.solve_triangular(lower, mask, lower=True)
    return 2 * jnp.log(jnp.diag(lower)).sum() + jnp.log(ones @ ones)
