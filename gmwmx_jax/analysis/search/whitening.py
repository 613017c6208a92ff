"""The search's filters on the host's arrays: Σ⁻¹ = WᵀW, with a W for each component."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from gmwmx_jax.analysis.search.filters import (
    LANES,
    Filters,
    make_filters,
    transpose_whitening,
    whiten_columns,
)
from gmwmx_jax.analysis.search.noise import PARTS, POLES
from gmwmx_jax.estimator.devices import aligned
from gmwmx_jax.estimator.tiles import TILE, Tiles, capacity_for

_DIFFUSE = 1e10  # the level's first variance over the noise's, so large that the level is free


class _Slot(NamedTuple):
    """Where a column lies in the input and the output of `whiten_columns`."""

    column: int
    row: int
    first: int  # the epoch from which it is there
    place: slice


class Whitening:
    """For noise of these `amounts` (components, 3), and series that are `observed` (components, n).

    The white noise's variance is in proportion to the `weights` (components, n).
    """

    def __init__(
        self, amounts: np.ndarray, observed: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> None:
        self.amounts, self.observed = amounts, observed
        count, self._epochs = observed.shape
        self._capacity = capacity_for(self._epochs)
        white = amounts[:, 1:2] * PARTS[1, 0] + amounts[:, :1] * weights
        white, shocks = np.where(observed, white, np.inf), (amounts @ PARTS)[:, 1:]
        start = np.column_stack([_DIFFUSE * amounts.sum(1), shocks[:, 1:] / (1 - POLES**2)])

        #: hᵀΣ⁻¹h (components, n) of a step h at each epoch, and of a spike.
        self.step_information, self.spike_information = np.empty((2, *observed.shape))
        #: The components that go through the filters together, and those filters.
        self._groups: list[tuple[slice, Filters]] = []
        for first in range(0, count, LANES):
            group, size = slice(first, first + LANES), min(count - first, LANES)
            filters, steps, spikes = self._run(
                make_filters,
                self._epochs,
                _padded(start[group].T, (start.shape[1], LANES)),
                _padded(shocks[group].T, (start.shape[1], LANES)),
                _padded(white[group].T, (self._capacity, LANES), np.inf),
            )
            self.step_information[group] = np.asarray(steps).T[:size, : self._epochs]
            self.spike_information[group] = np.asarray(spikes).T[:size, : self._epochs]
            self._groups.append((group, filters))
        #: Where the filters' input is put. What earlier calls left there is finite, and harmless.
        self._input = _padded(np.zeros((0, 0)), (LANES, self._capacity))

    def whiten(self, columns: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """(components, k, n): each W times k finite `columns` (n,).

        Samples of the noise become independent, with variance 1.
        """
        whitened = np.empty((len(self.observed), len(columns), self._epochs))
        for load in self._loads(columns):
            epochs = np.zeros(self._capacity // TILE, np.int32)
            for index, row, first, place in load:
                self._input[row, place] = columns[index][first:]
                epochs[place.start // TILE : -(-place.stop // TILE)] = range(
                    first, self._epochs, TILE
                )
                whitened[:, index, :first] = 0
            for group, filters in self._groups:
                found = self._run(whiten_columns, load[-1].place.stop, filters, epochs, self._input)
                own, found = whitened[group], np.asarray(found)
                for index, row, first, place in load:
                    own[:, index, first:] = found[: len(own), row, place]
        return whitened

    def _loads(self, columns: Sequence[np.ndarray] | np.ndarray) -> list[list[_Slot]]:
        """The columns' slots in as few calls as hold them, since a call costs as much as 4 tiles.

        Most columns are zero until an event, and W keeps them so. Those that begin at about the
        same time make a set, and the epochs before it are skipped.
        """
        beginnings = [int((column != 0).argmax()) for column in columns]
        order = sorted(range(len(columns)), key=beginnings.__getitem__, reverse=True)
        loads: list[list[_Slot]] = []
        used = self._capacity
        for start in range(0, len(order), LANES):
            members = order[start : start + LANES]
            # Whole tiles that end with the record never reach beyond the filters' capacity.
            room = -(-(self._epochs - beginnings[members[-1]]) // TILE) * TILE
            first = max(self._epochs - room, 0)
            if used + room > self._capacity:
                loads.append([])
                used = 0
            place = slice(used, used + self._epochs - first)
            loads[-1] += [_Slot(index, row, first, place) for row, index in enumerate(members)]
            used += room
        return loads

    def transposed(self, whitened: np.ndarray) -> np.ndarray:
        """Each Wᵀ times its own row (components, n), which makes Σ⁻¹r of a whitened r."""
        solutions = np.empty(whitened.shape)
        for group, filters in self._groups:
            own = solutions[group]
            self._input[: len(own), : self._epochs] = whitened[group]
            found = self._run(transpose_whitening, self._epochs, filters, self._input)
            own[:] = np.asarray(found)[: len(own), : self._epochs]
        return solutions

    def _run(self, stage: Callable[..., Any], used: int, *arrays: Any) -> Any:
        """Always on a CPU, since a loop over epochs suits an accelerator badly."""
        tiles = Tiles(self._capacity, cast(jax.Array, np.int32(used)))
        with jax.enable_x64(True), jax.default_device(_cpu()):
            return stage(tiles, *arrays)


def _padded(values: np.ndarray, shape: tuple[int, int], fill: float = 0.0) -> np.ndarray:
    padded = aligned(shape, np.dtype(float))
    padded.fill(fill)
    padded[: values.shape[0], : values.shape[1]] = values
    return padded


@cache
def _cpu() -> Any:
    with suppress(RuntimeError):  # JAX_PLATFORMS may leave it out
        return jax.local_devices(backend="cpu")[0]
