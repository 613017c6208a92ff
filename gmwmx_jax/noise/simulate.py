"""Exact Gaussian simulation by circulant embedding (Davies and Harte 1987)."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.noise.base import Noise, Process
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.spectrum import fast_length

_LONGEST_EMBEDDING = 2**20


def simulate(key: Array, noise: Noise, n: int | Sequence[int]) -> Array:
    """Draw n samples of a noise model whose parameters are all given, in O(n log n).

    With a shape (..., n) for `n`, each series along the last axis is drawn independently.

    Non-stationary processes are summed from their stationary increments, starting at zero.
    A smooth process with a memory longer than the record needs a longer embedding, which is
    found here. With traced parameters it cannot be: the result is then NaN rather than inexact.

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
    noise.require_values()
    *batch, length = shape = np.atleast_1d(n).tolist() or [0]
    if min(shape) < 1 or not all(isinstance(size, int) for size in shape):
        raise ValueError(f"n must be at least 1, or a shape of such whole numbers; got {shape}")
    if batch:
        keys = jax.random.split(key, math.prod(batch))
        return jax.vmap(partial(simulate, noise=noise, n=length))(keys).reshape(shape)
    keys = jax.random.split(key, len(noise))
    parts = [
        _draw(k, p, length, _embedding_length(p, length)) for k, p in zip(keys, noise, strict=True)
    ]
    return sum(parts[1:], parts[0])


def _embedding_length(process: Process, n: int) -> int:
    length = fast_length(n)
    if process.intrinsic:  # power laws always embed (Craigmile 2003)
        return length
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(process)):
        return 4 * length
    with jax.ensure_compile_time_eval():
        while not _eigenvalues(process, length)[1]:
            if length >= _LONGEST_EMBEDDING:
                raise ValueError(f"{process} has too long a memory to simulate exactly")
            length *= 4
    return length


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
