"""A Kalman filter that factors Σ in O(n). A gap is a skipped update.

The states are, in this order, the slow ones, a level, and the fast AR(1). A sample is the level
plus the fast states plus white noise. A slow state is the rate at which its AR(1) moves the level.
As values, the slow processes of a steep power law would be huge and cancel each other, which
float32 cannot hold; as rates, the fast ones of a mild power law would cancel likewise.
"""

import dataclasses
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.noise.markov import Markov, shared_poles


@pytree
class Filter:
    """Its gains depend on the noise and the gaps, and not on the data."""

    poles: Array  # (S,) of the states
    gains: Array  # (n, S) of an innovation on the next state
    precisions: Array  # (n,) of the innovations; zero in gaps, and at the first sample
    level: int = dataclasses.field(metadata={"static": True})  # its place among the states

    def innovations(self, columns: Array) -> Array:
        """What the earlier samples do not predict, of columns (n, k)."""
        return _one_kernel(_forward, self.poles, self.gains, columns, level=self.level)

    def transposed(self, columns: Array) -> Array:
        """The transpose of `innovations`."""
        return _one_kernel(_backward, self.poles, self.gains, columns, level=self.level)

    def information(self) -> tuple[Array, Array]:
        """hᵀΣ⁻¹h (n,) of a step h at every sample, and of a spike, for a form without rates.

        A step is a shock to the level, and a spike one to a sample (de Jong and Penzer, 1998).
        """
        assert self.level == 0
        return _one_kernel(_information, self.poles, self.gains, self.precisions, level=0)


def kalman_filter(form: Markov, white: Array, mask: Array) -> Filter:
    """For a `form` and the `white` variances (n,) of the samples.

    Nothing is known of the level before the first sample, which then fixes it.
    """
    shared = shared_poles(len(mask))[: len(form.shared)]
    dtype, level = mask.dtype, len(shared) // 2 + bool(len(shared))
    slow, fast = np.split(shared, [len(shared) // 2])
    to_slow, to_fast = jnp.split(jnp.asarray(form.shared, dtype), [len(slow)])
    # The random slope is the slowest rate of all. It is drawn once, and has no innovations.
    slope = jnp.asarray(form.slope, dtype)[None][: level - len(slow)]
    poles = jnp.hstack([np.ones(len(slope)), slow, 1.0, fast, form.poles], dtype=dtype)

    # Each innovation moves its own state, and that of a slow one moves the level too.
    shocks = np.eye(len(poles))
    shocks[len(slope) : level, len(slope) : level] *= slow - 1
    shocks[level, len(slope) : level] = 1
    sizes = jnp.hstack([0 * slope, to_slow, form.walk, to_fast, form.own], dtype=dtype)
    process = (shocks.astype(dtype) * sizes) @ shocks.T.astype(dtype)

    stationary = jnp.hstack(
        [
            slope,
            to_slow * ((1 - slow) / (1 + slow)).astype(dtype),
            white[0],
            to_fast / (1 - fast**2).astype(dtype),
            form.own / (1 - form.poles**2),
        ],
        dtype=dtype,
    )
    # The level's error is then minus the sum of the white noise and the fast states.
    errors = np.eye(len(poles), dtype=dtype)
    errors[level, level:] = -1
    start = (errors * stationary) @ errors.T
    seen = mask.at[0].set(0)
    gains, precisions = _one_kernel(_riccati, poles, process, start, white, seen, level=level)
    gains = gains.at[0, level].set(1)
    return Filter(poles, gains, precisions, level)


def _riccati(
    poles: Array, process: Array, start: Array, white: Array, seen: Array, level: int
) -> tuple[Array, Array]:
    """P ← T (P - P h hᵀ P / F) Tᵀ + Q, where T is the poles plus the rates' row, and F = hᵀPh + R.

    P h and P's sums over the rates are carried beside it, or XLA would work them out for each use.
    """
    decay, at_level = poles[:, None] * poles, (np.arange(len(poles)) == level).astype(poles.dtype)

    def with_sums(covariance: Array) -> tuple[Array, Array, Array]:
        rates = _total(covariance[:level]) if level else 0 * poles
        return covariance, _total(covariance[level:]), rates

    def step(carry: tuple, epoch: tuple[Array, Array]) -> tuple[tuple, tuple[Array, Array]]:
        (covariance, cross, rates), (white, seen) = carry, epoch
        precision = seen / (_total(cross[level:]) + white + (1 - seen))
        gain = cross * precision
        to_level = _total(gain[:level])
        rates -= to_level * cross
        rates = poles * rates + at_level * _total(rates[:level]) / 2
        covariance = decay * (covariance - gain[:, None] * cross) + process
        covariance += at_level[:, None] * rates + rates[:, None] * at_level
        return with_sums(covariance), (poles * gain + at_level * to_level, precision)

    return jax.lax.scan(step, with_sums(start), (white, seen))[1]


def _forward(poles: Array, gains: Array, columns: Array, level: int) -> Array:
    is_level = np.arange(len(poles))[:, None] == level

    def step(state: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, values = epoch
        innovation, rate = values - _total(state[level:]), _total(state[:level])
        state = poles[:, None] * state + is_level.astype(poles.dtype) * rate
        return state + gain[:, None] * innovation, innovation

    return jax.lax.scan(step, jnp.zeros_like(poles[:, None] * columns[0]), (gains, columns))[1]


def _backward(poles: Array, gains: Array, columns: Array, level: int) -> Array:
    is_slow = np.arange(len(poles))[:, None] < level

    def step(state: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, values = epoch
        values += _total(gain[:, None] * state)
        return poles[:, None] * state + jnp.where(is_slow, state[level], -values), values

    start = jnp.zeros_like(poles[:, None] * columns[0])
    return jax.lax.scan(step, start, (gains, columns), reverse=True)[1]


def _information(poles: Array, gains: Array, precisions: Array, level: int) -> tuple[Array, Array]:
    """N ← h hᵀ / F + Lᵀ N L from the last sample back, with L = T - K hᵀ. N K is carried too."""
    decay = poles[:, None] * poles

    def step(carry: tuple, epoch: tuple) -> tuple[tuple, tuple[Array, Array]]:
        (information, cross), (gain, earlier, precision) = carry, epoch
        spike, cross = precision + _total(gain * cross), poles * cross
        information = decay * information - cross[:, None] - cross + spike
        return (information, _total(information * earlier[:, None])), (
            information[level, level],
            spike,
        )

    epochs = gains, jnp.roll(gains, 1, axis=0), precisions
    return jax.lax.scan(step, (0 * decay, 0 * poles), epochs, reverse=True)[1]


def _one_kernel(loop: Callable[..., Any], *arrays: Array, level: int) -> Any:
    """Run a loop that XLA compiles whole for a CPU, as it does by itself for the smallest ones.

    That is three times as fast as calling each operation of each step. XLA fails on such a loop
    unless it is elementwise, with no matrix product or reduction, and uses all its `arrays`.
    The barrier keeps it from moving a constant one inside, which would leave that one unused.
    """
    arrays = tuple(map(jax.lax.optimization_barrier, arrays))
    results = jax.jit(loop, static_argnames="level")(*arrays, level=level)
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def _total(rows: Array) -> Any:
    """The sum along the first axis, written out."""
    return reduce(operator.add, rows) if len(rows) else 0.0
