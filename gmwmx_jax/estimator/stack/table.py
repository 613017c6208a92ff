"""What a stack's series share, for least squares or for each node of the grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.linalg import running_sum
from gmwmx_jax.estimator.moments.interpolation import on_nodes
from gmwmx_jax.estimator.moments.posing import problems
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.record import Record, standardise
from gmwmx_jax.estimator.regression import Solution, generalised, ordinary
from gmwmx_jax.estimator.solvers import solver_for
from gmwmx_jax.estimator.stack.grid import Mixture, nodes
from gmwmx_jax.noise.arma import White
from gmwmx_jax.noise.base import Noise


class Table(NamedTuple):
    """A regression for each of G nodes. The n samples are those of a `Record`.

    The level's weights, less the plain mean's, are multiplied by `taming` so that they interpolate.
    """

    weights: Array  # (G, p+1, n) of the standard coefficients
    kernels: Array  # (G, J, lags - 1) of the `Matching` problem
    forms: Array  # (G, pairs, lags): the covariance of the level and the rest is forms @ slopes
    unconverged: Array  # (G,)
    numbers: Array  # (G,) of the nodes on the grid


def taming(d: Array) -> Array:
    """The weights of the best estimator of a level grow as 1 / (1.5 - d)."""
    return 1.5 - d


def _record(shared: Data, observed: Array, noise: Noise) -> Record:
    """Of a series that has the stack's gaps. Its values do not matter."""
    values = np.cos(np.arange(len(observed)) ** 2.0).astype(shared.design.dtype)
    return standardise(shared._replace(y=values), noise, observed)


@compiled()
def has_intercept(shared: Data, observed: Array) -> Array:
    """Without one, a regression depends on the noise's mean, which the grid leaves out."""
    return _record(shared, observed, White()).has_intercept


def _forms(contrasts: Array) -> Array:
    """For the upper triangle of the covariance of these rows (k, n), on `node_lags`.

    Weights u and v that sum to zero have, with their running sums U and V,

        uᵀΣv = Σ_k (γ(k+1) - γ(k)) Σ_t (u(t) V(t+k) + v(t) U(t+k)).
    """
    n, (a, b) = contrasts.shape[1], np.triu_indices(len(contrasts))
    own, summed = jnp.fft.rfft(jnp.stack([contrasts, running_sum(contrasts)]), 2 * n)
    return on_nodes(jnp.fft.irfft(own[a].conj() * summed[b] + own[b].conj() * summed[a])[:, :n])


def _entry(
    record: Record, solution: Solution, kernel: Array, factor: Array | float, number: Array
) -> Table:
    level, rest = solution.level * factor, solution.weights
    forms = _forms(jnp.vstack([level, record.to_design[:, 1:] @ rest]))
    weights = jnp.vstack([level, rest]).astype(np.float32)  # they are interpolated to four digits
    return Table(weights, kernel, forms, ~solution.converged, number)


@compiled(3)
def least_squares_table(shared: Data, observed: Array, noise: Noise, plan: Plan) -> Table:
    """A table of one node."""
    record = _record(shared, observed, noise)
    solution = ordinary(record)
    problem, _ = problems(record, noise, len(observed), plan)(solution, True)
    entry = _entry(record, solution, problem.kernel, 0.0, jnp.array(0))
    return jax.tree.map(lambda leaf: leaf[None], entry)


@compiled(5)
def grid_table(
    shared: Data, observed: Array, noise: Noise, numbers: Array, needed: Array, plan: Plan
) -> Table:
    """For the nodes with these `numbers`, and zeros for those of them that are not `needed`."""
    record, n = _record(shared, observed, noise), len(observed)
    pose = problems(record, noise, n, plan)
    mixtures = nodes(noise, n, record.span, record.mask.dtype)

    @jax.jit
    def compute(number: Array) -> Table:
        node = Mixture(*(values[number] for values in mixtures))
        solution = generalised(record, node.noise, solver_for(record, node.noise, plan))
        return _entry(record, solution, pose(solution, True)[0].kernel, taming(node.d), number)

    def one(number: Array) -> Table:
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute, number))
        return jax.lax.cond(
            needed[number], compute, lambda _: zeros._replace(numbers=number), number
        )

    return jax.lax.map(one, numbers)
