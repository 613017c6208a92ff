"""A Kalman filter's passes over data, several samples at a step, for accelerators.

Over a stride of samples y with the innovations v, the states x at its start give

    y = H x + (I + N) v,   next x = Φ x + G v,

where N is strictly lower triangular: what earlier innovations predict of later samples. So the
states go through memory once for each stride, and not once for each sample.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.estimator.solvers.kalman import StateSpace

STRIDE = 8  # samples; with more, the powers of N would cancel in float32


@pytree
class StridedFilter:
    """`forward` and `backward` as in `Filter`, for all segments at once.

    States are (segments, S, k), and columns (segments, epochs, k).
    """

    observation: Array  # H (STRIDE, S)
    transition: Array  # Φ (S, S)
    gains: Array  # G (strides, segments, S, STRIDE)
    unmixing: Array  # (I + N)⁻¹ (strides, segments, STRIDE, STRIDE)

    def forward(self, states: Array, columns: Array) -> tuple[Array, Array]:
        def step(states: Array, stride: tuple) -> tuple[Array, Array]:
            gains, unmixing, values = stride
            innovations = _times(unmixing, values - _times(self.observation, states))
            return _times(self.transition, states) + _times(gains, innovations), innovations

        states, found = jax.lax.scan(step, states, (self.gains, self.unmixing, _split(columns)))
        return states, found.swapaxes(0, 1).reshape(columns.shape)

    def backward(self, states: Array, columns: Array) -> Array:
        def step(states: Array, stride: tuple) -> tuple[Array, Array]:
            gains, unmixing, values = stride
            found = _times(unmixing.mT, values + _times(gains.mT, states))
            return _times(self.transition.T, states) - _times(self.observation.T, found), found

        strides = self.gains, self.unmixing, _split(columns)
        _, found = jax.lax.scan(step, states, strides, reverse=True)
        return found.swapaxes(0, 1).reshape(columns.shape)


def in_strides(model: StateSpace, gains: Array) -> StridedFilter:
    """From a filter's gains (segments, epochs, S)."""
    index, lags = np.arange(len(model.poles)), np.arange(STRIDE)[:, None] - np.arange(STRIDE)
    one_step = jnp.diag(model.poles).at[model.level, : model.level].set(1)
    powers = [jnp.eye(len(index), dtype=gains.dtype)]
    for _ in range(STRIDE):
        powers.append(one_step @ powers[-1])
    *within, whole = powers
    observation, gains = jnp.stack(within)[:, model.level :].sum(1), _split(gains)

    responses = jnp.where(lags[..., None] > 0, observation[lags - 1], 0)
    mixing = jnp.sum(responses * gains[:, :, None], -1)
    unmixing = jnp.eye(STRIDE, dtype=gains.dtype) - mixing
    for _ in range(STRIDE.bit_length() - 2):  # (I + N)⁻¹ = (I - N) (I + N²) (I + N⁴) ...
        mixing = _times(mixing, mixing)
        unmixing += _times(unmixing, mixing)
    at_end = jnp.sum(jnp.stack(within[::-1]) * gains[..., None, :], -1).mT
    return StridedFilter(observation, whole, at_end, unmixing)


def _split(values: Array) -> Array:
    """(segments, epochs, k) as (strides, segments, STRIDE, k)."""
    return values.reshape(len(values), -1, STRIDE, values.shape[-1]).swapaxes(0, 1)


def _times(matrix: Array, columns: Array) -> Array:
    """matrix @ columns. Written as a sum, so small a product fuses with its neighbours."""
    return jnp.sum(matrix[..., None] * columns[..., None, :, :], -2)
