"""A smooth semivariogram from a few lags: all below 16, then seven Chebyshev nodes an octave.

That keeps all work of length n out of the optimiser's loop, for an error of about 1e-6.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from gmwmx_jax.noise.spectrum import table_module

_WHOLE = 16  # lags that are all kept
_NODES = 7


def _octaves(n: int) -> list[int]:
    """The first lag of each."""
    return [2**k for k in range((_WHOLE - 1).bit_length(), (n - 1).bit_length())]


def _nodes(start: int) -> np.ndarray:
    places = (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2
    return np.round(start + (start - 1) * places)


def _within(start: int, lags: np.ndarray) -> np.ndarray:
    """The matrix (lags, nodes) that interpolates in one octave."""
    places, inverse = 2 * lags / start - 3, np.linalg.inv(np.vander(2 * _nodes(start) / start - 3))
    return reduce(lambda total, row: total * places[:, None] + row, inverse)


def node_lags(n: int) -> np.ndarray:
    return np.concatenate([np.arange(min(n, _WHOLE)), *map(_nodes, _octaves(n))]).astype(int)


def interpolation(lags: np.ndarray, n: int) -> np.ndarray:
    """For each of a few `lags`, the weights that give γ there from γ at `node_lags(n)`."""
    pieces = [lags[..., None] == np.arange(min(n, _WHOLE))]
    for start in _octaves(n):
        inside = (lags >= start) & (lags < 2 * start)
        pieces.append(np.zeros((*lags.shape, _NODES)))
        pieces[-1][inside] = _within(start, lags[inside])
    return np.concatenate(pieces, axis=-1)


def on_nodes(kernel: Any) -> Any:
    """K (J, n) as a kernel on `node_lags(n)`. A NumPy array stays one."""
    (scales, n), on_host = kernel.shape, isinstance(kernel, np.ndarray)
    arrays, starts = np if on_host else jnp, _octaves(n)
    if not starts:
        return kernel
    # Every octave is made of whole pieces, so two products serve for all of them.
    size = -(-n // _WHOLE) * _WHOLE
    xp = np if on_host else table_module(n)
    tables = xp.vstack([_within(s, xp.arange(s, min(2 * s, size))) for s in starts])
    owners = np.log2(np.arange(1, size // _WHOLE)).astype(int) == np.arange(len(starts))[:, None]
    pieces = arrays.pad(kernel[:, _WHOLE:], [(0, 0), (0, size - n)]).reshape(scales, -1, _WHOLE)
    sums = pieces.swapaxes(0, 1) @ tables.reshape(-1, _WHOLE, _NODES).astype(kernel.dtype)
    octaves = arrays.tensordot(owners.astype(kernel.dtype), sums, 1)
    return arrays.hstack([kernel[:, :_WHOLE], octaves.swapaxes(0, 1).reshape(scales, -1)])
