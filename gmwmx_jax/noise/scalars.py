"""Functions of a spectral index, with derivatives that are little code to compile."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.noise.precision import full_precision


def of_a_scalar(function: Callable[[Array], Array], x: Array) -> Array:
    """`function(x)`, whose one derivative is taken forward and serves every direction."""
    precise = full_precision(function)

    @jax.custom_jvp
    def call(x: Array) -> Array:
        return precise(x)

    @call.defjvp
    def scaled(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value, slope = jax.jvp(precise, primals, (jnp.ones_like(primals[0]),))
        return value, slope * tangents[0]

    return call(x + 0)  # a custom rule does not take the NumPy array that `vmap` may pass on


def exprel(x: Array) -> Array:
    """(exp(x) - 1) / x, with good derivatives at zero."""
    small = jnp.abs(x) < 1e-2
    safe = jnp.where(small, 1.0, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return jnp.where(small, series, jnp.expm1(safe) / safe)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def powers(x: Array, count: int) -> Array:
    """1, x, x², ..., by squaring."""
    result, orders = jnp.ones(count, x.dtype), np.arange(count)
    for bit in range(count.bit_length()):
        result, x = result * jnp.where(orders >> bit & 1 > 0, x, 1), x * x
    return result


@powers.defjvp
def _powers_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    values = powers(*primals, count)
    return values, jnp.pad(values[:-1], (1, 0)) * np.arange(count, dtype=values.dtype) * tangents[0]
