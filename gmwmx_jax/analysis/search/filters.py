"""The Kalman filters of several components side by side, for the search's noise.

The states are a level, which is a random walk, and the AR(1) of flicker noise. A sample is their
sum plus white noise, and a gap is a skipped update. Every array has the components last, where a
CPU works on all of them in one instruction. There is room for more epochs than the `tiles` use.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.analysis.search.noise import POLES
from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.loops import in_one_kernel, total
from gmwmx_jax.estimator.tiles import Tile, Tiles

#: The components that go side by side, and also the columns. So many float64 fill a vector
#: register, and XLA's code for other counts is slower.
LANES = 4

_POLES = np.append(1, POLES)[:, None]  # (states, 1)
_STATES = len(_POLES)
_DECAY = _POLES[:, None] * _POLES  # (states, states, 1), of a covariance


class Filters(NamedTuple):
    """They depend on the noise and the gaps, and not on the data."""

    gains: Array  # (epochs, states, LANES) of an innovation on the next state
    scales: Array  # (epochs, LANES): one over the innovation's sigma, and zero in gaps


@stage
def make_filters(
    tiles: Tiles, start: Array, shocks: Array, white: Array
) -> tuple[Filters, Array, Array]:
    """The filters, and hᵀΣ⁻¹h (epochs, LANES) of a step h at each epoch, and of a spike.

    `start` and `shocks` (states, LANES) are the variances of the first state and of what each epoch
    adds to it. `white` (epochs, LANES) is the white noise's variance, which is infinite in gaps.
    """
    diagonal = np.eye(_STATES)[:, :, None]

    def forward(carry: tuple, tile: Tile) -> tuple[tuple, Filters]:
        carry, (gains, precisions) = in_one_kernel(
            _riccati, carry, diagonal * shocks, tile.of(white, 0)
        )
        return carry, Filters(gains, jnp.sqrt(precisions))

    filters = tiles.scan(forward, (diagonal * start, start), axis=0)[1]

    def backward(information: Array, tile: Tile) -> tuple[Array, tuple[Array, Array]]:
        precisions = tile.of(filters.scales, 0) ** 2
        return in_one_kernel(_information, information, tile.of(filters.gains, 0), precisions)

    zeros = jnp.zeros((_STATES, _STATES, LANES))
    return filters, *tiles.scan(backward, zeros, axis=0, reverse=True)[1]


@stage
def whiten_columns(tiles: Tiles, filters: Filters, epochs: Array, columns: Array) -> Array:
    """W times several sets of columns, which lie one after another in `columns` (LANES, room).

    `epochs` (room / TILE,) has the first epoch of each tile. A tile that does not continue the one
    before it begins a set, which is zero until then. The result has the components first.
    """

    def step(carry: tuple[Array, Array], tile: Tile) -> tuple[tuple[Array, Array], Array]:
        (states, expected), epoch = carry, epochs[tile.start // tile.size]
        gains, scales = (Tile(epoch, tile.size).of(array, 0) for array in filters)
        states = jnp.where(epoch == expected, states, 0)
        states, innovations = in_one_kernel(_forward, states, gains, tile.of(columns).T)
        return (states, epoch + tile.size), (innovations * scales[:, None]).T

    return tiles.scan(step, (jnp.zeros((_STATES, LANES, LANES)), epochs[0]))[1]


@stage
def transpose_whitening(tiles: Tiles, filters: Filters, whitened: Array) -> Array:
    """Wᵀ times each component's own row of `whitened` (LANES, epochs)."""

    def step(states: Array, tile: Tile) -> tuple[Array, Array]:
        scaled = tile.of(whitened).T * tile.of(filters.scales, 0)
        states, solution = in_one_kernel(_backward, states, tile.of(filters.gains, 0), scaled)
        return states, solution.T

    return tiles.scan(step, jnp.zeros((_STATES, LANES)), reverse=True)[1]


def _riccati(start: tuple, shocks: Array, white: Array) -> tuple[tuple, tuple[Array, Array]]:
    """P ← T (P - P h hᵀ P / F) Tᵀ + Q, with F = hᵀPh + R. The carry is P and P h."""

    def step(carry: tuple, white: Array) -> tuple[tuple, tuple[Array, Array]]:
        covariance, cross = carry
        precision = 1 / (total(cross) + white)
        gain = cross * precision
        covariance = _DECAY * (covariance - gain[:, None] * cross) + shocks
        return (covariance, total(covariance)), (_POLES * gain, precision)

    return jax.lax.scan(step, start, white)


def _information(
    start: Array, gains: Array, precisions: Array
) -> tuple[Array, tuple[Array, Array]]:
    """N ← h hᵀ / F + Lᵀ N L from the last sample back, with L = T - K hᵀ.

    A step is a shock to the level, and a spike one to a sample (de Jong and Penzer, 1998).
    """

    def step(information: Array, epoch: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        gain, precision = epoch
        cross = total(information * gain[:, None])
        spike, cross = precision + total(gain * cross), _POLES * cross
        information = _DECAY * information - cross[:, None] - cross + spike
        return information, (information[0, 0], spike)

    return jax.lax.scan(step, start, (gains, precisions), reverse=True)


def _forward(start: Array, gains: Array, columns: Array) -> tuple[Array, Array]:
    """The innovations: what the earlier samples do not predict of each column."""

    def step(states: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, values = epoch
        innovations = values[:, None] - total(states)
        return _POLES[:, None] * states + gain[:, None] * innovations, innovations

    return jax.lax.scan(step, start, (gains, columns))


def _backward(start: Array, gains: Array, rows: Array) -> tuple[Array, Array]:
    """The transpose of `_forward`."""

    def step(states: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, values = epoch
        values += total(gain * states)
        return _POLES * states - values, values

    return jax.lax.scan(step, start, (gains, rows), reverse=True)
