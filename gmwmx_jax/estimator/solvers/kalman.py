"""A Kalman filter that factors Σ in O(n). A gap is a skipped update.

The states are, in this order, the slow ones, a level, and the fast AR(1). A sample is the level
plus the fast states plus white noise. A slow state is the rate at which its AR(1) moves the level.
As values, the slow processes of a steep power law would be huge and cancel each other, which
float32 cannot hold; as rates, the fast ones of a mild power law would cancel likewise.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.loops import in_one_kernel, total
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.estimator.tiles import Tile, Tiles
from gmwmx_jax.noise.markov import COARSE, Markov


@pytree
class StateSpace:
    """How the states move from one sample to the next."""

    poles: Array  # (S,)
    shocks: Array  # (S, S) the covariance Q of what each sample adds to them
    level: int = dataclasses.field(metadata={"static": True})  # its place among the states

    def run(self, loop: Callable[..., Any], *arrays: Any) -> Any:
        return in_one_kernel(loop, self.poles, *arrays, level=self.level)


@pytree
class Filter:
    """Its gains depend on the noise and the gaps, and not on the data."""

    model: StateSpace
    gains: Array  # (n, S) of an innovation on the next state
    precisions: Array  # (n,) of the innovations; zero in gaps, and at the first sample

    def zero_states(self, count: int) -> Array:
        """The states (S, count) from which `forward` and `backward` start."""
        return jnp.zeros((len(self.model.poles), count), self.gains.dtype)

    def forward(self, states: Array, tile: Tile, columns: Array) -> tuple[Array, Array]:
        """The states after a tile, and the innovations of its columns (epochs, k).

        An innovation is what the earlier samples do not predict.
        """
        return self.model.run(_forward, states, tile.of(self.gains, 0), columns)

    def backward(self, states: Array, tile: Tile, columns: Array) -> tuple[Array, Array]:
        """The transpose of `forward`, which takes the tiles from the last to the first."""
        gains = tile.of(self.gains, 0)
        return self.model.run(_backward, states, gains[-1], jnp.roll(gains, 1, axis=0), columns)


def state_space(form: Markov, white: Array) -> tuple[StateSpace, Array]:
    """The model of a `form` that is `on_poles`, and the covariance (S, S) of its first states.

    `white` (n,) holds the samples' white variances. Nothing is known of the level before the first
    sample, which then fixes it: that sample is not `seen` by the filter, and has a gain of one.
    """
    shared = COARSE.poles(len(white))[: len(form.shared)]
    dtype, level = white.dtype, len(shared) // 2 + bool(len(shared))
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
    return StateSpace(poles, process, level), (errors * stationary) @ errors.T


def kalman_filter(
    model: StateSpace, start: Array, white: Array, seen: Array, tiles: Tiles
) -> tuple[Filter, Array]:
    """The filter from the covariance `start` on, and the covariance after its last sample."""

    def step(carry: tuple, tile: Tile) -> tuple[tuple, tuple[Array, Array]]:
        return model.run(_riccati, model.shocks, carry, tile.of(white), tile.of(seen))

    (end, *_), (gains, precisions) = tiles.scan(step, _with_sums(start, model.level), axis=0)
    return Filter(model, gains, precisions), end


def _with_sums(rows: Array, level: int) -> tuple[Array, ...]:
    """Rows, one for each state, with the sum of those that make a sample and that of the rates.

    The loops carry such sums, since XLA would work them out again for each use.
    """
    return rows, total(rows[level:]), *([total(rows[:level])] if level else [])


def _riccati(
    poles: Array, process: Array, start: tuple, white: Array, seen: Array, level: int
) -> tuple[tuple, tuple[Array, Array]]:
    """P ← T (P - P h hᵀ P / F) Tᵀ + Q, with F = hᵀPh + R. T is the poles plus the rates' row."""
    decay, at_level = poles[:, None] * poles, (np.arange(len(poles)) == level).astype(poles.dtype)

    def step(carry: tuple, epoch: tuple[Array, Array]) -> tuple[tuple, tuple[Array, Array]]:
        (covariance, cross, *sums), (white, seen) = carry, epoch
        precision = seen / (total(cross[level:]) + white + (1 - seen))
        gain = cross * precision
        to_level = total(gain[:level])
        covariance = decay * (covariance - gain[:, None] * cross) + process
        if level:
            rates = sums[0] - to_level * cross
            rates = poles * rates + at_level * total(rates[:level]) / 2
            covariance += at_level[:, None] * rates + rates[:, None] * at_level
        return _with_sums(covariance, level), (poles * gain + at_level * to_level, precision)

    return jax.lax.scan(step, start, (white, seen))


def _forward(
    poles: Array, start: Array, gains: Array, columns: Array, level: int
) -> tuple[Array, Array]:
    at_level = (np.arange(len(poles))[:, None] == level).astype(poles.dtype)

    def step(carry: tuple, epoch: tuple[Array, Array]) -> tuple[tuple, Array]:
        (states, prediction, *rates), (gain, values) = carry, epoch
        innovation = values - prediction
        states = poles[:, None] * states + gain[:, None] * innovation
        return _with_sums(states + at_level * rates[0] if level else states, level), innovation

    (states, *_), innovations = jax.lax.scan(step, _with_sums(start, level), (gains, columns))
    return states, innovations


def _backward(
    poles: Array, start: Array, last_gain: Array, earlier_gains: Array, columns: Array, level: int
) -> tuple[Array, Array]:
    is_slow = (np.arange(len(poles))[:, None] < level).astype(poles.dtype)

    def with_sums(states: Array, gain: Array) -> tuple[Array, Array, Array]:
        return states, total(gain[:, None] * states), states[level]

    def step(carry: tuple, epoch: tuple[Array, Array]) -> tuple[tuple, Array]:
        (states, correction, of_level), (earlier_gain, values) = carry, epoch
        values += correction
        states = poles[:, None] * states + is_slow * of_level + (is_slow - 1) * values
        return with_sums(states, earlier_gain), values

    last, epochs = with_sums(start, last_gain), (earlier_gains, columns)
    (states, *_), found = jax.lax.scan(step, last, epochs, reverse=True)
    return states, found
