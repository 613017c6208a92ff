"""Exact Gaussian simulation by circulant embedding (Davies and Harte 1987)."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.noise.base import Noise, Process, as_model
from gmwmx_jax.noise.own import as_it_is_now
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.spectrum import fast_length

_LONGEST_EMBEDDING = 2**20
_PIECE = 64


def simulate(key: Array, noise: Noise, n: int | Sequence[int]) -> Array:
    """Draw n samples of a noise model whose parameters are all given, in O(n log n).

    With a shape (..., n) for `n`, each series along the last axis is drawn independently.

    Non-stationary processes are summed from their stationary increments, starting at zero.
    A smooth process with a memory longer than the record needs a longer embedding, which is
    found here. With traced parameters it cannot be: the result is then NaN rather than inexact.
    An `Autocovariance` that is too short for that is drawn in O(n²).

    Args:
        key: a JAX random key.
        noise: a model with all its values.
        n: the number of samples, or a shape.

    Returns:
        An array of that shape.

    Examples:
        >>> gx.simulate(jax.random.key(0), gx.White(sigma2=1.0) + gx.Flicker(sigma2=2.0), 365).shape
        (365,)
    """
    as_model(noise, complete=True)
    *batch, length = shape = np.atleast_1d(n).tolist() or [0]
    if min(shape) < 1 or not all(isinstance(size, int) for size in shape):
        raise ValueError(f"n must be at least 1, or a shape of such whole numbers; got {shape}")
    if batch:
        keys = jax.random.split(key, math.prod(batch))
        return jax.vmap(partial(simulate, noise=noise, n=length))(keys).reshape(shape)
    keys = jax.random.split(key, len(noise))
    parts = [_simulate(key, process, length) for key, process in zip(keys, noise, strict=True)]
    return sum(parts[1:], parts[0])


def _simulate(key: Array, process: Process, n: int) -> Array:
    if (known := process.known_lags()) is not None:
        process.require_lags(n)
        series = _draw_from_table(key, process, n, max(known - 1, 1))
        if not isinstance(series, jax.core.Tracer) and np.isnan(series).any():
            raise ValueError(f"the values of {type(process).__name__} are not positive definite")
        return series
    length = _embedding_length(process, n)
    with as_it_is_now(process, n, length + 1):
        return _draw(key, process, n, length)


def _embedding_length(process: Process, n: int) -> int:
    length = fast_length(n)
    if process.intrinsic:  # power laws always embed (Craigmile 2003)
        return length
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(process)):
        return 4 * length
    while True:
        with as_it_is_now(process, n, length + 1), jax.ensure_compile_time_eval():
            is_valid = _eigenvalues(process, length)[1]
        if isinstance(is_valid, jax.core.Tracer):  # the process has captured a traced array
            return 4 * length
        if is_valid:
            return length
        if length >= _LONGEST_EMBEDDING:
            raise ValueError(f"{process} has too long a memory to simulate exactly")
        length *= 4


@partial(jax.jit, static_argnums=1)
@full_precision
def _eigenvalues(process: Process, length: int) -> tuple[Array, Array]:
    """The unit process's embedding, and whether it is a covariance up to rounding."""
    covariance = process.unit_covariance(np.arange(length + 1))
    if process.intrinsic:
        slopes = process.unit_slopes(length + 1)
        increments = jnp.diff(slopes, prepend=-slopes[:1])
        covariance = jnp.where(process.stationary(), covariance, increments)
    covariance = process.constant(covariance)
    values = jnp.fft.rfft(jnp.concatenate([covariance, covariance[-2:0:-1]])).real
    return values, values.min() >= -100 * jnp.finfo(values.dtype).eps * values.max()


@partial(jax.jit, static_argnums=(2, 3))
def _draw(key: Array, process: Process, n: int, length: int) -> Array:
    values, valid = _eigenvalues(process, length)
    roots = jnp.where(values > 0, jnp.sqrt(jnp.where(values > 0, values, 1.0)), 0.0)
    white = jax.random.normal(key, (2 * length,), values.dtype)
    series = jnp.fft.irfft(roots * jnp.fft.rfft(white))[:n]
    if process.intrinsic:
        series = jnp.where(process.stationary(), series, jnp.cumsum(series))
    return jnp.where(valid, jnp.sqrt(process.sigma2) * series, jnp.nan)


@partial(jax.jit, static_argnums=(2, 3))
def _draw_from_table(key: Array, process: Process, n: int, length: int) -> Array:
    """A table cannot be made longer until it embeds."""

    def by_factor() -> Array:
        covariance = process.unit_covariance(np.arange(n))
        white = jax.random.normal(key, (n,), covariance.dtype)
        return jnp.sqrt(process.sigma2) * _times_cholesky_factor(covariance, white)

    is_valid = _eigenvalues(process, length)[1]
    return jax.lax.cond(is_valid, lambda: _draw(key, process, n, length), by_factor)


def _times_cholesky_factor(covariance: Array, white: Array) -> Array:
    """L z for the Toeplitz matrix L Lᵀ. Schur's algorithm gives L a column at a time."""

    def add_column(state: tuple, draw: Array) -> tuple[tuple, Array]:
        """The arrays begin at the column's own diagonal, so the sum's first entry is finished."""
        column, rest, total, left = state
        total += column * draw
        rest, later = (jnp.append(own[1:], 0) for own in (rest, total))
        reflection = jnp.where(left > 1, rest[0] / column[0], 0)
        pair = jnp.stack([column - reflection * rest, rest - reflection * column])
        column, rest = pair * (np.arange(n) < left - 1) / jnp.sqrt(1 - reflection**2)
        return (column.at[0].add(left <= 1), rest, later, left - 1), total[0]

    n, column = len(white), covariance / jnp.sqrt(covariance[0])
    start = column, column.at[0].set(0), jnp.zeros_like(white), n
    # A gradient keeps the state after each piece only, and not n² numbers.
    pieces = jnp.pad(white, (0, -n % _PIECE)).reshape(-1, _PIECE)
    piece = jax.checkpoint(partial(jax.lax.scan, add_column))
    return jax.lax.scan(piece, start, pieces)[1].ravel()[:n]
