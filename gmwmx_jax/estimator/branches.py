"""Work that few series need, and that the others must not pay for."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.compile import is_traced

T = TypeVar("T")


def where_needed(is_needed: Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if it is needed. Under `vmap`, it runs for all series if any needs it.

    Outside a transformation this is an `if`, so what is never needed is never compiled.
    """
    if not is_traced():
        return compute() if is_needed else otherwise

    def unless(flag: Array, branch: Callable[[], T]) -> T:
        return jax.lax.cond(flag, branch, lambda: otherwise)

    return unless(_in_any_series(is_needed), lambda: unless(is_needed, compute))


@jax.custom_batching.custom_vmap
def _in_any_series(flag: Array) -> Array:
    """`vmap` runs both branches of a condition that differs among its series. This one does not."""
    return flag


_in_any_series.def_vmap(lambda _size, _batched, flags: (_in_any_series(flags.any()), False))


def only_where_needed(
    is_needed: Array,
    compute: Callable[..., T],
    arguments: tuple,
    otherwise: T,
    groups: int | None = None,
) -> T:
    """`compute(*arguments)` if it is needed, for work that is dear. It has no derivative.

    Under `vmap` the series that need it are picked out, and no others are computed. They go one at
    a time, or as many at a time as would make so many `groups` of the whole batch.
    """
    compute = jax.jit(compute)  # which keeps its constants, since a rule for `vmap` cannot take any

    @jax.custom_batching.custom_vmap
    def call(is_needed: Array, arguments: tuple, otherwise: T) -> T:
        return jax.lax.cond(is_needed, lambda: compute(*arguments), lambda: otherwise)

    @call.def_vmap
    def picked_out(size: int, batched: list, *inputs: Any) -> tuple[T, Any]:
        def whole(leaf: Array, is_batched: bool) -> Array:
            return leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape))

        flags, arguments, results = jax.tree.map(whole, list(inputs), batched)
        width = -(-size // (groups or size))
        (needy,) = jnp.nonzero(flags, size=size + width, fill_value=size)

        def fill_in(step: Array, results: T) -> T:
            rows = jax.lax.dynamic_slice_in_dim(needy, step * width, width)
            own = jax.tree.map(lambda leaf: leaf.at[rows].get(mode="clip"), arguments)
            found = jax.vmap(compute)(*own)
            return jax.tree.map(lambda old, new: old.at[rows].set(new, mode="drop"), results, found)

        results = jax.lax.fori_loop(0, -(-flags.sum() // width), fill_in, results)
        return results, jax.tree.map(lambda _: True, results)

    return call(is_needed, arguments, otherwise)
