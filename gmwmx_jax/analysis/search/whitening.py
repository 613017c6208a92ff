"""One component's Kalman filter on the host's arrays: Σ⁻¹ = WᵀW, with gaps as skipped updates."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.analysis.search.noise import PARTS, POLES
from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.solvers.kalman import Filter, kalman_filter
from gmwmx_jax.estimator.tiles import Tile, Tiles, capacity_for
from gmwmx_jax.noise.markov import Markov

_WIDTH = 4  # columns that go through the filter together
_DIFFUSE = 1e10  # the variance of a made-up first sample, which leaves the level free


class Whitening:
    """For noise of these `amounts` (3,), and a series that is `observed` (n,).

    The white noise's variance is in proportion to `weights` (n,), if there are any.
    """

    def __init__(
        self, amounts: np.ndarray, observed: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.amounts, self.observed = amounts, observed
        self._own, self._length = slice(1, len(observed) + 1), capacity_for(len(observed) + 1)
        self._tiles = Tiles(self._length, np.int32(len(observed) + 1))
        white, seen = np.ones(self._length), np.zeros(self._length)
        white[self._own] = amounts[1] * PARTS[1, 0] + amounts[0] * (
            1 if weights is None else weights
        )
        white[0], seen[self._own] = _DIFFUSE * amounts.sum(), observed
        self._filter, *information = _on_host(
            _make, self._tiles, (amounts @ PARTS)[1:], white, seen
        )
        #: hᵀΣ⁻¹h (n,) of a step h at each epoch, and of a spike.
        self.step_information, self.spike_information = (
            np.asarray(row)[self._own] for row in information
        )

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """W times finite rows (k, n). Those of the noise become independent, with variance 1."""
        whitened = np.empty(rows.shape)
        for start in range(0, len(rows), _WIDTH):
            part, block = rows[start : start + _WIDTH], np.zeros((_WIDTH, self._length))
            block[: len(part), self._own] = part
            found = np.asarray(_on_host(_whiten, self._tiles, self._filter, block))
            whitened[start : start + _WIDTH] = found[: len(part), self._own]
        return whitened

    def transposed(self, whitened: np.ndarray) -> np.ndarray:
        """Wᵀ times a row (n,), which makes Σ⁻¹r of a whitened r."""
        row = np.zeros(self._length)
        row[self._own] = whitened
        return np.asarray(_on_host(_transposed, self._tiles, self._filter, row))[self._own]


@stage
def _make(tiles: Tiles, variances: Array, white: Array, seen: Array) -> tuple[Filter, Array, Array]:
    form = Markov(walk=variances[0], own=variances[1:], poles=POLES)
    found = kalman_filter(form, white, seen, tiles)
    return found, *found.information(tiles)


@stage
def _whiten(tiles: Tiles, found: Filter, rows: Array) -> Array:
    def step(states: Array, tile: Tile) -> tuple[Array, Array]:
        states, innovations = found.forward(states, tile, tile.of(rows).T)
        return states, innovations.T * jnp.sqrt(tile.of(found.precisions))

    return tiles.scan(step, found.zero_states(len(rows)))[1]


@stage
def _transposed(tiles: Tiles, found: Filter, row: Array) -> Array:
    def step(states: Array, tile: Tile) -> tuple[Array, Array]:
        weighted = tile.of(row) * jnp.sqrt(tile.of(found.precisions))
        states, solution = found.backward(states, tile, weighted[:, None])
        return states, solution[:, 0]

    return tiles.scan(step, found.zero_states(1), reverse=True)[1]


def _on_host(function: Callable[..., Any], *arrays: Any) -> Any:
    """A loop over epochs suits an accelerator badly."""
    with jax.enable_x64(True), jax.default_device(_cpu()):
        return function(*arrays)


@cache
def _cpu() -> Any:
    with suppress(RuntimeError):  # JAX_PLATFORMS may leave it out
        return jax.local_devices(backend="cpu")[0]
