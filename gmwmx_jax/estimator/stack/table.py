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
from gmwmx_jax.estimator.moments.residuals import describe_gaps_and_design, residual_moments
from gmwmx_jax.estimator.moments.wavelet import count_scales
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.record import Record, standardise
from gmwmx_jax.estimator.regression import Solution, generalised, ordinary
from gmwmx_jax.estimator.stack.grid import Mixture, nodes
from gmwmx_jax.noise.arma import White
from gmwmx_jax.noise.base import Noise


class NodeTable(NamedTuple):
    """A regression for each of G nodes. The n samples are those of a `Record`.

    The level's weights, less the plain mean's, are multiplied by `level_factor`, so that they can
    be interpolated.
    """

    weights: Array  # (G, p+1, n) of the standard coefficients
    kernels: Array  # (G, J, lags - 1) as in `Moments`
    forms: Array  # (G, pairs, lags): the covariance of the level and the rest is forms @ slopes
    unconverged: Array  # (G,)
    numbers: Array  # (G,) of the nodes on the grid


def level_factor(d: Array) -> Array:
    """What keeps the weights of the best estimator of a level finite: they grow as its inverse."""
    return 1.5 - d


def _record(shared: Data, observed: Array, noise: Noise) -> Record:
    """Of a series that has the stack's gaps. Its values do not matter."""
    values = np.cos(np.arange(len(observed)) ** 2.0).astype(shared.design.dtype)
    return standardise(shared._replace(y=values), noise, observed)


@compiled()
def has_intercept(shared: Data, observed: Array) -> Array:
    """Without one, a regression depends on the noise's mean, which the grid leaves out."""
    return ~_record(shared, observed, White()).lacks_intercept


def _forms(contrasts: Array) -> Array:
    """For the upper triangle of the covariance of these rows (k, n), on `node_lags`.

    Weights u and v that sum to zero have, with their running sums U and V,

        uᵀΣv = Σ_k (γ(k+1) - γ(k)) Σ_t (u(t) V(t+k) + v(t) U(t+k)).
    """
    n, (a, b) = contrasts.shape[1], np.triu_indices(len(contrasts))
    own, summed = jnp.fft.rfft(jnp.stack([contrasts, running_sum(contrasts)]), 2 * n)
    return on_nodes(jnp.fft.irfft(own[a].conj() * summed[b] + own[b].conj() * summed[a])[:, :n])


def _entry(
    record: Record, n: int, solution: Solution, kernel: Array, factor: Array | float, number: Array
) -> NodeTable:
    kernel = kernel[: count_scales(n, "corrected")]
    level, rest = solution.level * factor, solution.weights
    forms = _forms(jnp.vstack([level, record.to_design[:, 1:] @ rest]))
    weights = jnp.vstack([level, rest]).astype(np.float32)  # they are interpolated to four digits
    return NodeTable(weights, kernel, forms, ~solution.converged, number)


@compiled(3)
def least_squares_table(shared: Data, observed: Array, noise: Noise, plan: Plan) -> NodeTable:
    """A table of one node."""
    record = _record(shared, observed, noise)
    solution = ordinary(record)
    kernels = describe_gaps_and_design(record, plan)
    moments = residual_moments(record, kernels, solution, plan)
    entry = _entry(record, len(observed), solution, moments.kernel, 0.0, jnp.array(0))
    return jax.tree.map(lambda leaf: leaf[None], entry)


@compiled(5)
def grid_table(
    shared: Data, observed: Array, noise: Noise, numbers: Array, needed: Array, plan: Plan
) -> NodeTable:
    """For the nodes with these `numbers`, and zeros for those of them that are not `needed`."""
    record, n = _record(shared, observed, noise), len(observed)
    kernels = describe_gaps_and_design(record, plan)
    mixtures = nodes(noise, n, record.span, record.mask.dtype)

    @jax.jit
    def compute(number: Array) -> NodeTable:
        node = Mixture(*(values[number] for values in mixtures))
        solution = generalised(record, node.noise, solver=plan.solver)
        moments = residual_moments(record, kernels, solution, plan)
        return _entry(record, n, solution, moments.kernel, level_factor(node.d), number)

    def one(number: Array) -> NodeTable:
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute, number))
        return jax.lax.cond(
            needed[number], compute, lambda _: zeros._replace(numbers=number), number
        )

    return jax.lax.map(one, numbers)
